"""The output stage of an aircraft: the guard, a link to the flight controller, and a twin."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Iterable

from racing_common.inertial.sensor_frame import SensorFrame
from racing_common.link_status import Authority, LinkStatus
from racing_common.mission import Mission
from racing_common.signals import Imu
from racing_common.stage import Wait
from racing_common.timeline import Timeline
from racing_mpc.output_stage import STEERING_PERIOD, OutputStage
from racing_mpc.safety.guard import CUT
from racing_onboard.autopilots.link import AutopilotLink, Port
from racing_onboard.odometry import hardware_of

RELIEF_TIME = 0.12  # s without a report from the primary, after which the standby sends
_RELIEVED = "the command output has died, and its standby has taken over"
_REPEAT_AFTER = 0.025  # s; any sooner, and the SBUS bridge would drop the fresh one that follows
_POLL_PERIOD = 0.004  # s between two reads of a port, whose samples are stamped as they are read
_STANDBY_PERIOD = 0.02  # s


class LinkStage(OutputStage):
    """It runs twice, each twin with its own guard and link on the same inputs. The standby's
    messages are dropped for as long as the primary reports.

    Both twins listen to a port that ``is_shared``, as ROS topics are. Any other is open only in
    the active twin, since a second reader would steal its replies.
    """

    def __init__(
        self,
        mission: Mission,
        link: AutopilotLink,
        port: Port,
        is_standby: bool = False,
        is_shared: bool = False,
    ) -> None:
        super().__init__(mission)
        self.link, self.port = link, port
        self.is_active = False  # whether its messages go out
        self.has_lost_twin = False  # whether the other has reported, and then fallen silent
        hardware = hardware_of(mission.vehicle)
        self._imu_frame = SensorFrame(hardware.imu_axes, hardware.imu_mount)
        self._is_standby, self._is_shared = is_standby, is_shared
        self._link_clock = Timeline()
        self._link_clock.is_in_flight = True  # a link's time must not step on the ground either
        self._twin_heard_at = math.inf
        self._told: dict[str, bool] = {}

    def add_imu(self, imu: Imu) -> None:
        """Takes the next inertial sample, along the sensor's axes."""
        super().add_imu(self._imu_frame.imu_to_body(imu))

    def add_output_status(self, status: LinkStatus) -> None:
        """Takes the other twin's report. Motors that it has stopped stay off."""
        self._twin_heard_at = self._link_time()
        if status.stop_reason:
            self.guard.stop(status.stop_reason)

    def add_cut(self, _: None) -> None:
        """Cuts the motors, as either twin may be the one that transmits."""
        self.link.cut(self._link_time())
        self.stop(CUT)

    def add_handover(self, handover: str) -> None:
        """Takes what the active twin has read from the flight controller."""
        if not self.is_active:
            self.link.adopt(handover)

    def request(self, name: str) -> str | None:
        """Stops the motors, for cut_motors."""
        if name not in self.wiring.serves:
            return super().request(name)
        self.send("output_cut", None)
        self.add_cut(None)
        return None

    def update(self) -> None:
        """Sends what the guard allows now."""
        super().update()
        now = self._link_time()
        self._transmit(self.link.send(now, self.command))
        self.guard.add_link_status(self.link.status(now))

    def step(self) -> Wait:
        """Reads the port, passes on or repeats a command, and reports."""
        now = self._link_time()
        self._watch_twin(now)
        if self.is_active or self._is_shared:
            for message in self.port.read(now):
                self.link.receive(now, message)
        status = self.link.status(now)
        self.guard.add_link_status(status)
        period = STEERING_PERIOD / 2 if self.guard.is_steering else _REPEAT_AFTER
        if abs(self._time() - self._updated_at) > period:
            self.update()
        readings = self.link.take_readings()
        if not self.is_active:
            return Wait(_STANDBY_PERIOD, _STANDBY_PERIOD)

        self._transmit(self.link.poll(now))
        for topic, value in readings:
            if isinstance(value, Imu):
                value = replace(value, stamp=value.stamp + self.now - now)
            self.send(topic, value)
        self._tell("radio_override", status.authority is Authority.PILOT)
        self._tell("in_flight", self.guard.is_spinning)
        report = self.guard.status()
        # With no twin left to cover it, a standby ends the race.
        self.share(replace(report, fault=_RELIEVED) if self._is_standby else report)
        if not self._is_shared:
            return Wait(0.0, _POLL_PERIOD)
        return Wait(0.0, STEERING_PERIOD if self.guard.is_steering else self.wiring.period)

    def _link_time(self) -> float:
        return self._link_clock.now(self.now)

    def _watch_twin(self, now: float) -> None:
        self.has_lost_twin = now - self._twin_heard_at > RELIEF_TIME
        was_active, self.is_active = self.is_active, self.has_lost_twin or not self._is_standby
        if self.is_active and not was_active:
            self._told.clear()
            self.link.activate(now)
        elif was_active and not self.is_active:
            self.port.close()

    def _transmit(self, messages: Iterable[Any]) -> None:
        if self.is_active:
            for message in messages:
                self.port.write(message)

    def _tell(self, topic: str, value: bool) -> None:
        if self._told.get(topic) is not value:
            self._told[topic] = value
            self.send(topic, value)

    def _has_use_for(self, topic: str) -> bool:
        return topic != "radio_override"  # the link knows who has control
