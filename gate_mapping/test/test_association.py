"""Matching and assignment against exhaustive search."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from gate_mapping.association import NONE, assign, associate


def one_to_one(rows, columns):
    for choice in product(range(NONE, columns), repeat=rows):
        matched = [each for each in choice if each != NONE]
        if len(set(matched)) == len(matched):
            yield choice


@pytest.mark.parametrize("seed", range(30))
def test_the_assignment_and_its_probabilities(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 5), rng.integers(0, 5)
    costs = np.where(rng.random((rows, columns)) < 0.2, np.inf, rng.normal(0, 2, (rows, columns)))
    table = np.column_stack([costs, rng.normal(1, 1, rows)])
    cheapest = np.full(table.shape, np.inf)
    for choice in one_to_one(rows, columns):
        index = np.arange(rows), list(choice)
        cheapest[index] = np.minimum(cheapest[index], table[index].sum())

    chosen, probabilities = assign(costs, table[:, -1])

    assert table[np.arange(rows), chosen].sum() == pytest.approx(cheapest.min())
    weights = np.exp(cheapest.min() - cheapest)
    assert probabilities == pytest.approx(weights / weights.sum(axis=1, keepdims=True), abs=0.005)


def scene(landmarks, detections, shared, own, noise=0.01):
    """In a plane, with an error that all the landmarks share."""
    count = len(landmarks)
    innovations = np.array(detections, float)[:, None] - landmarks
    covariance = np.kron(shared + own * np.eye(count), np.eye(2)).reshape(count, 2, count, 2)
    return innovations, np.broadcast_to(noise * np.eye(2), (*innovations.shape, 2)), covariance


@pytest.mark.parametrize("seed", range(30))
def test_the_matching_is_the_likeliest_of_all(seed):
    rng = np.random.default_rng(seed)
    landmarks = rng.uniform(0, 8, (3, 2))
    detections = landmarks + rng.normal(0, 1, 2) + rng.normal(0, 0.3, (3, 2))
    detections[2] += rng.normal(0, 2, 2) * (seed % 2)
    innovations, noises, covariance = scene(landmarks, detections, 1.0, 0.1)
    extra = rng.uniform(0, 1, (3, 3))

    def cost(choice):
        rows = np.flatnonzero(np.array(choice) != NONE)
        if not len(rows):
            return 15.0
        columns, size = np.array(choice)[rows], 2 * len(rows)
        spread = covariance[columns][:, :, columns].reshape(size, size) + 0.01 * np.eye(size)
        fit = multivariate_normal.logpdf(innovations[rows, columns].ravel(), cov=spread)
        return extra[rows, columns].sum() + 5.0 * (3 - len(rows)) - fit

    matches, _ = associate(innovations, noises, covariance, extra, 5.0, 4.0)
    assert tuple(matches) == min(one_to_one(3, 3), key=cost)


def test_a_shared_error_is_told_from_the_pattern_where_each_nearest_neighbour_is_wrong():
    landmarks = np.array([[0, 0], [2, 0], [4, 0]])
    arrays = scene(landmarks, landmarks + np.array([1.5, 0]), 2.0, 0.01)
    matches, confusions = associate(*arrays, np.zeros((3, 3)), 7.0, 4.0)
    assert matches.tolist() == [0, 1, 2]
    assert confusions.max() < 0.01


def test_a_detection_between_two_landmarks_is_reported_as_ambiguous():
    arrays = scene(np.array([[0, 0], [2, 0]]), [[1, 0]], 0.0, 1.0)
    assert associate(*arrays, np.zeros((1, 2)), 7.0, 4.0)[1] == pytest.approx([0.5], abs=0.02)
