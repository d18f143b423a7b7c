"""A stand-in for PX4 behind MAVROS, after the sources of its commander and its streams."""

from __future__ import annotations

import math
from typing import Mapping, Union

import numpy as np

from racing_common.link_status import Authority
from racing_common.signals import Command
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.px4_messages import (
    CRITICAL,
    FLIGHT_TERMINATION,
    OFFBOARD,
    Channels,
    Charge,
    Heartbeat,
    Request,
    Setpoint,
)
from racing_onboard.autopilots.px4_parameters import Parameters
from racing_onboard.odometry import hardware_of
from racing_sim.stand_in.autopilot import OFF, Aircraft, Radio
from racing_sim.stand_in.px4_commander import STABILIZED, Commander

DEFAULTS = {
    "COM_RC_OVERRIDE": 1,
    "COM_RC_IN_MODE": 3,
    "COM_OF_LOSS_T": 1.0,
    "COM_OBL_RC_ACT": 0,
    "COM_RCL_EXCEPT": 0,
    "NAV_RCL_ACT": 2,
    "FD_FAIL_R": 60,
    "FD_FAIL_P": 60,
    "RC_MAP_KILL_SW": 0,
}
DOCUMENTED = {
    **DEFAULTS,
    "COM_RC_OVERRIDE": 3,
    "COM_RC_IN_MODE": 0,
    "COM_OF_LOSS_T": 0.3,
    "COM_OBL_RC_ACT": 1,
    "NAV_RCL_ACT": 3,
    "FD_FAIL_R": 0,
    "FD_FAIL_P": 0,
    "RC_MAP_KILL_SW": 7,
}
Report = Union[Heartbeat, Charge, Channels, Parameters]

_STANDBY, _ACTIVE = 3, 4  # MAV_STATE
_HEARTBEAT_PERIOD, _CHANNELS_PERIOD = 1.0, 0.05  # s
_RADIO_TIMEOUT = 0.5  # s, COM_RC_LOSS_T
_OVERTURN_TIME = 0.3  # s beyond FD_FAIL_R or FD_FAIL_P
_LAND_DETECTION = 0.4  # s on the ground at low throttle
_LOW_THROTTLE = 0.2
_DISARM_LANDED, _DISARM_WAITING, _DISARM_KILLED = 2.0, 10.0, 5.0  # s, PX4's defaults
_STICK_OVERRIDE = 0.3  # of a stick's travel
_IDLE_THRUST = 0.1  # N


