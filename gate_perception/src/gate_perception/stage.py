"""The perception stage: runs the chosen detector on each image, and contains its failures."""

from __future__ import annotations

import inspect
from pathlib import Path
from typing import Callable, Protocol, Sequence

import cv2

from gate_perception.detector import GateDetector
from gate_perception.dronet import DronetDetector
from gate_perception.expectation import Expectations
from gate_perception.shedding import Shedder, thread_times
from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.formats.schema import suggestion
from racing_common.geometry import Array
from racing_common.mission import Mission
from racing_common.plugins import create_plugin, describe_error, is_plugin
from racing_common.signals import Frame, GateMap, GateMeasurement, GateMeasurements, State
from racing_common.stage import Level, Stage, Wait

_BLACK = 12  # of 255: the most that the noise of a dark sensor averages to


class Detector(Protocol):
    """Built as ``Class(weights)``, where ``weights`` is a Path or None.

    If `detect` also has a parameter named ``expected``, it gets the image's `ExpectedGate`s there.
    """

    def detect(
        self, image: Array, camera: Camera, mount: Mount, gate_size: tuple[float, float]
    ) -> Sequence[GateMeasurement]:
        """The gates in an 8-bit RGB (h, w, 3) or grey (h, w) image."""


DETECTORS: dict[str, Callable[[Path | None], Detector]] = {
    "corners": GateDetector,
    "dronet": DronetDetector,
}


def make_detector(name: str, weights: Path | None, folder: Path = Path()) -> Detector:
    """One of `DETECTORS`, or a plug-in."""
    if is_plugin(name):
        plugin: Detector = create_plugin("detector", name, "detect", weights, folder)
        return plugin
    if name not in DETECTORS:
        raise InputError(f"detector: '{name}' is not a choice{suggestion(name, DETECTORS)}")
    return DETECTORS[name](weights)


class PerceptionStage(Stage):
    """An image on which the detector fails gives no output, and sets `fault`."""

    name = "perception"

    def __init__(self, mission: Mission, detector: Detector) -> None:
        super().__init__()
        self.fault: str | None = None  # of the last image
        self.doubts = ""  # about the camera's calibration, for the report
        self._detector, self._has_seen = detector, False
        self._mount, self._gate_size = mission.vehicle.camera.mount, mission.track.gate_size
        self._shedder, self._has_worked = Shedder(), False
        self._expectations = Expectations(mission.track, self._mount)
        self._takes_expected = _has_parameter(detector.detect, "expected")
        if not self._takes_expected:
            del self.takes["odometry"], self.takes["gate_map"]
        if not mission.settings.race.vision:
            self.takes.clear()

    def add_odometry(self, state: State) -> None:
        """Keeps it, to know from where an image was taken."""
        self._expectations.add_odometry(state)

    def add_gate_map(self, gate_map: GateMap) -> None:
        """Keeps it, to know where gates should show."""
        self._expectations.add_gate_map(gate_map)

    def add_frame(self, frame: Frame) -> None:
        """Sends the gates in an image."""
        measurements = self.process(*frame)
        if measurements is None:
            self.fail(str(self.fault))
            return
        self.send("gate_measurements", measurements)
        self._has_worked = True
        level, age = Level.WARN if self.doubts else Level.OK, self.now - frame.stamp
        self.report(level, self.doubts or "detecting", image_age=age, pause=self._shedder.pause)

    def step(self) -> Wait:
        """After an image, it pauses for as long as the processor needs."""
        has_worked, self._has_worked = self._has_worked, False
        if has_worked:
            self._shedder.add_image(*thread_times())
        pause = self._shedder.pause * has_worked
        return Wait(pause, pause + self.wiring.period)

    def process(self, stamp: float, image: Array, camera: Camera) -> GateMeasurements | None:
        """The gates in an image that was captured at ``stamp``."""
        try:
            hints = (
                {"expected": self._expectations.at(stamp, camera)} if self._takes_expected else {}
            )
            gates = tuple(
                self._detector.detect(image, camera, self._mount, self._gate_size, **hints)
            )
            if not all(isinstance(gate, GateMeasurement) and gate.is_valid() for gate in gates):
                raise InputError("it returned something other than finite GateMeasurements")
        except Exception as error:
            self.fault = f"the detector failed: {describe_error(error)}"
            return None
        is_blank = not gates and _is_blank(image)
        self._has_seen |= not is_blank
        if is_blank and self._has_seen:
            self.fault = "the images have gone blank: check the lens, the exposure and the cable"
            return None
        self.fault = None
        return GateMeasurements(stamp, gates)


def _is_blank(image: Array) -> bool:
    """Whether no part of it shows any light."""
    step = max(len(image) // 120, 1)  # as OpenCV would copy all of a view that is not contiguous
    return bool(
        cv2.resize(image[::step, ::step], (40, 30), interpolation=cv2.INTER_AREA).max() < _BLACK
    )


def _has_parameter(function: Callable[..., object], name: str) -> bool:
    try:
        return name in inspect.signature(function).parameters
    except ValueError:  # a compiled function may have no signature
        return False
