"""The track as the gate map has it, and the vehicle as the controller knows it, at one moment."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from racing_common.anchor import Anchor, start_pose
from racing_common.gate import FLAG_REACH
from racing_common.geometry import Array, norm
from racing_common.mission import Mission
from racing_common.signals import FlightEnvelope, GateMap
from racing_common.track import FRAME_DEPTH, Gate
from racing_mpc.planning.flags import Lane, find_lane, lane_heights, wanted_berth
from racing_mpc.planning.room_geometry import RoomGeometry
from racing_mpc.planning.sight import is_in_plain_view, viewpoints
from racing_mpc.speed_caps import gate_sigmas

_NOMINAL_EFFORT = 0.85
_STEEP_DOUBT = 0.45  # of `unsure_sigma`, for a steep gate, as the approach will not correct it
_FENCE_SHARE = 0.6  # of the geofence's margin above the track, that a line may use
_MOST_FLAGS = 6  # in a row, past which a plan looks for the next gate
_AXIS_SHARES = np.linspace(1.0, 0.25, 7)  # of the way along a gate's axis, at which it may end


class Course:
    """Gates by their number in the race, counted from 0 through all laps.

    They are made on demand, so a long track costs no more than a short one.
    """

    def __init__(
        self, mission: Mission, gate_map: GateMap, envelope: FlightEnvelope | None = None
    ) -> None:
        self.passes = mission.passes
        self.passed = gate_map.passed
        self._track, self._poses = mission.track, gate_map.poses
        self._drift = Anchor.between(start_pose(mission.track), gate_map.start_pose)
        self._gates: dict[int, Gate] = {}
        self._frames: dict[int, Gate] = {}
        self._lanes: dict[int, Lane] = {}
        self._mission, self._covariances = mission, gate_map.covariances
        self.is_flag = mission.track.is_flag  # for each frame
        self._frame_radii = mission.track.frame_radii
        self.room = RoomGeometry(mission.track, self._drift)
        self._gap = mission.vehicle.radius + mission.settings.planning.frame_margin
        self.floor = float(self._drift.shift[2])  # m, its height in the odometry frame
        headroom = _FENCE_SHARE * mission.settings.safety.ceiling_margin
        self.highest = self.floor + mission.track.top + headroom  # m, well under the geofence

        self.frame_sigmas = gate_sigmas(mission, gate_map)
        self.envelope = envelope or _nominal_envelope(mission)

    def gate(self, number: int) -> Gate:
        """One gate of the race, with its ``via`` points."""
        entry = number % len(self._track.gates)
        if entry not in self._gates:
            gate = self._track.entry_at(entry, self._poses)
            has_via = len(gate.via) > 0
            self._gates[entry] = (
                replace(gate, via=self._drift.points(gate.via)) if has_via else gate
            )
        return self._gates[entry]

    def via(self, number: int) -> Array:
        """The points to pass on the way to a gate."""
        # On a closed track, the first gate's points lead from the last gate and not the start.
        return self.gate(number).via[: 0 if number == 0 and self._track.closed else None]

    def sigma(self, number: int) -> float:
        """The uncertainty of a gate's position, in metres."""
        return float(self.frame_sigmas[self.frame_of(number)])

    def is_unsure(self, number: int) -> bool:
        """Whether a gate is still to be found, and a look at it could find it."""
        share = 1.0 if is_in_plain_view(self.gate(number)) else _STEEP_DOUBT
        is_vague = self.sigma(number) > share * self._mission.settings.planning.unsure_sigma
        return is_vague and bool(self.viewpoints(number))

    def viewpoints(self, number: int) -> list[Array]:
        """Where to look for a gate from."""
        settings, camera = self._mission.settings.planning, self._mission.vehicle.camera
        lowest = self.floor + settings.min_height
        return viewpoints(self.gate(number), camera, settings.look_distance, lowest)

    def past_flags(self, number: int) -> int:
        """The first gate of the race from ``number`` on that is no flag, if that comes soon."""
        last = max(min(number + _MOST_FLAGS, self.passes - 1), number)
        return next((n for n in range(number, last) if not self.gate(n).is_flag), last)

    def frame_of(self, number: int) -> int:
        """Which of the physical gates a gate of the race goes through."""
        return self._track.frame_of[number % len(self._track.gates)]

    def aim(self, number: int) -> Array:
        """The point to fly through: the centre of an opening, or a place beside a flag."""
        gate = self.gate(number)
        return self.lane(number).point if gate.is_flag else gate.position

    def berth(self, index: int) -> float:
        """The distance to keep from a frame that the camera may not see, for its present sigma."""
        margin = self._mission.settings.racing.gate_margin + self.envelope.margin
        return wanted_berth(self._mission.vehicle.radius + margin, self._spread(index))

    def lane(self, number: int) -> Lane:
        """The way past a flag of the race."""
        entry = number % len(self._track.gates)
        if entry not in self._lanes:
            near = self._neighbours(number, FLAG_REACH + self._gap)
            ease = partial(self._ease, near) if near or not self.room.is_empty else None
            flag, index = self.gate(number), self.frame_of(number)
            highest = min(self.room.ceiling - 2 * self._gap, self.highest - self._gap)
            heights = lane_heights(flag, self._spread(index), highest)
            self._lanes[entry] = find_lane(flag, self.berth(index), heights, self.floor, ease)
        return self._lanes[entry]

    def pass_depth(self, number: int) -> float:
        """How far the true plane of a flag may lie from the map's, with a margin; 0 for a gate."""
        if not self.gate(number).is_flag:
            return 0.0
        return self.berth(self.frame_of(number)) - self._mission.vehicle.radius

    def frame(self, index: int) -> Gate:
        """One of the physical gates."""
        if index not in self._frames:
            pose = self._poses[index]
            self._frames[index] = self._track.frames[index].moved_to(pose[:3], float(pose[3]))
        return self._frames[index]

    def on_axis(self, number: int, distance: float) -> Array:
        """A point behind a gate or, if negative, before it; at most halfway to the next frame."""
        gate, centre = self.gate(number), self.aim(number)
        distance = math.copysign(max(abs(distance), self.pass_depth(number)), distance)
        far = centre + 2 * distance * gate.normal
        near = self._neighbours(number, 2 * abs(distance) + norm(centre - gate.position))
        others, share = [self.frame(index) for index in near], 1.0
        for frame in (frame for frame in others if not frame.is_flag):
            depth = frame.to_gate(centre)[0]
            before, after = (centre, far) if depth < 0 else (far, centre)
            meets = frame.crossing(before, after, frame.frame_width + self._gap)
            if meets is not None and abs(depth) > FRAME_DEPTH:
                share = min(share, meets if depth < 0 else 1 - meets)
        step = share * distance * gate.normal
        if others:  # such as one that stands edge-on to the axis
            points = centre + _AXIS_SHARES[:, None] * step
            gaps = np.min([frame.clearance(points) for frame in others], axis=0)
            is_free = gaps >= np.minimum(self._gap, _AXIS_SHARES * norm(step))
            step = step * _AXIS_SHARES[is_free.argmax()]
        return self.free_end(centre, centre + step)

    def free_end(self, start: Array, end: Array) -> Array:
        """``end``, or the point on the way at which the floor or the room comes too near."""
        lowest = min(
            self.floor + self._mission.settings.planning.min_height, (self.floor + start[2]) / 2
        )
        if end[2] < lowest < start[2]:
            end = start + (end - start) * (start[2] - lowest) / (start[2] - end[2])
        return self.room.reach(start, end, self._gap)

    def frame_gaps(self, starts: Array, ends: Array) -> Array:
        """For lines (m, 3), a lower bound (m, frames) of their distance to each frame."""
        lines = (ends - starts)[:, None]
        offsets = self._poses[:, :3] - starts[:, None]
        shares = (offsets * lines).sum(axis=2) / np.maximum((lines * lines).sum(axis=2), 1e-9)
        offsets -= np.clip(shares, 0.0, 1.0)[..., None] * lines
        gaps: Array = np.linalg.norm(offsets, axis=2) - self._frame_radii
        return gaps

    def clearance(self, path: Array) -> Array:
        """From each point of a path (n, 3) to whatever it could hit, if that is near."""
        coarse = path[np.linspace(0, len(path) - 1, 9).astype(int)]
        near = np.flatnonzero(self.frame_gaps(coarse[:-1], coarse[1:]).min(axis=0) < 1.5)
        walls = self.room.distance(path)
        nearest: Array = np.min([walls, *(self.frame(index).clearance(path) for index in near)], 0)
        return nearest

    def _spread(self, index: int) -> float:
        """A frame's horizontal sigma, whether or not a camera could reduce it."""
        return math.sqrt(self._covariances[index].diagonal()[:2].max())

    def _neighbours(self, number: int, reach: float) -> list[int]:
        """The other frames that may come within ``reach`` of an entry's position."""
        own = self.frame_of(number)
        squares = np.square(self._poses[:, :3] - self._poses[own, :3]).sum(axis=1)
        near = (squares < np.square(self._frame_radii + reach)).nonzero()[0].tolist()
        return [index for index in near if index != own]

    def _ease(self, near: list[int], points: Array) -> Array:
        """The share of the wanted distance that points have from the room and from some frames."""
        shares = self.room.distance(points) / self._gap
        for index in near:
            wanted = self.berth(index) if self.is_flag[index] else self._gap
            shares = np.minimum(shares, slab_distance(self.frame(index), points) / wanted)
        return shares


def slab_distance(frame: Gate, points: Array) -> Array:
    """The distance from points (..., 3) to a frame's rectangle with its opening filled in."""
    halves = np.append(0.0, np.add(frame.size, 2 * frame.frame_width) / 2)
    beyond = np.abs(frame.to_gate(points)) - halves
    distances: Array = np.linalg.norm(np.maximum(beyond, 0.0), axis=-1)
    return distances


def _nominal_envelope(mission: Mission) -> FlightEnvelope:
    """For a controller that reports none: the vehicle file, with some reserve."""
    vehicle, efforts = mission.vehicle, np.full(len(mission.track.gates), _NOMINAL_EFFORT)
    known = vehicle.air, vehicle.drag, np.zeros(2), vehicle.command_delay
    return FlightEnvelope(*known, 1.0, efforts, 0.0, math.inf, "")
