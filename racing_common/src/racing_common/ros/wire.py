"""The most frequent messages, straight between their bytes and the shared types.

Each class stands for the ROS message of its name in a publisher or a subscriber, and holds its
content as ``value``. This spares the dozen objects that genpy builds for every message. The bytes
are those of `conversions`, which everything else uses.
"""

from __future__ import annotations

import struct
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
from nav_msgs import msg as nav_msgs
from racing_msgs import msg as racing_msgs
from sensor_msgs import msg as sensor_msgs

from racing_common import signals
from racing_common.geometry import Array, rotation_matrix
from racing_common.messages.conversions import BODY_FRAME, ODOMETRY_FRAME, unit_quaternion

_HEADER, _LENGTH = struct.Struct("<4I"), struct.Struct("<I")  # the last is the frame name's length
_ODOMETRY = struct.Struct("<7d288x6d288x")  # the covariances are skipped, and sent as zeros
_IMU = struct.Struct("<32xd64x3d72x3d72x")
_NO_ORIENTATION = -1.0  # ROS's mark, as the first element of the orientation's covariance


class _Wire:
    _connection_header: dict[str, str]
    value: Any

    def __init__(self, value: Any = None) -> None:
        self.value = value
        if value is not None:
            self.header = SimpleNamespace(seq=0, frame_id="")  # in which rospy numbers it

    def _header(self, frame: str) -> bytes:
        stamp = divmod(round(self.value.stamp * 1e9), 10**9)
        return _HEADER.pack(self.header.seq, *stamp, len(frame)) + frame.encode()


class Odometry(_Wire, nav_msgs.Odometry):  # type: ignore[misc]
    """See `conversions.state_from`."""

    value: signals.State

    def deserialize(self, data: bytes) -> Odometry:
        """Called by rospy."""
        stamp, start = _read_header(data)
        start += _LENGTH.size + _LENGTH.unpack_from(data, start)[0]
        numbers = _ODOMETRY.unpack_from(data, start)
        vectors = np.array(numbers)
        orientation = unit_quaternion(numbers[6], *numbers[3:6])
        velocity = rotation_matrix(orientation).dot(vectors[7:10])
        self.value = signals.State(stamp, vectors[:3], orientation, velocity, vectors[10:])
        return self

    def serialize(self, out: IO[bytes]) -> None:
        """Called by rospy."""
        state, child = self.value, BODY_FRAME.encode()
        w, *xyz = state.orientation.tolist()
        twist = *state.velocity.dot(state.rotation).tolist(), *state.rates_body.tolist()
        out.write(self._header(ODOMETRY_FRAME) + _LENGTH.pack(len(child)) + child)
        out.write(_ODOMETRY.pack(*state.position.tolist(), *xyz, w, *twist))


class Imu(_Wire, sensor_msgs.Imu):  # type: ignore[misc]
    """See `conversions.imu_from`."""

    value: signals.Imu

    def deserialize(self, data: bytes) -> Imu:
        """Called by rospy."""
        stamp, start = _read_header(data)
        numbers = np.array(_IMU.unpack_from(data, start))
        self.value = signals.Imu(stamp, numbers[1:4], numbers[4:])
        return self

    def serialize(self, out: IO[bytes]) -> None:
        """Called by rospy."""
        imu = self.value
        numbers = *imu.rates_body.tolist(), *imu.specific_force_body.tolist()
        out.write(self._header(BODY_FRAME) + _IMU.pack(_NO_ORIENTATION, *numbers))


class Reference(_Wire, racing_msgs.Reference):  # type: ignore[misc]
    """See `conversions.reference_from`."""

    value: signals.Reference

    def deserialize(self, data: bytes) -> Reference:
        """Called by rospy."""
        stamp, start = _read_header(data)
        (step,), start = struct.unpack_from("<d", data, start), start + 8
        arrays: list[Array] = []
        for _ in range(4):
            (count,), start = _LENGTH.unpack_from(data, start), start + _LENGTH.size
            flat, start = np.frombuffer(data, "<f8", count, start).copy(), start + 8 * count
            arrays.append(flat if count % 3 else flat.reshape(-1, 3))  # `is_valid` then refuses it
        positions, velocities, accelerations, look_at = arrays
        self.value = signals.Reference(
            stamp, step, positions, velocities, accelerations, look_at, bool(data[start])
        )
        return self

    def serialize(self, out: IO[bytes]) -> None:
        """Called by rospy."""
        path = self.value
        out.write(self._header(ODOMETRY_FRAME) + struct.pack("<d", path.step))
        for array in path.positions, path.velocities, path.accelerations, path.look_at:
            out.write(_LENGTH.pack(array.size) + np.asarray(array, "<f8").tobytes())
        out.write(bytes([bool(path.finished)]))


def _read_header(data: bytes) -> tuple[float, int]:
    """The stamp, and where the header ends."""
    _, seconds, nanoseconds, length = _HEADER.unpack_from(data)
    return seconds + nanoseconds / 1e9, _HEADER.size + length
