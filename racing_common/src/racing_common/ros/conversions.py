"""ROS messages to and from the shared types."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from genpy import Time
from geometry_msgs.msg import Quaternion, Vector3
from mav_msgs.msg import RateThrust
from nav_msgs.msg import Odometry
from racing_msgs import msg
from sensor_msgs.msg import Imu as ImuMessage
from std_msgs.msg import Header

from racing_common import signals
from racing_common.geometry import Array
from racing_common.mission import Mission
from racing_common.vehicle import Air

ODOMETRY_FRAME = "odom"
BODY_FRAME = "base_link"
CAMERA_FRAME = "camera_optical"


def header(stamp: float, frame: str = ODOMETRY_FRAME) -> Header:
    """A header for a time in seconds."""
    return Header(stamp=Time(*divmod(round(stamp * 1e9), 10**9)), frame_id=frame)


def vector_from(message: Any) -> Array:
    """A Vector3 or a Point."""
    return np.array([message.x, message.y, message.z])


def quaternion_from(message: Quaternion) -> Array:
    """A unit quaternion (w, x, y, z), or NaNs if the message holds nothing like one."""
    return unit_quaternion(message.w, message.x, message.y, message.z)


def unit_quaternion(w: float, x: float, y: float, z: float) -> Array:
    """See `quaternion_from`."""
    length = math.hypot(w, x, y, z)
    scale = 1 / length if 0.5 < length < 2 else math.nan
    return np.array([scale * w, scale * x, scale * y, scale * z])


def state_from(message: Odometry) -> signals.State:
    """Odometry whose twist is in the body frame, as ROS and RotorS have it."""
    raw = raw_state_from(message)
    velocity = raw.rotation @ raw.velocity
    return signals.State(raw.stamp, raw.position, raw.orientation, velocity, raw.rates_body)


def raw_state_from(message: Odometry) -> signals.State:
    """Odometry with its linear twist left in whatever frame it came in."""
    pose, twist = message.pose.pose, message.twist.twist
    return signals.State(
        message.header.stamp.to_sec(),
        vector_from(pose.position),
        quaternion_from(pose.orientation),
        vector_from(twist.linear),
        vector_from(twist.angular),
    )


def state_message(state: signals.State, frame: str = ODOMETRY_FRAME) -> Odometry:
    """The inverse of `state_from`."""
    message = Odometry(header=header(state.stamp, frame), child_frame_id=BODY_FRAME)
    pose, twist = message.pose.pose, message.twist.twist
    pose.position.x, pose.position.y, pose.position.z = state.position.tolist()
    w, x, y, z = state.orientation.tolist()
    pose.orientation = Quaternion(x, y, z, w)
    twist.linear = Vector3(*(state.velocity @ state.rotation).tolist())
    twist.angular = Vector3(*state.rates_body.tolist())
    return message


def imu_from(message: ImuMessage) -> signals.Imu:
    """Rates and specific force. The orientation is left out: RotorS puts ground truth there."""
    return signals.Imu(
        message.header.stamp.to_sec(),
        vector_from(message.angular_velocity),
        vector_from(message.linear_acceleration),
    )


def imu_message(imu: signals.Imu) -> ImuMessage:
    """The inverse of `imu_from`."""
    message = ImuMessage(header=header(imu.stamp, BODY_FRAME))
    message.orientation_covariance[0] = -1.0  # ROS's mark for "no orientation"
    message.angular_velocity = Vector3(*imu.rates_body.tolist())
    message.linear_acceleration = Vector3(*imu.specific_force_body.tolist())
    return message


def measurements_from(message: msg.GateMeasurements) -> signals.GateMeasurements:
    """The gates of one image."""
    gates = tuple(
        signals.GateMeasurement(
            np.array(gate.mean),
            np.array(gate.variance),
            gate.score,
            np.array(gate.pixel),
            np.reshape(gate.corners_body, (4, 3)),
        )
        for gate in message.gates
    )
    return signals.GateMeasurements(message.header.stamp.to_sec(), gates)


def measurements_message(measurements: signals.GateMeasurements) -> msg.GateMeasurements:
    """The inverse of `measurements_from`."""
    gates = [
        msg.GateMeasurement(
            _flat(gate.mean),
            _flat(gate.variance),
            gate.score,
            _flat(gate.pixel),
            _flat(gate.corners_body),
        )
        for gate in measurements.gates
    ]
    return msg.GateMeasurements(header(measurements.stamp, BODY_FRAME), gates)


def gate_map_from(message: msg.GateMap) -> signals.GateMap:
    """The gate estimates."""
    return signals.GateMap(
        message.header.stamp.to_sec(),
        np.reshape(message.poses, (-1, 4)),
        np.reshape(message.covariances, (-1, 4, 4)),
        np.array(message.last_seen),
        np.array(message.start_pose),
        message.passed,
        message.image_stamp,
    )


def gate_map_message(gate_map: signals.GateMap) -> msg.GateMap:
    """The inverse of `gate_map_from`."""
    arrays = gate_map.poses, gate_map.covariances, gate_map.last_seen, gate_map.start_pose
    return msg.GateMap(
        header(gate_map.stamp), *map(_flat, arrays), gate_map.passed, gate_map.image_stamp
    )


def reference_from(message: msg.Reference) -> signals.Reference:
    """The path ahead."""
    return signals.Reference(
        message.header.stamp.to_sec(),
        message.step,
        np.reshape(message.positions, (-1, 3)),
        np.reshape(message.velocities, (-1, 3)),
        np.reshape(message.accelerations, (-1, 3)),
        np.reshape(message.look_at, (-1, 3)),
        message.finished,
    )


def reference_message(reference: signals.Reference) -> msg.Reference:
    """The inverse of `reference_from`."""
    arrays = reference.positions, reference.velocities, reference.accelerations, reference.look_at
    return msg.Reference(
        header(reference.stamp), reference.step, *map(_flat, arrays), reference.finished
    )


def command_from(message: RateThrust) -> signals.Command:
    """Thrust along the body's z, and rates."""
    stamp = message.header.stamp.to_sec()
    return signals.Command(stamp, message.thrust.z, vector_from(message.angular_rates))


