"""The odometry adapter, and lockstep flights of the stand-in hardware."""

from dataclasses import replace

import numpy as np
import pytest

from racing_common.geometry import GRAVITY, UP, quaternion_from_euler, yaw_of
from racing_common.hardware import TwistFrame
from racing_common.signals import Imu, State
from racing_onboard.odometry import OdometryAdapter
from racing_onboard.sensor_agreement import TwistCheck
from racing_sim.referee import Outcome
from racing_sim.scenario import make_scenario
from racing_sim.stand_in.lockstep import HardwareLockstep
from racing_sim.stand_in.snapdragon import Snapdragon


def upboard(track, **options):
    return make_scenario({"track": track, "vehicle": "upboard", "speed": 3, **options})


@pytest.mark.parametrize("mass_factor", [0.8, 1.2])
def test_a_wrong_mass_and_wind(sprint, mass_factor):
    flight = HardwareLockstep(upboard(sprint, mass_factor=mass_factor, wind=3, displace=1))
    while len(flight.log.referee.pass_times) < 3 and flight.log.referee.outcome is None:
        flight.step()
    assert flight.stack.status().thrust_scale == pytest.approx(1 / mass_factor, rel=0.05)
    assert flight.run().outcome is Outcome.FINISHED


@pytest.mark.parametrize("seed", range(4))
def test_snapdragon_odometry_is_levelled_and_anchored_at_the_start(seed):
    scenario = upboard("split_s", seed=seed, drift=0)
    source, adapter, track = Snapdragon(scenario), OdometryAdapter(scenario.mission), scenario.world
    attitude, rest = quaternion_from_euler(yaw=track.start_yaw), track.start_position + 0.06 * UP
    states = []
    for stamp in np.arange(400) / 200:
        for raw in source.measure(State(stamp, rest, attitude, np.zeros(3), np.zeros(3))):
            adapter.add_odometry(raw)
        imu = source.sense(Imu(stamp, np.zeros(3), GRAVITY * UP))
        states.append(adapter.add_imu(imu))
    last_half_second = [state for state in states[-100:] if state]
    assert len(last_half_second) == 50
    state = last_half_second[-1]
    assert state.position == pytest.approx(rest, abs=0.04)
    assert state.rotation[:, 2] == pytest.approx(UP, abs=0.01)
    assert yaw_of(state.orientation) == pytest.approx(track.start_yaw, abs=0.02)

    adapter.is_tracking = False  # as snap_vio reports, while it goes on publishing
    for stamp in 2 + np.arange(200) / 200:
        adapter.add_odometry(replace(raw, stamp=stamp, position=raw.position + stamp))
        state = adapter.add_imu(replace(imu, stamp=stamp))
        assert state is None or np.linalg.norm(state.position - rest) < 0.1
    assert "lost track" in adapter.fault(3.0)


def test_a_twist_in_the_other_frame_is_noticed():
    check, attitude = TwistCheck(TwistFrame.REFERENCE), quaternion_from_euler(yaw=np.pi / 2)
    for stamp in np.arange(20) / 30:
        raw = State(stamp, np.array([0, stamp, 0]), attitude, np.array([1.0, 0, 0]), np.zeros(3))
        velocity = check.velocity(raw)
    assert check.frame is TwistFrame.BODY
    assert velocity == pytest.approx([0, 1, 0])
