"""The stand-in Betaflight as a `StandInAutopilot`, with a pilot who follows docs/betaflight.md."""

from __future__ import annotations

import math

import numpy as np

from racing_common.link_status import Authority
from racing_common.signals import Command
from racing_common.vehicle import Vehicle
from racing_onboard.odometry import hardware_of
from racing_sim.stand_in.autopilot import Aircraft, Radio
from racing_sim.stand_in.betaflight_firmware import Betaflight
from racing_sim.stand_in.betaflight_settings import SET_UP, BetaflightSettings

_UPTIME = 10.0  # s; the computer takes longer to boot than the flight controller
_ARMING_PAUSE = 0.3  # s for which the pilot leaves the arming switch in each position
_CELL_VOLTAGES = ((0.0, 0.1, 0.2, 1.0), (3.0, 3.3, 3.5, 4.2))  # charges, and V under load


class BetaflightStandIn:
    """The arming switch is the kill switch.

    The pilot arms to take over, and whenever the aircraft is on the ground with the link running.
    """

    has_kill_switch = True

    def __init__(self, vehicle: Vehicle, release: str = "4.5.6") -> None:
        rates = (  # in tens of °/s, at full stick
            f"set {axis}_srate = {max(math.ceil(math.degrees(rate) / 10), 67)}"
            for axis, rate in zip(("roll", "pitch", "yaw"), vehicle.max_rates)
        )
        self.firmware = Betaflight(
            BetaflightSettings([*SET_UP, *rates], release), booted_at=-_UPTIME
        )
        self._thrust_curve = hardware_of(vehicle).thrust_curve
        self._request_channel = hardware_of(vehicle).request_channel
        self._now = 0.0
        self._arms, self._switched_at = False, -math.inf

    @property
    def authority(self) -> Authority:
        """Its failsafe counts as the pilot."""
        firmware = self.firmware
        if not firmware.is_armed:
            return Authority.NOBODY
        is_ours = (
            firmware.is_overridden and firmware.radio.is_on and not firmware.failsafe.is_active
        )
        return Authority.COMPUTER if is_ours else Authority.PILOT

    @property
    def command(self) -> Command:
        """A closed throttle idles the motors, which counts as no thrust."""
        firmware = self.firmware
        if not firmware.is_armed or firmware.is_throttle_closed:
            return Command(self._now, 0.0, np.zeros(3))
        thrust = float(np.polyval(self._thrust_curve[::-1], firmware.throttle))
        return Command(self._now, thrust, firmware.rates_body)

    def receive(self, now: float, message: bytes) -> None:
        """Takes bytes from the link."""
        self.firmware.write(message)

    def step(self, now: float, radio: Radio, aircraft: Aircraft) -> list[bytes]:
        """Moves the pilot's sticks and switches, and runs the firmware."""
        self._now, firmware = now, self.firmware
        is_ready = aircraft.is_landed and any(firmware.msp_channels)
        is_trying = not firmware.is_armed and (is_ready or radio.takes_over)
        if radio.kills:
            self._arms, self._switched_at = False, now
        elif is_trying and now - self._switched_at > _ARMING_PAUSE:
            self._arms, self._switched_at = not self._arms, now
        elif firmware.is_armed and self._arms:
            self._switched_at = now
        firmware.radio.is_on = radio.is_on
        firmware.radio.set_switches(arm=self._arms, override=not radio.takes_over)
        firmware.radio.channels[2] = 1000 + round(1000 * radio.throttle * firmware.is_armed)
        if self._request_channel:
            firmware.radio.channels[self._request_channel - 1] = radio.request_pulse
        firmware.cell_voltage = float(np.interp(aircraft.charge, *_CELL_VOLTAGES))
        sent = firmware.advance(now, aircraft.imu)
        return [sent] if sent else []
