"""The stage that makes odometry from the gates and the IMU: the only source, or the reserve."""

from __future__ import annotations

from dataclasses import replace

from gate_mapping.odometry.mapper import JointMapper
from gate_mapping.stage import MapFeed
from racing_common.advice import OdometryAdvice
from racing_common.inertial.sensor_frame import SensorFrame
from racing_common.mission import Mission
from racing_common.signals import ControllerStatus, GateMeasurements, Imu, Phase, State
from racing_common.stage import Stage, Wait
from racing_common.timeline import Timeline
from racing_onboard.odometry import hardware_of
from racing_onboard.odometry_source import OdometrySource

_REPORT_PERIOD = 0.1  # s
_MAX_BACKLOG = 0.1  # s; a reserve that is further behind may not have read the odometry yet


class GateOdometryStage(Stage):
    """With external odometry it listens to that, and sends its own only in its absence.

    With ``sensor_axes``, the IMU has the axes and the mount that the vehicle file gives it.
    """

    name = "gate_odometry"

    def __init__(self, mission: Mission, sensor_axes: bool = False) -> None:
        super().__init__()
        self.source = OdometrySource(mission)
        self.mapper: JointMapper | None = None
        self._feed: MapFeed | None = None
        if mission.is_on_gates:
            self.mapper = JointMapper(mission, self.source.estimator)
            self._feed = MapFeed(self, self.mapper)
            del self.takes["odometry"]
        self._imu_frame: SensorFrame | None = None
        if sensor_axes:
            hardware = hardware_of(mission.vehicle)
            self._imu_frame = SensorFrame(hardware.imu_axes, hardware.imu_mount)
        self._advice, self._has_landed = OdometryAdvice(), False
        self._timeline = Timeline()  # a step of the clock would restart the estimator in flight

    def add_imu(self, imu: Imu) -> None:
        """Takes the next inertial sample."""
        if self._imu_frame is None:
            timed = self._timeline.retime("imu", imu)
        else:  # a real IMU's stamps are the clock, so that the smallest step back is noticed
            timed = self._imu_frame.imu_to_body(replace(imu, stamp=self._timeline.now(imu.stamp)))
        state = self.source.add_imu(timed)
        if state is None:
            return
        stamp = state.stamp + (imu.stamp - timed.stamp)
        if self._feed or self.now - stamp < _MAX_BACKLOG:
            self.send("odometry", state if stamp == state.stamp else replace(state, stamp=stamp))
        if self._feed is not None:
            self._feed.add_odometry(state)

    def add_odometry(self, state: State) -> None:
        """Takes external odometry."""
        self.source.add_external(self._timeline.retime("odometry", state))

    def add_measurements(self, measurements: GateMeasurements) -> None:
        """Takes an image's detections."""
        measurements = replace(measurements, stamp=self._timeline.convert(measurements.stamp))
        self.source.add_measurements(measurements)
        if self._feed is not None:
            self._feed.add_measurements(measurements)

    def add_status(self, status: ControllerStatus) -> None:
        """Takes the controller's status."""
        self.source.add_status(status)
        self._timeline.is_in_flight = status.phase is not Phase.IDLE
        self._has_landed = status.flight > 0 and status.phase is Phase.IDLE
        if self.mapper is not None:
            self.mapper.add_status(status)

    def step(self) -> Wait:
        """Says what the odometry means for the flight. A reserve reads its samples in batches."""
        source, period = self.source, self.wiring.period
        is_due = self.is_due("advice", _REPORT_PERIOD)
        if is_due or not source.is_external:
            last, self._advice = self._advice, source.advice()
            # After a stall of this stage, external odometry seems silent for one report.
            is_doubtful = source.is_external and self._advice.fault != last.fault
            if is_due or self._advice != last:
                self._advise(OdometryAdvice() if is_doubtful else self._advice)
        return Wait(period * source.estimator.in_reserve, period)

    def _advise(self, advice: OdometryAdvice) -> None:
        self.send("odometry_advice", advice)
        routine = "in reserve" if self.source.is_external else "tracking"
        self.report_input(advice.fault, advice.reason or routine, self._has_landed)
