"""How a simulated flight differs from what the flight code is told."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from racing_common.anchor import frame_poses
from racing_common.camera import Camera
from racing_common.track import Track
from racing_common.vehicle import Vehicle
from racing_sim.effects import Effects, true_vehicle


@dataclass(frozen=True)
class Conditions:
    """How the simulated world differs from what the vehicle file says."""

    lens: Camera | None = None
    grey: bool = False
    wind: tuple[float, float, float] = (0.0, 0.0, 0.0)  # m/s, steady, on top of ``effects``
    mass_factor: float = 1.0  # on top of ``effects``
    effects: Effects = field(default_factory=Effects)

    def true_vehicle(self, vehicle: Vehicle) -> Vehicle:
        """The aircraft that flies when the flight code is given ``vehicle``."""
        aircraft = true_vehicle(vehicle, self.effects)
        return replace(aircraft, mass=aircraft.mass * self.mass_factor)


@dataclass(frozen=True)
class GateMotion:
    """One gate moves by ``shift`` during the flight: in a jump, or swaying to and fro."""

    frame: int
    shift: tuple[float, float, float]  # m
    after_passes: int = 0  # it stands still until the vehicle has passed this many gates
    sway_speed: float = 0.0  # m/s at the most

    def apply(self, world: Track, time: float) -> Track:
        """``world``, ``time`` seconds after the motion began."""
        reach = math.dist(self.shift, (0, 0, 0))
        share = math.sin(time * self.sway_speed / reach) if self.sway_speed else 1.0
        poses = frame_poses(world)
        poses[self.frame, :3] += share * np.array(self.shift)
        return world.with_frames(poses)
