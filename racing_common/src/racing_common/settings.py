"""The tunable constants. ``config/settings.yaml`` holds the defaults, meanings and units."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Tuple

from racing_common.formats.schema import above, within


class PlannerKind(enum.Enum):
    """How the path through the gates is made."""

    WAYPOINTS = "waypoints"
    RACING = "racing"


class OdometryKind(enum.Enum):
    """Where the vehicle's state comes from."""

    EXTERNAL = "external"
    GATES = "gates"


class Assignment(enum.Enum):
    """Which gate a measurement updates."""

    ALL_VISIBLE = "all_visible"
    NEXT_GATE = "next_gate"


@dataclass(frozen=True)
class RaceSettings:
    """What to fly."""

    planner: PlannerKind
    vision: bool
    speed: float = within(0.2, 100)
    laps: int = within(1, 10_000)
    odometry_source: OdometryKind = OdometryKind.EXTERNAL


@dataclass(frozen=True)
class MappingSettings:
    """The gate filters."""

    assignment: Assignment
    share_drift: bool
    prior_sigma: Tuple[float, float, float, float] = above(0)
    wander: Tuple[float, float, float, float] = within(0, 10)
    drift: Tuple[float, float, float, float] = within(0, 10)
    correlation_time: float = within(0, 10)
    attitude_sigma: float = within(0, 1)
    stamp_sigma: float = within(0, 1)
    max_range: float = above(0)
    gate_sigmas: float = above(0)
    max_move: float = within(0, 100)


@dataclass(frozen=True)
class PlanningSettings:
    """What both planners share."""

    rate: float = within(5, 100)
    waypoint_offset: float = within(0.3, 10)
    frame_margin: float = within(0, 5)
    min_height: float = within(0.1, 10)
    acceleration: float = above(0)
    corner_cut: float = above(0)
    unsure_sigma: float = above(0)
    look_distance: float = above(0)
    search_speed: float = above(0)
    search_time: float = within(0, 600)


@dataclass(frozen=True)
class RacingSettings:
    """The racing line."""

    thrust_share: float = within(0.1, 1)
    rate_share: float = within(0.05, 1)
    min_lift: float = within(0.5, 9)
    gate_margin: float = within(0, 5)
    margin_sigmas: float = within(0, 10)
    scouting_speed: float = above(0)
    first_lap_speed: float = above(0)
    agility: float = above(0)
    iterations: int = within(1, 100)
    first_thrust_share: float = within(0.3, 1, default=0.3)
    leg_efforts: Tuple[float, ...] = within(0.25, 1, default=())


@dataclass(frozen=True)
class MpcWeights:
    """The diagonal of the MPC's cost."""

    position: Tuple[float, float, float] = above(0)
    velocity: float = above(0)
    attitude: float = above(0)
    view: Tuple[float, float] = within(0, 1e6)
    thrust: float = above(0)
    rates: Tuple[float, float, float] = above(0)
    torque: float = within(0, 1e6)


@dataclass(frozen=True)
class MpcSettings:
    """The tracking controller."""

    weights: MpcWeights
    rate: float = within(20, 500)
    steps: int = within(5, 100)
    step: float = within(0.01, 0.2)
    thrust_shares: Tuple[float, float] = within(0.01, 1)
    observer_bandwidth: float = within(0, 20)


@dataclass(frozen=True)
class SafetySettings:
    """The supervisor's limits."""

    takeoff_height: float = within(0.3, 20)
    climb_speed: float = within(0.1, 5)
    landing_speed: float = within(0.3, 3)
    braking: float = within(1, 30)
    fence_margin: float = above(0)
    ceiling_margin: float = above(0)
    max_tracking_error: float = above(0)
    odometry_warning: float = above(0)
    odometry_timeout: float = above(0)
    odometry_jump: float = above(0)
    camera_timeout: float = above(0)
    reference_timeout: float = above(0)
    command_timeout: float = above(0)
    recovery_time: float = within(0, 600)
    stall_time: float = above(0)


@dataclass(frozen=True)
class Settings:
    """Every section of the settings file."""

    race: RaceSettings
    mapping: MappingSettings
    planning: PlanningSettings
    racing: RacingSettings
    mpc: MpcSettings
    safety: SafetySettings
