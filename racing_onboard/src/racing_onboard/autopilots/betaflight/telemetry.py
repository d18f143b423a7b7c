"""What Betaflight reports while it runs: its state, the sticks and the battery.

A payload that is too short raises `struct.error`.
"""

from __future__ import annotations

import enum
import struct
from dataclasses import dataclass

from racing_common.link_status import Battery

# The reasons not to arm, in the order of their bits, as the OSD and the Configurator name them.
# Each release has the first so many of them, and then ARMSWITCH.
ARMING_BLOCKS = (
    *("NOGYRO", "FAILSAFE", "RXLOSS", "NOT_DISARMED", "BOXFAILSAFE", "RUNAWAY", "CRASH"),
    *("THROTTLE", "ANGLE", "BOOTGRACE", "NOPREARM", "LOAD", "CALIB", "CLI", "CMS", "BST", "MSP"),
    *("PARALYZE", "GPS", "RESCUE_SW", "DSHOT_TELEM", "REBOOT_REQD", "DSHOT_BBANG", "NO_ACC_CAL"),
    *("MOTOR_PROTO", "FLIP_SWITCH", "ALT_HOLD_SW", "POS_HOLD_SW", "AUTOPILOT_SW"),
)

_BATTERY_STATES = {0: Battery.GOOD, 1: Battery.LOW, 2: Battery.CRITICAL}


class Mode(enum.IntEnum):
    """The modes that concern us, by their permanent ids."""

    ARM = 0
    ANGLE = 1
    HORIZON = 2
    ALTHOLD = 3
    MAG = 5
    HEADFREE = 6
    POS_HOLD = 11
    FAILSAFE = 27
    FPV_ANGLE_MIX = 30
    FLIP_OVER_AFTER_CRASH = 35
    GPS_RESCUE = 46
    ACRO_TRAINER = 47
    LAUNCH_CONTROL = 49
    MSP_OVERRIDE = 50
    CHIRP = 55
    AUTOPILOT = 56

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
        high_bits, count, blocks = struct.unpack_from(f"<16x{extra & 15}sBI", payload)
        names = (*ARMING_BLOCKS[: count - 1], "ARMSWITCH")
        bits = int.from_bytes(low_bits + high_bits, "little")
        active = {mode for bit, mode in enumerate(mode_ids) if bits >> bit & 1}
        return cls(
            frozenset(mode for mode in Mode if mode in active),
            tuple(name for bit, name in enumerate(names) if blocks >> bit & 1),
            rate_profile,
        )

    @property
    def is_armed(self) -> bool:
        """Whether the motors run."""
        return Mode.ARM in self.modes

    @property
    def has_radio(self) -> bool:
        """False from about 0.1 s after the radio's last packet, until it is back."""
        return "RXLOSS" not in self.arming_blocks


def battery_state(payload: bytes) -> tuple[Battery, float]:
    """MSP_BATTERY_STATE: the charge, by Betaflight's own thresholds, and the voltage."""
    state, centivolts = struct.unpack_from("<8xBH", payload)
    return _BATTERY_STATES.get(state, Battery.UNKNOWN), centivolts / 100


def channels(payload: bytes) -> tuple[int, ...]:
    """MSP_RC, in µs: the roll, pitch, yaw and throttle that are being flown, then the switches."""
    return struct.unpack_from(f"<{max(len(payload) // 2, 4)}H", payload)
