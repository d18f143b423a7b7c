import numpy as np
import pytest

from racing_common.geometry import GRAVITY, UP, norm, quaternion_from_euler, quaternion_product
from racing_common.inertial.propagator import InertialPropagator
from racing_common.signals import Imu, State


@pytest.mark.parametrize("seed", range(3))
def test_after_a_turn_it_holds_still_for_five_seconds_without_odometry(seed):
    """Uncorrected, each of the two biases and the frame's tilt would make about 1 m/s."""
    rng = np.random.default_rng(seed)
    force_bias, rate_bias = 0.2 * rng.choice([-1, 1], 3), 0.01 * rng.choice([-1, 1], 3)
    tilt, rates = quaternion_from_euler(*0.02 * rng.choice([-1, 1], 2)), 0.4 * UP
    propagator = InertialPropagator()
    for step in range(2000):
        stamp = step / 100
        propagator.add_imu(Imu(stamp, rates + rate_bias, GRAVITY * UP + force_bias))
        if stamp < 15 and step % 3 == 0:
            attitude = quaternion_product(tilt, quaternion_from_euler(yaw=rates[2] * stamp))
            velocity = rng.normal(0, 0.02, 3)
            propagator.correct(State(stamp, np.zeros(3), attitude, velocity, rates + rate_bias))
    assert norm(propagator.state.velocity) < 0.2
