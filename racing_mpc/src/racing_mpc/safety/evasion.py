"""Stops in open space: straight on, or turning away to one side or upwards."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import GRAVITY, UP, Array, yaw_of
from racing_common.signals import Reference, State
from racing_mpc.paths import MIN_LIFT, STEP, heading_point

_STRIDE = 2 * STEP  # s of integration; the samples in between are interpolated
_LAG = 0.075  # s, of each of the two lags with which the thrust turns to where it is wanted
_VELOCITY_GAIN = 3.5  # 1/s; with those lags, more would overshoot
_SINK_GAIN = 5.0  # 1/s: a descent is arrested first, as the floor is usually the nearest thing
_MAX_TILT = math.radians(75)
_AT_REST = 0.2  # m/s
_MAX_DURATION = 20.0  # s
# A turn away is a push to the left and upwards, as shares of the braking, for some seconds.
_PUSHES = [(0.7, 0), (-0.7, 0), (0.95, 0), (-0.95, 0), (0, 0.3), (0.7, 0.25), (-0.7, 0.25)]
STRAIGHT = np.zeros((1, 3))
TURNS = np.array([(*push, duration) for duration in (0.2, 0.4, 0.6) for push in _PUSHES])


def free_stops(state: State, acceleration: Array, braking: float, turns: Array) -> list[Reference]:
    """One stop for each of ``turns``, all of one length, as a point mass would fly them.

    They begin with the vehicle's ``acceleration``, and ask for at most ``braking``, in m/s².
    """
    course = math.atan2(state.velocity[1], state.velocity[0])
    left = np.array([-math.sin(course), math.cos(course), 0.0])
    pushes = braking * (turns[:, :1] * left + turns[:, 1:2] * UP)
    spares = np.sqrt(braking**2 - np.square(pushes).sum(axis=1, keepdims=True))
    gain = 1 - math.exp(-_STRIDE / _LAG)

    turning = np.tile(acceleration, (len(turns), 1))
    velocities, accelerations = [np.tile(state.velocity, (len(turns), 1))], [turning]
    for time in np.arange(0.0, _MAX_DURATION, _STRIDE).tolist():
        is_pushing = time < turns[:, 2:]
        wanted = _brake(velocities[-1], np.where(is_pushing, spares, braking), pushes * is_pushing)
        turning = turning + gain * (wanted - turning)
        accelerations.append(accelerations[-1] + gain * (turning - accelerations[-1]))
        velocities.append(velocities[-1] + (accelerations[-2] + accelerations[-1]) * STEP)
        motion = np.abs(velocities[-1]) + np.abs(accelerations[-1]) / _VELOCITY_GAIN
        if not is_pushing.any() and motion.max() < _AT_REST:
            break
    moving, changing = _to_rest(velocities), _to_rest(accelerations)
    steps = (moving[:, :-1] + moving[:, 1:]) * (STEP / 2)
    places = state.position + np.cumsum(np.concatenate([0 * steps[:, :1], steps], axis=1), axis=1)
    heading = heading_point(state.position, yaw_of(state.orientation))
    ahead = np.broadcast_to(heading, places.shape[1:])
    return [Reference(state.stamp, STEP, *each, ahead) for each in zip(places, moving, changing)]


def _to_rest(strides: list[Array]) -> Array:
    """For each stop, a sample every `STEP`, and zero at the end."""
    samples = np.stack([*strides, 0 * strides[0]], axis=1).repeat(2, axis=1)
    means: Array = (samples[:, :-1] + samples[:, 1:]) / 2
    return means


def _brake(velocities: Array, limits: Array, pushes: Array) -> Array:
    """The accelerations (n, 3) that are wanted, with the thrust kept upwards."""
    wanted = -_VELOCITY_GAIN * velocities
    wanted[:, 2] = np.maximum(-_SINK_GAIN * velocities[:, 2], MIN_LIFT - GRAVITY)
    wanted *= limits / np.maximum(np.sqrt((wanted * wanted).sum(axis=1, keepdims=True)), limits)
    wanted += pushes
    most = (GRAVITY + wanted[:, 2:]) * math.tan(_MAX_TILT)
    wanted[:, :2] *= most / np.maximum(np.hypot(wanted[:, :1], wanted[:, 1:2]), most)
    return wanted
