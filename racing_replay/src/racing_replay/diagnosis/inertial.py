"""How well an IMU agrees with a path, in its turns and in its accelerations."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import correlate
from scipy.spatial.transform import Rotation

from racing_common.geometry import Array
from racing_replay.adjustment.fit import Value
from racing_replay.adjustment.observations import Inertial, Path, curvature, integral, resample

_TURN_SPAN, _PUSH_SPAN = 0.08, 0.25  # s over which each is compared
_RATE_FLOOR, _FORCE_FLOOR = 0.08, 0.8  # rad/s and m/s² that noise, bias and a tilt error explain
_PUSH_NOISE = 0.2  # m/s², the least that is assumed
_SHARE = 0.25  # of the motion, which may go unexplained too
_KEPT_SHARE = 0.9  # of the errors; the rest may be knocks
_MAX_WINDOWS, _MIN_WINDOWS = 2000, 5
_MAX_LAG, _LAG_STEP = 10.0, 0.01  # s
_MIN_LIKENESS = 0.4  # a correlation
_MAX_GAP = 0.1  # s between samples


@dataclass(frozen=True)
class Agreement:
    """Each misfit is under 1 if all is well."""

    turn_misfit: float
    push_misfit: float
    scale: Value  # the path's distances over true ones

    @property
    def misfit(self) -> float:
        """Both in one."""
        return math.hypot(self.turn_misfit, self.push_misfit)


def agreement(path: Path, imu: Inertial) -> Agreement | None:
    """None if the two have too little time in common."""
    if min(len(path.stamps), len(imu.stamps)) < 2:
        return None
    first, last = max(path.stamps[0], imu.stamps[0]), min(path.stamps[-1], imu.stamps[-1])
    step = max(_TURN_SPAN, (last - first) / _MAX_WINDOWS)
    times = np.arange(first + _PUSH_SPAN, max(last, first) - _PUSH_SPAN, step)
    gaps = np.cumsum(np.diff(imu.stamps, prepend=imu.stamps[0]) > _MAX_GAP)
    before, after = (np.interp(times + it * _PUSH_SPAN, imu.stamps, gaps) for it in (-1, 1))
    times = times[(before == after) & path.covers(times)]
    if len(times) < _MIN_WINDOWS:
        return None

    rates = turn_rates(path, times + _TURN_SPAN / 2)
    angles = integral(imu.stamps, imu.rates)
    felt_rates = resample(times + _TURN_SPAN, imu.stamps, angles)
    felt_rates = (felt_rates - resample(times, imu.stamps, angles)) / _TURN_SPAN

    felt = curvature(times, imu.stamps, imu.travel(path), _PUSH_SPAN)
    pushes = curvature(times, path.stamps, path.positions, _PUSH_SPAN)
    return Agreement(
        _misfit(rates, felt_rates, _RATE_FLOOR),
        _misfit(pushes, felt, _FORCE_FLOOR),
        _scale(pushes, felt, _PUSH_SPAN / min(step, _PUSH_SPAN)),
    )


def turn_rates(path: Path, times: Array) -> Array:
    """The body's mean rates around these times."""
    before, after = (path.at(times + way * _TURN_SPAN / 2)[1] for way in (-1, 1))
    rates: Array = Rotation.from_matrix(before.transpose(0, 2, 1) @ after).as_rotvec() / _TURN_SPAN
    return rates


def lag_behind(path: Path, stamps: Array, rates: Array) -> float | None:
    """The seconds by which a path's turns follow some rates (n, 3), if they clearly do."""
    first, last = min(path.stamps[0], stamps[0]), max(path.stamps[-1], stamps[-1])
    if last - first > 3 * (np.ptp(path.stamps) + _MAX_LAG):
        return None
    times = np.arange(first, last, _LAG_STEP)
    own, other = turn_rates(path, times), resample(times, stamps, rates)
    other *= ((stamps[0] <= times) & (times <= stamps[-1]))[:, None]
    own, other = (np.tanh(it / (2 * it.std(axis=0) + 1e-9)) for it in (own, other))  # no spikes
    likeness = sum(correlate(one, two) for one, two in zip(own.T, other.T))
    lags = _LAG_STEP * np.arange(1 - len(times), len(times))
    likeness = np.where(np.abs(lags) <= _MAX_LAG, likeness, -np.inf)
    is_clear = likeness.max() > _MIN_LIKENESS * np.linalg.norm(own) * np.linalg.norm(other)
    return float(lags[likeness.argmax()]) if is_clear else None


def _misfit(one: Array, other: Array, floor: float) -> float:
    return _typical(one - other) / (floor + _SHARE * min(_typical(one), _typical(other)))


def _typical(rows: Array) -> float:
    squares = np.square(rows).sum(axis=1)
    return math.sqrt(np.minimum(squares, np.quantile(squares, _KEPT_SHARE)).mean())


def _scale(pushes: Array, felt: Array, overlap: float) -> Value:
    """A robust slope. ``overlap`` neighbouring windows count as one."""
    pushes, felt = pushes - np.median(pushes, axis=0), felt - np.median(felt, axis=0)
    weights = np.ones(len(felt))
    for _ in range(5):
        power = weights @ np.square(felt).sum(axis=1) + 1e-9
        slope = weights @ (pushes * felt).sum(axis=1) / power
        squares = np.square(pushes - slope * felt).sum(axis=1)
        weights = 1 / (1 + squares / (2 * np.median(squares) + 1e-9))
    return Value(float(slope), math.sqrt(overlap * (np.median(squares) + _PUSH_NOISE**2) / power))
