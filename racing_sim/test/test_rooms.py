"""Walls and obstacles in the simulator, the referee and the results."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from racing_common.geometry import quaternion_from_euler
from racing_common.mission import load_vehicle
from racing_common.room import Obstacle, Room
from racing_common.signals import Phase, State
from racing_common.track import Gate, Track
from racing_sim.layouts import displaced, resized
from racing_sim.physics import Quadrotor
from racing_sim.referee import Outcome, Referee
from racing_sim.results import FlightLog
from racing_sim.scenario import make_scenario

VEHICLE = load_vehicle()
GATE = Gate(np.array([5.0, 0, 2]), 0.0, (1.5, 1.5))
ROOM = Room(np.array([[-2, -1.5], [7, -1.5], [7, 4], [-2, 4]]), 3.1)
POLE = Obstacle(np.array([3.0, 2.0]), 0.02, 2.5)
TRACK = Track("room", False, np.zeros(3), 0.0, GATE.size, (GATE,), None, ROOM, (POLE,))


def judge(*waypoints):
    """Waits for 1 s, then flies each leg in 1 s, in steps too long to land on the pole."""
    referee, rest = Referee(TRACK, VEHICLE, 1), (0, 0, VEHICLE.ground_clearance)
    stops = np.array([rest, rest, (0, 0, 2), *waypoints])
    points = np.linspace(stops[:-1], stops[1:], 4, endpoint=False, axis=1).reshape(-1, 3)
    for step, point in enumerate([*points, stops[-1]]):
        referee.observe(State(step / 4, point, quaternion_from_euler(), np.zeros(3), np.zeros(3)))
    return referee


@pytest.mark.parametrize(
    ("waypoints", "outcome"),
    [
        ([(0, -1.3, 2)], Outcome.HIT_WALL),
        ([(0, 0, 2.9)], Outcome.HIT_WALL),
        ([(0, 2, 2), (4.8, 2, 2)], Outcome.HIT_OBSTACLE),
        ([(0, 2, 2.8), (4.8, 2, 2.8)], None),
    ],
)
def test_the_referee_sees_walls_and_thin_poles(waypoints, outcome):
    assert judge(*waypoints).outcome is outcome


def test_clearance_and_race_time():
    referee = judge((4, 0, 2), (6, 0, 2), (6.5, 0, 2), (6, 0, 2))
    assert referee.room_clearance == pytest.approx(0.5 - VEHICLE.radius)
    assert referee.race_time == pytest.approx(2.5)
    assert judge((4, 0, 2)).race_time is None


def test_the_ceiling_and_the_walls_hold_the_vehicle():
    quadrotor = Quadrotor(VEHICLE, TRACK)
    quadrotor.wind = np.array([0.0, -30, 0])
    positions = []
    for _ in range(400):
        quadrotor.step(np.full(4, 600.0))
        positions.append(quadrotor.state.position)
    assert 0 < ROOM.distance(np.array(positions)).min() < VEHICLE.radius + 0.05


def test_displaced_and_enlarged_gates_stay_in_the_room():
    for seed in range(30):
        gate = displaced(TRACK, 2, np.random.default_rng(seed)).gates[0]
        assert TRACK.free_distance(gate.opening()).min() > gate.frame_width
        assert TRACK.free_distance(gate.position + gate.normal) >= 0.6
    assert resized(TRACK, 1.1).gates[0].size == pytest.approx((1.65, 1.65))
    assert resized(replace(TRACK, room=replace(ROOM, ceiling=2.76)), 1.1).gates[0].size == GATE.size


def test_the_results_share_out_what_limited_the_speed():
    log = FlightLog(make_scenario({}))
    for stamp, cause in enumerate(["", "map", "thrust", "thrust", "map", "thrust", "", ""]):
        status = {"stamp": stamp, "phase": Phase.RACE, "reason": "", "flight": 1}
        log.add_status(SimpleNamespace(limited_by=cause, tracking_error=0.0, **status))
    assert list(log.summary()["limited_by"].items()) == [("thrust", 0.6), ("map", 0.4)]
