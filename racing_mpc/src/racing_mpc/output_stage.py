"""The output stage: the guard, between the controller and whatever drives the motors."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from racing_common.link_status import Authority, LinkStatus
from racing_common.mission import Mission
from racing_common.signals import Command, GateMap, Imu, Reference, State
from racing_common.stage import Stage, Wait
from racing_common.timeline import Timeline
from racing_mpc.safety.guard import CUT, REPORT_PERIOD, Guard

STEERING_PERIOD = 0.008  # s between two commands of the guard's own
_FAULT_PERIOD = 0.2  # s between two messages on output_fault


class OutputStage(Stage):
    """Each step leaves what the motors should do in `command`.

    It serves cut_motors, so that the request outlives the controller.
    """

    name = "command_output"

    def __init__(self, mission: Mission) -> None:
        super().__init__()
        self.guard = Guard(mission)
        self.command = Command(0.0, 0.0, np.zeros(3))
        self.takes = {topic: n for topic, n in self.takes.items() if self._has_use_for(topic)}
        self._timeline = Timeline()
        self._updated_at = -math.inf  # on the timeline
        self._has_flown = False
        self._shared: LinkStatus | None = None

    def add_command(self, command: Command) -> None:
        """Takes the controller's next command."""
        self.guard.add_command(self._time(), command)
        self._updated_at = -math.inf

    def add_path(self, path: Reference) -> None:
        """Takes the path that the controller follows."""
        self.guard.add_path(path)

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        self.guard.add_odometry(self._timeline.retime("odometry", state))

    def add_gate_map(self, gate_map: GateMap) -> None:
        """Takes the next gate map."""
        self.guard.add_gate_map(gate_map)

    def add_imu(self, imu: Imu) -> None:
        """Takes the next inertial sample, along the body's axes."""
        self.guard.add_imu(self._timeline.retime("imu", imu))

    def add_radio_override(self, in_control: bool) -> None:
        """Learns whether the pilot has control."""
        self.guard.add_link_status(
            LinkStatus(Authority.PILOT if in_control else Authority.COMPUTER)
        )

    def request(self, name: str) -> str | None:
        """Stops the motors, for cut_motors."""
        if name not in self.wiring.serves:
            return super().request(name)
        self.stop(CUT)
        return None

    def stop(self, reason: str) -> None:
        """Stops the motors at once."""
        self.guard.stop(reason)
        self.update()

    def update(self) -> None:
        """Asks the guard what the motors should do now."""
        self._updated_at = now = self._time()
        command = self.guard.command(now)
        self.command = command if now == self.now else replace(command, stamp=self.now)
        self._timeline.is_in_flight = self.guard.is_spinning
        self._has_flown |= self.guard.is_spinning

    def step(self) -> Wait:
        """Updates `command`, and reports."""
        self.update()
        self.share(self.guard.status())
        return Wait(0.0, STEERING_PERIOD if self.guard.is_steering else self.wiring.period)

    def share(self, status: LinkStatus) -> None:
        """Sends the status if it has changed, and as a heartbeat."""
        has_changed, self._shared = status != self._shared, status
        if self.is_due("status", REPORT_PERIOD, has_changed):
            self.send("output_status", status)
        if self.is_due("fault", _FAULT_PERIOD, has_changed):
            self.send("output_fault", status.fault)
            has_landed = self._has_flown and not self.guard.is_spinning
            self.report_input(status.fault, "ready", has_landed)

    def _time(self) -> float:
        return self._timeline.now(self.now)

    def _has_use_for(self, topic: str) -> bool:
        return topic not in ("output_status", "output_cut", "link_handover")  # those of a twin
