"""Data association, as functions of plain arrays. Costs are negative log likelihoods."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from racing_common.geometry import Array, wrap_angle

NONE = -1  # in place of an index: matched with nothing

_HYPOTHESES = 12  # that the search keeps
_NEGLIGIBLE = 7.0  # cost above the best, at which an alternative is dropped
_WRONG_HEADINGS = 0.05  # the share of headings that are flipped or otherwise arbitrary
_FORBIDDEN = 1e6


def squared_distances(offsets: Array, covariances: Array) -> Array:
    """The squared Mahalanobis length of each offset (..., d) under its covariance (..., d, d)."""
    squares: Array = (offsets * np.linalg.solve(covariances, offsets[..., None])[..., 0]).sum(-1)
    return squares


def gaussian_costs(squares: Array, covariances: Array) -> Array:
    """The cost of offsets with these `squared_distances`."""
    costs: Array = (squares + np.log(np.linalg.det(2 * math.pi * covariances))) / 2
    return costs


def heading_costs(offsets: Array, variances: Array) -> Array:
    """The cost of heading errors modulo π, over an arbitrary heading's. Outliers cost at most 3."""
    squares = np.square(wrap_angle(offsets, math.pi)) / variances
    peaks = np.maximum(np.sqrt(math.pi / 2 / variances), 1.0)
    costs: Array = -np.log((1 - _WRONG_HEADINGS) * peaks * np.exp(-squares / 2) + _WRONG_HEADINGS)
    return costs


def associate(
    innovations: Array,
    noises: Array,
    covariance: Array,
    pair_costs: Array,
    unmatched_cost: float,
    max_sigmas: float,
) -> tuple[Array, Array]:
    """Matches the m detections of one image with k landmarks, jointly and one to one.

    ``innovations`` (m, k, d) are each detection less each landmark's predicted measurement, with
    measurement ``noises`` (m, k, d, d). ``covariance`` (k, d, k, d) is the predictions' joint one,
    H P Hᵀ. ``pair_costs`` (m, k) add other evidence. ``unmatched_cost`` is minus the logarithm of
    the density of false and new detections. No pair is more than ``max_sigmas`` apart.

    It is a beam search for joint compatibility: each match conditions the predictions for the
    rest, so an error that all landmarks share is paid for once.

    Returns each detection's landmark or `NONE`, and the probability that it is another landmark.
    """
    count, landmarks, size = innovations.shape
    own = covariance[np.arange(landmarks), :, np.arange(landmarks)]
    rows, columns = np.nonzero(squared_distances(innovations, noises + own) < max_sigmas**2)
    matches = np.full(count, NONE)
    if not len(rows):
        return matches, np.zeros(count)
    pairs = np.arange(len(rows))
    joint = covariance[columns][:, :, columns]
    joint[pairs, :, pairs] += noises[rows, columns]
    spread, offset = joint.reshape(len(rows) * size, -1), innovations[rows, columns].ravel()

    # Usually no two pairs compete, and leaving any out would cost more than it can save.
    if len(set(rows.tolist())) == len(set(columns.tolist())) == len(rows):
        savings = gaussian_costs(squared_distances(offset, spread), joint[pairs, :, pairs])
        if (savings + pair_costs[rows, columns]).max() < unmatched_cost:
            matches[rows] = columns
            return matches, np.zeros(count)
    costs, hypotheses = _search(count, rows, columns, offset, spread, pair_costs - unmatched_cost)
    weights, best = np.exp(costs[0] - costs), hypotheses[0]
    return best, weights @ ((hypotheses != best) & (hypotheses != NONE)) / weights.sum()


def _search(
    count: int, rows: Array, columns: Array, offset: Array, spread: Array, pair_costs: Array
) -> tuple[Array, Array]:
    """The costs and matches (hypotheses, count) of the best sets of these pairs, best first."""
    # Each hypothesis holds the innovations of the pairs still to decide, and their covariance.
    size, offsets, spreads = len(offset) // len(rows), offset[None, :, None], spread[None]
    costs, matches = np.zeros(1), np.full((1, count), NONE)
    for detection in dict.fromkeys(rows.tolist()):
        candidates = columns[rows == detection].tolist()
        rest = slice(len(candidates) * size, None)
        branches = [(costs, matches, offsets[:, rest], spreads[:, rest, rest])]
        for number, landmark in enumerate(candidates):
            pair = slice(number * size, (number + 1) * size)
            inverse, own = np.linalg.inv(spreads[:, pair, pair]), offsets[:, pair]
            squares = (own * (inverse @ own)).sum(axis=(1, 2))
            cost = gaussian_costs(squares, spreads[:, pair, pair]) + pair_costs[detection, landmark]
            cost[(matches == landmark).any(axis=1)] = _FORBIDDEN
            matched, gain = matches.copy(), spreads[:, rest, pair] @ inverse
            matched[:, detection] = landmark
            conditioned = spreads[:, rest, rest] - gain @ spreads[:, pair, rest]
            branches.append((costs + cost, matched, offsets[:, rest] - gain @ own, conditioned))
        costs, matches, offsets, spreads = (np.concatenate(each) for each in zip(*branches))
        kept = costs.argsort()[:_HYPOTHESES]
        costs, matches, offsets, spreads = costs[kept], matches[kept], offsets[kept], spreads[kept]
    return costs, matches


def assign(costs: Array, unmatched_costs: Array) -> tuple[Array, Array]:
    """The cheapest one-to-one assignment of n rows to k columns, and how sure it is.

    ``costs`` (n, k) are infinite for impossible pairs. A row may stay unmatched, at its
    ``unmatched_costs`` (n,). Returns each row's column or `NONE`, and probabilities (n, k + 1)
    whose last column is for `NONE`. Each is weighed by the best assignment that contains its pair.
    """
    count, columns = costs.shape
    rows = np.arange(count)
    table = np.full((count, columns + count), _FORBIDDEN)
    table[:, :columns] = np.minimum(costs, _FORBIDDEN)
    table[rows, columns + rows] = unmatched_costs
    chosen = linear_sum_assignment(table)[1]
    extra = table - table[rows, chosen][:, None]

    # A row that takes another's column starts a chain of displaced rows. The chain ends at a free
    # column or at the first row's own, and Floyd-Warshall finds the cheapest. The last node stands
    # for all free columns; from it, a second chain may begin that fills the vacated column.
    is_free = np.ones(columns + count, bool)
    is_free[chosen] = False
    chains = np.zeros((count + 1, count + 1))
    chains[:-1, :-1] = extra[:, chosen]
    chains[:-1, -1] = np.where(is_free, extra, _FORBIDDEN).min(axis=1, initial=_FORBIDDEN)
    for node in range(count + 1):
        np.minimum(chains, chains[:, node, None] + chains[node], out=chains)
    holders = np.full(columns + count, count)
    holders[chosen] = rows
    extra += chains[holders, :-1].T

    extra = np.column_stack([extra[:, :columns], extra[rows, columns + rows]])
    weights = np.exp(-np.minimum(extra, _NEGLIGIBLE)) * (extra < _NEGLIGIBLE)
    return np.where(chosen < columns, chosen, NONE), weights / weights.sum(axis=1, keepdims=True)
