import math
from dataclasses import replace

import numpy as np
import pytest

from racing_common.errors import InputError
from racing_common.geometry import norm, quaternion_from_euler
from racing_common.signals import ControllerStatus, Imu, Phase, State
from racing_onboard.odometry_source import OdometrySource
from racing_onboard.options import load_mission
from racing_onboard.stack import FlightStack
from racing_sim.lockstep import Lockstep
from racing_sim.scenario import make_scenario

RACING = replace(ControllerStatus.before_flight(), phase=Phase.RACE, flight=1)


def climbing(stamp):
    """Straight up at 2 m/s, in a frame that has drifted far since the first second."""
    drift = min(stamp, 1.0)
    position = np.array([5 * drift, 0.0, 2 * stamp])
    return State(
        stamp, position, quaternion_from_euler(yaw=drift), np.array([0, 0, 2.0]), np.zeros(3)
    )


def run(external, status=RACING, end=3.0, imu_gap=(0, 0)):
    """Returns the states flown on, those of them that were the reserve's, and the faults."""
    source, flown, own, faults = OdometrySource(load_mission({})), [], [], {}
    source.add_status(status)
    for step in range(round(end * 200)):
        stamp = step / 200
        imu = Imu(stamp, np.zeros(3), np.array([0, 0, 9.81]))
        states = [] if imu_gap[0] < stamp < imu_gap[1] else [source.add_imu(imu)]
        own += filter(None, states)
        given = external(stamp) if step % 2 == 0 else None
        if given is not None:
            states.append(source.add_external(given))
        flown += filter(None, states)
        faults.setdefault(source.advice().fault, stamp)
    return flown, own, faults


@pytest.mark.parametrize("period", [0.01, 0.05, 0.1])
@pytest.mark.parametrize("delay", [0.0, 0.15])
def test_healthy_odometry_passes_through_untouched(period, delay):
    given = []

    def external(stamp):
        if round(stamp * 100) % round(period * 100) == 0:
            given.append(climbing(stamp - delay))
            return given[-1]

    flown, _, faults = run(external)
    assert flown == given
    assert list(faults) == [""]


@pytest.mark.parametrize(
    "failed",
    [
        lambda stamp: None,
        lambda stamp: replace(climbing(1.99), stamp=stamp),
        lambda stamp: replace(climbing(stamp), position=np.full(3, math.nan)),
    ],
    ids=["silent", "frozen", "not finite"],
)
def test_the_reserve_carries_on_in_the_lost_frame_and_advises_to_land(failed):
    _, own, faults = run(lambda stamp: climbing(stamp) if stamp < 2 else failed(stamp))
    assert 2.1 < own[0].stamp < 2.15
    assert own[-1].stamp > 2.98
    assert max(norm(state.position - climbing(state.stamp).position) for state in own) < 0.02
    assert own[-1].orientation == pytest.approx(climbing(3).orientation, abs=0.005)
    assert faults["odometry stopped"] == pytest.approx(2.3, abs=0.02)


@pytest.mark.parametrize("gap", [0.2, 0.45, 1.0])
def test_a_gap_in_the_imu_is_not_taken_for_one_in_the_odometry(gap):
    _, own, faults = run(climbing, imu_gap=(1.5, 1.502 + gap))
    assert not own
    assert list(faults) == [""]


def test_a_short_gap_is_bridged_without_a_fault():
    flown, own, faults = run(lambda stamp: None if 2 < stamp < 2.25 else climbing(stamp))
    assert np.diff([state.stamp for state in flown]).max() < 0.13
    assert own[-1].stamp < 2.26
    assert list(faults) == [""]


def test_the_reserve_never_stands_in_on_the_ground():
    idle = ControllerStatus.before_flight()
    assert not run(lambda stamp: climbing(stamp) if stamp < 1 else None, idle)[1]


def test_gates_need_the_camera():
    with pytest.raises(InputError, match="needs the camera"):
        FlightStack.from_options({"odometry_source": "gates", "vision": "false"})


def test_a_race_by_camera_and_imu_alone(sprint):
    options = {"odometry_source": "gates", "conditions": "realistic", "displace": 0.5, "speed": 6}
    flight = Lockstep(make_scenario({"track": sprint, **options}))
    flight.stack.add_odometry = lambda state: pytest.fail("the vehicle has no odometry")
    assert flight.run().summary()["finished"]
