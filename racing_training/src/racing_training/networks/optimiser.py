"""Gradient descent: the learning rate's schedule, Muon for trunks and AdamW for small heads."""

from __future__ import annotations

import math
from typing import Any, Callable

import numpy as np
import torch
from torch import Tensor, nn
from tqdm import tqdm

from racing_common.geometry import Array

_WARM_UP_STEPS = 100
_DECAY_SHARE = 0.6  # of the steps, the last, over which the learning rate falls to nothing
_HEAD_BATCH = 256
_MAX_HEAD_GRADIENT = 10.0
_MOMENTUM = 0.9
_WEIGHT_DECAY = 0.05
_ADAM_RMS = 0.2  # of a typical Adam step; matching it lets both share a learning rate
_QUINTIC = (3.4445, -4.7750, 2.0315)  # whose iteration takes singular values to about 1
_ITERATIONS = 4
_MIN_WIDTH = 32  # layers with fewer outputs are stems and heads, and take Adam's steps


def learning_rate(peak: float, step: int, steps: int) -> float:
    """A linear warm-up, a plateau, and a linear decay to zero."""
    warm_up = min(_WARM_UP_STEPS, steps / 5)
    return peak * min((step + 1) / warm_up, 1, (steps - step) / (_DECAY_SHARE * steps))


def fit(
    name: str,
    head: nn.Module,
    loss: Callable[[Array], Tensor],
    count: int,
    epochs: int,
    rate: float,
    decay: float,
    rng: np.random.Generator,
) -> None:
    """Trains a head on ``count`` stored examples. ``loss`` is given the indices of a batch."""
    optimiser = torch.optim.AdamW(head.parameters(), weight_decay=decay, fused=True)
    steps = math.ceil(epochs * count / _HEAD_BATCH)
    for step in tqdm(range(steps), desc=name, unit="step", mininterval=1):
        optimiser.param_groups[0]["lr"] = learning_rate(rate, step, steps)
        optimiser.zero_grad()
        loss(rng.integers(count, size=_HEAD_BATCH)).backward()  # type: ignore[no-untyped-call]
        nn.utils.clip_grad_norm_(head.parameters(), _MAX_HEAD_GRADIENT, foreach=True)
        optimiser.step()


class Optimiser:
    """Muon (Jordan et al. 2024) for the inner layers' weights, and Adam for all else.

    Muon orthogonalises the momentum. Torch's own version doesn't take convolutions.
    """

    def __init__(self, network: nn.Module, precision: torch.dtype) -> None:
        parameters = list(network.parameters())
        self._inner = [weight for weight in parameters if _is_inner(weight)]
        self._momenta = [torch.zeros_like(weight) for weight in self._inner]
        self._adam = torch.optim.Adam(
            [weight for weight in parameters if not _is_inner(weight)], betas=(0.9, 0.98)
        )
        self._precision = precision

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Follows the gradients."""
        self._adam.param_groups[0]["lr"] = rate
        self._adam.step()
        for weight, momentum in zip(self._inner, self._momenta):
            if weight.grad is not None:
                momentum.lerp_(weight.grad, 1 - _MOMENTUM)
                matrix = weight.grad.lerp(momentum, _MOMENTUM).flatten(1).to(self._precision)
                length = rate * _ADAM_RMS * math.sqrt(max(matrix.shape))
                weight.mul_(1 - rate * _WEIGHT_DECAY)
                weight.sub_(_orthogonalised(matrix).view(weight.shape), alpha=length)

    def state_dict(self) -> dict[str, Any]:
        """What a checkpoint must hold."""
        return {"adam": self._adam.state_dict(), "momenta": self._momenta}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Resumes from a checkpoint."""
        self._adam.load_state_dict(state["adam"])
        for momentum, saved in zip(self._momenta, state["momenta"]):
            momentum.copy_(saved)


def _is_inner(weight: Tensor) -> bool:
    return weight.ndim > 1 and len(weight) >= _MIN_WIDTH


def _orthogonalised(matrix: Tensor) -> Tensor:
    a, b, c = _QUINTIC
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=b, alpha=c), matrix, beta=a)
    return matrix
