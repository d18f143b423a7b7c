"""Messages to and from the shared types. Those that are read may be genpy's or our own."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from racing_common import signals
from racing_common.advice import OdometryAdvice
from racing_common.geometry import Array
from racing_common.link_status import Authority, Battery, LinkStatus
from racing_common.messages.types import Time, message_class
from racing_common.mission import Mission
from racing_common.vehicle import Air

ODOMETRY_FRAME = "odom"
BODY_FRAME = "base_link"
CAMERA_FRAME = "camera_optical"
IMU_FRAME = "imu"

_Header = message_class("std_msgs/Header")
_Point = message_class("geometry_msgs/Point")
_Vector3 = message_class("geometry_msgs/Vector3")
_Quaternion = message_class("geometry_msgs/Quaternion")


def header(stamp: float, frame: str = ODOMETRY_FRAME) -> Any:
    """A header for a time in seconds. It also fits the messages that genpy builds."""
    return _Header(0, Time.from_sec(stamp), frame)


def vector_from(message: Any) -> Array:
    """A Vector3 or a Point."""
    return np.array([message.x, message.y, message.z])


def quaternion_from(message: Any) -> Array:
    """A unit quaternion (w, x, y, z), or NaNs if the message holds nothing like one."""
    return unit_quaternion(message.w, message.x, message.y, message.z)


def unit_quaternion(w: float, x: float, y: float, z: float) -> Array:
    """See `quaternion_from`."""
    length = math.hypot(w, x, y, z)
    scale = 1 / length if 0.5 < length < 2 else math.nan
    return np.array([scale * w, scale * x, scale * y, scale * z])


def state_from(message: Any) -> signals.State:
    """Odometry whose twist is in the body frame, as ROS and RotorS have it."""
    raw = raw_state_from(message)
    velocity = raw.rotation @ raw.velocity
    return signals.State(raw.stamp, raw.position, raw.orientation, velocity, raw.rates_body)


def raw_state_from(message: Any) -> signals.State:
    """Odometry with its linear twist left in whatever frame it came in."""
    pose, twist = message.pose.pose, message.twist.twist
    return signals.State(
        message.header.stamp.to_sec(),
        vector_from(pose.position),
        quaternion_from(pose.orientation),
        vector_from(twist.linear),
        vector_from(twist.angular),
    )


def state_message(state: signals.State, frame: str = ODOMETRY_FRAME) -> Any:
    """The inverse of `state_from`."""
    w, x, y, z = state.orientation.tolist()
    pose = _new("geometry_msgs/Pose", _Point(*state.position.tolist()), _Quaternion(x, y, z, w))
    velocities = _vector(state.velocity @ state.rotation), _vector(state.rates_body)
    twist = _new("geometry_msgs/Twist", *velocities)
    return _new(
        "nav_msgs/Odometry",
        header(state.stamp, frame),
        BODY_FRAME,
        _new("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
        _new("geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
    )


def imu_from(message: Any) -> signals.Imu:
    """Rates and specific force. The orientation is left out: RotorS puts ground truth there."""
    return signals.Imu(
        message.header.stamp.to_sec(),
        vector_from(message.angular_velocity),
        vector_from(message.linear_acceleration),
    )


def imu_message(imu: signals.Imu, frame: str = BODY_FRAME) -> Any:
    """The inverse of `imu_from`."""
    covariances = np.zeros((3, 9))
    covariances[0, 0] = -1.0  # ROS's mark for "no orientation"
    return _new(
        "sensor_msgs/Imu",
        header(imu.stamp, frame),
        *(_Quaternion(0.0, 0.0, 0.0, 0.0), covariances[0]),
        *(_vector(imu.rates_body), covariances[1]),
        *(_vector(imu.specific_force_body), covariances[2]),
    )


def measurements_from(message: Any) -> signals.GateMeasurements:
    """The gates of one image."""
    gates = tuple(
        signals.GateMeasurement(
            np.array(gate.mean),
            np.array(gate.variance),
            gate.score,
            np.array(gate.pixel),
            _shaped(gate.corners_body, 4, 3),
        )
        for gate in message.gates
    )
    return signals.GateMeasurements(message.header.stamp.to_sec(), gates)


def measurements_message(measurements: signals.GateMeasurements) -> Any:
    """The inverse of `measurements_from`."""
    gates = [
        _new(
            "racing_msgs/GateMeasurement",
            _flat(gate.mean),
            _flat(gate.variance),
            gate.score,
            _flat(gate.pixel),
            _flat(gate.corners_body),
        )
        for gate in measurements.gates
    ]
    return _new("racing_msgs/GateMeasurements", header(measurements.stamp, BODY_FRAME), gates)


def gate_map_from(message: Any) -> signals.GateMap:
    """The gate estimates."""
    return signals.GateMap(
        message.header.stamp.to_sec(),
        _shaped(message.poses, -1, 4),
        _shaped(message.covariances, -1, 4, 4),
        np.array(message.last_seen),
        np.array(message.start_pose),
        message.passed,
        message.image_stamp,
    )


def gate_map_message(gate_map: signals.GateMap) -> Any:
    """The inverse of `gate_map_from`."""
    arrays = gate_map.poses, gate_map.covariances, gate_map.last_seen, gate_map.start_pose
    return _new(
        "racing_msgs/GateMap",
        header(gate_map.stamp),
        *map(_flat, arrays),
        gate_map.passed,
        gate_map.image_stamp,
    )


def reference_from(message: Any) -> signals.Reference:
    """The path ahead."""
    return signals.Reference(
        message.header.stamp.to_sec(),
        message.step,
        _shaped(message.positions, -1, 3),
        _shaped(message.velocities, -1, 3),
        _shaped(message.accelerations, -1, 3),
        _shaped(message.look_at, -1, 3),
        message.finished,
    )


def reference_message(reference: signals.Reference) -> Any:
    """The inverse of `reference_from`."""
    arrays = reference.positions, reference.velocities, reference.accelerations, reference.look_at
    return _new(
        "racing_msgs/Reference",
        header(reference.stamp),
        reference.step,
        *map(_flat, arrays),
        reference.finished,
    )


def command_from(message: Any) -> signals.Command:
    """Thrust along the body's z, and rates."""
    stamp = message.header.stamp.to_sec()
    return signals.Command(stamp, message.thrust.z, vector_from(message.angular_rates))


