"""MSP_RAW_IMU in our units. It holds the sensors' own counts, and says nothing of their scale."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass

import numpy as np

from racing_common.geometry import GRAVITY, Array, norm
from racing_common.signals import Imu

USUAL_UNIT = 2000 / 2**15  # °/s per count
_ST_UNIT = 0.070  # °/s per count, of ST's gyroscopes
_SWITCHABLE = ("ICM20601", "ICM20649")  # gyro_high_range doubles their unit
# The units are those of Betaflight's drivers, by the names that its `status` prints. IIM42652
# and ICM42686P are left out, as theirs depend on the release and on how it was built.
_UNITS = {
    **dict.fromkeys(("MPU3050", "MPU6000", "MPU6050", "MPU6500", "MPU9250"), USUAL_UNIT),
    **dict.fromkeys(("ICM20602", "ICM20608G", "ICM20689", *_SWITCHABLE), USUAL_UNIT),
    **dict.fromkeys(("ICM40609D", "ICM42605", "ICM42622P", "ICM42688P"), USUAL_UNIT),
    **dict.fromkeys(("ICM45605", "ICM45686", "ICM56686", "BMI160", "BMI270"), USUAL_UNIT),
    **dict.fromkeys(("FAKE", "VIRTUAL"), USUAL_UNIT),
    **dict.fromkeys(("L3G4200D", "L3GD20", "LSM6DSO", "LSM6DSV16X", "LSM6DSK320X"), _ST_UNIT),
    "IIM42653": 2 * USUAL_UNIT,
}
_MISREAD = "LSM6SDO"  # 4.4's name for the LSM6DSO, whose counts it takes for the usual ones

_ONE_G_COUNTS = (256, 512, 1024, 2048, 4096)  # of the accelerometers that it has drivers for
_ONE_G_TOLERANCE = 0.15  # of gravity
_PT2_CORRECTION = 1 / math.sqrt(math.sqrt(2) - 1)  # each of two equal lags' cut-off, over theirs
_MAX_GAP = 0.06  # s between two samples, beyond which they give no trend


@dataclass(frozen=True)
class Gyroscope:
    """The chip that the flight controller flies on."""

    name: str  # empty if the firmware does not say
    unit: float | None  # °/s per count; None if it is unknown
    rate_gain: float = 1.0  # the rates that the aircraft flies, over those that it is asked for

    @classmethod
    def named(cls, name: str, has_high_range: bool = False) -> Gyroscope:
        """Looks the chip up."""
        if name == _MISREAD:
            return cls("LSM6DSO", _ST_UNIT, _ST_UNIT / USUAL_UNIT)
        is_doubled = has_high_range and name in _SWITCHABLE
        return cls(name, 2 * USUAL_UNIT if is_doubled else _UNITS.get(name))


def accelerometer_lag(cutoff: float) -> float:
    """The time constant, in s, of each of the two stages of the filter that ``acc_lpf_hz`` sets."""
    return 1 / (2 * math.pi * _PT2_CORRECTION * cutoff) if cutoff else 0.0


def one_g_counts(payload: bytes) -> int | None:
    """The accelerometer's scale, from a sample that was taken at rest."""
    counts = norm(np.array(struct.unpack_from("<3h", payload), float))
    return next((g for g in _ONE_G_COUNTS if abs(counts / g - 1) < _ONE_G_TOLERANCE), None)


class ImuDecoder:
    """Betaflight has applied its board alignment, so the axes are forward, left and up.

    Its accelerometer is 8 ms behind its gyroscope, by a filter meant for self-levelling. That is
    made up for along the trend since the last sample.
    """

    def __init__(self, gyro_unit: float, one_g: int, cutoff: float) -> None:
        self._rate_unit, self._force_unit = math.radians(gyro_unit), GRAVITY / one_g
        self._delay = 2 * accelerometer_lag(cutoff)
        self._stamp = -math.inf
        self._force: Array = np.zeros(3)

    def decode(self, stamp: float, payload: bytes) -> Imu:
        """Raises `struct.error` if the payload is too short."""
        counts = np.array(struct.unpack_from("<6h", payload), float)
        force, gap = counts[:3] * self._force_unit, stamp - self._stamp
        lead = self._delay / max(gap, self._delay / 2, 1e-3) if gap < _MAX_GAP else 0.0
        ahead = force + lead * (force - self._force)
        self._stamp, self._force = stamp, force
        return Imu(stamp, counts[3:] * self._rate_unit, ahead)
