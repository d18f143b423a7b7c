"""The mapping stage: keeps a mapper fed, and shares its map."""

from __future__ import annotations

from gate_mapping.mapper import Mapper
from gate_mapping.odometry.mapper import JointMapper
from racing_common.mission import Mission
from racing_common.signals import ControllerStatus, GateMeasurements, State
from racing_common.stage import Stage

_CALIBRATION_PERIOD = 0.5  # s


class MapFeed:
    """Sends the map from a stage after each image and each gate passed, and at 10 Hz besides."""

    def __init__(self, stage: Stage, mapper: Mapper | JointMapper) -> None:
        self._stage, self._mapper = stage, mapper

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        if self._mapper.add_odometry(state):
            self._share()

    def add_measurements(self, measurements: GateMeasurements) -> None:
        """Takes an image's detections, and says what became of each."""
        self._stage.send("sightings", self._mapper.add_measurements(measurements))
        self._share()
        is_due = self._stage.is_due("calibration", _CALIBRATION_PERIOD)
        if is_due and (calibration := self._mapper.calibration) is not None:
            self._stage.send("camera_estimate", calibration)

    def _share(self) -> None:
        gate_map = self._mapper.estimate()
        if gate_map is not None:
            self._stage.send("gate_map", gate_map)


class MappingStage(Stage):
    """The map on external odometry. By camera and IMU alone, the odometry's filter holds it."""

    name = "mapping"

    def __init__(self, mission: Mission) -> None:
        super().__init__()
        self.mapper = Mapper(mission)
        self._feed = MapFeed(self, self.mapper)
        if mission.is_on_gates:
            self.takes.clear()

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        self._feed.add_odometry(state)

    def add_status(self, status: ControllerStatus) -> None:
        """Takes the controller's status."""
        self.mapper.add_status(status)

    def add_measurements(self, measurements: GateMeasurements) -> None:
        """Takes an image's detections."""
        self._feed.add_measurements(measurements)
