"""The flight controller's settings, decoded from its replies."""

from __future__ import annotations

import enum
import re
import struct
from dataclasses import dataclass
from typing import Mapping

from racing_common.errors import InputError
from racing_onboard.autopilots.betaflight.curves import (
    RateCurve,
    RatesType,
    ThrottleCurve,
    ThrottleLimit,
)
from racing_onboard.autopilots.betaflight.msp import Code
from racing_onboard.autopilots.betaflight.sensors import Gyroscope

CLI = -1  # the key, among the replies, of what the command line has answered
IDENTITY = (Code.FC_VARIANT, Code.FC_VERSION)
SETTINGS = (
    Code.BOXIDS,
    Code.FEATURE_CONFIG,
    Code.MODE_RANGES,
    Code.MODE_RANGES_EXTRA,
    Code.RC_DEADBAND,
    Code.RC_TUNING,
    Code.RX_CONFIG,
    Code.RX_MAP,
)

_OLDEST, _TOO_NEW = (4, 4, 3), (26, 7)  # from 2025 on, a version is a year and a month
HOVER_CURVE_SINCE = (25, 12)


class Feature(enum.IntEnum):
    """Bits of MSP_FEATURE_CONFIG."""

    REVERSIBLE_MOTORS = 12
    RX_MSP = 14
    AIRMODE = 22


@dataclass(frozen=True)
class Switch:
    """One row of the Modes tab."""

    mode: int
    aux: int  # 1 for AUX1
    low: int  # µs, inclusive
    high: int  # µs, exclusive
    is_linked: bool  # it follows another mode, and not a channel


@dataclass(frozen=True)
class Configuration:
    """Everything that decides what our sticks do, and whether the pilot can overrule them.

    Sticks are in the order roll, pitch, yaw, throttle.
    """

    version: str
    rate_profile: int
    rates: tuple[RateCurve, ...]
    throttle: ThrottleCurve
    channels: tuple[int, ...]  # the receiver's channel for each stick, from 0
    channel_ranges: tuple[tuple[int, int], ...]  # µs that count as 1000 and 2000, for each stick
    valid_pulses: tuple[int, int]  # µs; anything outside counts as a lost signal
    override_mask: int
    override_replaces_radio: bool
    serial_rate: int  # Hz; the firmware handles one message on each port per cycle
    features: frozenset[Feature]
    switches: tuple[Switch, ...]
    gyroscope: Gyroscope
    accelerometer_cutoff: int  # Hz; 0 if it is not filtered


def firmware_version(replies: Mapping[int, bytes]) -> tuple[int, ...]:
    """Raises `InputError` for any firmware whose behaviour we don't know."""
    variant, version = replies[Code.FC_VARIANT], tuple(replies[Code.FC_VERSION][:3])
    is_released = len(version) == 3 and not (4, 6) <= version < HOVER_CURVE_SINCE
    if variant != b"BTFL" or not (is_released and _OLDEST <= version < _TOO_NEW):
        name = "Betaflight" if variant == b"BTFL" else repr(variant.decode("latin-1"))
        raise InputError(
            f"the firmware is {name} {_text(version)}: flash a Betaflight from 4.4.3 to 2026.6"
        )
    return version


def _text(version: tuple[int, ...]) -> str:
    return "20" * (version >= HOVER_CURVE_SINCE) + ".".join(map(str, version))


def decode_configuration(replies: Mapping[int, bytes]) -> Configuration:
    """Takes the replies to `IDENTITY`, `SETTINGS` and `CLI`. Raises `InputError`."""
    version = firmware_version(replies)
    cli = replies[CLI].decode("latin-1")
    if "msp_override_channels_mask" not in cli:
        raise InputError("this build has no MSP override: flash one with USE_RX_MSP_OVERRIDE")
    try:
        return _decode(version, replies, cli)
    except (struct.error, ValueError, KeyError) as error:
        raise InputError(
            f"Betaflight {_text(version)}'s settings are unreadable ({error}): "
            "flash an official build"
        ) from None


