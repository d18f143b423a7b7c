"""The stand-in Betaflight's settings: changed as in its CLI, and reported as over MSP."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass, replace
from typing import Iterable

from racing_onboard.autopilots.betaflight.configuration import HOVER_CURVE_SINCE
from racing_onboard.autopilots.betaflight.curves import (
    RateCurve,
    RatesType,
    ThrottleCurve,
    ThrottleLimit,
)
from racing_onboard.autopilots.betaflight.msp import Code
from racing_onboard.autopilots.betaflight.telemetry import Mode

# What docs/betaflight.md asks for: ARM on AUX1, and MSP OVERRIDE on AUX2.
SET_UP = (
    "set msp_override_channels_mask = 15",
    "aux 0 0 0 1700 2100 0 0",
    "aux 1 50 1 1700 2100 0 0",
)

_AXES = ("roll", "pitch", "yaw")
_FACTORY = {
    "msp_override_channels_mask": "0",
    "msp_override_failsafe": "OFF",
    "serial_update_rate_hz": "100",
    "yaw_control_reversed": "OFF",
    "quickrates_rc_expo": "OFF",
    "rates_type": "ACTUAL",
    **{f"{axis}_rc_rate": "7" for axis in _AXES},
    **{f"{axis}_srate": "67" for axis in _AXES},
    **{f"{axis}_expo": "0" for axis in _AXES},
    **{f"{axis}_rate_limit": "1998" for axis in _AXES},
    "deadband": "0",
    "yaw_deadband": "0",
    "mid_rc": "1500",
    "min_check": "1050",
    "rx_min_usec": "885",
    "rx_max_usec": "2115",
    "thr_mid": "50",
    "thr_expo": "0",
    "thr_hover": "50",
    "acc_lpf_hz": "25",
    "gyro_high_range": "OFF",
    "failsafe_procedure": "DROP",
    "failsafe_throttle": "1000",
    "throttle_limit_type": "OFF",
    "throttle_limit_percent": "100",
}
_FEATURE_BITS = {"RX_SERIAL": 3, "3D": 12, "RX_MSP": 14, "AIRMODE": 22, "ANTI_GRAVITY": 28}
_MODE_IDS = (0, 1, 2, 6, 27, 7, 13, 19, 30, 32, 33, 34, 36, 45, 49, 50, 51, 52, 53)  # by status bit
_MODE_ROWS = 20


@dataclass(frozen=True)
class Release:
    """What differs between Betaflight's releases."""

    version: tuple[int, int, int]
    one_g: int = 2048  # the accelerometer's counts, on most boards
    loss_time: float = 0.1  # s without a packet, after which it reports RXLOSS
    recheck_time: float = 0.1  # s between its looks at the sticks from then on
    recovery_time: float = 0.5  # s of good packets that end a failsafe
    warns_until_recovered: bool = True  # or else RXLOSS ends with the first good packet
    landing_time: float = 1.0  # s for which its failsafe lands
    stick_timeout: float = math.inf  # s for which it keeps our last sticks
    clips_sticks: bool = True  # or else those that are out of range count as a lost radio
    bundles_box_ids: bool = True  # whether MSP_MULTIPLE_MSP may ask for them
    arming_blocks: int = 26  # how many kinds it has


_2025 = Release((25, 12, 6), loss_time=0.15, recheck_time=0.05, landing_time=60.0, arming_blocks=29)
RELEASES = {
    "4.4.3": Release(
        (4, 4, 3), one_g=512, recovery_time=1.0, warns_until_recovered=False, clips_sticks=False
    ),
    "4.5.6": Release((4, 5, 6)),
    "2025.12.6": _2025,
    "2026.6.2": replace(
        _2025, version=(26, 6, 2), stick_timeout=0.3, bundles_box_ids=False, arming_blocks=30
    ),
}


