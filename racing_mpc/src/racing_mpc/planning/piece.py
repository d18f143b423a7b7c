"""One quintic piece of the racing line, and the penalties on it.

A piece is 19 numbers: position, velocity and acceleration at its start, the logarithm of its
duration, and the same three at its end. Neighbours share a knot, so the line is twice smooth.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from racing_common.geometry import Array
from racing_mpc import aerodynamics
from racing_mpc.aerodynamics import length

KNOT_SIZE, SIZE = 9, 19

# A piece's parameters.
SPEED, ACCELERATION, THRUST, RATE, LIFT, IDLE, LOWEST = range(7)  # its limits
ENDS_AT_GATE, ENDS_AT_POINT, END_SPEED = 7, 8, 9  # what holds at its end
TARGET = slice(10, 18)  # the frame or point there: see `frame_parameters`
FRAMES = slice(18, 26), slice(26, 34)  # the two nearest frames
TIME_WEIGHT = 34  # the weight of this piece's duration
AIR, WIND = slice(35, 42), slice(42, 44)
WALLS, PILLARS = slice(44, 54), slice(54, 62)  # the two nearest of each: see `RoomGeometry`
CEILING, WALL_GAP = 62, 63  # its height, and the distance to keep from all three
DEPTH = 64  # m behind the gate at `TARGET` at which it ends, at least; 0 for no such rule
# Beyond `NEAR` metres from `GOAL`, the squared speed limit gains `GAIN` a metre, up to `TOP_SPEED`.
GOAL, NEAR, GAIN, TOP_SPEED = slice(65, 68), 68, 69, 70
PARAMETER_SIZE = 71

_SAMPLES = (np.arange(6) + 1) / 6
_VIA_RADIUS = 0.4  # m
_FAR = 100.0  # m, at which nothing is felt
_BAR_REACH = 0.2  # m from a frame's plane, within which a line is pushed off a bar sideways
# A gate's range is less certain than its bearing, so distances along its normal count for less.
_DEPTH_SHARE = 0.8
_SMOOTHING = 2e-5  # s of lap time that (1 m/s³)² costs per second

# The coefficients of 1, s, … s⁵ from (p₀, v₀T, a₀T², p₁, v₁T, a₁T²), with s = t / T.
_HERMITE = np.array(
    [
        [1, 0, 0, 0, 0, 0],
        [0, 1, 0, 0, 0, 0],
        [0, 0, 0.5, 0, 0, 0],
        [-10, -6, -1.5, 10, -4, 0.5],
        [15, 8, 1.5, -15, 7, -1],
        [-6, -3, -0.5, 6, -3, 0.5],
    ]
)
_DERIVATIVES = [
    np.linalg.matrix_power(np.diag(np.arange(1.0, 6), 1), n) @ _HERMITE for n in range(4)
]


def evaluate(starts: Array, ends: Array, durations: Array, times: Array) -> Array:
    """Position, velocity and acceleration (n, 9) of n pieces, each at its own time."""
    scales = (durations[:, None] ** np.arange(3))[..., None]
    knots = np.hstack([starts.reshape(-1, 3, 3) * scales, ends.reshape(-1, 3, 3) * scales])
    powers = (times / durations)[:, None] ** np.arange(6)
    bases = np.stack([powers @ matrix for matrix in _DERIVATIVES[:3]], axis=1)
    motion: Array = bases @ knots / scales
    return motion.reshape(-1, KNOT_SIZE)


def default_parameters(count: int) -> Array:
    """For so many pieces, with no room and no obstacles."""
    parameters = np.zeros((count, PARAMETER_SIZE))
    parameters[:, WALL_GAP] = -_FAR
    parameters[:, CEILING] = parameters[:, PILLARS] = 1e5
    parameters[:, PILLARS][:, 2::4] = 0.0
    return parameters


def frame_parameters(
    position: Array, yaw: float, size: tuple[float, float], width: float, clearance: float
) -> list[float]:
    """A frame, and how far the vehicle's centre should stay from it."""
    return [*position.tolist(), yaw, size[0] / 2, size[1] / 2, width, clearance]