def command_message(command: signals.Command) -> RateThrust:
    """The inverse of `command_from`."""
    return RateThrust(
        header(command.stamp, BODY_FRAME),
        Vector3(*command.rates_body.tolist()),
        Vector3(0.0, 0.0, command.thrust),
    )


def envelope_from(message: msg.FlightEnvelope) -> signals.FlightEnvelope:
    """The learnt model and limits."""
    return signals.FlightEnvelope(
        Air(message.thrust_scale, message.inflow_loss, message.edgewise_gain, message.body_drag),
        message.rotor_drag,
        np.array(message.wind),
        message.command_delay,
        message.thrust_share,
        np.array(message.efforts),
        message.margin,
        message.speed_limit,
        message.limited_by,
    )


def envelope_message(envelope: signals.FlightEnvelope, stamp: float) -> msg.FlightEnvelope:
    """The inverse of `envelope_from`."""
    values = {**vars(envelope), **vars(envelope.air)}
    del values["air"]
    return msg.FlightEnvelope(header=header(stamp), **values)


def status_from(
    message: msg.ControllerStatus, envelope: signals.FlightEnvelope | None = None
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


def status_message(status: signals.ControllerStatus) -> msg.ControllerStatus:
    """The inverse of `status_from`."""
    return msg.ControllerStatus(
        header(status.stamp),
        status.phase.value,
        status.reason,
        status.flight,
        status.tracking_error,
        status.thrust_scale,
        status.solve_time,
    )


def mission_from(message: msg.Mission) -> Mission:
    """The mission, checked as its files would be."""
    return Mission.from_texts(message.track, message.vehicle, message.settings)


def mission_message(mission: Mission) -> msg.Mission:
    """The inverse of `mission_from`."""
    return msg.Mission(*mission.to_texts())


def _flat(array: Array) -> Any:
    return array.ravel().tolist()
