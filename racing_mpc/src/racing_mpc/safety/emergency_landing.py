"""The guard's own flying: stop, move clear of anything below, descend, and find the ground."""

from __future__ import annotations

import numpy as np

from racing_common.geometry import UP, Array, clip_norm, norm
from racing_common.mission import Mission
from racing_common.signals import Reference, State
from racing_mpc.control import fallback
from racing_mpc.follower import POSITION, VELOCITY, Follower
from racing_mpc.safety.contact import ContactProbe, DescentWatch
from racing_mpc.safety.forces import Forces
from racing_mpc.safety.landing import BLIND_GAP, GAP, landing_spot, shift_speed, urgent_sink_rate
from racing_mpc.safety.stopping import StopPlanner
from racing_mpc.safety.surroundings import Surroundings

_OVERTIME = 1.0  # s by which a stop may outlast its plan
_SHIFT_GAIN = 2.0  # 1/s, of moving over the landing spot
_OVER_SPOT = 0.4  # m from it at which the descent begins
_SHIFT_TIME = 2.0  # s after which it begins anyway
_PROBE_PAUSE = 0.3  # s between two probes


def follow(mission: Mission, path: Follower, state: State, forces: Forces) -> Array:
    """Thrust (m/s²) and rates that carry on along a path, with the measured drag cancelled."""
    path.advance(state.stamp, state.position)
    bounds = fallback.input_bounds(mission.vehicle, mission.settings.mpc)
    return fallback.follow(state, path, mission.vehicle.command_delay, bounds, forces.residual_body)


class EmergencyLanding:
    """One landing, from any speed. It needs only a state, which may be dead-reckoned."""

    def __init__(
        self,
        mission: Mission,
        surroundings: Surroundings,
        forces: Forces,
        state: State,
        path: Reference | None,
        is_blind: bool,
    ) -> None:
        self._mission, self._surroundings, self._forces = mission, surroundings, forces
        self._bounds = fallback.input_bounds(mission.vehicle, mission.settings.mpc)
        self.probe = ContactProbe(forces, self._bounds[0][0])
        stop = StopPlanner(mission, surroundings).plan(state, forces.force_body, path, is_blind)
        self._stop = Follower(stop, state.stamp)
        self._gap = BLIND_GAP if is_blind else GAP
        self._flown = self._shifted = 0.0  # s in all, and towards the spot
        self._stop_time = self._stop.remaining + _OVERTIME
        self._spot: Array | None = None
        self._descent: DescentWatch | None = None  # once it has begun
        self._stamp = state.stamp

    @property
    def has_landed(self) -> bool:
        """Whether something other than the rotors carries the vehicle."""
        return self.probe.has_found_contact

    def command(self, now: float, state: State) -> Array:
        """Thrust (m/s²) and body rates."""
        wanted = self._steer(now, state)
        is_touching = self._descent is not None and self._descent.is_touching(now, state)
        if (is_touching or self._forces.is_pinned) and now - self.probe.ended_at > _PROBE_PAUSE:
            self.probe.begin(now)
        return self.probe.apply(now, state, wanted)

    def _steer(self, now: float, state: State) -> Array:
        span, self._stamp = min(max(state.stamp - self._stamp, 0.0), 0.05), state.stamp
        self._flown += span
        if self._stop.remaining > 0 and self._flown < self._stop_time:
            return follow(self._mission, self._stop, state, self._forces)
        if self._spot is None:
            rest = state.position + state.velocity / fallback.VELOCITY_GAIN
            radius = self._mission.vehicle.radius
            self._spot = landing_spot(self._surroundings, rest, radius, self._gap)

        offset = (self._spot - state.position) * (1, 1, 0)
        height = self._surroundings.height(state.position)
        speed = self._mission.settings.safety.landing_speed
        self._shifted += span
        if self._descent is None:
            if norm(offset) < _OVER_SPOT or self._shifted > _SHIFT_TIME:
                self._descent = DescentWatch(self._forces, now)
            return self._fly_at(state, clip_norm(_SHIFT_GAIN * offset, shift_speed(height, speed)))
        sinking = urgent_sink_rate(height, speed)
        return self._fly_at(state, clip_norm(offset, _OVER_SPOT) - sinking * UP)

    def _fly_at(self, state: State, velocity: Array) -> Array:
        target = np.zeros(15)
        target[POSITION], target[VELOCITY] = state.position, velocity
        return fallback.track(state, target, self._bounds, self._forces.residual_body)