def penalties() -> Any:
    """A function of a piece and its parameters: the residuals."""
    piece, parameters = ca.SX.sym("piece", SIZE), ca.SX.sym("parameters", PARAMETER_SIZE)
    return ca.Function("penalties", [piece, parameters], [ca.cse(_residuals(piece, parameters))])


def linearised() -> Any:
    """The same, and the residuals' Jacobian row by row."""
    function = penalties()
    piece, parameters = function.sx_in()
    residuals = function(piece, parameters)
    jacobian = ca.vec(ca.densify(ca.jacobian(residuals, piece).T))
    return ca.Function("linearised", [piece, parameters], [residuals, jacobian], {"cse": True})


def _residuals(piece: Any, parameters: Any) -> Any:
    """Penalty residuals. Squared, they are in seconds, and outweigh what a violation gains."""
    duration = ca.exp(piece[KNOT_SIZE])
    ends = ca.vertsplit(piece[:KNOT_SIZE], 3) + ca.vertsplit(piece[-KNOT_SIZE:], 3)
    knots = ca.horzcat(*(vector * duration ** (index % 3) for index, vector in enumerate(ends)))
    share = ca.sqrt(duration / len(_SAMPLES))
    residuals = [_at_end(ends[3], ends[4], ends[5], parameters)]
    last = ends[0]
    for sample in (0.0, *_SAMPLES):
        bases = [sample ** np.arange(6) @ matrix for matrix in _DERIVATIVES]
        position, *motion = (knots @ basis / duration**n for n, basis in enumerate(bases))
        on_motion = share * _on_motion(motion, _speed_limit(position, parameters), parameters)
        # At the start, penalise only the rate: the previous piece covers the other terms.
        residuals += [on_motion, _on_step(last, position, parameters)] if sample else [on_motion[0]]
        last = position
    return ca.vertcat(*residuals)


def _speed_limit(position: Any, parameters: Any) -> Any:
    """The limit rises with the distance from the gate, as one piece can span most of a long leg."""
    beyond = ca.fmax(length(position - parameters[GOAL]) - parameters[NEAR], 0)
    raised = ca.sqrt(parameters[SPEED] ** 2 + parameters[GAIN] * beyond)
    return ca.fmin(raised, ca.fmax(parameters[TOP_SPEED], parameters[SPEED]))


def _on_motion(motion: list[Any], speed_limit: Any, parameters: Any) -> Any:
    velocity, acceleration, jerk = motion
    airspeed = velocity - ca.vertcat(parameters[WIND], 0)
    thrust, force, _ = aerodynamics.required_thrust(acceleration, airspeed, parameters[AIR])
    return ca.vertcat(
        0.10 * _excess(length(jerk) / length(force) / parameters[RATE] - 1, 0.1),
        0.30 * _excess(length(velocity) / speed_limit - 1, 0.02),
        0.20 * _excess(length(acceleration) / parameters[ACCELERATION] - 1, 0.05),
        0.20 * _excess(thrust / parameters[THRUST] - 1, 0.03),
        0.15 * _excess(parameters[IDLE] - thrust, 0.6),
        0.15 * _excess(parameters[LIFT] - force[2], 0.6),
        _SMOOTHING**0.5 * jerk,
    )


def _on_step(last: Any, position: Any, parameters: Any) -> Any:
    """Collision penalties. A bar can fit between samples, so plane crossings are checked too."""
    residuals = [0.1 * _excess(parameters[LOWEST] - position[2], 0.04)]
    residuals.append(0.1 * _on_room(last, position, parameters))
    for slot in FRAMES:
        frame = parameters[slot]
        start, end = (ca.vertcat(*_in_frame(at - frame[:3], frame[3])) for at in (last, position))
        nearest = ca.fabs(start[0]) / (ca.fabs(start[0]) + ca.fabs(end[0]) + 1e-9)
        crossing = ca.if_else(start[0] * end[0] < 0, start + nearest * (end - start), end)
        distance = ca.fmin(_to_bar(crossing, frame), _to_bar(end, frame))
        residuals.append(0.1 * _excess(frame[7] - distance, 0.03))
    return ca.vertcat(*residuals)


