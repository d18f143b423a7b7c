"""One quintic piece of the racing line, and the penalties on it.

A piece is 19 numbers: position, velocity and acceleration at its start, the logarithm of its
duration, and the same three at its end. Neighbours share a knot, so the line is twice smooth.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from racing_common.geometry import GRAVITY, Array
from racing_common.track import Gate, Shape
from racing_mpc import aerodynamics
from racing_mpc.aerodynamics import length

KNOT_SIZE, SIZE = 9, 19

# A piece's parameters.
SPEED, ACCELERATION, THRUST, RATE, LIFT, IDLE, LOWEST = range(7)  # its limits
ENDS_AT_GATE, ENDS_AT_POINT, END_SPEED = 7, 8, 9  # what holds at its end
TIME_WEIGHT = 10  # the weight of this piece's duration
AIR, WIND = slice(11, 18), slice(18, 20)
WALLS, PILLARS = slice(20, 30), slice(30, 38)  # the two nearest of each: see `RoomGeometry`
CEILING, WALL_GAP = 38, 39  # its height, and the distance to keep from all three
# m before the gate at `TARGET` at which it starts, and behind it at which it ends; 0 for no rule
RUN_UP, DEPTH = 40, 41
# Beyond `NEAR` metres from `GOAL`, the squared speed limit gains `GAIN` a metre, up to `TOP_SPEED`.
GOAL, NEAR, GAIN, TOP_SPEED = slice(42, 45), 45, 46, 47
TARGET = slice(48, 65)  # the opening or point at its end: see `frame_parameters`
FRAMES = slice(65, 82), slice(82, 99)  # the two nearest frames
# The camera's tilt, how far above or below its axis `GOAL` may be (rad), and that rule's weight.
VIEW = slice(99, 102)
PARAMETER_SIZE = 102

_SAMPLES = (np.arange(6) + 1) / 6
_VIA_RADIUS = 0.4  # m
_LAST_LOOK = 1.5  # m from a gate, where it overfills the image
_FAR = 100.0  # m, at which nothing is felt
_BAR_REACH = 0.2  # m from a frame's plane, within which a line is pushed off a bar sideways
# A gate's range is less certain than its bearing, so distances along its normal count for less.
_DEPTH_SHARE = 0.8
_NO_FRAME = [1e5, 1e5, 1e5, *np.eye(3).ravel().tolist(), 1, 1, 0, 0, 0]
_RING_SMOOTHING = 0.03  # m over which the distance to a hoop is rounded off at its centre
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
    for slot in FRAMES:
        parameters[:, slot] = _NO_FRAME
    return parameters


def frame_parameters(
    gate: Gate, width: float, clearance: float, heights: tuple[float, float] | None = None
) -> list[float]:
    """An opening in a frame of this width, and how far the vehicle's centre should stay from it.

    ``heights``, in the gate's frame, bound that centre in place of the opening's own.
    """
    right, left, bottom, top = gate.bounds
    centre = gate.position
    if heights is not None:
        bottom, top = heights[0] - clearance, heights[1] + clearance
        centre = gate.from_gate(np.array([0.0, left + right, top + bottom]) / 2)
    shape = [(left - right) / 2, (top - bottom) / 2, gate.shape is Shape.ROUND]
    return [*centre.tolist(), *gate.rotation.T.ravel().tolist(), *shape, width, clearance]


class _Frame:
    """The symbols for `frame_parameters`."""

    def __init__(self, values: Any) -> None:
        self.centre, self.rotation = values[:3], ca.reshape(values[3:12], 3, 3)
        self.half_width, self.half_height, self.is_round = ca.vertsplit(values[12:15])
        self.width, self.clearance = ca.vertsplit(values[15:])

    def to_gate(self, point: Any) -> Any:
        return self.rotation.T @ (point - self.centre)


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
    residuals = [_at_end(ends[0], ends[3], ends[4], ends[5], parameters)]
    last = ends[0]
    for sample in (0.0, *_SAMPLES):
        bases = [sample ** np.arange(6) @ matrix for matrix in _DERIVATIVES]
        position, *motion = (knots @ basis / duration**n for n, basis in enumerate(bases))
        on_motion = share * _on_motion(position, motion, parameters)
        # At the start, penalise only the rate: the previous piece covers the other terms.
        residuals += [on_motion, _on_step(last, position, parameters)] if sample else [on_motion[0]]
        last = position
    return ca.vertcat(*residuals)


def _speed_limit(position: Any, parameters: Any) -> Any:
    """The limit rises with the distance from the gate, as one piece can span most of a long leg."""
    beyond = ca.fmax(length(position - parameters[GOAL]) - parameters[NEAR], 0)
    raised = ca.sqrt(parameters[SPEED] ** 2 + parameters[GAIN] * beyond)
    return ca.fmin(raised, ca.fmax(parameters[TOP_SPEED], parameters[SPEED]))


def _on_motion(position: Any, motion: list[Any], parameters: Any) -> Any:
    velocity, acceleration, jerk = motion
    airspeed = velocity - ca.vertcat(parameters[WIND], 0)
    thrust, force, _ = aerodynamics.required_thrust(acceleration, airspeed, parameters[AIR])
    return ca.vertcat(
        0.10 * _excess(length(jerk) / length(force) / parameters[RATE] - 1, 0.1),
        0.30 * _excess(length(velocity) / _speed_limit(position, parameters) - 1, 0.02),
        0.20 * _excess(length(acceleration) / parameters[ACCELERATION] - 1, 0.05),
        0.20 * _excess(thrust / parameters[THRUST] - 1, 0.03),
        0.15 * _excess(parameters[IDLE] - thrust, 0.6),
        0.15 * _excess(parameters[LIFT] - force[2], 0.6),
        _on_view(parameters[GOAL] - position, force, parameters),
        _SMOOTHING**0.5 * jerk,
    )


def _on_view(sight: Any, force: Any, parameters: Any) -> Any:
    """Yaw can't bring back a gate that hard acceleration or braking has tipped out of the image."""
    tilt, half_view, weight = ca.vertsplit(parameters[VIEW])
    distance = ca.sqrt(ca.sumsqr(sight) + _LAST_LOOK**2)
    # The sine of the gate's elevation in the body, but with no reward for weaving or climbing.
    towards = ca.dot(sight, force) / distance
    rise = towards / ca.sqrt(towards**2 + GRAVITY**2)
    above, below = rise - ca.sin(tilt + half_view), ca.sin(tilt - half_view) - rise
    return weight * (1 - (_LAST_LOOK / distance) ** 2) * _excess(ca.fmax(above, below), 0.1)


