"""A stand-in for Betaflight 4.5, as unforgiving as the firmware that it was compared with.

It has the receiver, arming, failsafe and MSP logic, but no rate controller and no self-levelling.
"""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass, field

import numpy as np

from racing_common.geometry import GRAVITY, UP, Array
from racing_common.signals import Imu
from racing_onboard.autopilots.betaflight import msp
from racing_onboard.autopilots.betaflight.msp import Code, Frame
from racing_onboard.autopilots.betaflight.telemetry import ARMING_BLOCKS, Mode
from racing_sim.stand_in.betaflight_settings import BetaflightSettings

_BOOT_GRACE = 5.0  # s after power-up in which it will not arm
_RADIO_PERIOD = 0.004  # s between packets; our sticks too are read only when one arrives
_LOSS_TIME = 0.1  # s without a packet, after which it reports RXLOSS and looks again this often
_HOLD_TIME = 0.3  # s for which it keeps the last sticks, before it closes the throttle
_DROP_TIME = 1.5  # s after which it disarms
_RECOVERY_TIME = 0.5  # s of good packets that clear RXLOSS
_DISARM_PACKETS = 4  # in a row, with the arming switch off
_RECEIVE_BUFFER = 256  # bytes
_CHANNELS = 18
_ONE_G, _GYRO_COUNTS = 2048, 16.384  # counts per g, and per °/s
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
        self.cell_voltage = 4.0  # V
        self.is_armed = False
        self.is_overridden = False  # whether `sticks` came over MSP: a packet behind the switch
        self.modes: set[int] = set()  # those whose switches are on
        self.sticks = [1500.0, 1500.0, 1500.0, 885.0]  # µs: roll, pitch, yaw, throttle
        self.blocks: set[str] = set()  # its reasons not to arm
        self._booted_at = self._packet_at = self._valid_at = self._served_at = booted_at
        self._lost_at = -math.inf
        self.msp_channels = [0] * _CHANNELS  # kept for ever: there is no time-out
        self._disarm_packets = 0
        self._received = bytearray()
        self._parser = msp.Parser()
        self._cli: bytearray | None = None
        self._imu = Imu(0.0, np.zeros(3), GRAVITY * UP)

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
        """What does not fit into its buffer is lost."""
        self._received += data[: _RECEIVE_BUFFER - len(self._received)]

    def advance(self, now: float, imu: Imu | None = None) -> bytes:
        """Runs until ``now``, and returns what it has sent."""
        self._imu = imu or self._imu
        cycles = int((now - self._served_at) * self.settings["serial_update_rate_hz"] + 1e-6)
        self._served_at += cycles / self.settings["serial_update_rate_hz"]
        sent = b"".join(self._serve() for _ in range(min(cycles, len(self._received))))
        if now - self._packet_at >= (_RADIO_PERIOD if self.radio.is_on else _LOSS_TIME) - 1e-6:
            self._packet_at = now
            self._read_channels(now)
            self._update_arming(now)
        return sent

    def _read_channels(self, now: float) -> None:
        settings = self.settings
        if not self.radio.is_on:
            self._lost_at = now
            if now - self._valid_at >= _HOLD_TIME - 1e-6:
                self.sticks = [*[settings["mid_rc"]] * 3, settings["rx_min_usec"]]
            return
        self._valid_at = now
        self.is_overridden = Mode.MSP_OVERRIDE in self.modes
        mask = settings["msp_override_channels_mask"] * self.is_overridden
        ours = np.clip(self.msp_channels, settings["rx_min_usec"], settings["rx_max_usec"])
        pulses = [(ours if mask >> i & 1 else self.radio.channels)[i] for i in settings.channels]
        self.sticks = [
            1000 + 1000 * (pulse - low) / (high - low)
            for pulse, (low, high) in zip(pulses, settings.ranges)
        ]
        self.modes = {
            mode
            for mode, aux, low, high, _, _ in settings.mode_rows
            if low <= pulses[4 + aux] < high and mode in settings.mode_ids
        }

    def _update_arming(self, now: float) -> None:
        switch_is_on = Mode.ARM in self.modes
        self._block("RXLOSS", now - self._lost_at <= _RECOVERY_TIME)
        if self.is_armed and now - self._valid_at >= _DROP_TIME - 1e-6:
            self.is_armed = False
            self.blocks.add("FAILSAFE")
        elif "RXLOSS" not in self.blocks:
            self.blocks.discard("FAILSAFE")
        self._disarm_packets = 0 if switch_is_on else self._disarm_packets + 1
        self.is_armed &= self._disarm_packets < _DISARM_PACKETS
        if self.is_armed:
            return
        self._block("BOOTGRACE", now - self._booted_at < _BOOT_GRACE)
        self._block("THROTTLE", not self.is_throttle_closed)
        # Once refused, the switch has to be turned off before it counts again.
        self._block("ARMSWITCH", switch_is_on and bool(self.blocks))
        self.is_armed = switch_is_on and not self.blocks

    def _block(self, name: str, is_blocked: bool) -> None:
        (self.blocks.add if is_blocked else self.blocks.discard)(name)

    def _serve(self) -> bytes:
        """One cycle of its serial task, which answers one message at most."""
        while self._received:
            byte = bytes([self._received.pop(0)])
            if self._cli is not None and byte == b"\x03":
                lines, self._cli = self._cli.decode("latin-1").splitlines(), None
                return b"\x02" + "".join(map(self.settings.run, lines)).encode("latin-1") + b"\x03"
            if self._cli is not None:
                self._cli += byte
                continue
            frames, stray = self._parser.feed(byte)
            if stray == b"\x02" and not self.is_armed:
                self._cli = bytearray()
            for frame in frames:
                payload = self._answer(frame)
                direction = msp.REFUSAL if payload is None else msp.REPLY
                return bytes(Frame(frame.code, payload or b"", direction))
        return b""

    def _answer(self, request: Frame) -> bytes | None:
        if request.code == Code.SET_RAW_RC:
            pulses = struct.unpack_from(f"<{len(request.payload) // 2}H", request.payload)
            self.msp_channels = [*pulses, *[0] * _CHANNELS][:_CHANNELS]
            return b""
        if request.code == Code.SET_ARMING_DISABLED:
            self._block("MSP", any(request.payload[:1]))
            self.is_armed &= "MSP" not in self.blocks
            return b""
        if request.code == Code.STATUS_EX:
            return self._status()
        if request.code == Code.RAW_IMU:
            force = self._imu.specific_force_body * _ONE_G / GRAVITY
            counts = np.round([*force, *np.degrees(self._imu.rates_body) * _GYRO_COUNTS])
            return struct.pack("<6h6x", *np.clip(counts, -32767, 32767).astype(int))
        if request.code == Code.BATTERY_STATE:
            state = sum(self.cell_voltage < threshold for threshold in _CELL_ALARMS)
            return struct.pack("<B7xBH", _CELLS, state, round(100 * _CELLS * self.cell_voltage))
        if request.code == Code.RC:
            return struct.pack("<18H", *map(int, self.sticks), *self.radio.channels[4:])
        return self.settings.reply(request.code)

    def _status(self) -> bytes:
        active = self.modes - {Mode.ARM} | ({Mode.ARM} if self.is_armed else set())
        modes = sum(1 << bit for bit, mode in enumerate(self.settings.mode_ids) if mode in active)
        blocks = sum(1 << ARMING_BLOCKS.index(name) for name in self.blocks)
        profile = self.settings.rate_profile
        return struct.pack("<6xI4xBxBI3x", modes, profile, len(ARMING_BLOCKS), blocks)
