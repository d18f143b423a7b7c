from dataclasses import replace

import numpy as np
import pytest

from racing_common.track import Gate, Shape, Side
from racing_mpc.speed_caps import passage_fault, speed_limit


@pytest.mark.parametrize(
    ("map_sigma", "gate_sigma", "speed"),
    [(None, 0.1, 8), (0.3, 0.1, 16), (0.075, 0.1, 19.6), (0.3, 0.6, 11.3), (4.8, 0.1, 4)],
)
def test_the_map_s_certainty_sets_the_first_lap_s_speed(rig, map_sigma, gate_sigma, speed):
    mission = rig.mission(rig.gate(9, 0), rig.gate(18, 0), speed=35)
    mission = replace(mission, track=replace(mission.track, map_sigma=map_sigma, closed=True))
    sigmas = np.full(2, gate_sigma)
    assert speed_limit(mission, sigmas, 0, (0, 0)) == (
        pytest.approx(speed, abs=0.05),
        "the first lap",
    )
    assert speed_limit(mission, sigmas, 2, (0, 0)) == (35, "the speed cap")


@pytest.mark.parametrize("sigma", [0.1, 0.8, 2.0])
def test_a_cap_relaxes_with_distance_but_can_always_be_braked_to(rig, sigma):
    mission = rig.mission(rig.gate(60, 0), rig.gate(120, 0), speed=35)
    sigmas, distances = np.full(2, sigma), np.arange(0.0, 60.0)
    caps = np.array([speed_limit(mission, sigmas, 0, (each, each + 60))[0] for each in distances])
    assert caps[distances <= 8] == pytest.approx(speed_limit(mission, sigmas, 0, (0, 0))[0])
    assert caps[-1] > 20
    assert np.diff(caps**2 / 2).max() <= mission.settings.safety.braking / 2 + 1e-9


def test_a_gate_that_is_not_found_slows_the_leg_before_it_only_if_it_is_near(rig):
    mission = rig.mission(rig.gate(9, 0), rig.gate(18, 0), speed=12, vision=False)
    sigmas = np.array([0.1, 2.0])
    assert speed_limit(mission, sigmas, 0, (2, 6)) == (5, "the map's uncertainty")
    assert speed_limit(mission, sigmas, 0, (2, 40)) == (12, "the speed cap")


def test_an_entry_that_can_t_be_seen_does_not_hold_the_scouting_speed(rig):
    flag, hoop = (
        Gate.flag(np.array([9.0, 0]), 3.0, 0.0, Side.LEFT),
        rig.gate(9, 0, shape=Shape.ROUND),
    )
    limits = [speed_limit(rig.mission(each), np.array([2.0]), 0, (0,)) for each in (flag, hoop)]
    assert limits == [(20, "the speed cap"), (8, "a gate that the camera can't see")]


@pytest.mark.parametrize(("sigma", "is_refused"), [(0.01, False), (0.03, True)])
def test_a_narrow_gate_is_flown_slowly_and_only_if_it_is_known_well(rig, sigma, is_refused):
    mission = rig.mission(replace(rig.gate(9, 0), size=(0.66, 0.66)))  # 6 cm to spare
    speed, reason = speed_limit(mission, np.array([sigma]), 0, (0,))
    assert (speed < 2, reason) == (True, "a narrow gate")
    gate_map = rig.gate_map(mission, 0.0, sigma=sigma)
    far, near = (passage_fault(mission, gate_map, rig.state(0.0, (x, 0, 2))) for x in (5, 8))
    assert (far, near is not None) == (None, is_refused)
