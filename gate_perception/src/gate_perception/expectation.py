"""Where the map expects gates in an image."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gate_perception import quads
from racing_common.camera import Camera, Mount
from racing_common.geometry import Array
from racing_common.history import StateHistory
from racing_common.signals import GateMap, State
from racing_common.track import Gate, Track
from racing_common.visibility import Reach, Sightlines

_REACH = Reach(nearest=1.0, furthest=60.0, slant_deg=75.0)
_SMALLEST = 10.0  # px; a smaller opening can't be measured
_POINTING_SIGMA = math.radians(1.5)  # of the mount, the attitude and the image's stamp together
_SIGMAS = 3.0  # from its expected place within which a gate is sought
_LIKENESS = 0.2  # of its size: the mean gap between its corners and a like quad's, once centred
_MOST = 4  # gates that are considered for an image, so that a long track costs no more
_MAX_LEAD = 0.1  # s by which an image may be newer than the odometry


@dataclass(frozen=True, eq=False)
class ExpectedGate:
    """A gate as an image would show it, if the map and the odometry were right."""

    gate: Gate  # where the map has it
    corners: Array  # (4, 2) px, clockwise; of the square round a hoop
    corners_optical: Array  # (4, 3) m, in the same order
    sigma: float  # px, of its centre along each axis

    @cached_property
    def size(self) -> float:
        """Its side in pixels."""
        return float(quads.size(self.corners))

    @property
    def reach(self) -> float:
        """The pixels by which its centre may be off."""
        return _SIGMAS * self.sigma + self.size / 4

    def is_like(self, outlines: Array) -> Array:
        """Which quads (n, 4, 2) have about its place, size and shape."""
        gaps = (outlines @ (1, 1j))[:, None] - (self.corners @ (1, 1j))[quads.SHIFTS]
        shifts = gaps.sum(axis=2, keepdims=True) / 4
        misfits = np.abs(gaps - shifts).sum(axis=2).min(axis=1) / 4
        return np.asarray(
            (np.abs(shifts[:, 0, 0]) < self.reach) & (misfits < _LIKENESS * self.size)
        )


def expected_gates(
    gate_map: GateMap, state: State, track: Track, camera: Camera, mount: Mount
) -> tuple[ExpectedGate, ...]:
    """The gates whose centres should be in an image taken at ``state``, in the order of flight."""
    eye = state.position + state.rotation @ mount.position
    optical = state.rotation @ mount.body_from_optical
    widths, pitches = np.array([(frame.size[0], frame.pitch) for frame in track.frames]).T
    lines = Sightlines(eye, gate_map.poses, widths, pitches)
    in_view = lines.are_within(_REACH) & camera.contains(camera.project(lines.directions @ optical))
    first = gate_map.passed % len(track.gates)
    ahead = dict.fromkeys(track.frame_of[first:] + track.frame_of[:first])
    frames = [frame for frame in ahead if in_view[frame] and not track.frames[frame].is_flag]
    del frames[_MOST:]

    gates = [track.entry_at(track.frame_of.index(frame), gate_map.poses) for frame in frames]
    corners = [gate.corners()[:: 1 if gate.to_gate(eye)[0] < 0 else -1] for gate in gates]
    points = (np.reshape(corners, (-1, 4, 3)) - eye) @ optical
    outlines = camera.project(points).reshape(-1, 4, 2)
    is_plain = (quads.size(outlines) > _SMALLEST) & (quads.thickness(outlines) > 0)
    variances = np.trace(gate_map.covariances[frames, :3, :3], axis1=1, axis2=2) / 3
    angles = np.sqrt(variances / lines.ranges[frames] ** 2 + _POINTING_SIGMA**2)
    return tuple(
        ExpectedGate(gates[i], outlines[i], points[i], float(angles[i] * camera.focal[0]))
        for i in np.flatnonzero(is_plain)
    )


class Expectations:
    """Keeps the newest map and the recent odometry, to say what a late image should show."""

    def __init__(self, track: Track, mount: Mount) -> None:
        self._track, self._mount = track, mount
        self._history = StateHistory()
        self._gate_map: GateMap | None = None

    def add_odometry(self, state: State) -> None:
        """Takes odometry in the map's frame."""
        if state.is_finite():
            self._history.add(state)

    def add_gate_map(self, gate_map: GateMap) -> None:
        """Takes the newest map. One that doesn't fit the track leaves nothing expected."""
        fits = len(gate_map.poses) == len(self._track.frames) > 0
        is_finite = math.isfinite(gate_map.poses.sum() + gate_map.covariances.sum())
        self._gate_map = gate_map if fits and is_finite else None

    def at(self, stamp: float, camera: Camera) -> tuple[ExpectedGate, ...]:
        """The gates in an image captured at ``stamp``; none without a map and odometry for it."""
        state, latest = self._history.at(stamp), self._history.latest
        if latest is not None and 0 < stamp - latest.stamp < _MAX_LEAD:
            state = latest
        if state is None or self._gate_map is None:
            return ()
        return expected_gates(self._gate_map, state, self._track, camera, self._mount)
