"""A flight's commands and motion, resampled at one rate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from racing_common.geometry import GRAVITY, UP, Array
from racing_common.signals import Command, Imu, State

STEP = 0.005  # s between samples
_MIN_HEIGHT = 0.5  # m above the start, under which the ground affects the flight
_FAST = 3.0  # m/s at which it flies, even if the odometry's height has drifted
_MAX_GAP = 0.05  # s without a command or odometry, which ends a stretch
_MIN_DURATION = 2.0  # s of a stretch
_SETTLING = 0.3  # s that are dropped from its start, as earlier commands still act


@dataclass(frozen=True, eq=False)
class Stretch:
    """Unbroken free flight under our commands, every `STEP` seconds."""

    times: Array  # (n,) s
    rotations: Array  # (n, 3, 3)
    velocities: Array  # (n, 3) m/s
    rates_body: Array  # (n, 3) rad/s
    forces_body: Array  # (n, 3) m/s², the specific force
    command_times: Array  # (m,) s
    commands: Array  # (m, 4): thrust over mass, and rates

    def acting(self, delay: float) -> Array:
        """The mean command (n, 4) over the step around each sample, if commands act so late."""
        totals = np.cumsum(self.commands[:-1] * np.diff(self.command_times)[:, None], axis=0)
        totals = np.vstack([np.zeros(4), totals])
        start, end = (
            _resample(self.times - delay + half, self.command_times, totals)
            for half in (-STEP / 2, STEP / 2)
        )
        mean: Array = (end - start) / STEP
        return mean


def stretches(
    states: Sequence[State], samples: Sequence[Imu], commands: Sequence[Command], mass: float
) -> list[Stretch]:
    """The usable parts of one flight. Without an IMU, body rates come from the odometry."""
    commands = [each for each in commands if each.thrust > 0]
    if len(states) < 2 or len(commands) < 2:
        return []
    stamps, sent = (np.array([each.stamp for each in signal]) for signal in (states, commands))
    heights = np.array([state.position[2] for state in states])
    last_command = sent[np.maximum(np.searchsorted(sent, stamps, side="right") - 1, 0)]
    speeds = np.linalg.norm([state.velocity for state in states], axis=1)
    is_clear = (heights > heights[0] + _MIN_HEIGHT) | (speeds > _FAST)
    is_flying = is_clear & (np.abs(stamps - last_command) < _MAX_GAP)
    is_flying[1:] &= np.diff(stamps) < _MAX_GAP
    edges = np.flatnonzero(np.diff(np.concatenate([[0], is_flying, [0]]))).reshape(-1, 2)
    inputs = np.array([[each.thrust / mass, *each.rates_body] for each in commands])
    return [
        _stretch(states[first:end], samples, sent, inputs)
        for first, end in edges
        if stamps[end - 1] - stamps[first] > _MIN_DURATION
    ]


def _stretch(
    states: Sequence[State], samples: Sequence[Imu], sent: Array, inputs: Array
) -> Stretch:
    stamps = np.array([state.stamp for state in states])
    times = np.arange(stamps[0] + _SETTLING, stamps[-1], STEP)
    quaternions = np.array([state.orientation for state in states])
    flips = np.sign((quaternions[1:] * quaternions[:-1]).sum(axis=1))
    quaternions[1:] *= np.cumprod(flips)[:, None]
    rotations = Rotation.from_quat(
        np.roll(_resample(times, stamps, quaternions), -1, 1)
    ).as_matrix()
    velocities = _resample(times, stamps, [state.velocity for state in states])
    samples = [each for each in samples if stamps[0] <= each.stamp <= stamps[-1]]
    sampled = np.array([each.stamp for each in samples])
    if np.diff([stamps[0], *sampled, stamps[-1]]).max() < _MAX_GAP:
        rates = _resample(times, sampled, [each.rates_body for each in samples])
    else:
        rates = _resample(times, stamps, [state.rates_body for state in states])
    # An accelerometer vibrates, and its bias looks like a thrust scale. Odometry has neither fault.
    accelerations = np.gradient(velocities, STEP, axis=0) + GRAVITY * UP
    forces = np.einsum("nij,ni->nj", rotations, accelerations)
    return Stretch(times, rotations, velocities, rates, forces, sent, inputs)


def _resample(times: Array, stamps: Array, rows: Array | Sequence[Array]) -> Array:
    return np.column_stack([np.interp(times, stamps, column) for column in np.transpose(rows)])
