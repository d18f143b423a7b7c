"""Puts the stand-in PX4 behind MAVLink, on a free UDP port of this computer."""

from __future__ import annotations

import contextlib
import math
import socket
import struct
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from racing_common.signals import Imu
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.px4_mavlink import AUTO, AUTO_MODES, COMMANDS, MAIN_MODES, TO_FLU
from racing_onboard.autopilots.px4_messages import Channels, Charge, Heartbeat, Setpoint
from racing_sim.stand_in.autopilot import Aircraft, Radio
from racing_sim.stand_in.px4 import Px4, Report

_HOST = "127.0.0.1"
_READ_SIZE = 4096  # bytes
_UPTIME = 30.0  # s at the first step
_CELL_VOLTAGES, _CELLS = (3.3, 4.2), 6  # V when empty and full
_REQUESTS = {command: request for request, command in COMMANDS.items()}
_CUSTOM_MODES = {
    **{name: main << 16 for main, name in MAIN_MODES.items()},
    **{name: AUTO << 16 | sub << 24 for sub, name in AUTO_MODES.items()},
}


class Px4Server:
    """A `Server`. As PX4 does, it sends to a fixed port, and its IMU at 50 Hz until it is asked."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.stand_in = Px4(vehicle)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((_HOST, 0))
        self._socket.setblocking(False)
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind((_HOST, 0))
            self._peer = probe.getsockname()
        self.spec = f"px4:udpin:{_HOST}:{self._peer[1]}"
        self._codec = mavlink.MAVLink(None, 1, mavlink.MAV_COMP_ID_AUTOPILOT1)
        self._codec.robust_parsing = True
        self._imu_period, self._sampled_at, self._booted_at = 0.02, -math.inf, math.inf

    def step(self, now: float, radio: Radio, aircraft: Aircraft) -> None:
        """See `Server`."""
        self._booted_at = min(self._booted_at, now - _UPTIME)
        with contextlib.suppress(BlockingIOError):
            while True:
                for packet in self._codec.parse_buffer(self._socket.recv(_READ_SIZE)) or ():
                    self._take(now, packet)
        for report in self.stand_in.step(now, radio, aircraft):
            self._report(report)
        if now - self._sampled_at >= self._imu_period - 1e-6:
            self._sampled_at = now
            self._sample(now, aircraft.imu)

    def close(self) -> None:
        """See `Server`."""
        self._socket.close()

    def _take(self, now: float, packet: Any) -> None:
        kind = packet.get_type()
        if kind == "SET_ATTITUDE_TARGET":
            if packet.type_mask == mavlink.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE:
                rates = packet.body_roll_rate, packet.body_pitch_rate, packet.body_yaw_rate
                self.stand_in.receive(now, Setpoint(TO_FLU * rates, packet.thrust))
        elif kind == "COMMAND_LONG":
            command = packet.command, packet.param1, packet.param2
            if command in _REQUESTS:
                self.stand_in.receive(now, _REQUESTS[command])
            elif command[:2] == (
                mavlink.MAV_CMD_SET_MESSAGE_INTERVAL,
                mavlink.MAVLINK_MSG_ID_HIGHRES_IMU,
            ):
                self._imu_period = packet.param2 / 1e6
        elif kind == "PARAM_REQUEST_READ" and packet.param_id in self.stand_in.parameters.values:
            value, kind = self.stand_in.parameters.values[packet.param_id], "REAL32"
            if isinstance(value, int):
                value, kind = struct.unpack("<f", struct.pack("<i", value))[0], "INT32"
            code = getattr(mavlink, f"MAV_PARAM_TYPE_{kind}")
            self._send(self._codec.param_value_encode(packet.param_id.encode(), value, code, 1, 0))

    def _report(self, report: Report) -> None:
        codec = self._codec
        if isinstance(report, Heartbeat):
            flags = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            flags |= mavlink.MAV_MODE_FLAG_SAFETY_ARMED * report.armed
            identity = mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PX4
            mode = _CUSTOM_MODES[report.mode]
            self._send(codec.heartbeat_encode(*identity, flags, mode, report.system_status))
        elif isinstance(report, Channels):
            pulses = [*report.pulses, *[0xFFFF] * 18][:18]
            self._send(codec.rc_channels_encode(0, len(report.pulses), *pulses, report.rssi))
        elif isinstance(report, Charge):
            empty, full = _CELL_VOLTAGES
            cells = [round(1000 * (empty + (full - empty) * report.share))] * _CELLS
            cells += [0xFFFF] * (10 - _CELLS)
            percent = round(100 * report.share)
            self._send(codec.battery_status_encode(0, 0, 0, 0, cells, -1, -1, -1, percent))

    def _sample(self, now: float, imu: Imu) -> None:
        stamp = round(1e6 * (now - self._booted_at))
        values = *(TO_FLU * imu.specific_force_body), *(TO_FLU * imu.rates_body)
        self._send(self._codec.highres_imu_encode(stamp, *values, *[0] * 7, 0x3F))

    def _send(self, packet: Any) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(packet.pack(self._codec), self._peer)
