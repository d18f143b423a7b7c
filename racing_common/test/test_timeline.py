"""Steps of the clock, in streams that arrive in any order."""

import numpy as np
import pytest

from racing_common.timeline import Timeline


@pytest.mark.parametrize("seed", range(20))
def test_time_runs_on_evenly_through_steps_in_flight(seed):
    rng, timeline, offset = np.random.default_rng(seed), Timeline(), 1.7e9
    timeline.is_in_flight = True
    steps = {tick: rng.choice([-3600, -2, -0.3, -0.02, 5, 31]) for tick in (50, 120, 200)}
    for tick in range(300):
        offset += steps.get(tick, 0.0)
        expected, stamp = 1.7e9 + tick / 100, offset + tick / 100
        names = rng.permutation(["clock", "imu", "odometry"])
        times = [
            timeline.now(stamp) if it == "clock" else timeline.follow(it, stamp) for it in names
        ]
        if tick not in steps:  # a small step shows in a sensor until the clock has been read
            assert times == pytest.approx([expected] * 3, abs=1e-4, rel=0)
        assert timeline.convert(stamp - 0.1) == pytest.approx(expected - 0.1, abs=1e-4, rel=0)
        assert timeline.to_clock(timeline.now(stamp)) == pytest.approx(stamp, abs=1e-4, rel=0)


def test_a_sensor_that_stops_or_repeats_its_stamp_still_looks_stale():
    timeline = Timeline()
    timeline.is_in_flight = True
    for tick in range(500):
        now, repeated = timeline.now(tick / 100), timeline.follow("odometry", min(tick / 100, 1.0))
    assert now - repeated == pytest.approx(3.99)
    assert timeline.follow("odometry", 5.0) == pytest.approx(5.0)


def test_on_the_ground_steps_pass_through():
    timeline = Timeline()
    assert [timeline.now(clock) for clock in (10.0, 50.0, 3.0, 2.9)] == [10.0, 50.0, 3.0, 2.9]
