"""The second stage: all else frozen, the variance head learns the errors that remain."""

from __future__ import annotations

from typing import Sequence

import numpy as np
import torch
from tqdm import tqdm

from gate_perception.cascade import look_for_gates
from gate_perception.runtime import Networks
from gate_perception.training import examples
from gate_perception.training.losses import variance_loss
from gate_perception.training.means import learning_rate
from gate_perception.training.network import Refiner
from racing_common.formats.dataset import Sample
from racing_common.geometry import Array

_BATCH = 256  # crops
_EPOCHS = 30
_RATE = 3e-3
_WEIGHT_DECAY = 0.3
_NO_GATE_ERROR = 0.25  # of a side: the scatter that stands for the corners of what is no gate
_NO_GATE_LOGIT = 0.0  # only below it; above, a rare mistake would swamp all true gates' variance


def train_variances(
    refiner: Refiner, frozen: Networks, samples: Sequence[Sample], rng: np.random.Generator
) -> None:
    """Fits ``refiner``'s variance head to the errors that ``frozen``, the same networks, make."""
    features, errors = _residuals(refiner, frozen, samples, rng)
    optimiser = torch.optim.AdamW(refiner.variance_head.parameters(), weight_decay=_WEIGHT_DECAY)
    steps = -(-_EPOCHS * len(errors) // _BATCH)
    for step in tqdm(range(steps), desc="variances", unit="step", mininterval=1):
        batch = rng.integers(len(errors), size=_BATCH)
        optimiser.param_groups[0]["lr"] = learning_rate(_RATE, step, steps)
        optimiser.zero_grad()
        loss = variance_loss(refiner.log_variances(features[batch]), errors[batch])
        loss.backward()  # type: ignore[no-untyped-call]
        torch.nn.utils.clip_grad_norm_(refiner.variance_head.parameters(), 10.0)
        optimiser.step()


def _residuals(
    refiner: Refiner, frozen: Networks, samples: Sequence[Sample], rng: np.random.Generator
) -> tuple[torch.Tensor, torch.Tensor]:
    """The features of the crops that the detector ends on, and its errors there."""
    features = [torch.zeros(0, refiner.neck.out_features)]
    errors: list[Array] = [np.zeros((0, 4, 2))]
    for sample in tqdm(samples, desc="errors", unit="image", mininterval=1):
        example = examples.load_example(sample, rng)
        looks = look_for_gates(frozen, example.pyramid)
        targets = examples.crop_targets(example, looks.guesses)
        is_gate = targets.weights.any(axis=1)
        used = is_gate | ((targets.presence == 0) & (looks.logits < _NO_GATE_LOGIT))
        if used.any():
            scatter = rng.normal(0, _NO_GATE_ERROR, looks.offsets.shape)
            misses = np.where(is_gate[:, None, None], targets.offsets - looks.offsets, scatter)
            errors.append(misses[used])
            crops = torch.from_numpy(example.pyramid.crops(looks.guesses[used]))
            with torch.no_grad():
                features.append(refiner.features(crops))
    return torch.cat(features), torch.from_numpy(np.concatenate(errors))
