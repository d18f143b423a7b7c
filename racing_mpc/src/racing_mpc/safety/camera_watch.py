"""Judges the camera: by whether its images come, and by the gates that it should find in them."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import Array, norm
from racing_common.mission import Mission
from racing_common.signals import GateMap, State
from racing_common.speed_limit import SpeedLimit
from racing_common.visibility import Reach, Sightlines
from racing_mpc.cadence import Cadence

_BLIND_RUN = 3.0  # m that may be flown without an image, even within `camera_timeout`
_MISSED_IMAGES, _LEAST_TIMEOUT = 4.5, 0.2  # periods and s of silence that are always put up with
_SLOW_AFTER, _STOP_AFTER, _HOLD_AFTER = 0.5, 0.7, 1.2  # s with a gate in plain view, and none found
_PASS_TIME = 0.45  # s that flying through an unseen gate counts for
_SLOW_SPEED = 3.0  # m/s
_LAST_LOOK = 2.5  # m before a gate, from which a stop from that speed is still clear of it
_FOUND, _UNFOUND = Reach(1.7, 7.0, 55), Reach(1.7, 4.5, 55)  # for gates found before, and others
_MAX_HALF_ANGLE = math.radians(35)  # off the optical axis, whatever the lens
_MAX_SPAN = 0.15  # s that one image stands for
_UNSEEN = "gates that should be in view are not found"


class CameraWatch:
    """A lens cap, darkness or a frozen driver all keep their stamps fresh, but find no gate.

    One missing gate may have been moved, which is for the map to find out, so it only slows the
    race. It takes two to stop it, or one that was found before and is about to be flown through.
    Without other odometry, losing any is enough. Only a gate that is found again lets it go on.
    """

    def __init__(self, mission: Mission) -> None:
        camera = mission.vehicle.camera
        self._to_body = camera.mount.body_from_optical
        narrow_side = min(camera.height / camera.width, 1.0) * camera.field_of_view_deg
        self._half_angle = min(math.radians(narrow_side) / 2, _MAX_HALF_ANGLE)
        self._widths = np.array([min(frame.size) for frame in mission.track.frames])
        self._pitches = np.array([frame.pitch for frame in mission.track.frames])
        self._is_detectable = np.array([frame.is_detectable for frame in mission.track.frames])
        self._is_on_gates = mission.is_on_gates
        self._timeout = mission.settings.safety.camera_timeout
        self._images = Cadence(self._timeout, self._timeout)
        self._frame_of = mission.track.frame_of
        self._last: GateMap | None = None
        self._missed = np.zeros(len(self._widths), bool)
        self._seen_before_leg = -math.inf  # the stamp of the last sighting before the last pass
        self._is_at_a_lost_gate = False
        self.blind_time = 0.0  # s

    @property
    def speed_limit(self) -> SpeedLimit:
        """It applies while gates are missed."""
        return SpeedLimit(_SLOW_SPEED, _UNSEEN) if self.blind_time >= _SLOW_AFTER else SpeedLimit()

    @property
    def is_failing(self) -> bool:
        """Whether it has lost a gate that it found before, and has found none for a while."""
        if self._last is None or self.blind_time < _STOP_AFTER:
            return False
        return bool(np.isfinite(self._last.last_seen[self._missed]).any())

    @property
    def fault(self) -> str | None:
        """Why the race can't go on, if so."""
        has_missed_two = self._missed.sum() >= min(2, self._is_detectable.sum())
        is_blind = self.blind_time > _HOLD_AFTER and has_missed_two
        if is_blind or self._is_at_a_lost_gate or (self._is_on_gates and self.is_failing):
            return f"{_UNSEEN}: check the lens, the exposure and the light"
        return None

    def timeout(self, speed: float) -> float:
        """The seconds without a new image that are too many, at a speed in m/s."""
        usual = max(_MISSED_IMAGES * self._images.period, 2 * self._images.longest, _LEAST_TIMEOUT)
        return min(max(_BLIND_RUN / max(speed, 1e-3), usual), self._timeout)

    def is_late(self, now: float, speed: float) -> bool:
        """Whether images have stopped coming during this flight."""
        return self._last is not None and now - self._images.last > self.timeout(speed)

    def end_flight(self) -> None:
        """The computer is not flying."""
        self._last = None
        self._forget()

    def _forget(self) -> None:
        self.blind_time, self._missed[:] = 0.0, False
        self._is_at_a_lost_gate = False

    def update(self, gate_map: GateMap, state: State) -> None:
        """Takes the next gate map of a flight."""
        last, self._last = self._last, gate_map
        if last is None or gate_map.image_stamp > last.image_stamp:
            self._images.add(gate_map.stamp)
        if last is not None and gate_map.passed > last.passed:
            self._note_pass(gate_map, self._frame_of[last.passed % len(self._frame_of)])
        if last is None or gate_map.last_seen.max() != last.last_seen.max():
            self._forget()
            return
        if not gate_map.image_stamp > last.image_stamp:
            return
        span = min(gate_map.image_stamp - last.image_stamp, _MAX_SPAN)
        in_view = self._in_plain_view(gate_map, state)
        self._missed |= in_view
        if in_view.any():
            self.blind_time += span
        elif self.blind_time >= _SLOW_AFTER:  # the odometry drifts meanwhile
            self.blind_time += span / 2
        ahead = self._frame_of[gate_map.passed % len(self._frame_of)]
        is_lost = self._missed[ahead] and math.isfinite(gate_map.last_seen[ahead])
        is_near = norm(gate_map.poses[ahead, :3] - state.position) < _LAST_LOOK
        self._is_at_a_lost_gate |= bool(is_lost and is_near and self.blind_time >= _SLOW_AFTER)

    def _note_pass(self, gate_map: GateMap, frame: int) -> None:
        """A gate is missed if it was not found at any time on the way to it."""
        if self._is_detectable[frame] and not gate_map.last_seen[frame] > self._seen_before_leg:
            self.blind_time += _PASS_TIME
            self._missed[frame] = True
        self._seen_before_leg = gate_map.last_seen.max()

    def _in_plain_view(self, gate_map: GateMap, state: State) -> Array:
        lines = Sightlines(state.position, gate_map.poses, self._widths, self._pitches)
        sigmas = np.sqrt(gate_map.covariances[:, 0, 0] + gate_map.covariances[:, 1, 1])
        is_known = np.isfinite(gate_map.last_seen)
        in_view: Array = np.where(is_known, lines.are_within(_FOUND), lines.are_within(_UNFOUND))
        in_view &= lines.are_framed(state.rotation @ self._to_body, self._half_angle, sigmas)
        in_view &= self._is_detectable
        return in_view
