"""The planning stage: runs the chosen planner at its rate, and contains its failures."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, Protocol

from racing_common.errors import InputError
from racing_common.geometry import norm
from racing_common.history import StateHistory, has_restarted
from racing_common.mission import Mission
from racing_common.plugins import create_plugin, describe_error, is_plugin
from racing_common.settings import PlannerKind
from racing_common.signals import ControllerStatus, GateMap, GateMeasurements, Reference, State
from racing_common.stage import Level, Stage, Wait
from racing_mpc.planning.optimiser import load_functions
from racing_mpc.planning.planner import GatePlanner

_MAX_STAMP_ERROR = 0.05  # s between a reference's stamp and that of the state it was planned from
_REST_SHARE = 0.85  # of the planning period, for which odometry is of no interest after a plan


class Planner(Protocol):
    """Built as ``Class(mission)``, anew for each take-off.

    A planner that also has ``add_measurements(measurements, state)`` is given each image's
    detections, with the state at its capture time.
    """

    def plan(self, state: State, gate_map: GateMap, status: ControllerStatus) -> Reference:
        """The path ahead, stamped ``state.stamp``. It is flown only in the phase ``race``."""


class PlanningStage(Stage):
    """A planner that raises or returns an unusable path gives no output, and sets `fault`."""

    name = "planner"

    def __init__(self, mission: Mission, name: str = "", folder: Path = Path()) -> None:
        super().__init__()
        self.fault: str | None = None  # of the last plan
        self._mission, self._name, self._folder = mission, name, folder
        self._status = ControllerStatus.before_flight()
        self._history = StateHistory()
        self._gate_map: GateMap | None = None
        self._planned_at = -math.inf
        self._planner: Any = self._create()
        if not is_plugin(name) and mission.settings.race.planner is PlannerKind.RACING:
            load_functions()
        self.wants_measurements = hasattr(self._planner, "add_measurements")
        self._newest: State | None = None  # odometry that has not been planned from
        if not self.wants_measurements:
            del self.takes["gate_measurements"]

    def receive(self, topic: str, value: Any, sender: str) -> None:
        """Odometry waits for `step`, so that only the newest is planned from."""
        if topic == "odometry":
            self._newest = value
        else:
            super().receive(topic, value, sender)

    def step(self) -> Wait:
        """Replans, if that is due."""
        state, self._newest = self._newest, None
        reference = None if state is None else self.add_odometry(state)
        if reference is not None:
            self.send("reference", reference)
            self.report(Level.OK, "planning")
        period = 0.0 if self.wants_measurements else 1 / self._mission.settings.planning.rate
        rest = min(self._planned_at - self.now, 0.0) + _REST_SHARE * period
        return Wait(max(rest, 0.0), self.wiring.period)

    def add_gate_map(self, gate_map: GateMap) -> None:
        """Takes the next gate map."""
        self._gate_map = gate_map

    def add_status(self, status: ControllerStatus) -> None:
        """Takes the controller's status. A new flight gets a new planner."""
        if status.flight != self._status.flight:
            self._restart()
        self._status = status

    def add_measurements(self, measurements: GateMeasurements) -> None:
        """Passes an image's detections to a planner that wants them."""
        state = self._history.at(measurements.stamp)
        if state is not None and self._planner is not None:
            try:
                self._planner.add_measurements(measurements, state)
            except Exception as error:
                self._fail(error)

    def add_odometry(self, state: State) -> Reference | None:
        """Takes the next odometry, and replans if that is due."""
        if has_restarted(self._planned_at, state.stamp):
            self._restart()
        if self.wants_measurements and state.is_finite():
            self._history.add(state)
        is_due = (state.stamp - self._planned_at) * self._mission.settings.planning.rate > 0.95
        if not is_due or self._gate_map is None or not state.is_finite():
            return None
        self._planned_at = state.stamp
        try:
            self._planner = self._planner or self._create()
            reference: Reference = self._planner.plan(state, self._gate_map, self._status)
            self._check(reference, state)
        except Exception as error:
            self._fail(error)
            return None
        self.fault = None
        return reference

    def _create(self) -> Any:
        if is_plugin(self._name):
            return create_plugin("planner", self._name, "plan", self._mission, self._folder)
        return GatePlanner(self._mission)

    def _restart(self) -> None:
        self._planner, self._gate_map, self._planned_at = None, None, -math.inf

    def _fail(self, error: Exception) -> None:
        self.fault = f"the planner failed: {describe_error(error)}"
        self.fail(self.fault)

    def _check(self, reference: Reference, state: State) -> None:
        if not (isinstance(reference, Reference) and reference.is_valid()):
            raise InputError("it returned something other than a finite Reference")
        if not abs(reference.stamp - state.stamp) < _MAX_STAMP_ERROR:
            raise InputError("its reference does not have the state's stamp")
        offset = norm(reference.positions[0] - state.position)
        if offset > 2 * self._mission.settings.safety.max_tracking_error:
            raise InputError(f"its reference begins {offset:.1f} m from the vehicle")
