"""What Betaflight reports while it runs: its state, its IMU and the battery.

A payload that is too short raises `struct.error`.
"""

from __future__ import annotations

import enum
import math
import struct
from dataclasses import dataclass

import numpy as np

from racing_common.geometry import GRAVITY, norm
from racing_common.link_status import Battery
from racing_common.signals import Imu

# The reasons not to arm, in the order of their bits, as the OSD and the Configurator name them.
ARMING_BLOCKS = (
    *("NOGYRO", "FAILSAFE", "RXLOSS", "NOT_DISARMED", "BOXFAILSAFE", "RUNAWAY", "CRASH"),
    *("THROTTLE", "ANGLE", "BOOTGRACE", "NOPREARM", "LOAD", "CALIB", "CLI", "CMS", "BST", "MSP"),
    *("PARALYZE", "GPS", "RESCUE_SW", "DSHOT_TELEM", "REBOOT_REQD", "DSHOT_BBANG", "NO_ACC_CAL"),
    *("MOTOR_PROTO", "ARMSWITCH"),
)

_GYRO_UNIT = math.radians(2000) / 2**15  # rad/s per count
_BATTERY_STATES = {0: Battery.GOOD, 1: Battery.LOW, 2: Battery.CRITICAL}
_ONE_G_COUNTS = (256, 1024, 2048, 4096)  # of the accelerometers that Betaflight has drivers for
_ONE_G_TOLERANCE = 0.15  # of gravity


class Mode(enum.IntEnum):
    """The modes that concern us, by their permanent ids."""

    ARM = 0
    ANGLE = 1
    HORIZON = 2
    MAG = 5
    HEADFREE = 6
    FAILSAFE = 27
    FPV_ANGLE_MIX = 30
    FLIP_OVER_AFTER_CRASH = 35
    GPS_RESCUE = 46
    ACRO_TRAINER = 47
    LAUNCH_CONTROL = 49
    MSP_OVERRIDE = 50

    @property
    def label(self) -> str:
        """As the Configurator's Modes tab has it."""
        return self.name.replace("_", " ")


@dataclass(frozen=True)
class Status:
    """MSP_STATUS_EX, less the fields that change all the time."""

    modes: frozenset[Mode]  # ARM stands for the armed state, not for the switch
    arming_blocks: tuple[str, ...]
    rate_profile: int

    @classmethod
    def decode(cls, payload: bytes, mode_ids: bytes) -> Status:
        """``mode_ids`` is MSP_BOXIDS, which says what each mode bit means in this build."""
        low_bits, rate_profile, extra = struct.unpack_from("<6x4s4xBB", payload)
        high_bits, blocks = struct.unpack_from(f"<16x{extra & 15}sxI", payload)
        bits = int.from_bytes(low_bits + high_bits, "little")
        active = {mode for bit, mode in enumerate(mode_ids) if bits >> bit & 1}
        return cls(
            frozenset(mode for mode in Mode if mode in active),
            tuple(name for bit, name in enumerate(ARMING_BLOCKS) if blocks >> bit & 1),
            rate_profile,
        )

    @property
    def is_armed(self) -> bool:
        """Whether the motors run."""
        return Mode.ARM in self.modes

    @property
    def has_radio(self) -> bool:
        """False from 0.1 s after the radio's last packet until it has been back for a while."""
        return "RXLOSS" not in self.arming_blocks


def battery_state(payload: bytes) -> tuple[Battery, float]:
    """MSP_BATTERY_STATE: the charge, by Betaflight's own thresholds, and the voltage."""
    state, centivolts = struct.unpack_from("<8xBH", payload)
    return _BATTERY_STATES.get(state, Battery.UNKNOWN), centivolts / 100


def throttle_stick(payload: bytes) -> int:
    """The throttle stick that is being flown, in µs, from MSP_RC."""
    return int(struct.unpack_from("<6xH", payload)[0])


def one_g_counts(payload: bytes) -> int | None:
    """The accelerometer's scale, which MSP does not report, from an MSP_RAW_IMU taken at rest."""
    counts = norm(np.array(struct.unpack_from("<3h", payload), float))
    return next((g for g in _ONE_G_COUNTS if abs(counts / g - 1) < _ONE_G_TOLERANCE), None)


def imu_sample(stamp: float, payload: bytes, one_g: int) -> Imu:
    """MSP_RAW_IMU. Betaflight has applied its board alignment: the axes are forward, left, up."""
    counts = np.array(struct.unpack_from("<6h", payload), float)
    return Imu(stamp, counts[3:] * _GYRO_UNIT, counts[:3] * (GRAVITY / one_g))
