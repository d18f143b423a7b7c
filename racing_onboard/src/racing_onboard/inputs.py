"""Checks what a program gives `FlightStack`, and finds the usual mistakes in it."""

from __future__ import annotations

import copy
import math
from collections import defaultdict, deque
from typing import Any, TypeVar

import numpy as np

from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.geometry import Array, quaternion_from_euler
from racing_common.signals import Frame, GateMeasurement, GateMeasurements, Imu, State

_SIZES = {
    Imu: {"rates_body": 3, "specific_force_body": 3},
    State: {"position": 3, "orientation": 4, "velocity": 3, "rates_body": 3},
}
_LONGEST_PERIODS = {"IMU": 0.9, "odometry": 0.9, "camera": 4.0}  # s, of any real sensor
_SAMPLES = 4  # in a row that must be further apart than that
_SAME_ATTITUDE, _OTHER_ATTITUDE = math.radians(25), math.radians(30)

_Sample = TypeVar("_Sample", Imu, State)


def seconds(value: Any, what: str) -> float:
    """A time, which may still be infinite or NaN."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be a number of seconds, not {value!r:.40}") from None


def copied(kind: type[_Sample], sample: Any) -> _Sample:
    """A sample with arrays of its own, so that the caller may refill theirs."""
    if not isinstance(sample, kind):
        raise InputError(f"expected a {kind.__name__}, not {type(sample).__name__}")
    arrays = [
        _vector(getattr(sample, name), size, f"{kind.__name__}.{name}")
        for name, size in _SIZES[kind].items()
    ]
    return kind(seconds(sample.stamp, f"{kind.__name__}.stamp"), *arrays)


def checked_frame(stamp: Any, image: Any, camera: Any) -> Frame:
    """The image is not copied, as it is not kept."""
    if not isinstance(camera, Camera):
        raise InputError(f"camera must be a Camera, not {type(camera).__name__}")
    try:
        pixels = image if isinstance(image, np.ndarray) else np.array(image, np.uint8)
    except (TypeError, ValueError, OverflowError):
        pixels = np.zeros(0)
    if pixels.ndim not in (2, 3) or not pixels.size:
        given = f"one of shape {pixels.shape}" if pixels is image else type(image).__name__
        raise InputError(f"image must be an array, RGB (h, w, 3) or grey (h, w), not {given}")
    return Frame(finite_seconds(stamp, "an image's stamp"), pixels, camera)


def copied_measurements(measurements: Any) -> GateMeasurements:
    """An image's detections, with arrays of their own."""
    if not isinstance(measurements, GateMeasurements):
        raise InputError(f"expected GateMeasurements, not {type(measurements).__name__}")
    gates = measurements.gates
    if not isinstance(gates, (list, tuple)) or not all(
        isinstance(it, GateMeasurement) for it in gates
    ):
        raise InputError("GateMeasurements.gates must be a sequence of GateMeasurement")
    copies = [copy.deepcopy(gate) for gate in gates]
    return GateMeasurements(
        finite_seconds(measurements.stamp, "GateMeasurements.stamp"), tuple(copies)
    )


class Conventions:
    """Notices units and orders that are wrong although every number is valid."""

    def __init__(self, start_yaw: float) -> None:
        self._start = quaternion_from_euler(yaw=start_yaw)
        self._stamps: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_SAMPLES + 1))
        self.orientation: Array | None = None  # of the newest odometry

    def add_stamp(self, sensor: str, stamp: float) -> None:
        """Takes a sensor's next stamp."""
        self._stamps[sensor].append(stamp)

    def fault(self) -> str | None:
        """Why the vehicle must not take off, if so."""
        for sensor, stamps in self._stamps.items():
            period = float(np.diff(stamps).min()) if len(stamps) > _SAMPLES else 0.0
            if period > _LONGEST_PERIODS[sensor]:
                return (
                    f"the {sensor}'s stamps are {period:.3g} apart: give every time in seconds, "
                    "not in milliseconds or less"
                )
        given = self.orientation
        if given is not None and self._off(
            np.roll(given, 1)
        ) < _SAME_ATTITUDE < _OTHER_ATTITUDE < self._off(given):
            return (
                f"the odometry's orientation is {math.degrees(self._off(given)):.0f}° from the "
                "start's, but fits it if read as x, y, z, w: give quaternions as w, x, y, z, or "
                "turn the vehicle to the start's yaw_deg"
            )
        return None

    def _off(self, orientation: Array) -> float:
        return 2 * math.acos(min(abs(float(orientation.dot(self._start))), 1.0))


def finite_seconds(value: Any, what: str) -> float:
    """A time that can be used."""
    time = seconds(value, what)
    if not math.isfinite(time):
        raise InputError(f"{what} must be finite, not {time}")
    return time


def _vector(value: Any, size: int, what: str) -> Array:
    try:
        return np.array(value, float).reshape(size)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be {size} numbers, not {value!r:.40}") from None
