"""Getting into and out of PX4's OFFBOARD mode, and its throttle."""

from __future__ import annotations

import enum
import math

OFFBOARD = "OFFBOARD"
_STREAM_TIME = 1.2  # s of set-points that PX4 wants before it accepts the mode
_RETRY_TIME = 0.5  # s


def throttle(curve: tuple[float, float, float], thrust: float) -> float:
    """The throttle, 0 to 1, at which a thrust curve a + b u + c u² gives ``thrust``."""
    idle, linear, square = curve
    extra = min(thrust - idle, linear + square)
    if extra <= 0:
        return 0.0
    return min(2 * extra / (linear + math.sqrt(max(linear**2 + 4 * square * extra, 0.0))), 1.0)


class Request(enum.Enum):
    """A service call to make."""

    OFFBOARD = enum.auto()
    ARM = enum.auto()
    DISARM = enum.auto()


class OffboardLink:
    """Streams, switches mode and arms when thrust is first wanted, and only then.

    Once PX4 has flown on our set-points, any change of mode or arming is the pilot's, and is never
    undone from here.
    """

    def __init__(self) -> None:
        self._armed, self._mode = False, ""
        self._wanted_since = math.inf
        self._has_flown = False
        self._asked_at = -math.inf

    @property
    def has_control(self) -> bool:
        """Whether PX4 is flying our set-points."""
        return self._armed and self._mode == OFFBOARD

    @property
    def is_overridden(self) -> bool:
        """Whether the pilot has the vehicle."""
        return not self.has_control and (self._armed or self._has_flown)

    @property
    def is_streaming(self) -> bool:
        """Without a stream PX4 refuses OFFBOARD, which keeps a pilot from switching to nothing."""
        return self._wanted_since < math.inf or self.has_control

    @property
    def passes_thrust(self) -> bool:
        """Until the first arming, the stream asks for none."""
        return self._has_flown

    def add_state(self, armed: bool, mode: str) -> None:
        """Takes what PX4 reports. Only this confirms a request."""
        self._armed, self._mode = armed, mode

    def update(self, now: float, wants_thrust: bool) -> Request | None:
        """What to ask of PX4 now, if anything."""
        self._wanted_since = min(self._wanted_since, now) if wants_thrust else math.inf
        self._has_flown = wants_thrust and (self._has_flown or self.has_control)
        if not wants_thrust:
            request = Request.DISARM if self.has_control else None
        elif self._has_flown or self._armed or now - self._wanted_since < _STREAM_TIME:
            request = None
        else:
            request = Request.ARM if self._mode == OFFBOARD else Request.OFFBOARD
        if request is None or now - self._asked_at < _RETRY_TIME:
            return None
        self._asked_at = now
        return request
