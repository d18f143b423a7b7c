import numpy as np
import pytest

from gate_mapping.corroboration import RecentObservations
from gate_mapping.observation import Observation


def observation(rng, stamp):
    root = rng.normal(size=(4, 4)) * rng.uniform(0, 0.2, 4) ** 2 * 8
    return Observation(stamp, rng.normal(0, 0.6, 4), root @ root.T, 5.0)


@pytest.mark.parametrize("seed", range(30))
def test_support_is_the_count_within_three_sigmas(seed):
    rng, recent = np.random.default_rng(seed), RecentObservations()
    earlier = [observation(rng, stamp) for stamp in np.linspace(0.5, 0.9, 20)]
    recent.remember(earlier)
    new, count = observation(rng, 1.0), 0
    for each in earlier:
        offset = (each.pose - new.pose)[:3]
        spread = (each.covariance + new.covariance)[:3, :3] + 0.01 * np.eye(3)
        count += offset @ np.linalg.inv(spread) @ offset < 9
    assert recent.supports(new, count)
    assert not recent.supports(new, count + 1)
