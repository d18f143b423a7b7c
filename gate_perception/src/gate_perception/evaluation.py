"""Scores a detector against a data set's labels."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Iterable, Sequence

import numpy as np

from gate_perception import quads
from gate_perception.detector import GateDetector
from racing_common.camera import Mount
from racing_common.formats.dataset import GateLabel, Sample
from racing_common.gate_pose import pose_error, solve_gate
from racing_common.geometry import Array, from_spherical, norm
from racing_common.signals import GateMeasurement

SCORED_RANGE = (2.0, 12.0)  # m
_MAX_OBLIQUITY = math.radians(70)  # between the sight line and the normal of a gate in full view
_MAX_HIDDEN = 0.1  # of its outline
_MATCH = 0.3  # of a gate's size in the image: the mean error of corners that still finds it
_MOUNT = Mount()  # errors are along the camera's own axes


@dataclass(frozen=True, eq=False)
class GateOutcome:
    """One labelled gate, and what the detector made of it."""

    sample: Sample
    truth: Array  # (r, θ, ψ, φ)
    in_full_view: bool
    error: Array | None  # the mean less the truth; None if it was missed
    sigma: Array | None

    @property
    def is_scored(self) -> bool:
        """Whether the headline figures count it."""
        return self.in_full_view and SCORED_RANGE[0] <= self.truth[0] <= SCORED_RANGE[1]

    @property
    def sizes_of_error(self) -> Array:
        """Of a gate that was found: in range (%), bearing and heading (degrees)."""
        assert self.error is not None
        seen, true = from_spherical(self.truth + self.error), from_spherical(self.truth)
        bearing = 2 * math.asin(min(norm(seen / norm(seen) - true / norm(true)) / 2, 1))
        angles = np.degrees([bearing, abs(self.error[3])])
        return np.array([100 * abs(self.error[0]) / self.truth[0], *angles])


@dataclass(frozen=True, eq=False)
class ImageOutcome:
    """One image."""

    sample: Sample
    gates: tuple[GateOutcome, ...]
    found: tuple[GateMeasurement, ...]
    false_gates: int
    seconds: float  # that detection took


@dataclass(frozen=True)
class Scores:
    """The headline figures. None stands where there was nothing to measure."""

    images: int
    gates: int  # in full view, within `SCORED_RANGE`
    recall: float | None
    nearest_recall: float | None  # of each image's nearest such gate
    empty_images: int
    false_gate_share: float | None  # of the empty images
    false_gates_per_image: float  # over all images
    median_errors: tuple[float, ...] | None  # range (%), bearing and heading (degrees)
    within_two_sigma: tuple[float, ...] | None  # shares, for r, θ, ψ and φ
    median_milliseconds: float


def judge(detector: GateDetector, sample: Sample) -> ImageOutcome:
    """Detects, and matches what was found to the labels."""
    image = sample.read()
    started = time.perf_counter()
    assumed_size = sample.gates[0].size if sample.gates else (1.5, 1.5)
    found = detector.detect(image, sample.camera, _MOUNT, assumed_size)
    seconds = time.perf_counter() - started
    unclaimed = set(range(len(found)))
    by_size = {assumed_size: found}
    gates = []
    for label in sorted(sample.gates, key=lambda label: label.hidden):
        truth = solve_gate(label.corners_optical @ _MOUNT.body_from_optical.T, label.size)
        error = sigma = None
        misfit, index = min(((_misfit(label, found[i]), i) for i in unclaimed), default=(1, 0))
        if misfit < _MATCH:
            unclaimed.remove(index)
            if label.size not in by_size:
                by_size[label.size] = detector.detect(image, sample.camera, _MOUNT, label.size)
            gate = min(by_size[label.size], key=lambda gate: _misfit(label, gate))
            error, sigma = pose_error(gate.mean, truth), np.sqrt(gate.variance)
        gates.append(GateOutcome(sample, truth, _in_full_view(label, sample), error, sigma))
    return ImageOutcome(sample, tuple(gates), found, len(unclaimed), seconds)


def scored_gates(outcomes: Iterable[ImageOutcome]) -> list[GateOutcome]:
    """The gates that the headline figures count."""
    return [gate for outcome in outcomes for gate in outcome.gates if gate.is_scored]


def sigmas_off(gates: Iterable[GateOutcome]) -> Array:
    """The errors (n, 4) of the gates that were found, each over its stated deviation."""
    ratios = [it.error / it.sigma for it in gates if it.error is not None and it.sigma is not None]
    return np.abs(np.reshape(ratios, (-1, 4)))


def summarise(outcomes: Sequence[ImageOutcome]) -> Scores:
    """The headline figures."""
    gates = scored_gates(outcomes)
    errors = [gate.sizes_of_error for gate in gates if gate.error is not None]
    in_each_image = filter(None, (scored_gates([outcome]) for outcome in outcomes))
    nearest = [min(each, key=lambda gate: gate.truth[0]).error for each in in_each_image]
    fooled = [outcome.false_gates > 0 for outcome in outcomes if not outcome.gates]
    return Scores(
        images=len(outcomes),
        gates=len(gates),
        recall=len(errors) / len(gates) if gates else None,
        nearest_recall=sum(it is not None for it in nearest) / len(nearest) if gates else None,
        empty_images=len(fooled),
        false_gate_share=sum(fooled) / len(fooled) if fooled else None,
        false_gates_per_image=sum(outcome.false_gates for outcome in outcomes) / len(outcomes),
        median_errors=tuple(np.median(errors, axis=0).tolist()) if errors else None,
        within_two_sigma=tuple((sigmas_off(gates) <= 2).mean(axis=0).tolist()) if errors else None,
        median_milliseconds=1000 * float(np.median([outcome.seconds for outcome in outcomes])),
    )


def _misfit(label: GateLabel, gate: GateMeasurement) -> float:
    """The mean gap between corner rays, as a share of the opening's longer apparent side."""
    true: Array = label.corners_optical @ _MOUNT.body_from_optical.T
    true /= np.linalg.norm(true, axis=1, keepdims=True)
    gaps = np.linalg.norm(gate.corners_body[quads.SHIFTS] - true, axis=2).mean(axis=1)
    return float(gaps.min() / np.linalg.norm(true - true[quads.SHIFTS[1]], axis=1).max())


def _in_full_view(label: GateLabel, sample: Sample) -> bool:
    corners = label.corners_optical
    normal, sight = np.cross(corners[1] - corners[0], corners[3] - corners[0]), corners.mean(axis=0)
    return bool(
        label.hidden <= _MAX_HIDDEN
        and sample.camera.contains(sample.camera.project(corners)).all()
        and abs(normal @ sight) >= math.cos(_MAX_OBLIQUITY) * norm(normal) * norm(sight)
    )
