"""What a `Px4Link` exchanges with PX4, whether MAVROS or a `MavlinkPort` carries it."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

from racing_common.geometry import Array

OFFBOARD = "OFFBOARD"
CRITICAL, FLIGHT_TERMINATION = 5, 8  # MAV_STATE: in a failsafe, and with the kill switch engaged
ARM_DISARM, FORCE = 400, 21196.0  # the MAV_CMD, and its param2 that disarms in the air
REQUEST_MESSAGE = 512  # the MAV_CMD; with a param1 of 0 it asks for a heartbeat


@dataclass(frozen=True)
class Heartbeat:
    """HEARTBEAT, or mavros_msgs/State. Modes have MAVROS's names."""

    armed: bool
    mode: str
    system_status: int = 0

    @property
    def is_ours(self) -> bool:
        """Whether PX4 flies our set-points."""
        return self.armed and self.mode == OFFBOARD


@dataclass(frozen=True)
class Charge:
    """BATTERY_STATUS, or sensor_msgs/BatteryState."""

    share: float  # 0 to 1, and negative if it is not measured
    voltage: float = math.nan  # V


@dataclass(frozen=True)
class Channels:
    """RC_CHANNELS, or mavros_msgs/RCIn."""

    pulses: tuple[int, ...]  # µs
    rssi: int = 255  # a receiver that has lost its transmitter may go on sending, with 0 here


@dataclass(frozen=True, eq=False)
class Setpoint:
    """SET_ATTITUDE_TARGET, or mavros_msgs/AttitudeTarget."""

    rates_body: Array  # rad/s
    throttle: float  # before MAVROS scales it


class Request(enum.Enum):
    """A command, or a service call."""

    OFFBOARD = enum.auto()
    ARM = enum.auto()
    DISARM = enum.auto()  # PX4 denies it in the air
    FORCE_DISARM = enum.auto()
    HEARTBEAT = enum.auto()  # at once; unasked, it sends one a second
