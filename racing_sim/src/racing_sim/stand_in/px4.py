"""A stand-in for PX4 behind MAVROS, after the sources of its commander and its heartbeat."""

from __future__ import annotations

import math
from typing import Mapping

import numpy as np

from racing_common.link_status import Authority
from racing_common.signals import Command
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.px4 import (
    FLIGHT_TERMINATION,
    OFFBOARD,
    Charge,
    Heartbeat,
    Request,
    Setpoint,
)
from racing_onboard.autopilots.px4_parameters import Parameters
from racing_onboard.odometry import hardware_of
from racing_sim.stand_in.autopilot import OFF, Aircraft, Radio

DEFAULTS = {"COM_RC_OVERRIDE": 1, "COM_OF_LOSS_T": 1.0, "COM_OBL_RC_ACT": 0, "RC_MAP_KILL_SW": 0}
DOCUMENTED = {"COM_RC_OVERRIDE": 3, "COM_OF_LOSS_T": 0.3, "COM_OBL_RC_ACT": 2, "RC_MAP_KILL_SW": 7}

_MANUAL = "STABILIZED"
_STANDBY, _ACTIVE = 3, 4  # MAV_STATE
_HEARTBEAT_PERIOD = 1.0  # s
_STREAM_TIME, _STREAM_GAP = 1.0, 0.5  # s of set-points before OFFBOARD, and at most between two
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
        self.is_armed, self.mode = False, _MANUAL
        self.passes_arming_checks = True
        self.command = OFF
        self._curve = hardware_of(vehicle).thrust_curve
        self._radio, self._throttle, self._has_flown = Radio(), 0.0, False
        self._streaming_since = self._killed_since = self._landed_since = math.inf
        self._received = self._reported_at = -math.inf

    @property
    def authority(self) -> Authority:
        """See `StandInAutopilot`."""
        if not self.is_armed or self._killed_since < math.inf:
            return Authority.NOBODY
        return Authority.COMPUTER if self.mode == OFFBOARD else Authority.PILOT

    def receive(self, now: float, message: Setpoint | Request) -> None:
        """See `StandInAutopilot`."""
        if isinstance(message, Setpoint):
            if now - self._received > _STREAM_GAP:
                self._streaming_since = now
            self._received, self._throttle = now, min(max(message.throttle, 0.0), 1.0)
            idle, linear, square = self._curve
            thrust = idle + (linear + square * self._throttle) * self._throttle
            rates = message.rates_body if self._throttle else np.zeros(3)
            self.command = Command(now, max(thrust, _IDLE_THRUST), rates)
        elif message is Request.OFFBOARD:
            self._enter_offboard(now)
        elif message is Request.ARM:
            self._arm(now)
        elif message is Request.FORCE_DISARM or now - self._landed_since > _LAND_DETECTION:
            self.is_armed = False

    def step(
        self, now: float, radio: Radio, aircraft: Aircraft
    ) -> list[Heartbeat | Charge | Parameters]:
        """See `StandInAutopilot`."""
        if radio.is_on:
            self._on_radio(now, radio, aircraft)
        if self.mode == OFFBOARD and now - self._received > self.parameters.values["COM_OF_LOSS_T"]:
            self.mode = _MANUAL if self.is_armed else self.mode
        self._disarm_by_itself(now, aircraft)
        if now - self._reported_at < _HEARTBEAT_PERIOD:
            return []
        self._reported_at = now
        status = _ACTIVE if self.is_armed else _STANDBY
        status = FLIGHT_TERMINATION if self._killed_since < math.inf else status
        return [
            Heartbeat(self.is_armed, self.mode, status),
            Charge(aircraft.charge),
            self.parameters,
        ]

    def _on_radio(self, now: float, radio: Radio, aircraft: Aircraft) -> None:
        """The switches act when they move, as PX4's do."""
        last, self._radio, values = self._radio, radio, self.parameters.values
        is_killed = radio.kills and values["RC_MAP_KILL_SW"] > 0
        self._killed_since = min(self._killed_since, now) if is_killed else math.inf
        if radio.takes_over and not last.takes_over:
            self.mode = _MANUAL
            self._arm(now)
        elif last.takes_over and not radio.takes_over:
            if aircraft.is_landed and radio.throttle < _LOW_THROTTLE:
                self.is_armed = False
            else:
                self._enter_offboard(now)
        elif abs(radio.throttle - last.throttle) > _STICK_OVERRIDE and self.is_armed:
            self.mode = _MANUAL if int(values["COM_RC_OVERRIDE"]) & 2 else self.mode

    def _enter_offboard(self, now: float) -> None:
        if now - self._received < _STREAM_GAP and now - self._streaming_since > _STREAM_TIME:
            self.mode = OFFBOARD

    def _arm(self, now: float) -> None:
        has_input = self.mode != OFFBOARD or now - self._received < _STREAM_GAP
        is_killed = self._killed_since < math.inf
        if not self.is_armed and self.passes_arming_checks and has_input and not is_killed:
            self.is_armed, self._has_flown = True, False
            self._landed_since = now - _LAND_DETECTION

    def _disarm_by_itself(self, now: float, aircraft: Aircraft) -> None:
        throttle = self._throttle if self.mode == OFFBOARD else self._radio.throttle
        is_landed = aircraft.is_landed and throttle < _LOW_THROTTLE
        self._landed_since = min(self._landed_since, now) if is_landed else math.inf
        self._has_flown = self._has_flown or not aircraft.is_landed
        patience = _DISARM_LANDED if self._has_flown else _DISARM_WAITING
        if now - self._landed_since > patience or now - self._killed_since > _DISARM_KILLED:
            self.is_armed = False