class BetaflightSettings:
    """The factory settings, changed by some CLI commands."""

    def __init__(self, commands: Iterable[str] = SET_UP, release: str = "4.5.6") -> None:
        self.release = RELEASES[release]
        self.version = self.release.version
        self.gyro_name, self.gyro_unit = "VIRTUAL", 1 / 16.384  # °/s per count
        self.values = dict(_FACTORY)
        if self.version < (4, 5):
            del self.values["msp_override_failsafe"]
        self.features = {"RX_SERIAL", "AIRMODE", "ANTI_GRAVITY"}
        self.channels = [0, 1, 3, 2, 4, 5, 6, 7]  # of roll, pitch, yaw, throttle and AUX1 to AUX4
        self.ranges = [(1000, 2000)] * 4  # µs
        self.mode_rows = [(0, 0, 900, 900, 0, 0)] * _MODE_ROWS  # mode, aux, low, high, logic, link
        self.rate_profile = 0
        for command in commands:
            self.run(command)

    def __getitem__(self, name: str) -> int:
        return int(self.values[name])

    def run(self, command: str) -> str:
        """Runs one CLI command, and returns what it prints."""
        verb, *words = command.replace("=", " ").split() or [""]
        if verb == "get":
            return "".join(self._describe(name) for name in self.values if words[0] in name)
        if verb == "status" and self.version < HOVER_CURVE_SINCE:
            return f"GYRO={self.gyro_name}, ACC={self.gyro_name}\r\n"
        if verb == "status":
            return f"GYRO: (1) {self.gyro_name} enabled locked dma\r\n"
        if verb == "rxrange" and not words:
            return "".join(f"rxrange {i} {a} {b}\r\n" for i, (a, b) in enumerate(self.ranges))
        if verb == "rxrange":
            self.ranges[int(words[0])] = int(words[1]), int(words[2])
        elif verb == "set" and words[0] in self.values:
            self.values[words[0]] = words[1]
        elif verb == "feature":
            change = self.features.discard if words[0][0] == "-" else self.features.add
            change(words[0].lstrip("-"))
        elif verb == "aux":
            row, mode, aux, low, high, logic, link = map(int, words)
            self.mode_rows[row] = mode, aux, low, high, logic, link
        elif verb == "map":
            self.channels = [words[0].index(letter) for letter in "AERT1234"]
        elif verb:
            return f"ERR_CMD_NA: {command}\r\n"
        return ""

    @property
    def mode_ids(self) -> list[int]:
        """The modes that exist. Without a mask there is no override."""
        has_override = self["msp_override_channels_mask"] > 0
        return [mode for mode in _MODE_IDS if has_override or mode != Mode.MSP_OVERRIDE]

    def rate_curve(self, axis: int) -> RateCurve:
        """Of roll (0), pitch or yaw."""
        name = _AXES[axis]
        return RateCurve(
            RatesType[self.values["rates_type"]],
            rc_rate=self[f"{name}_rc_rate"],
            srate=self[f"{name}_srate"],
            expo=self[f"{name}_expo"],
            limit=self[f"{name}_rate_limit"],
            centre=self["mid_rc"],
            deadband=self["yaw_deadband" if name == "yaw" else "deadband"],
            sign=-1 if name == "yaw" and self.values["yaw_control_reversed"] == "OFF" else 1,
            quick_rc_expo=self.values["quickrates_rc_expo"] == "ON",
        )

    def throttle_curve(self) -> ThrottleCurve:
        """From the throttle stick to the mixer."""
        return ThrottleCurve(
            self["min_check"],
            self["thr_mid"],
            self["thr_expo"],
            ThrottleLimit[self.values["throttle_limit_type"]],
            self["throttle_limit_percent"],
            self["thr_hover"] if self.version >= HOVER_CURVE_SINCE else None,
        )

    def reply(self, code: int) -> bytes | None:
        """The payload that answers a request for settings, or None if it is no such request."""
        if code == Code.RC_TUNING:
            return self._tuning() + bytes([self["thr_hover"]] * (self.version >= HOVER_CURVE_SINCE))
        if code == Code.RX_CONFIG:
            names = ("mid_rc", "min_check", "rx_min_usec", "rx_max_usec")
            return struct.pack("<xHHHxHH26x", 1900, *(self[name] for name in names))
        rows = [
            row if row[0] in self.mode_ids else (0, 0, 900, 900, 0, 0) for row in self.mode_rows
        ]
        features = sum(1 << _FEATURE_BITS[name] for name in self.features)
        replies: dict[int, bytes] = {
            Code.FC_VARIANT: b"BTFL",
            Code.FC_VERSION: bytes(self.version),
            Code.RSSI_CONFIG: bytes(1),
            Code.BOXIDS: bytes(self.mode_ids),
            Code.FEATURE_CONFIG: struct.pack("<I", features),
            Code.RX_MAP: bytes(self.channels),
            Code.RC_DEADBAND: struct.pack("<3BH", self["deadband"], self["yaw_deadband"], 40, 50),
            Code.MODE_RANGES: b"".join(
                bytes([mode, aux, (low - 900) // 25, (high - 900) // 25])
                for mode, aux, low, high, _, _ in rows
            ),
            Code.MODE_RANGES_EXTRA: bytes([_MODE_ROWS])
            + b"".join(bytes([mode, logic, link]) for mode, _, _, _, logic, link in rows),
        }
        return replies.get(code)

    def _tuning(self) -> bytes:
        first = ("roll_rc_rate", "roll_expo", "roll_srate", "pitch_srate", "yaw_srate")
        later = ("thr_mid", "thr_expo", "yaw_expo", "yaw_rc_rate", "pitch_rc_rate", "pitch_expo")
        return struct.pack(
            "<5Bx2B2x4B2B3HB",
            *(self[name] for name in first + later),
            ThrottleLimit[self.values["throttle_limit_type"]],
            self["throttle_limit_percent"],
            *(self[f"{axis}_rate_limit"] for axis in _AXES),
            RatesType[self.values["rates_type"]],
        )

    def _describe(self, name: str) -> str:
        profile = f"rateprofile {self.rate_profile}\r\n" if name == "quickrates_rc_expo" else ""
        return f"{name} = {self.values[name]}\r\n{profile}"
