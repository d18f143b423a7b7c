"""The loss functions of the finder and the refiner."""

from __future__ import annotations

from typing import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from gate_perception import outputs
from racing_common.geometry import Array
from racing_training.networks.examples import CellTargets, CropTargets

_FINDER_TOLERANCE, _REFINER_TOLERANCE = 0.1, 0.02  # of a side; see `_robust`


def finder_losses(rows: Tensor, targets: Sequence[CellTargets]) -> dict[str, Tensor]:
    """The first stage's terms for the finder."""
    presence = _joined([[target.presence] for target in targets], rows)
    images = np.repeat(np.arange(len(targets)), [len(target.owners) for target in targets])
    owned = rows[images, np.concatenate([target.owners for target in targets])]
    count = max(len(owned), len(targets))

    logits, truth = rows[..., outputs.PRESENCE], presence.clamp(min=0)
    entropy = functional.binary_cross_entropy_with_logits(logits, truth, reduction="none")
    focus = (logits.sigmoid() - truth).abs() * (presence >= 0)

    errors = owned[:, outputs.CORNERS] - _joined([target.corners for target in targets], rows)
    errors = errors * _joined([target.weights for target in targets], rows)
    uprightness = _joined([target.uprightness for target in targets], rows)
    edges = _joined([[target.edges] for target in targets], rows)
    predicted = rows[:, : edges.shape[1], outputs.EDGES]
    return {
        "cells": (entropy * focus).sum() / count,
        "quads": _robust(errors, _FINDER_TOLERANCE).sum() / (4 * count),
        "roll": (owned[:, outputs.UPRIGHTNESS] - uprightness).square().sum() / (3 * count),
        "edges": 10 * functional.binary_cross_entropy_with_logits(predicted, edges),
    }


def refiner_losses(
    logits: Tensor, offsets: Tensor, targets: Sequence[CropTargets]
) -> dict[str, Tensor]:
    """The first stage's terms for the refiner. Crops past the targets' number are padding."""
    presence = _joined([target.presence for target in targets], logits)
    weights = _joined([target.weights for target in targets], logits)[..., None]
    errors = offsets[: len(presence)] - _joined([target.offsets for target in targets], logits)
    entropy = functional.binary_cross_entropy_with_logits(
        logits[: len(presence)], presence.clamp(min=0), (presence >= 0).float(), reduction="sum"
    )
    misses = _robust(errors, _REFINER_TOLERANCE) * weights
    return {
        "presence": 2 * entropy / len(logits),
        "corners": misses.sum() / weights.sum().clamp(min=1),
    }


def variance_loss(log_variances: Tensor, errors: Tensor) -> Tensor:
    """The second stage: ``log |Σ| + eᵀ Σ⁻¹ e`` for corner errors (n, 4, 2)."""
    modes = torch.as_tensor(outputs.ERROR_MODES).flatten(1).to(errors.device)
    factor = torch.linalg.cholesky((modes.T * log_variances.double().exp()[:, None]) @ modes)
    whitened = torch.linalg.solve_triangular(factor, errors.double().reshape(-1, 8, 1), upper=False)
    total: Tensor = 2 * factor.diagonal(dim1=1, dim2=2).log().sum() + whitened.square().sum()
    return total / len(errors)


def _robust(errors: Tensor, tolerance: float) -> Tensor:
    """Linear up to ``tolerance`` and then logarithmic, so hopeless gates don't drown the rest."""
    return torch.log1p(errors.abs() / tolerance)


def _joined(parts: Sequence[Array | list[Array]], like: Tensor) -> Tensor:
    return torch.from_numpy(np.concatenate(parts)).to(like)
