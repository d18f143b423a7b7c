"""Finds the gates that a demonstration saw, and the moments when it passed through them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from gate_mapping.corroboration import squared_distances
from gate_mapping.demonstration.views import Views
from gate_mapping.observation import Observation
from racing_common.camera import Mount
from racing_common.geometry import Array, norm, wrap_angle
from racing_common.settings import MappingSettings
from racing_common.track import Gate

MIN_SIGHTINGS = 5  # of something that counts as a gate
_FORGET_AFTER = 2.0  # s without a sighting, for anything with fewer
_SLACK = 0.15  # m of spread that the sightings of one gate may always have
_PASS_SLACK = 0.3  # m outside the estimated opening that still count as inside
_PASS_DEPTH = 0.4  # m to either side of the plane that a pass must cover, so hovering isn't one
_ROBUST_ROUNDS = 4


@dataclass(eq=False)
class Landmark:
    """The sightings of one thing that looks like a gate, and how far along the path each was."""

    position: Array
    covariance: Array
    sightings: list[Observation] = field(default_factory=list)
    arcs: list[float] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Pass:
    """One passage through a gate, with the gate where the odometry had it then."""

    index: int  # into the path
    gate: Gate
    sightings: int = 0  # none if the user marked it
    sigma: float = 0.0  # m


class Survey:
    """Sorts observations into landmarks, with a small filter for each."""

    def __init__(self, settings: MappingSettings, size: tuple[float, float], mount: Mount) -> None:
        self.landmarks: list[Landmark] = []
        self.views = Views(mount)
        self._settings, self._size = settings, size
        self._drift = np.diag(np.square(settings.drift))  # per metre

    def add(self, seen: Observation, arc: float) -> None:
        """Takes an observation made ``arc`` metres along the path."""
        if seen.range > self._settings.max_range:
            return
        self.landmarks = [
            each
            for each in self.landmarks
            if len(each.arcs) >= MIN_SIGHTINGS
            or seen.stamp - each.sightings[-1].stamp < _FORGET_AFTER
        ]
        noise = seen.covariance[:3, :3] + _SLACK**2 * np.eye(3)
        landmark = self._match(seen, noise, arc)
        if landmark is None:
            landmark = Landmark(seen.pose[:3], noise)
            self.landmarks.append(landmark)
        else:
            prior = self._predicted(landmark, arc)
            gain = prior @ np.linalg.inv(prior + noise)
            landmark.position = landmark.position + gain @ (seen.pose[:3] - landmark.position)
            landmark.covariance = prior - gain @ prior
        landmark.sightings.append(seen)
        landmark.arcs.append(arc)

    def passes(self, path: Array, arcs: Array) -> tuple[list[Pass], list[Landmark]]:
        """The passes of a path (n, 3) in order, and the landmarks that it never went through."""
        found, unflown = [], []
        for landmark in self.landmarks:
            if self._is_real(landmark):
                passes = self._passes_of(landmark, path, arcs)
                found += passes
                unflown += [] if passes else [landmark]
        # Errors can split one gate into two landmarks; the better seen one speaks for both.
        kept: list[Pass] = []
        for each in sorted(found, key=lambda each: each.sigma):
            if all(abs(arcs[each.index] - arcs[other.index]) > min(self._size) for other in kept):
                kept.append(each)
        return sorted(kept, key=lambda each: each.index), unflown

    def _is_real(self, landmark: Landmark) -> bool:
        """Measurements that fall short lie on the way to their gate, and get flown through."""
        if len(landmark.arcs) < MIN_SIGHTINGS:
            return False
        gate, _ = self._estimate(landmark, landmark.arcs[-1])
        return not self.views.refute(gate, [each.stamp for each in landmark.sightings])

    def _predicted(self, landmark: Landmark, arc: float) -> Array:
        covariance: Array = landmark.covariance + self._drift[:3, :3] * abs(arc - landmark.arcs[-1])
        return covariance

    def _match(self, seen: Observation, noise: Array, arc: float) -> Landmark | None:
        free = [each for each in self.landmarks if each.sightings[-1].stamp != seen.stamp]
        if not free:
            return None
        offsets = np.array([each.position for each in free]) - seen.pose[:3]
        spreads = np.array([self._predicted(each, arc) for each in free]) + noise
        squares = squared_distances(offsets, spreads)
        best = int(np.argmin(squares + np.log(np.linalg.det(spreads))))
        return free[best] if squares[best] < self._settings.gate_sigmas**2 else None

    def _passes_of(self, landmark: Landmark, path: Array, arcs: Array) -> list[Pass]:
        reach = math.hypot(*self._size) + 2.0
        near = np.flatnonzero(np.linalg.norm(path - landmark.position, axis=1) < reach)
        passes = []
        for visit in np.split(near, np.flatnonzero(np.diff(near) > 1) + 1) if len(near) else []:
            gate, sigma = self._estimate(landmark, float(arcs[visit].mean()))
            local = gate.to_gate(path[visit])
            clear = np.flatnonzero(np.abs(local[:, 0]) > _PASS_DEPTH)
            for before, after in zip(clear, clear[1:]):
                if local[before, 0] * local[after, 0] > 0:
                    continue
                crossing = before + np.abs(local[before : after + 1, 0]).argmin()
                if (np.abs(local[crossing, 1:]) < np.array(self._size) / 2 + _PASS_SLACK).all():
                    yaw = gate.yaw if local[after, 0] > 0 else wrap_angle(gate.yaw + math.pi)
                    flown = Gate(gate.position, yaw, self._size)
                    passes.append(Pass(int(visit[crossing]), flown, len(landmark.arcs), sigma))
        return passes

    def _estimate(self, landmark: Landmark, arc: float) -> tuple[Gate, float]:
        """A robust mean of the sightings, in which those from further along the path count less."""
        poses = np.array([each.pose for each in landmark.sightings])
        spreads = np.array([each.covariance for each in landmark.sightings])
        spreads += np.abs(np.array(landmark.arcs) - arc)[:, None, None] * self._drift
        information = np.linalg.inv(spreads[:, :3, :3])
        trust, yaw_trust = np.ones(len(poses)), np.ones(len(poses))
        for _ in range(_ROBUST_ROUNDS):
            weighted = information * trust[:, None, None]
            position = np.linalg.solve(
                weighted.sum(0), np.einsum("nij,nj->i", weighted, poses[:, :3])
            )
            # Doubling the angle makes yaws that differ by π the same.
            yaw = np.angle((yaw_trust / spreads[:, 3, 3] * np.exp(2j * poses[:, 3])).sum()) / 2
            trust = 1 / (1 + squared_distances(poses[:, :3] - position, spreads[:, :3, :3]) / 4)
            yaw_trust = trust / (1 + wrap_angle(poses[:, 3] - yaw, math.pi) ** 2 / spreads[:, 3, 3])
        best = np.sqrt(np.einsum("nii->n", spreads[:, :3, :3]) / trust).min()
        return Gate(position, float(yaw), self._size), float(best)


def same_frame(one: Gate, other: Gate) -> bool:
    """Whether two passes, perhaps laps of drift apart, went through one frame."""
    offset = one.position - other.position
    together = norm(offset[:2]) < 1.5 * one.size[0] and abs(offset[2]) < 0.7 * one.size[1]
    side_by_side = abs(one.to_gate(other.position)[1]) > one.size[0]
    parallel = abs(wrap_angle(one.yaw - other.yaw, math.pi)) < math.radians(35)
    return bool(together and parallel and not side_by_side)