def command_message(command: signals.Command) -> Any:
    """The inverse of `command_from`."""
    vectors = _vector(command.rates_body), _Vector3(0.0, 0.0, command.thrust)
    return _new("mav_msgs/RateThrust", header(command.stamp, BODY_FRAME), *vectors)


def envelope_from(message: Any) -> signals.FlightEnvelope:
    """The learnt model and limits."""
    x, y, z = map(float, message.body_drag)
    return signals.FlightEnvelope(
        Air(message.thrust_scale, message.inflow_loss, message.edgewise_gain, (x, y, z)),
        message.rotor_drag,
        np.array(message.wind),
        message.command_delay,
        message.thrust_share,
        np.array(message.efforts),
        message.margin,
        message.speed_limit,
        message.limited_by,
    )


def envelope_message(envelope: signals.FlightEnvelope, stamp: float) -> Any:
    """The inverse of `envelope_from`."""
    air = envelope.air
    return _new(
        "racing_msgs/FlightEnvelope",
        header(stamp),
        *(air.thrust_scale, air.inflow_loss, air.edgewise_gain, _flat(air.body_drag)),
        *(envelope.rotor_drag, _flat(envelope.wind), envelope.command_delay),
        *(envelope.thrust_share, _flat(envelope.efforts), envelope.margin),
        *(envelope.speed_limit, envelope.limited_by),
    )


def status_from(
    message: Any, envelope: signals.FlightEnvelope | None = None
) -> signals.ControllerStatus:
    """The controller's status, with the latest envelope."""
    return signals.ControllerStatus(
        message.header.stamp.to_sec(),
        signals.Phase(message.phase),
        message.reason,
        message.flight,
        message.tracking_error,
        message.thrust_scale,
        message.solve_time,
        envelope,
    )


def status_message(status: signals.ControllerStatus) -> Any:
    """The inverse of `status_from`."""
    return _new(
        "racing_msgs/ControllerStatus",
        header(status.stamp),
        status.phase.value,
        status.reason,
        status.flight,
        status.tracking_error,
        status.thrust_scale,
        status.solve_time,
    )


def mission_from(message: Any) -> Mission:
    """The mission, checked as its files would be."""
    return Mission.from_texts(message.track, message.vehicle, message.settings)


def mission_message(mission: Mission) -> Any:
    """The inverse of `mission_from`."""
    return _new("racing_msgs/Mission", *mission.to_texts())


def advice_from(message: Any) -> OdometryAdvice:
    """What the source of odometry asks of the supervisor."""
    return OdometryAdvice(message.speed_limit, message.reason, message.fault)


def advice_message(advice: OdometryAdvice) -> Any:
    """The inverse of `advice_from`."""
    return _new("racing_msgs/OdometryAdvice", advice.speed_limit, advice.reason, advice.fault)


def link_status_from(message: Any) -> LinkStatus:
    """The guard's report."""
    return LinkStatus(
        Authority(message.authority),
        message.fault,
        message.stop_reason,
        Battery(message.battery),
        message.is_throttle_closed,
    )


def link_status_message(status: LinkStatus) -> Any:
    """The inverse of `link_status_from`."""
    return _new(
        "racing_msgs/OutputStatus",
        status.authority.value,
        status.fault,
        status.stop_reason,
        status.battery.value,
        status.is_throttle_closed,
    )


def _new(kind: str, *fields: Any) -> Any:
    return message_class(kind)(*fields)


def _vector(array: Array) -> Any:
    return _Vector3(*array.tolist())


def _flat(values: Any) -> Array:
    return np.array(values, float).ravel()


def _shaped(values: Any, *shape: int) -> Array:
    return np.array(values, float).reshape(shape)
