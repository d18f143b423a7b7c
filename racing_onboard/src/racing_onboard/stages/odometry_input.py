"""The input stage: a real odometry source and IMU, made ready for the other stages."""

from __future__ import annotations

import math

import numpy as np

from racing_common.advice import OdometryAdvice
from racing_common.inertial.sensor_frame import SensorFrame
from racing_common.mission import Mission
from racing_common.poses.motion import MotionEstimator, Pose
from racing_common.signals import ControllerStatus, Imu, State
from racing_common.stage import Stage, Wait
from racing_onboard.odometry import OdometryAdapter, hardware_of

_REPORT_PERIOD = 0.1  # s


class AdapterStage(Stage):
    """When the odometry comes from the gates, it only converts and checks the IMU."""

    name = "odometry_adapter"

    def __init__(self, mission: Mission) -> None:
        super().__init__()
        self.adapter, hardware = OdometryAdapter(mission), hardware_of(mission.vehicle)
        self.source_fault: str | None = None  # why the source's messages can't be used
        self._has_source = not mission.is_on_gates
        if not self._has_source:
            del self.takes["source_odometry"], self.takes["source_state"]
        else:
            self._source_frame = SensorFrame(hardware.odometry.axes, hardware.odometry.mount)
        self._motion: MotionEstimator | None = None  # for a source that gives only poses
        self._samples: list[Imu] = []
        self._imu_period, self._imu_sent = 0.9 / mission.settings.mpc.rate, -math.inf

    def add_status(self, status: ControllerStatus) -> None:
        """Takes the controller's status."""
        self.adapter.add_status(status)

    def add_source_state(self, is_tracking: bool) -> None:
        """Takes the source's own verdict."""
        self.adapter.is_tracking = is_tracking

    def add_source_odometry(self, sample: State | Pose) -> None:
        """Takes odometry as the source sent it."""
        if isinstance(sample, State):
            self._send_odometry(self.adapter.add_odometry(sample))
            return
        self._motion = self._motion or MotionEstimator()
        state = self._motion.add(sample)
        if state is not None:
            self._send_odometry(self.adapter.add_odometry(state, has_twist=False))

    def add_imu(self, raw: Imu) -> None:
        """Takes a sample along the sensor's axes."""
        state, imu = self.adapter.add_imu(raw, self.now), self.adapter.imu
        if imu is not None and raw.is_finite():
            if self._motion is not None:
                self._motion.add_imu(self._source_frame.imu_to_sensor(imu))
            self._send_imu(imu)
        self._send_odometry(state)  # last, as it wakes the controller

    def step(self) -> Wait:
        """Says whether the sensors can be flown on."""
        if self.is_due("advice", _REPORT_PERIOD):
            now, adapter = self.now, self.adapter
            if self._has_source:
                fault = self.source_fault or adapter.fault(now)
                advised = self.source_fault or adapter.advice(now).fault
            else:
                fault = advised = adapter.imu_fault(now) or ""
            self.send("odometry_advice", OdometryAdvice(fault=advised))
            self.report_input(fault, "tracking")
        return super().step()

    def _send_odometry(self, state: State | None) -> None:
        if state is not None:
            self.send("odometry", state)

    def _send_imu(self, imu: Imu) -> None:
        """Averaged down to the control rate, which spares the MPC most of the messages."""
        self._samples.append(imu)
        if abs(imu.stamp - self._imu_sent) > self._imu_period:
            samples, self._samples, self._imu_sent = self._samples, [], imu.stamp
            force = sum((each.specific_force_body for each in samples), np.zeros(3)) / len(samples)
            self.send("body_imu", Imu(imu.stamp, imu.rates_body, force))
