"""The ``hardware`` section of a vehicle file: its sensors and its flight controller."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Tuple

from racing_common.formats.schema import within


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
