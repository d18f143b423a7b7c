"""The paper's two stages: the trunk and the mean head, then the variance head with all else frozen.

One pose for each image is too little for a trunk to learn from on a laptop. So the trunk first
learns from a target at every cell, through a linear probe that is then discarded, and the mean head
learns from the trunk's stored features.
"""

from __future__ import annotations

from typing import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from tqdm import tqdm

from racing_common.geometry import Array
from racing_training.data.dataset import Sample
from racing_training.networks.dronet.network import FEATURES, GRID, Dronet
from racing_training.networks.dronet.views import CELL_COLUMNS, Views, load_views
from racing_training.networks.optimiser import Optimiser, fit

_PRESENCE_PRIOR = -3.0  # logit
_MAX_GRADIENT = 5.0
_CELL_WEIGHTS = (1.0, 1.0, 3.0, 1.0)  # of the errors in offset, log r and obliquity
_POSE_WEIGHTS = (1.0, 2.0, 2.0, 0.4)  # of those in log r, θ, ψ and φ
_SQUARED_UP_TO = (
    0.03  # of a weighted error; linear beyond, so that unseen gates don't drown the rest
)
_NO_GATE_SCATTER = (0.8, 0.4, 0.8, 0.9)  # of the errors in an image without a gate, as one sigma
_CHUNK = 16  # images through the frozen trunk at once
_MEAN_EPOCHS, _VARIANCE_EPOCHS = 24, 20
_HEAD_RATE, _HEAD_DECAY = 2e-3, 0.1


class TrunkTrainer:
    """Takes steps on batches of views."""

    load = staticmethod(load_views)

    def __init__(self, dronet: Dronet, device: torch.device) -> None:
        dronet.trunk.stem.requires_grad_(False)  # edge filters cost much and change little
        probe = nn.Linear(FEATURES, CELL_COLUMNS)
        nn.init.zeros_(probe.weight)
        probe.bias = nn.Parameter(torch.tensor([_PRESENCE_PRIOR, 0, 0, 1, 0]))
        self.network: nn.Module = nn.Sequential(dronet.trunk, probe)
        self.network.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.optimiser, self._device = Optimiser(self.network, torch.float32), device

    def step(self, batch: Views, rate: float) -> dict[str, float]:
        """Learns from one batch, and returns the terms of the loss."""
        self.network.train().zero_grad()
        cells = self.network(torch.from_numpy(batch.images).to(self._device)).flatten(1, 2)
        targets = torch.from_numpy(batch.cells).to(cells)
        presence, owners = targets[..., 0], targets[..., 0] > 0
        errors = (cells - targets)[owners][:, 1:] * cells.new_tensor(_CELL_WEIGHTS)
        entropy = functional.binary_cross_entropy_with_logits(
            cells[..., 0], presence.clamp(min=0), (presence >= 0).float(), reduction="sum"
        )
        count = max(len(errors), len(cells))
        terms = {"cells": entropy / count, "poses": errors.abs().sum() / count}
        (terms["cells"] + terms["poses"]).backward()
        nn.utils.clip_grad_norm_(self.network.parameters(), _MAX_GRADIENT, foreach=True)
        self.optimiser.step(rate)
        return {name: term.item() for name, term in terms.items()}


@torch.no_grad()
def stored_features(
    dronet: Dronet, samples: Sequence[Sample], rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """The frozen trunk's features for each sample, and the true poses."""
    trunk = dronet.trunk.cpu().eval()
    features = torch.empty((len(samples), *GRID, FEATURES), dtype=torch.float16)
    poses = torch.empty(len(samples), 4)
    for start in tqdm(range(0, len(samples), _CHUNK), "features", unit="batch", mininterval=1):
        chunk = slice(start, start + _CHUNK)
        views = load_views(samples[chunk], rng)
        features[chunk] = trunk(torch.from_numpy(views.images))
        poses[chunk] = torch.from_numpy(views.poses)
    return features, poses


def train_mean_head(
    dronet: Dronet, features: Tensor, poses: Tensor, rng: np.random.Generator
) -> None:
    """Fits the mean head to the images that have a gate."""
    with_gate, weights = np.flatnonzero(poses[:, 0].isfinite()), torch.tensor(_POSE_WEIGHTS)

    def loss(batch: Array) -> Tensor:
        chosen = with_gate[batch]
        means = dronet.means(features[chosen].float())
        return functional.smooth_l1_loss(
            means * weights, poses[chosen] * weights, beta=_SQUARED_UP_TO
        )

    fit("means", dronet.mean_head, loss, len(with_gate), _MEAN_EPOCHS, _HEAD_RATE, _HEAD_DECAY, rng)


def train_variance_head(
    dronet: Dronet, features: Tensor, poses: Tensor, rng: np.random.Generator
) -> None:
    """Fits the variance head by ``Σ log σ² + (y - z)² / σ²``, on images with and without a gate."""
    with torch.no_grad():
        errors = (
            torch.cat([dronet.means(part.float()) for part in torch.split(features, 1024)]) - poses
        )
    squares = torch.where(errors.isfinite(), errors, torch.tensor(_NO_GATE_SCATTER)).square()

    def loss(batch: Array) -> Tensor:
        log_variances = dronet.log_variances(features[batch].float())
        return (log_variances + squares[batch] * torch.exp(-log_variances)).sum(dim=1).mean()

    head = dronet.variance_head
    fit("variances", head, loss, len(poses), _VARIANCE_EPOCHS, _HEAD_RATE, _HEAD_DECAY, rng)
