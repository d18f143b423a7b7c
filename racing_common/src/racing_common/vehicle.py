"""The aircraft and its camera, as one YAML file describes them."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Optional, Tuple

from racing_common.camera import Camera, Mount
from racing_common.formats.schema import above, within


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
    field_of_view_deg: float = within(20, 150)
    rate: float = within(1, 200)

    @property
    def pinhole(self) -> Camera:
        """The simulated lens. Flight code takes the lens from ``camera_info`` instead."""
        return Camera.pinhole(self.width, self.height, self.field_of_view_deg)


class Axes(enum.Enum):
    """The axes of a sensor that is mounted square with the body."""

    FORWARD_LEFT_UP = "flu"
    FORWARD_RIGHT_DOWN = "frd"


class TwistFrame(enum.Enum):
    """The frame of an odometry's linear velocity."""

    BODY = "body"
    REFERENCE = "reference"


@dataclass(frozen=True)
class Hardware:
    """How a real vehicle's sensors and flight controller speak. See ``upboard.yaml``."""

    odometry_axes: Axes
    odometry_is_level: bool
    twist_frame: TwistFrame
    imu_axes: Axes
    thrust_curve: Tuple[float, float, float]
    coast_time: float = within(0.05, 1)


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
    hardware: Optional[Hardware] = None

    @property
    def max_thrust(self) -> float:
        """All four rotors at full speed, in newtons."""
        return 4 * self.rotors.thrust_coefficient * self.rotors.max_speed**2
