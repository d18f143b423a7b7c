import numpy as np
import pytest

from racing_replay.series import Series


@pytest.mark.parametrize("count", [0, 1, 10, 11, 21, 1000, 1281])
def test_it_stays_bounded_evenly_spread_and_keeps_each_peak(count):
    values = np.random.default_rng(count).normal(size=count)
    plain, peaks = Series(10), Series(10, peaks=True)
    for time, value in enumerate(values):
        plain.add(time, value)
        peaks.add(time, value)
    assert min(count, 5) <= len(plain) <= 10
    assert len(set(np.diff(plain.times))) <= 1
    assert list(plain.values) == [values[time] for time in plain.times]
    edges = [*peaks.times, count]
    assert list(peaks.values) == [values[a:b].max() for a, b in zip(edges, edges[1:])]