def _on_step(last: Any, position: Any, parameters: Any) -> Any:
    """Collision penalties. A bar can fit between samples, so plane crossings are checked too."""
    residuals = [0.1 * _excess(parameters[LOWEST] - position[2], 0.04)]
    residuals.append(0.1 * _on_room(last, position, parameters))
    for slot in FRAMES:
        frame = _Frame(parameters[slot])
        start, end = frame.to_gate(last), frame.to_gate(position)
        nearest = ca.fabs(start[0]) / (ca.fabs(start[0]) + ca.fabs(end[0]) + 1e-9)
        crossing = ca.if_else(start[0] * end[0] < 0, start + nearest * (end - start), end)
        distance = ca.fmin(_to_bar(crossing, frame), _to_bar(end, frame))
        residuals.append(0.1 * _excess(frame.clearance - distance, 0.03))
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


def _to_bar(point_gate: Any, frame: _Frame) -> Any:
    """The signed distance to a frame. It is negative inside a bar, so its gradient leads out."""
    x, y, z = ca.vertsplit(point_gate)
    beyond = ca.if_else(
        frame.is_round,
        length(point_gate[1:]) - frame.half_width,
        ca.fmax(ca.fabs(y) - frame.half_width, ca.fabs(z) - frame.half_height),
    )
    across = ca.fabs(beyond - frame.width / 2) - frame.width / 2
    depth = -ca.fmin(across, 0) * ca.exp(-((x / _BAR_REACH) ** 2))
    return length(ca.vertcat(_DEPTH_SHARE * x, ca.fmax(across, 0))) - depth


def _at_end(start: Any, position: Any, velocity: Any, acceleration: Any, parameters: Any) -> Any:
    target = _Frame(parameters[TARGET])
    x, y, z = ca.vertsplit(target.to_gate(position))
    forward, left, up = ca.vertsplit(target.rotation.T @ velocity)
    # A slanted crossing passes each bar at its distance in the plane times the slant's cosine.
    to_bars = [
        (half + side * offset) * forward / length(ca.vertcat(forward, sideways, 0.1))
        for half, offset, sideways in ((target.half_width, y, left), (target.half_height, z, up))
        for side in (-1, 1)
    ]
    to_ring = target.half_width - length(ca.vertcat(y, z, _RING_SMOOTHING)) + _RING_SMOOTHING
    to_ring *= forward / length(ca.vertcat(velocity, 0.1))
    gaps = [ca.if_else(target.is_round, ca.fmin(gap, to_ring), gap) for gap in to_bars]
    at_gate = ca.vertcat(3 * x, *(0.15 * _excess(target.clearance - gap, 0.02) for gap in gaps))
    depths = (parameters[RUN_UP], -target.to_gate(start)[0]), (parameters[DEPTH], x)
    through = [(least > 0) * 0.15 * _excess(least - depth, 0.02) for least, depth in depths]
    at_point = 0.15 * _excess(length(position - target.centre) - _VIA_RADIUS, 0.05)
    slow = 0.1 * _excess(length(velocity) - parameters[END_SPEED], 0.2)
    at_rest = (parameters[END_SPEED] == 0) * ca.vertcat(2 * velocity, 0.5 * acceleration)
    return ca.vertcat(
        parameters[ENDS_AT_GATE] * at_gate,
        parameters[ENDS_AT_POINT] * at_point,
        *through,
        slow,
        at_rest,
    )


def _excess(violation: Any, softness: float) -> Any:
    """A smooth hinge, max(violation, 0) / softness, with a gradient before the limit too."""
    scaled = violation / softness
    return (scaled + ca.sqrt(scaled**2 + 1)) / 2
