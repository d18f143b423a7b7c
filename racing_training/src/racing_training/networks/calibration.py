"""The second stage: with all else frozen, the variance head and the verifier learn what is left."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from tqdm import tqdm

from gate_perception import outputs
from gate_perception.cascade import find_candidates
from gate_perception.runtime import Networks
from racing_common.geometry import Array
from racing_training.data.dataset import Sample
from racing_training.networks import examples
from racing_training.networks.losses import variance_loss
from racing_training.networks.network import Refiner, Verifier
from racing_training.networks.optimiser import fit

_EPOCHS = 30
_RATE = 3e-3
_VARIANCE_DECAY, _VERIFIER_DECAY = 0.3, 0.1  # of the weights
_NO_GATE_ERROR = 0.25  # of a side: the scatter that stands for the corners of what is no gate
_NO_GATE_LOGIT = -2.5  # only below it; what looks more like a gate would swamp true gates' variance


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The candidates that the frozen networks ended on, in many images."""

    features: Tensor  # (n, refiner features)
    evidence: Tensor  # (n, outputs.EVIDENCE_COLUMNS)
    presence: Tensor  # (n,) 1, 0, or -1 where either will do
    errors: Tensor  # (n, 4, 2) of the corners; NaN where they teach no variance


def collect_outcomes(
    refiner: Refiner, frozen: Networks, samples: Sequence[Sample], rng: np.random.Generator
) -> Outcomes:
    """Runs ``frozen``, which holds the same refiner, on whole images."""
    features = [torch.zeros(0, refiner.neck.out_features)]
    evidence: list[Array] = [np.zeros((0, outputs.EVIDENCE_COLUMNS), np.float32)]
    presence: list[Array] = [np.zeros(0)]
    errors: list[Array] = [np.zeros((0, 4, 2))]
    for sample in tqdm(samples, desc="errors", unit="image", mininterval=1):
        example = examples.load_example(sample)
        found = find_candidates(frozen, example.pyramid)
        if not len(found.logits):
            continue
        targets = examples.crop_targets(example, found.guesses)
        is_gate = targets.weights.any(axis=1)
        scatter = rng.normal(0, _NO_GATE_ERROR, found.offsets.shape)
        misses = np.where(is_gate[:, None, None], targets.offsets - found.offsets, scatter)
        used = is_gate | ((targets.presence == 0) & (found.logits < _NO_GATE_LOGIT))
        errors.append(np.where(used[:, None, None], misses, np.nan))
        evidence.append(found.evidence)
        presence.append(examples.crop_targets(example, found.corners).presence)
        with torch.no_grad():
            features.append(refiner.features(torch.from_numpy(found.crops)))
    joined = (torch.from_numpy(np.concatenate(parts)) for parts in (evidence, presence, errors))
    return Outcomes(torch.cat(features), *joined)


def train_variances(refiner: Refiner, outcomes: Outcomes, rng: np.random.Generator) -> None:
    """Fits the variance head to the corners' errors, by their log likelihood."""
    used = outcomes.errors[:, 0, 0].isfinite()
    features, errors = outcomes.features[used], outcomes.errors[used]

    def loss(batch: Array) -> Tensor:
        return variance_loss(refiner.log_variances(features[batch]), errors[batch])

    fit("variances", refiner.variance_head, loss, len(errors), _EPOCHS, _RATE, _VARIANCE_DECAY, rng)


def train_verifier(verifier: Verifier, outcomes: Outcomes, rng: np.random.Generator) -> None:
    """Fits the verifier to which candidates were gates."""
    used = outcomes.presence >= 0
    evidence, presence = outcomes.evidence[used], outcomes.presence[used].float()

    def loss(batch: Array) -> Tensor:
        logits = verifier(evidence[batch])
        return functional.binary_cross_entropy_with_logits(logits, presence[batch])

    fit("verifier", verifier, loss, len(presence), _EPOCHS, _RATE, _VERIFIER_DECAY, rng)
