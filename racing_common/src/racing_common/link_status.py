"""What the output stage knows of the flight controller, and tells the supervisor."""

from __future__ import annotations

import enum
from dataclasses import dataclass


class Authority(enum.Enum):
    """Whose commands reach the motors."""

    NOBODY = "nobody"  # disarmed, or arming is not confirmed yet
    COMPUTER = "computer"
    PILOT = "pilot"  # the radio, or a failsafe mode of the flight controller


class Battery(enum.Enum):
    """The charge that is left."""

    UNKNOWN = "unknown"
    GOOD = "good"
    LOW = "low"  # warns, and forbids a take-off
    CRITICAL = "critical"  # lands


@dataclass(frozen=True)
class LinkStatus:
    """The default describes a link that is always armed, such as a simulator's."""

    authority: Authority = Authority.COMPUTER
    fault: str = ""  # why the link is not fit to fly, with the fix
    stop_reason: str = ""  # why the motors are off although thrust was commanded
    battery: Battery = Battery.UNKNOWN
    is_throttle_closed: bool = False  # the pilot has control, with the throttle stick at idle
