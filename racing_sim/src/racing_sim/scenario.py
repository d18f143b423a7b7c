"""From the options of ``./race fly`` or a launch file to a mission, and a world to fly it in."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Mapping, Optional

import numpy as np

from racing_common.anchor import Anchor, start_pose
from racing_common.catalogue import find_track
from racing_common.errors import InputError
from racing_common.formats.calibration import load_camera
from racing_common.formats.document import Node
from racing_common.formats.schema import build, within
from racing_common.formats.track_file import load_track
from racing_common.mission import Mission, load_settings, load_vehicle
from racing_common.settings import RaceSettings
from racing_common.track import Track
from racing_sim.conditions import Conditions, GateMotion
from racing_sim.layouts import displaced
from racing_sim.sensors import DriftingOdometry


@dataclass(frozen=True)
class Options:
    """What a user may choose, but for the settings file's ``race`` section."""

    track: str = "hall"
    map: Optional[str] = None
    vehicle: str = "hummingbird"
    settings: Optional[str] = None
    weights: Optional[str] = None
    camera: Optional[str] = None
    grey: bool = False
    seed: int = within(0, 2**31 - 1, default=0)
    displace: float = within(0, 10, default=0.0)
    drift: float = within(0, 20, default=0.5)
    wind: float = within(0, 20, default=0.0)
    mass_factor: float = within(0.5, 2, default=1.0)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A mission, and the truth that the flight code is not told."""

    mission: Mission
    world: Track
    seed: int = 0
    drift: float = 0.5  # percent of the distance flown
    conditions: Conditions = field(default_factory=Conditions)
    weights: Path | None = None
    motion: GateMotion | None = None

    def odometry(self) -> DriftingOdometry:
        """Odometry that begins at the start of the mission's map."""
        anchor = Anchor.between(start_pose(self.world), start_pose(self.mission.track))
        return DriftingOdometry(self.drift, anchor, np.random.default_rng([self.seed, 2]))


class _Option(Node):
    """A value that stood on a command line, and so has no line number."""

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.key}: {cause}")


def make_scenario(values: Mapping[str, Any], folder: Path = Path()) -> Scenario:
    """Checks `Options` and `RaceSettings` given by name, and reads their files from ``folder``.

    A value that is None or empty keeps its default.
    """
    options = build(Options, _section(Options, values))

    def located(name: str) -> str:
        return str(folder / name) if (folder / name).exists() else name

    vehicle = load_vehicle(located(options.vehicle))
    settings = load_settings(folder / options.settings if options.settings else None)
    race = build(RaceSettings, _section(RaceSettings, values), settings.race)
    track = load_track(find_track(located(options.track)), vehicle.radius)
    told = load_track(find_track(located(options.map)), vehicle.radius) if options.map else track

    rng = np.random.default_rng(options.seed)
    world = displaced(track, options.displace, rng)
    bearing = rng.uniform(0, 2 * math.pi)
    conditions = Conditions(
        lens=load_camera(folder / options.camera) if options.camera else None,
        grey=options.grey,
        wind=(options.wind * math.cos(bearing), options.wind * math.sin(bearing), 0.0),
        mass_factor=options.mass_factor,
    )
    mission = Mission(told, vehicle, replace(settings, race=race))
    weights = folder / options.weights if options.weights else None
    return Scenario(mission, world, options.seed, options.drift, conditions, weights)


def _section(kind: Any, values: Mapping[str, Any]) -> Node:
    given = {each.name: values.get(each.name) for each in fields(kind)}
    children: dict[str, Node] = {
        name: _Option(str(value), "", 0, name)
        for name, value in given.items()
        if value not in (None, "")
    }
    return _Option(children, "", 0)
