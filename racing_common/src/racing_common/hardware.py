"""The ``hardware`` section of a vehicle file: its sensors and its flight controller."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import NamedTuple, Optional, Tuple

from racing_common.camera import Mount
from racing_common.errors import InputError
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


class OdometrySensor(NamedTuple):
    """The conventions of a source of external odometry."""

    axes: Axes
    is_level: bool
    twist_frame: TwistFrame
    mount: Mount


@dataclass(frozen=True)
class Hardware:
    """The conventions of a real vehicle's sensors and flight controller. See ``upboard.yaml``."""

    imu_axes: Axes
    thrust_curve: Tuple[float, float, float]
    imu_mount: Mount = _CENTRED
    request_channel: int = within(0, 16, default=0)  # the radio's land, hold and start switch
    odometry_axes: Optional[Axes] = None  # a flight by camera and IMU needs none from here on
    odometry_is_level: Optional[bool] = None
    twist_frame: Optional[TwistFrame] = None
    odometry_mount: Mount = _CENTRED
    coast_time: float = within(0.05, 1, default=0.5)

    @property
    def odometry(self) -> OdometrySensor:
        """Raises InputError if the file doesn't describe one: a wrong guess would crash."""
        axes, is_level, twist_frame = self.odometry_axes, self.odometry_is_level, self.twist_frame
        if axes is None or is_level is None or twist_frame is None:
            keys = ("odometry_axes", "odometry_is_level", "twist_frame")
            missing = ", ".join(key for key in keys if getattr(self, key) is None)
            raise InputError(
                f"the vehicle file's hardware section lacks {missing}, which external odometry "
                "needs; see upboard.yaml, or fly by camera and IMU with --odometry-source gates"
            )
        return OdometrySensor(axes, is_level, twist_frame, self.odometry_mount)
