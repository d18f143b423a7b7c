"""Measures an IMU's rate and noise from its samples.

Vibration dominates that noise and changes with the rotors' speed, so no data sheet has it. The
arithmetic is on plain floats, as it runs for every sample.
"""

from __future__ import annotations

from collections import deque

from racing_common.geometry import GRAVITY

_NOISE_TIME, _NOISE_SAMPLES = 0.1, 12  # the noise is averaged over both, in s and in samples
_ONSET = 5.0  # times the noise so far: the rotors have spun up, and the average starts afresh
_PERIOD_SAMPLES = 20  # over which the period is averaged
_GAP = 0.025, 1.8  # s and periods between two samples; beyond both, some have been lost
_GAP_SIGMAS = 30.0, 100.0  # rad/s² and m/s³ by which rates and force may change unseen in a gap
_CLIPPED = 15.5 * GRAVITY  # m/s²; a 16 g accelerometer that reads this has probably saturated
_CLIPPED_SIGMA = 60.0  # m/s², the error of such a sample
_BIN = 0.06  # s, longer than the memory of a flight controller's low-pass filter
_BIN_SHARE = 0.15  # of each bin in their average
_BIN_DISCOUNT = 0.8  # so that, for white noise, the samples' own and quicker figure prevails


class NoiseMeter:
    """Noise is what no parabola through neighbouring samples explains, however they are spaced.

    A low-pass filter hides noise from that test, but not from the integral. So the accelerometer
    is also judged by its means over longer bins, across the thrust axis, where the truth is smooth.
    """

    def __init__(self) -> None:
        self.period = 0.0  # s between two samples, on average; 0 until there are two
        self._count = 0
        self._recent: deque[tuple[float, list[float]]] = deque(maxlen=4)
        self._noise = 0.0, 0.0, 0.0
        self._bins: deque[complex] = deque(maxlen=3)  # m/s², mean forces as x + iy
        self._bin_sum, self._bin_span = 0j, 0.0
        self._bin_density = 0.0  # m²/s³

    def add(self, stamp: float, sample: list[float]) -> tuple[float, float, float]:
        """Takes three rates and three forces. Returns the variance of a rate, of the force along x
        or y, and of that along z, as they count in the integral since the last sample."""
        step = stamp - self._recent[-1][0] if self._recent else 0.0
        self._recent.append((stamp, sample))
        if not step:
            return self._noise
        self._count += 1
        is_gap = step > max(_GAP[0], _GAP[1] * self.period) and self._count > 1
        usual = _GAP[1] * self.period if is_gap else step
        self.period += (usual - self.period) / min(self._count, _PERIOD_SAMPLES)
        if len(self._recent) == 4:
            self._compare_samples(min(step / _NOISE_TIME, 1 / _NOISE_SAMPLES))
        self._compare_bins(complex(sample[3], sample[4]), step)

        turning, across, along = self._noise
        least, unseen = _BIN_DISCOUNT * self._bin_density / step, 0.0
        if is_gap:
            turning += (_GAP_SIGMAS[0] * step / 4) ** 2
            unseen = (_GAP_SIGMAS[1] * step / 4) ** 2
        if max(abs(sample[3]), abs(sample[4]), abs(sample[5])) > _CLIPPED:
            unseen += _CLIPPED_SIGMA**2
        return turning, max(across, least) + unseen, max(along, least) + unseen

    def _compare_samples(self, share: float) -> None:
        """The third divided difference, scaled so that white noise keeps its variance."""
        (s, first), (t, second), (u, third), (v, fourth) = self._recent
        a, b = 1 / ((s - t) * (s - u) * (s - v)), 1 / ((t - s) * (t - u) * (t - v))
        c, d = 1 / ((u - s) * (u - t) * (u - v)), 1 / ((v - s) * (v - t) * (v - u))
        scale = a * a + b * b + c * c + d * d
        wx, wy, wz, fx, fy, fz = [
            (a * p + b * q + c * r + d * w) ** 2 / scale
            for p, q, r, w in zip(first, second, third, fourth)
        ]
        turning, across, along = self._noise
        if fx + fy + fz > _ONSET**2 * (2 * across + along):
            share = 0.5
        self._noise = (
            turning + share * ((wx + wy + wz) / 3 - turning),
            across + share * ((fx + fy) / 2 - across),
            along + share * (fz - along),
        )

    def _compare_bins(self, force: complex, step: float) -> None:
        """A second difference of independent means has six times their variance, on each axis."""
        self._bin_sum, self._bin_span = self._bin_sum + force * step, self._bin_span + step
        if self._bin_span < _BIN - 1e-6:
            return
        bins, span = self._bins, self._bin_span
        bins.append(self._bin_sum / span)
        self._bin_sum, self._bin_span = 0j, 0.0
        if len(bins) == 3:
            density = abs(bins[0] - 2 * bins[1] + bins[2]) ** 2 / 12 * span
            self._bin_density += _BIN_SHARE * (density - self._bin_density)