def _decode(version: tuple[int, ...], replies: Mapping[int, bytes], cli: str) -> Configuration:
    named = dict(re.findall(r"^(\w+) (?:= )?(\w+)\r?$", cli, re.MULTILINE))
    ranges = re.findall(r"^rxrange \d (\d{3,4}) (\d{3,4})\r?$", cli, re.MULTILINE)
    channel_ranges = tuple((int(low), int(high)) for low, high in ranges)
    centre, min_check, shortest, longest = struct.unpack_from("<3xHHxHH", replies[Code.RX_CONFIG])
    channels = struct.unpack_from("4B", replies[Code.RX_MAP])
    if len(channel_ranges) != 4 or any(low == high for low, high in channel_ranges):
        raise ValueError("rxrange")
    if len(set(channels)) != 4 or max(channels) > 7:
        raise ValueError("map")
    serial_rate = int(named["serial_update_rate_hz"])
    if serial_rate <= 0:
        raise ValueError("serial_update_rate_hz")

    deadband, yaw_deadband = struct.unpack_from("2B", replies[Code.RC_DEADBAND])
    tuning = struct.unpack_from("<8B2x6B3HB", replies[Code.RC_TUNING])
    roll_rate, roll_expo, roll_srate, pitch_srate, yaw_srate, _, mid, expo = tuning[:8]
    yaw_expo, yaw_rate, pitch_rate, pitch_expo, limit_type, limit_percent = tuning[8:14]
    roll_limit, pitch_limit, yaw_limit, kind = tuning[14:]
    has_hover = version >= HOVER_CURVE_SINCE
    hover = struct.unpack_from("<23xB", replies[Code.RC_TUNING])[0] if has_hover else None
    gyroscope = re.search(r"^GYRO(?:=(\w+)|:.*? (\w+) enabled)", cli, re.MULTILINE)
    yaw_sign = 1 if named["yaw_control_reversed"] == "ON" else -1
    axes = (
        (roll_rate, roll_srate, roll_expo, roll_limit, centre, deadband, 1),
        (pitch_rate, pitch_srate, pitch_expo, pitch_limit, centre, deadband, 1),
        (yaw_rate, yaw_srate, yaw_expo, yaw_limit, centre, yaw_deadband, yaw_sign),
    )
    quick_rc_expo = named["quickrates_rc_expo"] == "ON"
    (features,) = struct.unpack_from("<I", replies[Code.FEATURE_CONFIG])
    return Configuration(
        version=_text(version),
        rate_profile=int(named["rateprofile"]),
        rates=tuple(RateCurve(RatesType(kind), *axis, quick_rc_expo) for axis in axes),
        throttle=ThrottleCurve(
            min_check, mid, expo, ThrottleLimit(limit_type), limit_percent, hover
        ),
        channels=channels,
        channel_ranges=channel_ranges,
        valid_pulses=(shortest, longest),
        override_mask=int(named["msp_override_channels_mask"]),
        override_replaces_radio=named.get("msp_override_failsafe", "OFF") != "OFF",
        serial_rate=serial_rate,
        features=frozenset(feature for feature in Feature if features >> feature & 1),
        switches=_switches(replies[Code.MODE_RANGES], replies[Code.MODE_RANGES_EXTRA]),
        gyroscope=Gyroscope.named(
            gyroscope[1] or gyroscope[2] if gyroscope else "", named.get("gyro_high_range") == "ON"
        ),
        accelerometer_cutoff=int(named.get("acc_lpf_hz", 0)),
    )


def _switches(ranges: bytes, extras: bytes) -> tuple[Switch, ...]:
    """The rows that are in use. Positions come in steps of 25 µs from 900."""
    rows = zip(struct.iter_unpack("4B", ranges), struct.iter_unpack("2xB", extras[1:]))
    return tuple(
        Switch(mode, aux + 1, 900 + 25 * low, 900 + 25 * high, linked_to != 0)
        for (mode, aux, low, high), (linked_to,) in rows
        if low < high or linked_to
    )
