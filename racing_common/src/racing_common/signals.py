"""What flows between the stages. Each type has a ROS message; stamps are in seconds."""

from __future__ import annotations

import enum
import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from racing_common.camera import Camera
from racing_common.geometry import Array, norm, rotation_matrix
from racing_common.vehicle import Air

_ATTITUDE_JUMP = 0.3  # rad


class _Arrays:
    """Turns fields that are given as lists into arrays."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, (list, tuple)):
                with suppress(TypeError, ValueError):  # whoever checks the value says why
                    object.__setattr__(self, name, np.array(value, float))


@dataclass(frozen=True, eq=False)
class State(_Arrays):
    """The vehicle's motion in the odometry frame (ground truth: in the world frame)."""

    stamp: float
    position: Array  # m
    orientation: Array  # (w, x, y, z)
    velocity: Array  # m/s, in the same frame as the position
    rates_body: Array  # rad/s

    @cached_property
    def rotation(self) -> Array:
        """The matrix that turns body vectors into the odometry frame."""
        return rotation_matrix(self.orientation)

    def is_finite(self) -> bool:
        """Whether every number is finite and the orientation is a rotation."""
        vectors = self.position, self.velocity, self.rates_body
        total = self.stamp + sum(vector.dot(vector) for vector in vectors)
        return math.isfinite(total) and abs(self.orientation.dot(self.orientation) - 1) < 0.01

    def jumps_to(self, later: State, distance: float) -> bool:
        """Whether ``later`` lies further from here, or is turned more, than motion explains."""
        span = later.stamp - self.stamp
        moved = later.position - self.position - (self.velocity + later.velocity) * (span / 2)
        turned = 2 * math.acos(min(abs(self.orientation.dot(later.orientation)), 1.0))
        turnable = max(norm(self.rates_body), norm(later.rates_body)) * span
        return norm(moved) > distance or turned > turnable + _ATTITUDE_JUMP


@dataclass(frozen=True, eq=False)
class Imu(_Arrays):
    """One inertial sample."""

    stamp: float
    rates_body: Array  # rad/s
    specific_force_body: Array  # m/s², about +9.8 on z in hover

    def is_finite(self) -> bool:
        """Whether every number is finite."""
        return math.isfinite(self.rates_body.dot(self.specific_force_body) + self.stamp)


class Frame(NamedTuple):
    """One image, 8-bit RGB (h, w, 3) or grey (h, w), and its lens."""

    stamp: float  # s, the capture time
    image: Array
    camera: Camera


@dataclass(frozen=True, eq=False)
class GateMeasurement(_Arrays):
    """One gate in one image, if its opening has the track's ``gate_size``.

    ``mean`` is (r, θ, ψ, φ) along the body's axes, from the camera's centre: range, polar angle
    from +z, azimuth from +x, and the azimuth of the gate's normal. In level flight φ is the gate's
    heading less the vehicle's. A gate looks the same from behind, so φ holds modulo π.
    """

    mean: Array
    variance: Array
    score: float  # the confidence that this is a gate, 0 to 1
    pixel: Array  # (u, v) of the centre, in the image as given
    corners_body: Array  # (4, 3) unit rays to the opening's corners, clockwise as seen

    def is_valid(self) -> bool:
        """Whether its arrays have the right shapes and are finite, with positive variances."""
        arrays = self.mean, self.variance, self.pixel, self.corners_body
        if [getattr(array, "shape", None) for array in arrays] != [(4,), (4,), (2,), (4, 3)]:
            return False
        total = self.score + sum(array.sum() for array in arrays)
        return bool(math.isfinite(total) and self.mean[0] > 0 and self.variance.min() > 0)


@dataclass(frozen=True, eq=False)
class GateMeasurements:
    """Every gate found in the image captured at ``stamp``; often none."""

    stamp: float
    gates: tuple[GateMeasurement, ...]


@dataclass(frozen=True, eq=False)
class GateMap(_Arrays):
    """The estimate of each of the track's ``frames`` in the odometry frame, and race progress."""

    stamp: float
    poses: Array  # (n, 4): x, y, z, yaw
    covariances: Array  # (n, 4, 4)
    last_seen: Array  # (n,) stamp of the last measurement used; -inf before the first
    start_pose: Array  # (4,) the track's start in the odometry frame, which shows the drift
    passed: int  # gate passes so far; the next entry is passed % len(track.gates)
    image_stamp: float  # of the newest image considered; -inf before the first


@dataclass(frozen=True, eq=False)
class Reference(_Arrays):
    """The path ahead, sampled every ``step`` seconds from where the vehicle was at ``stamp``."""

    stamp: float
    step: float  # s
    positions: Array  # (n, 3) m
    velocities: Array  # (n, 3) m/s
    accelerations: Array  # (n, 3) m/s²
    look_at: Array  # (n, 3) m, the point to keep in view
    finished: bool = False  # every gate is passed and the path has come to rest

    def is_valid(self) -> bool:
        """Whether its four arrays are finite and have one shape (n, 3), with a positive step."""
        arrays = self.positions, self.velocities, self.accelerations, self.look_at
        shape = (max(len(self.positions), 1), 3)
        if any(not isinstance(array, np.ndarray) or array.shape != shape for array in arrays):
            return False
        return self.step > 0 and math.isfinite(self.step + sum(array.sum() for array in arrays))


@dataclass(frozen=True, eq=False)
class Command(_Arrays):
    """Collective thrust and body rates. Zero thrust stops the motors."""

    stamp: float
    thrust: float  # N
    rates_body: Array  # rad/s


class Phase(enum.Enum):
    """What the controller is doing."""

    IDLE = "idle"  # on the ground, motors off
    TAKEOFF = "takeoff"
    RACE = "race"
    HOLD = "hold"
    LAND = "land"
    FAILSAFE = "failsafe"  # silent, so that the guard downstream brings the vehicle down
    MANUAL = "manual"  # the pilot's radio has control


@dataclass(frozen=True, eq=False)
class FlightEnvelope:
    """What the controller has learnt of the vehicle, and how much of it a plan may use."""

    air: Air  # estimated with caution: on the side of less thrust
    rotor_drag: float  # 1/s
    wind: Array  # (2,) m/s
    command_delay: float  # s
    thrust_share: float  # of full thrust: the most that flight so far justifies
    efforts: Array  # for the leg to each gate: 0 to 1, the share of the settings' limits to use
    margin: float  # m to add to the gate margin, for tracking error
    speed_limit: float  # m/s, from the supervisor
    limited_by: str  # what limits the speed now


@dataclass(frozen=True)
class ControllerStatus:
    """The controller's phase and health."""

    stamp: float
    phase: Phase
    reason: str  # why it entered this phase
    flight: int  # counts take-offs; each one starts a new race
    tracking_error: float  # m from the reference
    thrust_scale: float  # the thrust delivered over the thrust asked for
    solve_time: float  # s in the solver, in the last tick
    envelope: FlightEnvelope | None = None  # it travels on a topic of its own

    @property
    def limited_by(self) -> str:
        """What limits the speed of the race; empty in other phases."""
        return self.envelope.limited_by if self.envelope and self.phase is Phase.RACE else ""

    @classmethod
    def before_flight(cls) -> ControllerStatus:
        """What to assume until the controller has reported."""
        return cls(0.0, Phase.IDLE, "", 0, 0.0, 1.0, 0.0)