class Px4:
    """A `StandInAutopilot`. Unless told otherwise, its parameters are as docs/drone.md asks."""

    has_kill_switch = True

    def __init__(self, vehicle: Vehicle, parameters: Mapping[str, float] = DOCUMENTED) -> None:
        self.parameters = Parameters(parameters, thrust_scaling=1.0)
        self.commander = Commander()
        self.passes_arming_checks = True
        self.takes_thrust = True  # MAVROS does not, if it started without a thrust_scaling
        self.command = OFF
        hardware = hardware_of(vehicle)
        self._curve, self._request_channel = hardware.thrust_curve, hardware.request_channel
        self._radio: Radio | None = None
        self._throttle, self._has_flown, self._is_asked = 0.0, False, False
        self._killed_since = self._landed_since = self._tilted_since = math.inf
        self._received = self._reported_at = self._radio_at = self._channels_at = -math.inf

    @property
    def is_armed(self) -> bool:
        """Whether it is armed, even with the kill switch engaged."""
        return self.commander.is_armed

    @property
    def mode(self) -> str:
        """The mode that it flies, which is a failsafe's while there is one."""
        return self.commander.mode

    @property
    def authority(self) -> Authority:
        """See `StandInAutopilot`."""
        if not self.is_armed or self._killed_since < math.inf:
            return Authority.NOBODY
        return Authority.COMPUTER if self.mode == OFFBOARD else Authority.PILOT

    def receive(self, now: float, message: Setpoint | Request) -> None:
        """See `StandInAutopilot`."""
        if isinstance(message, Setpoint):
            if self.takes_thrust or not message.throttle:
                self._follow(now, message)
        elif message is Request.HEARTBEAT:
            self._is_asked = True
        elif message is Request.OFFBOARD:
            self.commander.select(OFFBOARD)
        elif message is Request.ARM:
            self._arm(now)
        elif message is Request.FORCE_DISARM or now - self._landed_since > _LAND_DETECTION:
            self.commander.is_armed = False

    def step(self, now: float, radio: Radio, aircraft: Aircraft) -> list[Report]:
        """See `StandInAutopilot`."""
        commander, values = self.commander, self.parameters.values
        self._radio_at = now if radio.is_on else self._radio_at
        commander.has_radio = now - self._radio_at < _RADIO_TIMEOUT
        commander.has_stream = now - self._received < values["COM_OF_LOSS_T"]
        if radio.is_on:
            self._on_radio(now, radio, aircraft)
        elif not commander.has_radio:
            self._radio = None
        limit = math.radians(min(values[name] or math.inf for name in ("FD_FAIL_R", "FD_FAIL_P")))
        self._tilted_since = min(self._tilted_since, now) if aircraft.tilt > limit else math.inf
        commander.is_overturned = now - self._tilted_since > _OVERTURN_TIME
        self._disarm_by_itself(now, aircraft)
        commander.update(now, values)
        return self._reports(now, radio, aircraft)

    def _follow(self, now: float, setpoint: Setpoint) -> None:
        self._received, self._throttle = now, min(max(setpoint.throttle, 0.0), 1.0)
        idle, linear, square = self._curve
        thrust = idle + (linear + square * self._throttle) * self._throttle
        rates = setpoint.rates_body if self._throttle else np.zeros(3)
        self.command = Command(now, max(thrust, _IDLE_THRUST), rates)

    def _reports(self, now: float, radio: Radio, aircraft: Aircraft) -> list[Report]:
        reports: list[Report] = []
        is_due = now - self._reported_at >= _HEARTBEAT_PERIOD
        if is_due or self._is_asked:
            status = CRITICAL if self.commander.is_failsafe else _ACTIVE
            status = status if self.is_armed else _STANDBY
            status = FLIGHT_TERMINATION if self._killed_since < math.inf else status
            reports.append(Heartbeat(self.is_armed, self.mode, status))
            self._is_asked = False
        if is_due:
            self._reported_at = now
            reports += [Charge(aircraft.charge), self.parameters]
        if radio.is_on and now - self._channels_at >= _CHANNELS_PERIOD - 1e-6:
            self._channels_at, pulses = now, [1500] * 16
            if self._request_channel:
                pulses[self._request_channel - 1] = radio.request_pulse
            reports.append(Channels(tuple(pulses)))
        return reports

    def _on_radio(self, now: float, radio: Radio, aircraft: Aircraft) -> None:
        """A switch acts when it moves. Where it stands when the radio appears means nothing."""
        last, self._radio, commander = self._radio or radio, radio, self.commander
        if radio.kills != last.kills and self.parameters.values["RC_MAP_KILL_SW"] > 0:
            self._killed_since = now if radio.kills else math.inf
        if radio.takes_over and not last.takes_over:
            commander.select(STABILIZED)
            self._arm(now)
        elif last.takes_over and not radio.takes_over:
            if aircraft.is_landed and radio.throttle < _LOW_THROTTLE:
                commander.is_armed = False
            else:
                commander.select(OFFBOARD)
        elif abs(radio.throttle - last.throttle) > _STICK_OVERRIDE:
            commander.move_sticks(self.parameters.values)

    def _arm(self, now: float) -> None:
        has_input = self.commander.intended != OFFBOARD or self.commander.has_stream
        is_killed = self._killed_since < math.inf
        if not self.is_armed and self.passes_arming_checks and has_input and not is_killed:
            self.commander.arm(now)
            self._has_flown, self._landed_since = False, now - _LAND_DETECTION

    def _disarm_by_itself(self, now: float, aircraft: Aircraft) -> None:
        stick = self._radio.throttle if self._radio and self.mode == STABILIZED else 0.0
        throttle = self._throttle if self.mode == OFFBOARD else stick
        is_landed = aircraft.is_landed and throttle < _LOW_THROTTLE
        self._landed_since = min(self._landed_since, now) if is_landed else math.inf
        self._has_flown = self._has_flown or not aircraft.is_landed
        patience = _DISARM_LANDED if self._has_flown else _DISARM_WAITING
        if now - self._landed_since > patience or now - self._killed_since > _DISARM_KILLED:
            self.commander.is_armed = False
