"""Carries a `Px4Link`'s messages as MAVLink, with no MAVROS in between."""

from __future__ import annotations

import math
import struct
from typing import Any, Iterator

import numpy as np
from pymavlink.dialects.v20 import common as mavlink

from racing_common.signals import Imu
from racing_onboard.autopilots.link import FilePort
from racing_onboard.autopilots.px4_messages import (
    ARM_DISARM,
    FORCE,
    OFFBOARD,
    REQUEST_MESSAGE,
    Channels,
    Charge,
    Heartbeat,
    Request,
    Setpoint,
)
from racing_onboard.autopilots.px4_parameters import Parameters, names_to_read

TO_FLU = np.array([1.0, -1.0, -1.0])  # from forward, right, down, and back again
MAIN_MODES = {1: "MANUAL", 2: "ALTCTL", 3: "POSCTL", 5: "ACRO", 6: OFFBOARD, 7: "STABILIZED"}
AUTO, AUTO_MODES = 4, {2: "AUTO.TAKEOFF", 3: "AUTO.LOITER", 5: "AUTO.RTL", 6: "AUTO.LAND"}
COMMANDS = {  # the MAV_CMD, and its first two parameters
    Request.OFFBOARD: (mavlink.MAV_CMD_DO_SET_MODE, mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, 6),
    Request.ARM: (ARM_DISARM, 1, 0),
    Request.DISARM: (ARM_DISARM, 0, 0),
    Request.FORCE_DISARM: (ARM_DISARM, 0, FORCE),
    Request.HEARTBEAT: (REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_HEARTBEAT, 0),
}

_IMU_PERIOD = 0.005  # s
_CHORE_PERIOD = 1.0  # s between our heartbeats, and between two readings of the parameters
_MAX_DRIFT = 1e-3  # s/s between PX4's clock and ours
_MAX_JITTER = 0.3  # s of delay above the least, beyond which PX4 must have rebooted


class MavlinkPort:
    """A `FilePort` on top of one for bytes. It follows the first PX4 that it hears."""

    def __init__(self, carrier: FilePort) -> None:
        self._carrier = carrier
        self._codec = mavlink.MAVLink(None, 1, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER)
        self._codec.robust_parsing = True
        self._px4: tuple[int, int] | None = None  # its system and component
        self._values: dict[str, float] = {}
        self._is_armed = False
        self._chores_at, self._samples = -math.inf, 0
        self._offset, self._sampled_at = math.inf, 0.0  # s from PX4's clock to ours

    def read(self, now: float) -> list[Any]:
        """See `Port`."""
        messages: list[Any] = []
        for piece in self._carrier.read(now):
            if not isinstance(piece, bytes):
                messages.append(piece)
                continue
            for packet in self._codec.parse_buffer(piece) or ():
                messages += self._translate(now, packet)
        if now - self._chores_at > _CHORE_PERIOD:
            self._do_chores(now)
        return messages

    def write(self, message: Setpoint | Request) -> None:
        """See `Port`."""
        if self._px4 is None:
            return
        if isinstance(message, Request):
            self._command(*COMMANDS[message])
            return
        rates, mask = message.rates_body * TO_FLU, mavlink.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE
        encode = self._codec.set_attitude_target_encode
        self._send(encode(0, *self._px4, mask, (1, 0, 0, 0), *rates, message.throttle))

    def fileno(self) -> int | None:
        """See `FilePort`."""
        return self._carrier.fileno()

    def close(self) -> None:
        """See `Port`."""
        self._carrier.close()

    def _translate(self, now: float, packet: Any) -> Iterator[Any]:
        kind, source = packet.get_type(), (packet.get_srcSystem(), packet.get_srcComponent())
        if kind == "HEARTBEAT" and packet.autopilot != mavlink.MAV_AUTOPILOT_PX4:
            return
        if self._px4 is None and kind in ("HEARTBEAT", "HIGHRES_IMU"):  # a standby can't wait long
            self._px4, self._codec.srcSystem, self._chores_at = source, source[0], -math.inf
        if source != self._px4:
            return
        if kind == "HEARTBEAT":
            self._is_armed = bool(packet.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
            yield Heartbeat(self._is_armed, _mode_name(packet.custom_mode), packet.system_status)
        elif kind == "HIGHRES_IMU":
            rates = TO_FLU * (packet.xgyro, packet.ygyro, packet.zgyro)
            force = TO_FLU * (packet.xacc, packet.yacc, packet.zacc)
            yield Imu(self._stamp(now, packet.time_usec / 1e6), rates, force)
        elif kind == "RC_CHANNELS":
            numbers = range(1, min(packet.chancount, 18) + 1)
            yield Channels(tuple(getattr(packet, f"chan{n}_raw") for n in numbers), packet.rssi)
        elif kind == "BATTERY_STATUS" and packet.id == 0:
            millivolts = sum(cell for cell in packet.voltages if cell != 0xFFFF)
            yield Charge(packet.battery_remaining / 100, millivolts / 1000)
        elif kind == "PARAM_VALUE":
            self._values[packet.param_id] = _parameter_value(packet)
            yield Parameters(dict(self._values), thrust_scaling=1.0)

    def _stamp(self, now: float, sampled_at: float) -> float:
        """By the least delay that a sample has had."""
        self._offset += _MAX_DRIFT * abs(now - self._sampled_at)
        self._samples, self._sampled_at = self._samples + 1, now
        if not 0 < now - sampled_at - self._offset < _MAX_JITTER:
            self._offset = now - sampled_at
        return sampled_at + self._offset

    def _do_chores(self, now: float) -> None:
        samples, self._samples, self._chores_at = self._samples, 0, now
        codec, kind = self._codec, mavlink.MAV_TYPE_ONBOARD_CONTROLLER
        self._send(codec.heartbeat_encode(kind, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0))
        if self._px4 is None:
            return
        if samples < _CHORE_PERIOD / _IMU_PERIOD / 2:  # each boot resets its rate
            imu = mavlink.MAVLINK_MSG_ID_HIGHRES_IMU
            self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, imu, 1e6 * _IMU_PERIOD)
        if not (self._is_armed and self._values):
            for name in names_to_read(self._values):
                self._send(codec.param_request_read_encode(*self._px4, name.encode(), -1))

    def _command(self, command: int, first: float, second: float) -> None:
        encode, target = self._codec.command_long_encode, self._px4 or (0, 0)
        self._send(encode(*target, command, 0, first, second, 0, 0, 0, 0, 0))

    def _send(self, packet: Any) -> None:
        self._carrier.write(packet.pack(self._codec))
        self._codec.seq = (self._codec.seq + 1) % 256


def _mode_name(custom_mode: int) -> str:
    main, sub = custom_mode >> 16 & 0xFF, custom_mode >> 24
    return AUTO_MODES.get(sub, "AUTO") if main == AUTO else MAIN_MODES.get(main, f"mode {main}")


def _parameter_value(packet: Any) -> float:
    """PX4 puts an integer's bytes into the float, and does not convert it."""
    if packet.param_type == mavlink.MAV_PARAM_TYPE_INT32:
        return float(struct.unpack("<i", struct.pack("<f", packet.param_value))[0])
    return float(packet.param_value)
