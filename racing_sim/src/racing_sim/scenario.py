"""From the options of ``./race fly`` or a launch file to a mission, and a world to fly it in."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Mapping, Optional

import numpy as np

from racing_common.anchor import Anchor, start_pose
from racing_common.formats.calibration import load_camera
from racing_common.formats.schema import within
from racing_common.mission import Mission
from racing_common.track import Track
from racing_common.vehicle import Vehicle
from racing_onboard.options import (
    OPTION_NAMES,
    FlightOptions,
    Parts,
    check_names,
    load_mission,
    load_named_track,
    read_options,
)
from racing_sim.conditions import Conditions, GateMotion
from racing_sim.layouts import displaced, resized
from racing_sim.realism import Realism, load_realism
from racing_sim.sensors import DriftingOdometry


@dataclass(frozen=True)
class Options:
    """The options of a simulation, besides ``conditions`` and those of the flight."""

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
    parts: Parts = field(default_factory=Parts)
    motion: GateMotion | None = None

    @property
    def true_vehicle(self) -> Vehicle:
        """The aircraft that flies. ``conditions.effects`` holds the rest of the truth."""
        return self.conditions.true_vehicle(self.mission.vehicle)

    def odometry(self) -> DriftingOdometry:
        """Odometry that begins at the start of the mission's map."""
        anchor = Anchor.between(start_pose(self.world), start_pose(self.mission.track))
        rng = np.random.default_rng([self.seed, 2])
        return DriftingOdometry(self.drift, anchor, rng, self.conditions.effects)


SCENARIO_NAMES = (*OPTION_NAMES, "conditions", *(each.name for each in fields(Options)))
_OF_THE_LAUNCH = (  # arguments of sim.launch that change no scenario
    *("namespace", "out", "record", "patient", "onboard", "with_perception", "with_mapping"),
    *("with_planner", "with_mpc", "with_gate_odometry"),
)


def options_in(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a command's flags that `make_scenario` takes."""
    return {name: value for name, value in values.items() if name in SCENARIO_NAMES}


def make_scenario(values: Mapping[str, Any], folder: Path | str = Path()) -> Scenario:
    """Checks the launch arguments in ``values``, and reads their files from ``folder``.

    A value that is None or empty keeps its default. ``conditions`` may also be a `Realism`.
    """
    check_names(values, (*SCENARIO_NAMES, *_OF_THE_LAUNCH))
    folder = Path(folder)
    options, flight = read_options(Options, values), read_options(FlightOptions, values)
    mission = load_mission(values, folder)
    track = load_named_track(flight.track, folder, mission.vehicle.radius)
    realism = values.get("conditions") or "ideal"
    if not isinstance(realism, Realism):
        realism = load_realism(str(realism), folder)
    effects = realism.draw(mission.vehicle, options.seed)
    rng = np.random.default_rng(options.seed)
    world = resized(displaced(track, options.displace, rng), 1 + effects.gate_size)
    bearing = rng.uniform(0, 2 * math.pi)
    conditions = Conditions(
        lens=load_camera(folder / options.camera) if options.camera else None,
        grey=options.grey,
        wind=(options.wind * math.cos(bearing), options.wind * math.sin(bearing), 0.0),
        mass_factor=options.mass_factor,
        effects=effects,
    )
    parts = Parts.from_options(values, folder)
    return Scenario(mission, world, options.seed, options.drift, conditions, parts)
