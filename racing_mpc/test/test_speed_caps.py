from dataclasses import replace

import numpy as np
import pytest

from racing_mpc.speed_caps import speed_cap


@pytest.mark.parametrize(
    ("map_sigma", "gate_sigma", "speed"),
    [(None, 0.1, 8), (0.3, 0.1, 16), (0.075, 0.1, 19.6), (0.3, 0.6, 11.3), (4.8, 0.1, 4)],
)
def test_the_map_s_certainty_sets_the_first_lap_s_speed(rig, map_sigma, gate_sigma, speed):
    mission = rig.mission(rig.gate(9, 0), rig.gate(18, 0), speed=35)
    mission = replace(mission, track=replace(mission.track, map_sigma=map_sigma, closed=True))
    sigmas = np.full(2, gate_sigma)
    assert speed_cap(mission, sigmas, 0) == (pytest.approx(speed, abs=0.05), "the first lap")
    assert speed_cap(mission, sigmas, 2) == (35, "the speed cap")
