"""The ``hardware`` section of a vehicle file: its sensors and its flight controller."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Tuple

from racing_common.camera import Mount
from racing_common.formats.schema import within

_CENTRED = Mount()


class Axes(enum.Enum):
    """A sensor's own axes, before its mount turns them."""

    FORWARD_LEFT_UP = "flu"
    FORWARD_RIGHT_DOWN = "frd"
    OPTICAL = "optical"  # right, down, forward


class TwistFrame(enum.Enum):
    """The frame of an odometry's linear velocity."""

    BODY = "body"
    REFERENCE = "reference"


@dataclass(frozen=True)
class Hardware:
    """The conventions of a real vehicle's sensors and flight controller. See ``upboard.yaml``."""

    odometry_axes: Axes
    odometry_is_level: bool
    twist_frame: TwistFrame
    imu_axes: Axes
    thrust_curve: Tuple[float, float, float]
    coast_time: float = within(0.05, 1)
    odometry_mount: Mount = _CENTRED
    imu_mount: Mount = _CENTRED
