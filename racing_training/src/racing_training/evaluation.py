"""Scores a detector against a data set's labels."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Iterable, Sequence

import numpy as np

from gate_perception import quads
from gate_perception.stage import Detector
from racing_common.camera import Mount
from racing_common.gate_pose import pose_error, solve_gate
from racing_common.geometry import Array, from_spherical, norm
from racing_common.signals import GateMeasurement
from racing_training.data.dataset import GateLabel, Sample

SCORED_RANGE = (2.0, 12.0)  # m
_MAX_OBLIQUITY = math.radians(70)  # between the sight line and the normal of a gate in full view
_MAX_HIDDEN = 0.1  # of its outline
_MATCH = 0.3  # of a gate's size in the image: the mean error of corners that still finds it
_HIT = 0.25  # of a gate's height in the image: the error of its centre that is still a hit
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
class PixelOutcome:
    """One labelled gate, judged in the image alone, which needs neither a pose nor a true lens."""

    height: float  # px
    corner_error: float | None  # px, the mean of the four; None if no centre was near enough
    range_sigmas: float | None  # by which the range is off the one that the label's corners give


@dataclass(frozen=True, eq=False)
class ImageOutcome:
    """One image."""

    sample: Sample
    gates: tuple[GateOutcome, ...]
    in_pixels: tuple[PixelOutcome, ...]  # tallest first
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
    labelled_gates: int  # at any range and angle, that are not hidden
    hit_share: float | None  # of those
    nearest_hit_share: float | None  # of each image's tallest
    median_corner_error: tuple[float, ...] | None  # of the hits: in px, and in % of the height
    hit_ranges_within_two_sigma: float | None  # share, of the range that the label's corners give


def judge(detector: Detector, sample: Sample) -> ImageOutcome:
    """Detects, and matches what was found to the labels."""
    image = sample.read()
    started = time.perf_counter()
    assumed_size = next((label.size for label in sample.gates if label.posed), (1.5, 1.5))
    found = tuple(detector.detect(image, sample.camera, _MOUNT, assumed_size))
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
        if misfit < _MATCH and label.posed:
            if label.size not in by_size:
                by_size[label.size] = tuple(
                    detector.detect(image, sample.camera, _MOUNT, label.size)
                )
            gate = min(by_size[label.size], key=lambda gate: _misfit(label, gate))
            error, sigma = pose_error(gate.mean, truth), np.sqrt(gate.variance)
        gates.append(GateOutcome(sample, truth, _in_full_view(label, sample), error, sigma))
    in_pixels = _judge_pixels(sample, found, assumed_size)
    return ImageOutcome(sample, tuple(gates), in_pixels, found, len(unclaimed), seconds)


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
    labelled = [gate for outcome in outcomes for gate in outcome.in_pixels]
    tallest = [it.in_pixels[0].corner_error is not None for it in outcomes if it.in_pixels]
    hits = [
        (it.corner_error, 100 * it.corner_error / it.height)
        for it in labelled
        if it.corner_error is not None
    ]
    covered = [it.range_sigmas <= 2 for it in labelled if it.range_sigmas is not None]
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
        labelled_gates=len(labelled),
        hit_share=len(hits) / len(labelled) if labelled else None,
        nearest_hit_share=sum(tallest) / len(tallest) if tallest else None,
        median_corner_error=tuple(np.median(hits, axis=0).tolist()) if hits else None,
        hit_ranges_within_two_sigma=sum(covered) / len(covered) if covered else None,
    )


def _judge_pixels(
    sample: Sample, found: Sequence[GateMeasurement], size: tuple[float, float]
) -> tuple[PixelOutcome, ...]:
    """Matches by centres. A detection counts for one gate only: the one that it fits best."""
    camera = sample.camera
    shown = (it for it in sample.gates if it.hidden <= _MAX_HIDDEN)
    labels = [camera.project(label.corners_optical) for label in shown]
    labels = [quad for quad in labels if camera.contains(quad).sum() >= 2]
    heights = [max(float(np.ptp(quad[:, 1])), 1.0) for quad in labels]
    pairs = []
    for index, gate in enumerate(found):
        corners = camera.project(gate.corners_body @ _MOUNT.body_from_optical)[quads.SHIFTS]
        for number, quad in enumerate(labels):
            if np.linalg.norm(gate.pixel - quad.mean(axis=0)) < _HIT * heights[number]:
                error = float(np.linalg.norm(corners - quad, axis=2).mean(axis=1).min())
                pairs.append((error / heights[number], error, number, index))
    outcomes = [PixelOutcome(height, None, None) for height in heights]
    claimed = set()
    for _, error, number, index in sorted(pairs):
        if outcomes[number].corner_error is None and index not in claimed:
            gate, distance = found[index], solve_gate(camera.rays(labels[number]), size)[0]
            sigmas = float(abs(gate.mean[0] - distance) / math.sqrt(gate.variance[0]))
            outcomes[number] = PixelOutcome(heights[number], error, sigmas)
            claimed.add(index)
    return tuple(sorted(outcomes, key=lambda outcome: -outcome.height))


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
        label.posed
        and label.hidden <= _MAX_HIDDEN
        and sample.camera.contains(sample.camera.project(corners)).all()
        and abs(normal @ sight) >= math.cos(_MAX_OBLIQUITY) * norm(normal) * norm(sight)
    )
