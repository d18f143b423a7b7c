"""The aircraft and its camera, as one YAML file describes them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Optional, Tuple

from racing_common.camera import Camera, Mount
from racing_common.formats.schema import above, within
from racing_common.hardware import Hardware


@dataclass(frozen=True)
class Rotors:
    """Four rotors in a plus: 0 front (clockwise), 1 left, 2 back, 3 right."""

    arm_length: float = above(0)
    thrust_coefficient: float = above(0)
    torque_per_thrust: float = above(0)
    drag_coefficient: float = within(0, 1)
    rolling_coefficient: float = within(0, 1)
    max_speed: float = above(0)
    spin_up_time: float = above(0)
    spin_down_time: float = above(0)


@dataclass(frozen=True)
class OnboardCamera:
    """The camera's mounting, and the ideal lens that the simulators give it."""

    mount: Mount
    width: int = within(32, 4096)
    height: int = within(32, 4096)
    field_of_view_deg: float = within(20, 180)
    rate: float = within(1, 200)
    fisheye: bool = False  # simulate an equidistant lens, not a pinhole
    time_offset: float = within(-0.5, 0.5, default=0.0)  # s; mid-exposure is at the stamp plus this
    readout_time: float = within(0, 0.05, default=0.0)  # s from the top row to the bottom row

    @property
    def lens(self) -> Camera:
        """The simulated lens. Flight code takes the lens from ``camera_info`` instead."""
        if self.fisheye:
            focal = self.width / math.radians(self.field_of_view_deg)
            centre = (self.width - 1) / 2, (self.height - 1) / 2
            return Camera(
                self.width, self.height, (focal, focal), centre, "equidistant", (0.0,) * 4
            )
        return Camera.pinhole(self.width, self.height, self.field_of_view_deg)


@dataclass(frozen=True)
class Air:
    """How thrust and drag differ from the static model. ``race calibrate`` measures them."""

    thrust_scale: float = within(0.5, 1.6, default=1.0)  # delivered over commanded, at rest
    inflow_loss: float = within(0, 0.2, default=0.0)  # of full thrust, per m/s along the axis
    edgewise_gain: float = within(0, 0.2, default=0.0)  # m/s² of thrust per (m/s)² across it
    body_drag: Tuple[float, float, float] = within(0, 0.2, default=(0.0, 0.0, 0.0))  # 1/m


@dataclass(frozen=True)
class Uncalibrated:
    """The owner's values that ``race calibrate`` first replaced. Flight code ignores them.

    Simulated conditions are drawn around these, so a seed stays the aircraft that was calibrated.
    """

    mount: Mount
    drag: float = within(0, 2)
    rate_time_constants: Tuple[float, float, float] = within(0.02, 1)
    command_delay: float = within(0, 0.2)


@dataclass(frozen=True)
class Vehicle:
    """A quadrotor. ``config/vehicles/hummingbird.yaml`` explains each field and gives its unit."""

    name: str
    rotors: Rotors
    camera: OnboardCamera
    mass: float = above(0)
    inertia: Tuple[float, float, float] = above(0)
    radius: float = above(0)
    ground_clearance: float = within(0, 1)
    drag: float = within(0, 2)
    max_rates: Tuple[float, float, float] = above(0)
    rate_time_constants: Tuple[float, float, float] = within(0.02, 1)
    command_delay: float = within(0, 0.2)
    air: Air = Air()
    odometry_scale: float = within(0.8, 1.25, default=1.0)  # odometry's distances over true ones
    hardware: Optional[Hardware] = None
    uncalibrated: Optional[Uncalibrated] = None

    @property
    def max_thrust(self) -> float:
        """All four rotors at full speed, in newtons."""
        return 4 * self.rotors.thrust_coefficient * self.rotors.max_speed**2
