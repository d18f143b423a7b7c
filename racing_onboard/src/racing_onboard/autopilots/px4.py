"""PX4 through MAVROS: OFFBOARD mode, arming, the kill switch and the throttle."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

import numpy as np

from racing_common.geometry import Array
from racing_common.link_status import Authority, Battery, LinkStatus
from racing_common.signals import Command
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.link import AutopilotLink
from racing_onboard.autopilots.px4_parameters import Parameters
from racing_onboard.odometry import hardware_of

OFFBOARD = "OFFBOARD"
FLIGHT_TERMINATION = 8  # MAV_STATE, while the kill switch is engaged
ARM_DISARM, FORCE = 400, 21196.0  # the MAV_CMD, and its param2 that disarms in the air

_STREAM_TIME = 1.1  # s of set-points that PX4 wants before it accepts the mode
_ANSWER_TIME = 2.5  # s for the heartbeat, which comes at 1 Hz, to confirm a request
_LINK_TIMEOUT = 2.5  # s
_LOW_CHARGE, _CRITICAL_CHARGE = 0.25, 0.15  # above PX4's own thresholds, so that we act first


def throttle(curve: tuple[float, float, float], thrust: float) -> float:
    """The throttle, 0 to 1, at which a thrust curve a + b u + c u² gives ``thrust``."""
    idle, linear, square = curve
    extra = min(thrust - idle, linear + square)
    if extra <= 0:
        return 0.0
    return min(2 * extra / (linear + math.sqrt(max(linear**2 + 4 * square * extra, 0.0))), 1.0)


@dataclass(frozen=True)
class Heartbeat:
    """mavros_msgs/State."""

    armed: bool
    mode: str
    system_status: int = 0


@dataclass(frozen=True)
class Charge:
    """The percentage of sensor_msgs/BatteryState: 0 to 1, and negative if it is not measured."""

    share: float


@dataclass(frozen=True, eq=False)
class Setpoint:
    """mavros_msgs/AttitudeTarget."""

    rates_body: Array  # rad/s
    throttle: float  # before MAVROS scales it


class Request(enum.Enum):
    """A service call to make."""

    OFFBOARD = enum.auto()
    ARM = enum.auto()
    DISARM = enum.auto()  # PX4 denies it in the air
    FORCE_DISARM = enum.auto()


class _Stage(enum.Enum):
    OFF = enum.auto()  # no thrust is wanted
    STREAMING = enum.auto()
    SWITCHING = enum.auto()
    ARMING = enum.auto()
    ARMED = enum.auto()  # by us or by the pilot
    STOPPED = enum.auto()  # although thrust is wanted


class Px4Link(AutopilotLink):
    """What it knows of PX4 can be a second old, so it asks for the mode and
    for arming once each, straight after a heartbeat that shows no action by the pilot.

    For the same reason only the operator's cut and the kill switch force a disarm. Any other stop
    may rest on a takeover that is not known yet.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._curve = hardware_of(vehicle).thrust_curve
        self._state, self._heard_at = Heartbeat(False, ""), -math.inf
        self._parameters: Parameters | None = None
        self._first_scaling: float | None = None
        self._battery = Battery.UNKNOWN
        self._stage, self._since = _Stage.OFF, -math.inf
        self._stop_reason = ""
        self._forces_disarm = False
        self._requests: list[Request] = []

    def receive(self, now: float, message: Heartbeat | Charge | Parameters) -> None:
        """See `AutopilotLink`."""
        if isinstance(message, Heartbeat):
            if now - self._heard_at > _LINK_TIMEOUT and not message.armed:
                self._parameters = self._first_scaling = None  # MAVROS may have been restarted
            last, self._state, self._heard_at = self._state, message, now
            self._on_heartbeat(now, last, message)
        elif isinstance(message, Charge):
            self._battery = _battery(message.share)
        else:
            self._parameters = message
            if self._first_scaling is None:
                self._first_scaling = message.thrust_scaling

    def send(self, now: float, command: Command) -> list[Setpoint | Request]:
        """See `AutopilotLink`. With no stream PX4 refuses OFFBOARD, even to the pilot."""
        if command.thrust <= 0:
            if self._stage is _Stage.ARMING or (self._stage is _Stage.ARMED and self._is_ours):
                self._disarm()
            self._stage, self._stop_reason = _Stage.OFF, ""
        elif self._stage is _Stage.OFF:
            self._enter(_Stage.ARMED if self._state.armed else _Stage.STREAMING, now)
        elif self._stage not in (_Stage.ARMED, _Stage.STOPPED) and now - self._since > (
            _ANSWER_TIME + _STREAM_TIME * (self._stage is _Stage.STREAMING)
        ):
            refused = "arm" if self._stage is _Stage.ARMING else "enter OFFBOARD"
            self._stop(f"PX4 did not {refused}: MAVROS's log has its reason")

        messages: list[Setpoint | Request] = [*self._requests]
        self._requests = []
        if self._stage is _Stage.ARMED:
            share = throttle(self._curve, command.thrust) / (self._first_scaling or 1.0)
            messages.append(Setpoint(command.rates_body, share))
        elif self._stage not in (_Stage.OFF, _Stage.STOPPED) or self._is_ours:
            messages.append(Setpoint(np.zeros(3), 0.0))
        return messages

    def cut(self, now: float) -> None:
        """See `AutopilotLink`."""
        if self._is_ours:
            self._forces_disarm = True
            self._disarm()

    def status(self, now: float) -> LinkStatus:
        """See `AutopilotLink`."""
        authority = Authority.COMPUTER if self._is_ours else Authority.PILOT
        if not self._state.armed or self._state.system_status == FLIGHT_TERMINATION:
            authority = Authority.NOBODY
        return LinkStatus(authority, self._fault(now), self._stop_reason, self._battery)

    @property
    def _is_ours(self) -> bool:
        return self._state.armed and self._state.mode == OFFBOARD

    def _on_heartbeat(self, now: float, last: Heartbeat, state: Heartbeat) -> None:
        stage = self._stage
        self._forces_disarm = self._forces_disarm and self._is_ours
        if state.system_status == FLIGHT_TERMINATION:
            self._forces_disarm = self._is_ours  # or releasing the switch restarts the motors
            self._stop("the kill switch was engaged")
        elif last.armed and not state.armed and (stage is _Stage.ARMED or last.mode != OFFBOARD):
            self._stop("PX4 was disarmed")
        elif stage in (_Stage.STREAMING, _Stage.SWITCHING, _Stage.ARMING):
            self._start_up(now, last, state)
        if self._stage in (_Stage.OFF, _Stage.STOPPED) and self._is_ours:
            self._disarm()

    def _start_up(self, now: float, last: Heartbeat, state: Heartbeat) -> None:
        if state.armed:
            self._enter(_Stage.ARMED, now)
        elif state.mode not in (last.mode, OFFBOARD):
            self._stop("the pilot changed mode during the start")
        elif self._stage is _Stage.STREAMING and now - self._since > _STREAM_TIME:
            self._enter(_Stage.SWITCHING, now)
            self._requests = [Request.OFFBOARD]
        elif self._stage is _Stage.SWITCHING and state.mode == OFFBOARD:
            self._enter(_Stage.ARMING, now)
            self._requests = [Request.ARM]

    def _enter(self, stage: _Stage, now: float) -> None:
        self._stage, self._since = stage, now

    def _stop(self, reason: str) -> None:
        self._stage, self._stop_reason, self._requests = _Stage.STOPPED, reason, []

    def _disarm(self) -> None:
        self._requests = [Request.FORCE_DISARM if self._forces_disarm else Request.DISARM]

    def _fault(self, now: float) -> str:
        if now - self._heard_at > _LINK_TIMEOUT:
            return "no heartbeat from PX4: start MAVROS and connect it"
        if self._state.system_status == FLIGHT_TERMINATION:
            return "the kill switch is engaged: release it"
        if self._parameters is None:
            return "PX4's parameters have not been read yet"
        if self._parameters.thrust_scaling != self._first_scaling:
            return "MAVROS reads setpoint_raw/thrust_scaling only as it starts: restart MAVROS"
        if self._stage is _Stage.OFF and self._is_ours:
            return "PX4 is still armed: wait for it to disarm"
        return self._parameters.fault


def _battery(share: float) -> Battery:
    if not share >= 0:
        return Battery.UNKNOWN
    if share < _CRITICAL_CHARGE:
        return Battery.CRITICAL
    return Battery.LOW if share < _LOW_CHARGE else Battery.GOOD
