"""All that the flight code is told before it flies: a map, a vehicle and settings."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from racing_common.errors import InputError
from racing_common.formats.document import Node, parse_document, read_document
from racing_common.formats.schema import build, to_plain
from racing_common.formats.track_file import dump_track, parse_track
from racing_common.geometry import GRAVITY
from racing_common.hardware import Hardware
from racing_common.settings import OdometryKind, Settings
from racing_common.track import Track
from racing_common.vehicle import Vehicle

FORMAT = 1  # of vehicle files and of settings files
_CONFIG = Path(__file__).parent / "config"
_MIN_THRUST_TO_WEIGHT = 1.5
_MAX_LEAST_THRUST, _MIN_MOST_THRUST = 0.15, 0.5  # shares of full thrust


@dataclass(frozen=True, eq=False)
class Mission:
    """A track, a vehicle and settings. It is published as text, so every bag records it."""

    track: Track
    vehicle: Vehicle
    settings: Settings

    @property
    def passes(self) -> int:
        """The gate passes that finish the race."""
        return self.track.passes(self.settings.race.laps)

    @property
    def is_on_gates(self) -> bool:
        """Whether the odometry comes from the camera and the IMU alone."""
        return self.settings.race.odometry_source is OdometryKind.GATES

    def to_texts(self) -> tuple[str, str, str]:
        """The track, vehicle and settings files."""
        return dump_track(self.track), _dump(self.vehicle), _dump(self.settings)

    @classmethod
    def from_texts(cls, track: str, vehicle: str, settings: str) -> Mission:
        """The inverse of `to_texts`. Settings that an older release lacked get their defaults."""
        return cls(
            parse_track(parse_document(track, "the mission's track")),
            parse_vehicle(parse_document(vehicle, "the mission's vehicle")),
            _parse_settings(parse_document(settings, "the mission's settings"), load_settings()),
        )


def load_vehicle(file_or_name: str | Path = "hummingbird") -> Vehicle:
    """Reads a vehicle file, or a shipped one by name."""
    shipped = {path.stem: path for path in sorted((_CONFIG / "vehicles").glob("*.yaml"))}
    path = Path(file_or_name)
    if not path.is_file():
        if str(file_or_name) not in shipped:
            names = ", ".join(shipped)
            raise InputError(f"{path}: no such file, and the shipped vehicles are {names}")
        path = shipped[str(file_or_name)]
    return parse_vehicle(read_document(path))


def load_settings(path: Path | None = None, base: Settings | None = None) -> Settings:
    """``base``, or else the default settings, with whatever the file at ``path`` changes."""
    base = base or _parse_settings(read_document(_CONFIG / "settings.yaml"), None)
    return base if path is None else _parse_settings(read_document(path), base)


def _parse_settings(document: Node, base: Settings | None) -> Settings:
    settings = build(Settings, document.without_format(FORMAT), base)
    least, most = settings.mpc.thrust_shares
    if not least <= _MAX_LEAST_THRUST < _MIN_MOST_THRUST <= most:
        section = document.mapping()["mpc"].mapping()
        raise section["thrust_shares"].error(
            f"the first may be at most {_MAX_LEAST_THRUST}, or the vehicle can't come down, "
            f"and the second must be at least {_MIN_MOST_THRUST}"
        )
    return settings


def parse_vehicle(document: Node) -> Vehicle:
    """The vehicle that a document describes."""
    vehicle = build(Vehicle, document.without_format(FORMAT))
    ratio = vehicle.max_thrust / (vehicle.mass * GRAVITY)
    if ratio < _MIN_THRUST_TO_WEIGHT:
        raise document.mapping()["mass"].error(
            f"with these rotors thrust-to-weight is {ratio:.2f}, and flight needs "
            f"{_MIN_THRUST_TO_WEIGHT}; is the mass in kilograms?"
        )
    if vehicle.hardware is not None:
        _check_thrust_curve(vehicle.hardware, vehicle.mass, document.mapping()["hardware"])
    return vehicle


def _check_thrust_curve(hardware: Hardware, mass: float, section: Node) -> None:
    idle, linear, square = hardware.thrust_curve
    rises = linear >= 0 and linear + 2 * square > 0
    if not (rises and idle < mass * GRAVITY / 2 and idle + linear + square > 1.2 * mass * GRAVITY):
        raise section.mapping()["thrust_curve"].error(
            "must rise from under half the vehicle's weight at throttle 0 to well over its "
            f"weight, {mass * GRAVITY:.1f} N, at throttle 1"
        )


def _dump(value: Any) -> str:
    content = {"format": FORMAT, **to_plain(value)}
    return yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True)
