"""A user's controller in place of the MPC."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import Array, norm
from racing_common.mission import Mission
from racing_common.plugins import describe_error
from racing_common.signals import Command, Reference, State
from racing_mpc.control import model
from racing_mpc.control.force_filter import ForceFilter
from racing_mpc.control.mpc import Mpc
from racing_mpc.follower import POSITION, VELOCITY, Follower
from racing_mpc.paths import STEP

_TIMES = np.arange(41) * STEP  # s, of the samples that a controller is given
_MAX_PAUSE = 0.1  # s between two commands, after which the last solution is no guide
_IN_THE_AIR = 0.3  # m/s
_MAX_VELOCITY_ERROR = 4.0  # m/s
_MAX_SINK_ERROR = 1.5  # m/s by which the vehicle may descend faster than its path


class Controller(Protocol):
    """Built as ``Class(mission)``. It flies every phase, from take-off to landing."""

    def command(self, state: State, reference: Reference) -> Command:
        """Thrust (N) and body rates, at the control rate.

        ``state`` is predicted for the moment when the command takes effect. The first sample of
        ``reference`` is where the vehicle should be then.
        """


class MpcController:
    """The stock MPC as a `Controller`, for a plug-in to wrap. It learns thrust, drag and wind."""

    def __init__(self, mission: Mission) -> None:
        vehicle, settings = mission.vehicle, mission.settings.mpc
        self._mpc, self._mass = Mpc(vehicle, settings), vehicle.mass
        self._forces = ForceFilter(vehicle, settings.observer_bandwidth)
        self._parameters = model.vehicle_parameters(vehicle)
        self._last: tuple[State, float] | None = None  # with the thrust (m/s²) that answered it

    def command(self, state: State, reference: Reference) -> Command:
        """See `Controller`. It raises `InputError` if the solver fails."""
        last, self._last, forces = self._last, None, self._forces
        if last is None or not 0 < state.stamp - last[0].stamp < _MAX_PAUSE:
            self._mpc.reset(state)
        elif norm(state.velocity) > _IN_THE_AIR:
            forces.update(last[0], state, last[1])
        self._parameters[model.AIR], self._parameters[model.WIND] = forces.air, forces.wind
        self._mpc.set_model(self._parameters)
        self._mpc.prepare(Follower(reference, reference.stamp).ahead(self._mpc.stage_times))
        command = self._mpc.solve(state)
        if command is None:
            raise InputError("the MPC found no solution")
        self._last = state, command[0]
        return Command(state.stamp, command[0] * self._mass, command[1:])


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
