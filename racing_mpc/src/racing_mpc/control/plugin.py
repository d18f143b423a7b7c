"""A user's controller in place of the MPC."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import Array, norm
from racing_common.mission import Mission
from racing_common.plugins import describe_error
from racing_common.signals import Command, Reference, State
from racing_mpc.follower import POSITION, VELOCITY, Follower
from racing_mpc.paths import STEP

_TIMES = np.arange(41) * STEP  # s, of the samples that a controller is given
_MAX_VELOCITY_ERROR = 4.0  # m/s
_MAX_SINK_ERROR = 1.5  # m/s by which the vehicle may descend faster than its path


class Controller(Protocol):
    """Built as ``Class(mission)``. It flies every phase, from take-off to landing."""

    def command(self, state: State, reference: Reference) -> Command:
        """Thrust (N) and body rates, at the control rate.

        ``state`` is predicted for the moment when the command takes effect. The first sample of
        ``reference`` is where the vehicle should be then.
        """


class PluginController:
    """Checks a `Controller`'s answers. One that loses the path is not asked again."""

    def __init__(self, mission: Mission, controller: Controller) -> None:
        self.fault = ""  # the last one
        self._controller, self._mass = controller, mission.vehicle.mass
        self._max_error = mission.settings.safety.max_tracking_error / 2
        self._has_lost_path = False

    def command(self, state: State, path: Follower) -> Array | None:
        """Thrust (m/s²) and body rates, or None if the controller has failed."""
        self._has_lost_path = self._has_lost_path or self._is_off_path(state, path.here())
        if self._has_lost_path:
            self.fault = "the controller does not follow the path"
            return None
        try:
            answer = self._controller.command(state, path.remainder(state.stamp, _TIMES))
            command = np.array([answer.thrust / self._mass, *answer.rates_body], float)
            if command.shape != (4,) or not np.isfinite(command).all() or command[0] < 0:
                raise InputError("it returned something other than a finite Command")
        except Exception as error:
            self.fault = f"the controller failed: {describe_error(error)}"
            return None
        return command

    def _is_off_path(self, state: State, target: Array) -> bool:
        velocity_error = state.velocity - target[VELOCITY]
        is_resting = norm(state.velocity) < 0.2  # on the ground, the path runs away from it
        return not is_resting and bool(
            norm(state.position - target[POSITION]) > self._max_error
            or norm(velocity_error) > _MAX_VELOCITY_ERROR
            or velocity_error[2] < -_MAX_SINK_ERROR
        )
