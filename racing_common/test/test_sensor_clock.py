import numpy as np
import pytest

from racing_common.sensor_clock import SensorClock

CAPTURES = 1.7e9 + np.arange(100) / 30


def test_good_stamps_get_the_time_shift_and_nothing_else():
    clock = SensorClock()
    assert clock.stamp(100.0, 100.05, -0.02) == 99.98
    assert clock.stamp(101.0, 104.0) == 101  # an image that was held up is old, not re-stamped
    assert clock.fault is None


@pytest.mark.parametrize("offset", [-1.7e9 + 500, -37, 3])
def test_another_clock_is_named_and_replaced_without_the_jitter(offset):
    clock, delays = SensorClock(), np.random.default_rng(0).uniform(0.01, 0.05, 100)
    stamps = [clock.stamp(t + offset, t + delay) for t, delay in zip(CAPTURES, delays)]
    assert (stamps - CAPTURES)[30:] == pytest.approx(0.012, abs=0.004)
    assert f"clock offset: its stamps are {abs(offset):,.0f}.0 s" in clock.fault


def test_missing_stamps_become_times_of_reception():
    clock = SensorClock()
    assert clock.stamp(0.0, 12.0, -0.02) == 12
    assert "no stamps" in clock.fault