def _on_room(last: Any, position: Any, parameters: Any) -> Any:
    distances = [parameters[CEILING] - position[2]]
    for wall in ca.vertsplit(parameters[WALLS], 5):
        offset, direction = position[:2] - wall[:2], wall[2:4]
        along, inwards = (
            ca.dot(offset, direction),
            direction[0] * offset[1] - direction[1] * offset[0],
        )
        is_beside = ca.logic_and(along > 0, along < wall[4])
        distances.append(ca.if_else(is_beside, inwards, _FAR))
    step = position - last
    for pillar in ca.vertsplit(parameters[PILLARS], 4):
        share = ca.dot(pillar[:2] - last[:2], step[:2]) / (ca.sumsqr(step[:2]) + 1e-6)
        nearest = last + ca.fmin(ca.fmax(share, 0), 1) * step
        distances.append(
            ca.fmax(length(nearest[:2] - pillar[:2]) - pillar[2], nearest[2] - pillar[3])
        )
    return sum(_excess(parameters[WALL_GAP] - distance, 0.04) for distance in distances)


def _to_bar(point_gate: Any, frame: Any) -> Any:
    """The signed distance to a frame. It is negative inside a bar, so its gradient leads out."""
    x, y, z = ca.vertsplit(point_gate)
    half_width, half_height, width = ca.vertsplit(frame[4:7])
    beyond = ca.fmax(ca.fabs(y) - half_width, ca.fabs(z) - half_height)
    across = ca.fabs(beyond - width / 2) - width / 2
    depth = -ca.fmin(across, 0) * ca.exp(-((x / _BAR_REACH) ** 2))
    return length(ca.vertcat(_DEPTH_SHARE * x, ca.fmax(across, 0))) - depth


def _at_end(position: Any, velocity: Any, acceleration: Any, parameters: Any) -> Any:
    target = parameters[TARGET]
    x, y, z = _in_frame(position - target[:3], target[3])
    forward, left, up = _in_frame(velocity, target[3])
    half_width, half_height, _, clearance = ca.vertsplit(target[4:])
    # A slanted crossing passes each bar at its distance in the plane times the slant's cosine.
    gaps = [
        (half + side * offset) * forward / length(ca.vertcat(forward, sideways, 0.1))
        for half, offset, sideways in ((half_width, y, left), (half_height, z, up))
        for side in (-1, 1)
    ]
    at_gate = ca.vertcat(3 * x, *(0.15 * _excess(clearance - gap, 0.02) for gap in gaps))
    behind = (parameters[DEPTH] > 0) * 0.15 * _excess(parameters[DEPTH] - x, 0.02)
    at_point = 0.15 * _excess(length(position - target[:3]) - _VIA_RADIUS, 0.05)
    slow = 0.1 * _excess(length(velocity) - parameters[END_SPEED], 0.2)
    at_rest = (parameters[END_SPEED] == 0) * ca.vertcat(2 * velocity, 0.5 * acceleration)
    return ca.vertcat(
        parameters[ENDS_AT_GATE] * at_gate,
        parameters[ENDS_AT_POINT] * at_point,
        behind,
        slow,
        at_rest,
    )


def _excess(violation: Any, softness: float) -> Any:
    """A smooth hinge, max(violation, 0) / softness, with a gradient before the limit too."""
    scaled = violation / softness
    return (scaled + ca.sqrt(scaled**2 + 1)) / 2


def _in_frame(vector: Any, yaw: Any) -> tuple[Any, Any, Any]:
    cos, sin = ca.cos(yaw), ca.sin(yaw)
    return cos * vector[0] + sin * vector[1], cos * vector[1] - sin * vector[0], vector[2]
