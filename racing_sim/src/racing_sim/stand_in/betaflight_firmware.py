"""A stand-in for Betaflight, as unforgiving as the releases that it was compared with.

It has the receiver, arming, failsafe and MSP logic, but no rate controller and no self-levelling.
"""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass, field

import numpy as np

from racing_common.geometry import GRAVITY, UP, Array
from racing_common.signals import Imu
from racing_onboard.autopilots.betaflight.msp import Code, Frame
from racing_onboard.autopilots.betaflight.sensors import accelerometer_lag
from racing_onboard.autopilots.betaflight.telemetry import ARMING_BLOCKS, Mode
from racing_sim.stand_in.betaflight_failsafe import Failsafe, RunawayWatch
from racing_sim.stand_in.betaflight_serial import Serial
from racing_sim.stand_in.betaflight_settings import BetaflightSettings

_BOOT_TIME = 1.0  # s for which a reboot leaves it deaf
_BOOT_GRACE = 5.0  # s after power-up in which it will not arm
_RADIO_PERIOD = 0.004  # s between packets; our sticks too are read only when one arrives
_HOLD_TIME = 0.3  # s for which it keeps the last good sticks, before it closes the throttle
_DISARM_PACKETS = 4  # in a row, with the arming switch off
_CHANNELS = 18
_CELLS = 6
_CELL_ALARMS = (3.5, 3.3)  # V: warning, and critical


@dataclass
class Transmitter:
    """The pilot's radio. Its channels, in µs, are roll, pitch, throttle, yaw and then the AUXes."""

    is_on: bool = True
    channels: list[int] = field(default_factory=lambda: [1500, 1500, 1000, 1500] + [1000] * 14)

    def set_switches(self, arm: bool, override: bool) -> None:
        """AUX1 and AUX2."""
        self.channels[4:6] = [2000 if arm else 1000, 2000 if override else 1000]


