"""The simulated vehicle, odometry, layouts and referee."""

import math

import numpy as np
import pytest

from racing_common.anchor import Anchor, frame_poses
from racing_common.geometry import quaternion_from_euler, wrap_angle
from racing_common.mission import load_vehicle
from racing_common.signals import State
from racing_common.track import Gate, Track
from racing_sim.layouts import displaced, random_track
from racing_sim.physics import Quadrotor
from racing_sim.referee import Outcome, Referee
from racing_sim.sensors import DriftingOdometry

VEHICLE = load_vehicle()
GATES = tuple(Gate(np.array([x, 0.0, 2.0]), 0.0, (1.5, 1.5)) for x in (5.0, 10.0))
TRACK = Track("test", False, np.zeros(3), 0.0, (1.5, 1.5), GATES)


def states(points, speed=1.0):
    stamp, points = 0.0, np.array(points, float)
    for start, end in zip(points, points[1:]):
        length = np.linalg.norm(end - start)
        for position in np.linspace(start, end, int(length / 0.05) + 2)[1:]:
            stamp += 0.05 / speed
            velocity = (end - start) * speed / length
            yield State(stamp, position, quaternion_from_euler(), velocity, np.zeros(3))


def spun(speeds, steps):
    quadrotor = Quadrotor(VEHICLE, TRACK)
    for _ in range(steps):
        quadrotor.step(np.array(speeds, float))
    return quadrotor


def test_it_lifts_off_at_rotorss_hover_speed():
    assert (
        spun([455] * 4, 200).state.velocity[2]
        < 1e-3
        < 0.05
        < spun([461] * 4, 200).state.velocity[2]
    )


@pytest.mark.parametrize(
    ("speeds", "axis"),
    [((600, 620, 600, 580), 0), ((580, 600, 620, 600), 1), ((620, 580, 620, 580), 2)],
)
def test_torques_have_rotorss_signs(speeds, axis):
    rates = spun(speeds, 40).state.rates_body
    assert rates[axis] > 5 * np.abs(np.delete(rates, axis)).max()


def test_rotors_lag_and_saturate():
    assert spun([400] * 4, 5).rotor_speeds[0] == pytest.approx(400 * (1 - math.exp(-2)))
    assert spun([2000] * 4, 40).rotor_speeds == pytest.approx([838] * 4)


@pytest.mark.parametrize("drift", [0.5, 2.0])
def test_odometry_drifts_by_its_share_of_the_distance(drift):
    odometry = DriftingOdometry(drift, Anchor(0.0, np.zeros(3)), np.random.default_rng(1))
    for truth in states([(0, 0, 2), (50, 0, 2), (0, 0, 2)]):
        measured = odometry.measure(truth)
    assert abs(math.degrees(odometry.anchor.yaw)) == pytest.approx(drift, rel=0.01)
    assert 0.3 * drift < np.linalg.norm(measured.position - truth.position) < 1.5 * drift


@pytest.mark.parametrize("seed", range(10))
def test_displacement_keeps_to_its_definition(seed):
    rng = np.random.default_rng(seed)
    track = random_track(rng, 5 + seed)
    offsets = frame_poses(displaced(track, 2.0, rng)) - frame_poses(track)
    assert (np.abs(np.linalg.norm(offsets[:, :2], axis=1) - 1.5) <= 0.5).all()
    assert np.abs(offsets[:, 2]).max() <= 0.25
    assert np.abs(wrap_angle(offsets[:, 3])).max() <= math.radians(10)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("radius", [0.1, 0.5])
def test_gates_that_touch_can_be_displaced(radius, seed):
    tower = tuple(Gate(np.array([5, 0, 1.35 + 2.7 * n]), 0.0, (1.5, 1.5), 0.6) for n in range(3))
    track = Track("tower", False, np.zeros(3), 0.0, (1.5, 1.5), tower)
    offsets = frame_poses(displaced(track, radius, np.random.default_rng(seed))) - frame_poses(
        track
    )
    assert np.linalg.norm(offsets[:, :2], axis=1).min() >= radius / 2


@pytest.mark.parametrize(
    ("points", "speed", "outcome", "passes"),
    [
        ([(12, 0, 2), (12, 0, 0)], 1, Outcome.FINISHED, 2),
        ([(12, 0, 2), (12, 0, 0)], 3, Outcome.HIT_FLOOR, 2),
        ([(7, 0, 2), (7, 0, 0)], 1, Outcome.LANDED_EARLY, 1),
        ([(1, 0.49, 2), (12, 0.49, 2)], 1, Outcome.HIT_GATE, 0),
        ([(5, 3, 2), (8, 0, 2), (12, 0, 2)], 1, Outcome.MISSED_GATE, 0),
        ([(5, 3, 2), (7, 0, 2), (3, 0, 2), (12, 0, 2), (12, 0, 0)], 1, Outcome.FINISHED, 2),
    ],
)
def test_the_referee(points, speed, outcome, passes):
    referee = Referee(TRACK, VEHICLE, laps=3)
    for truth in states([(0, 0, 0.06), (0, 0, 2), *points], speed):
        referee.observe(truth)
    assert (referee.outcome, len(referee.pass_times)) == (outcome, passes)
