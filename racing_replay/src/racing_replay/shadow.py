"""The planner and the controller, run beside a recorded flight. Their commands go nowhere."""

from __future__ import annotations

import math

from racing_common.mission import Mission
from racing_common.signals import ControllerStatus, GateMap, Phase, State
from racing_mpc.planning.planner import Planner
from racing_mpc.safety.controller import Controller


class Shadow:
    """It takes off when the recorded controller did, and then decides for itself."""

    def __init__(self, mission: Mission) -> None:
        self._planner, self._controller = Planner(mission), Controller(mission)
        self._rate = mission.settings.mpc.rate
        self._last_tick = -math.inf
        self._flight = 0
        self._should_start = False

    def add_gate_map(self, gate_map: GateMap) -> None:
        """Takes the replayed map."""
        self._planner.add_gate_map(gate_map)
        self._controller.health.add_gate_map(gate_map)

    def add_recorded_status(self, status: ControllerStatus) -> None:
        """Follows its take-offs."""
        if status.flight != self._flight:
            self._flight, self._should_start = status.flight, True
            self._controller.supervisor.cut_motors(status.stamp)
        self._should_start &= status.phase is Phase.TAKEOFF

    def add_odometry(self, state: State) -> ControllerStatus | None:
        """Plans and ticks as each falls due. Returns the status after a tick."""
        reference = self._planner.add_odometry(state)
        if reference is not None:
            self._controller.health.add_reference(reference)
        self._controller.add_odometry(state)
        if abs(state.stamp - self._last_tick) * self._rate < 0.6:
            return None
        self._last_tick = state.stamp
        if self._should_start:
            self._controller.health.add_output_report(state.stamp, "")
            self._should_start = self._controller.supervisor.start(state.stamp) is not None
        self._controller.tick(state.stamp)
        self._controller.prepare()
        status = self._controller.status()
        self._planner.add_status(status)
        return status