class Betaflight:
    """Bytes go in through `write`, and come out of `advance`."""

    def __init__(self, settings: BetaflightSettings | None = None, booted_at: float = 0.0) -> None:
        self.settings = settings or BetaflightSettings()
        self.radio = Transmitter()
        self.serial = Serial(self.settings, self._answer)
        self.cell_voltage = 4.0  # V
        self._now = booted_at
        self._rates: Array = np.zeros(3)
        self._force: Array = np.array([GRAVITY * UP] * 2)  # after each stage of its filter
        self._boot(booted_at)

    def _boot(self, now: float) -> None:
        self.is_armed = False
        self.is_overridden = False  # whether `sticks` came over MSP: a packet behind the switch
        self.modes: set[int] = set()  # those whose switches are on
        self.sticks = [1500.0, 1500.0, 1500.0, 885.0]  # µs: roll, pitch, yaw, throttle
        self.blocks: set[str] = set()  # its reasons not to arm
        self.msp_channels = [0] * _CHANNELS
        self.failsafe, self._runaway = Failsafe(self.settings, now), RunawayWatch()
        self._booted_at = self._packet_at = self._heard_at = self._missed_at = now
        self._had_radio = True
        self._valid_at = [now] * 4
        self._commanded_at, self._disarm_packets = -math.inf, 0

    @property
    def rates_body(self) -> Array:
        """The set-point of its rate controller, in rad/s."""
        curves = map(self.settings.rate_curve, range(3))
        return np.array([curve(np.array(stick)) for curve, stick in zip(curves, self.sticks)])

    @property
    def throttle(self) -> float:
        """What its mixer is given, from 0 to 1."""
        return float(self.settings.throttle_curve()(np.array(self.sticks[3])))

    @property
    def is_throttle_closed(self) -> bool:
        """Whether it may arm, and idles once it has."""
        return self.sticks[3] < self.settings["min_check"]

    def write(self, data: bytes) -> None:
        """Takes bytes from the computer."""
        if self._now >= self._booted_at:
            self.serial.write(data)

    def advance(self, now: float, imu: Imu | None = None) -> bytes:
        """Runs until ``now``, and returns what it has sent."""
        span, self._now = now - self._now, now
        if imu is not None:
            self._sense(span, imu)
        sent = self.serial.advance(now, self.is_armed)
        if self.serial.wants_reboot:
            self.serial.reset()
            self._boot(now + _BOOT_TIME)
        if now - self._packet_at >= _RADIO_PERIOD - 1e-6:
            self._packet_at = now
            self._read_channels(now)
            self._update_arming(now)
        return sent

    def _sense(self, span: float, imu: Imu) -> None:
        """The exact response of two equal lags to a force that has held since the last step."""
        self._rates, force = imu.rates_body, imu.specific_force_body
        lags = span / max(accelerometer_lag(self.settings["acc_lpf_hz"]), 1e-9)
        first, second = (self._force - force) * math.exp(-lags)
        self._force = force + np.array([first, second + lags * first])

    def _read_channels(self, now: float) -> None:
        settings, release = self.settings, self.settings.release
        if self.radio.is_on:
            self._heard_at, self._missed_at = now, now + release.loss_time
        elif now >= self._missed_at - 1e-6:
            self._missed_at += release.recheck_time
        else:
            return
        low, high = settings["rx_min_usec"], settings["rx_max_usec"]
        is_fresh = now - self._commanded_at <= release.stick_timeout
        self.is_overridden = Mode.MSP_OVERRIDE in self.modes and is_fresh
        mask = settings["msp_override_channels_mask"] * self.is_overridden
        ours = self.msp_channels
        ours = [min(max(pulse, low), high) for pulse in ours] if release.clips_sticks else ours
        pulses = [(ours if mask >> i & 1 else self.radio.channels)[i] for i in settings.channels]
        is_valid = self.radio.is_on
        for axis, (pulse, (bottom, top)) in enumerate(zip(pulses, settings.ranges)):
            stick = 1000 + 1000 * (pulse - bottom) / (top - bottom)
            if self.radio.is_on and low <= stick <= high:
                self.sticks[axis], self._valid_at[axis] = stick, now
            elif self.failsafe.is_active or now - self._valid_at[axis] >= _HOLD_TIME - 1e-6:
                closed = settings["failsafe_throttle"] if self.failsafe.is_active else low
                self.sticks[axis], is_valid = closed if axis == 3 else settings["mid_rc"], False
        self.failsafe.add_packet(now, is_valid)
        if self.radio.is_on and not self.failsafe.is_active:
            self.modes = {
                mode
                for mode, aux, bottom, top, _, _ in settings.mode_rows
                if bottom < top and bottom <= pulses[4 + aux] < top and mode in settings.mode_ids
            }

    def _update_arming(self, now: float) -> None:
        switch_is_on, failsafe = Mode.ARM in self.modes, self.failsafe
        failsafe.update(now, self.is_armed, self.is_throttle_closed)
        self._block("RXLOSS", failsafe.is_radio_lost)
        self._block("FAILSAFE", failsafe.has_disarmed)
        is_off = not switch_is_on and not failsafe.is_link_down
        self._disarm_packets = self._disarm_packets + 1 if is_off else 0
        self.is_armed &= self._disarm_packets < _DISARM_PACKETS and not failsafe.has_disarmed
        if self.is_armed and self._runaway.is_on:
            throttle = 0.0 if self.is_throttle_closed else self.throttle
            self.is_armed = not self._runaway.trips(now, self.rates_body, self._rates, throttle)
            self._block("RUNAWAY", not self.is_armed)
        if self.is_armed:
            return
        self._runaway = RunawayWatch()
        self._block("RUNAWAY", "RUNAWAY" in self.blocks and switch_is_on)
        has_radio = now < self._heard_at + self.settings.release.loss_time
        is_back, self._had_radio = has_radio and not self._had_radio, has_radio
        if has_radio and (is_back or not switch_is_on):
            self._block("NOT_DISARMED", switch_is_on)
        self._block("BOOTGRACE", now - self._booted_at < _BOOT_GRACE)
        self._block("CLI", self.serial.is_in_cli)
        self._block("THROTTLE", not self.is_throttle_closed)
        # Once refused, the switch has to be turned off before it counts again.
        self._block("ARMSWITCH", switch_is_on and bool(self.blocks))
        self.is_armed = switch_is_on and not self.blocks

    def _block(self, name: str, is_blocked: bool) -> None:
        (self.blocks.add if is_blocked else self.blocks.discard)(name)

    def _answer(self, request: Frame) -> bytes | None:
        if request.code == Code.MULTIPLE_MSP:
            if Code.BOXIDS in request.payload and not self.settings.release.bundles_box_ids:
                return None
            parts = [self._answer(Frame(code)) or b"" for code in request.payload]
            return b"".join(bytes([len(part)]) + part for part in parts)
        if request.code == Code.SET_RAW_RC:
            pulses = struct.unpack_from(f"<{len(request.payload) // 2}H", request.payload)
            self.msp_channels = [*pulses, *[0] * _CHANNELS][:_CHANNELS]
            self._commanded_at = self._now
            return b""
        if request.code == Code.SET_ARMING_DISABLED:
            self._block("MSP", any(request.payload[:1]))
            self.is_armed &= "MSP" not in self.blocks
            return b""
        if request.code == Code.STATUS_EX:
            return self._status()
        if request.code == Code.RAW_IMU:
            force = self._force[1] * self.settings.release.one_g / GRAVITY
            counts = np.round([*force, *np.degrees(self._rates) / self.settings.gyro_unit])
            return struct.pack("<6h6x", *np.clip(counts, -32767, 32767).astype(int))
        if request.code == Code.BATTERY_STATE:
            state = sum(self.cell_voltage < threshold for threshold in _CELL_ALARMS)
            return struct.pack("<B7xBH", _CELLS, state, round(100 * _CELLS * self.cell_voltage))
        if request.code == Code.RC:
            return struct.pack("<18H", *map(int, self.sticks), *self.radio.channels[4:])
        return self.settings.reply(request.code)

    def _status(self) -> bytes:
        active = self.modes - {Mode.ARM} | ({Mode.ARM} if self.is_armed else set())
        active |= {Mode.FAILSAFE} if self.failsafe.is_active else set()
        modes = sum(1 << bit for bit, mode in enumerate(self.settings.mode_ids) if mode in active)
        names = (*ARMING_BLOCKS[: self.settings.release.arming_blocks - 1], "ARMSWITCH")
        blocks = sum(1 << names.index(name) for name in self.blocks)
        return struct.pack("<6xI4xBxBI3x", modes, self.settings.rate_profile, len(names), blocks)
