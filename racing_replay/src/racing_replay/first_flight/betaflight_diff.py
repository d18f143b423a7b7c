"""Reads what Betaflight's command line prints for `diff`, `diff all` or `dump`."""

from __future__ import annotations

import enum
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from racing_common.errors import InputError
from racing_common.formats.document import Node, quoted, read_text
from racing_common.formats.schema import suggestion
from racing_onboard.autopilots.betaflight.curves import (
    RateCurve,
    RatesType,
    ThrottleCurve,
    ThrottleLimit,
)

_Choice = TypeVar("_Choice", bound=enum.Enum)
_FIRMWARE = re.compile(r"# ?(\w+) ?/.*? (\d{1,4})\.(\d{1,2})\.\d.*")
_SET = re.compile(r"set (\w+) ?= ?(.*)")
_SELECT = re.compile(r"(profile|rateprofile) (\d{1,2})")
_OLDEST, _HOVER_CURVE_SINCE = (4, 4), (2025, 12)
_CENTRE = 1500  # µs


@dataclass(frozen=True)
class Tuning:
    """The settings that bear on a vehicle file. Those not given are Betaflight's defaults."""

    rates: tuple[RateCurve, ...]  # roll, pitch and yaw
    throttle: ThrottleCurve
    idle: float  # of the motors' full output, at closed throttle
    output_limit: float  # likewise, at full throttle


@dataclass
class _Settings:
    """Each `set`, under the profiles that were selected when it came."""

    selected: dict[str, int] = field(default_factory=dict)
    lines: list[tuple[dict[str, int], Node]] = field(default_factory=list)

    def find(self, name: str, scope: str) -> Node | None:
        found = (
            node
            for selected, node in reversed(self.lines)
            if node.key == name and selected.get(scope) == self.selected.get(scope)
        )
        return next(found, None)

    def number(self, name: str, default: int, low: int, high: int, scope: str = "") -> int:
        node = self.find(name, scope)
        if node is None:
            return default
        if not (low <= (number := node.number()) <= high and number.is_integer()):
            raise node.error(f"must be a whole number from {low} to {high}, not {number:g}")
        return int(number)

    def choice(self, name: str, default: _Choice) -> _Choice:
        node, choices = self.find(name, "rateprofile"), type(default).__members__
        if node is None:
            return default
        if (word := node.text().upper()) not in choices:
            raise node.error(f"{quoted(word)} is not a choice{suggestion(word, choices)}")
        return choices[word]


def default_tuning() -> Tuning:
    """That of a flight controller that was just flashed."""
    return _tuning(_Settings(), _OLDEST)


def read_tuning(path: Path) -> Tuning:
    """The tuning of the selected profiles. Raises InputError if the text is not all there."""
    settings, version = _Settings(), None
    rate_profiles: list[int] = []
    for number, text in enumerate(read_text(path).split("\n"), start=1):
        line = " ".join(text.lower().split())
        command, place = line.partition("#")[0].strip(), Node("", str(path), number)
        if found := _FIRMWARE.fullmatch(line[:200]):  # a terminal's log may hold several
            settings, version, rate_profiles = _Settings(), _version(found, place), []
        elif found := _SET.fullmatch(command):
            settings.lines.append((settings.selected, Node(found[2], str(path), number, found[1])))
        elif found := _SELECT.fullmatch(command):
            settings.selected = {**settings.selected, found[1]: int(found[2])}
            rate_profiles += [int(found[2])] if found[1] == "rateprofile" else []
        elif command == "feature 3d":
            raise place.error("3D mode reverses the motors at low throttle; `feature -3D`")
        elif command.startswith("mixer ") and not re.match("mixer (quad|custom$)", command):
            raise place.error(f"{quoted(text.strip())} is not a quadrotor's mixer")
    advice = "save all that `diff` prints in Betaflight's command line, from '# version' on"
    if version is None:
        raise InputError(f"{path}: it doesn't name the firmware; {advice}")
    # `diff all` lists every rate profile, and ends by selecting the one in use again.
    if not rate_profiles or 1 < len(rate_profiles) == len(set(rate_profiles)):
        raise InputError(f"{path}: it ends before it says which rate profile is in use; {advice}")
    return _tuning(settings, version)


def _version(found: re.Match[str], place: Node) -> tuple[int, int]:
    version = int(found[2]), int(found[3])
    if found[1] != "betaflight" or version < _OLDEST:
        name = quoted(f"{found[1]} {found[2]}.{found[3]}")
        raise place.error(f"the firmware is {name}; the stack needs Betaflight 4.4.3 or later")
    return version


def _tuning(settings: _Settings, version: tuple[int, int]) -> Tuning:
    """The defaults and ranges are those of the firmware's source, from 4.4 to 2026.6."""

    def rate(name: str, default: int, low: int, high: int) -> int:
        return settings.number(name, default, low, high, "rateprofile")

    kind = settings.choice("rates_type", RatesType.ACTUAL)
    rates = tuple(
        RateCurve(
            kind,
            rc_rate=rate(f"{axis}_rc_rate", 7, 1, 255),
            srate=rate(f"{axis}_srate", 67, 0, 255),
            expo=rate(f"{axis}_expo", 0, 0, 100),
            limit=rate(f"{axis}_rate_limit", 1998, 200, 1998),
            centre=_CENTRE,
            deadband=0,  # this and the next two leave the rate at full stick as it is
            sign=1,
            quick_rc_expo=False,
        )
        for axis in ("roll", "pitch", "yaw")
    )
    throttle = ThrottleCurve(
        settings.number("min_check", 1050, 750, 1500),
        rate("thr_mid", 50, 0, 100),
        rate("thr_expo", 0, 0, 100),
        settings.choice("throttle_limit_type", ThrottleLimit.OFF),
        rate("throttle_limit_percent", 100, 25, 100),
        rate("thr_hover", 50, 0, 100) if version >= _HOVER_CURVE_SINCE else None,
    )
    idle = settings.number("motor_idle", settings.number("dshot_idle_value", 550, 0, 2000), 0, 2000)
    limit = settings.number("motor_output_limit", 100, 25, 100, "profile")
    return Tuning(rates, throttle, idle / 10_000, limit / 100)
