"""Properties of stopping paths and landing spots, on random paths and in random places."""

from dataclasses import replace

import numpy as np
import pytest

from racing_common.anchor import Anchor
from racing_common.geometry import GRAVITY, UP
from racing_common.room import Obstacle, Room
from racing_common.signals import Reference
from racing_common.track import Gate, Side
from racing_mpc.follower import Follower
from racing_mpc.paths import STEP, drifted, stop_along
from racing_mpc.safety.landing import landing_spot
from racing_mpc.safety.stopping import StopPlanner
from racing_mpc.safety.surroundings import Surroundings


def wavy_path(rng, speed):
    times = np.arange(121)[:, None] * STEP
    rates, phases = rng.uniform(1, 2.5, 3), rng.uniform(0, 6, 3)
    sizes = np.array([6, 14, 2.5]) * min(speed / 15, 1) / rates**2
    sine, cosine, ahead = (
        np.sin(rates * times + phases),
        np.cos(rates * times + phases),
        np.eye(3)[0],
    )
    positions = speed * times * ahead + sizes * sine + 5 * UP
    velocities = speed * ahead + sizes * rates * cosine
    return Reference(0.0, STEP, positions, velocities, -sizes * rates**2 * sine, positions + ahead)


def assert_is_a_stop(stop):
    assert stop.is_valid()
    assert np.abs(stop.velocities[-1]).max() < 1e-6
    means = (stop.velocities[1:] + stop.velocities[:-1]) / 2
    assert np.diff(stop.positions, axis=0) / STEP == pytest.approx(means, abs=0.25)


@pytest.mark.parametrize("seed", range(20))
def test_a_stop_along_a_path_stays_on_it_and_needs_no_more_thrust(seed):
    rng = np.random.default_rng(seed)
    path = wavy_path(rng, rng.uniform(0.5, 30))
    stop = stop_along(Follower(path, 0.0), 0.0, 8.0, rng.choice([1, 0.8]), rng.choice([0, 0.2]))
    assert_is_a_stop(stop)
    dense = Follower(path, 0.0).ahead(np.linspace(0, 3, 3000))[:, :3]
    assert np.linalg.norm(stop.positions[:, None] - dense, axis=2).min(axis=1).max() < 0.03
    planned, needed = (
        np.linalg.norm(it.accelerations + GRAVITY * UP, axis=1) for it in (path, stop)
    )
    assert needed.max() < 1.1 * max(planned.max(), np.hypot(8, GRAVITY))
    speed = np.linalg.norm(stop.velocities[0])
    length = np.linalg.norm(np.diff(stop.positions, axis=0), axis=1).sum()
    assert length < 1.25 * speed**2 / 16 + 0.4 * speed


@pytest.mark.parametrize("seed", range(20))
def test_a_stop_with_no_path_misses_a_pillar_and_the_floor(rig, seed):
    rng, mission = np.random.default_rng(seed), rig.mission(rig.gate(9, 9))
    pillar = Obstacle(np.array([rng.uniform(5, 8), rng.uniform(-0.3, 0.3)]), 0.3, 9.0)
    mission = replace(mission, track=replace(mission.track, obstacles=(pillar,)))
    state = rig.state(0.0, (0, 0, 1.5), (rng.uniform(8, 13), 0, rng.uniform(-2.5, 2)))
    stop = StopPlanner(mission, Surroundings(mission), True).plan(state, GRAVITY * UP, None)
    assert_is_a_stop(stop)
    assert stop.positions[0] == pytest.approx(state.position)
    assert stop.velocities[0] == pytest.approx(state.velocity)
    assert pillar.distance(stop.positions).min() > mission.vehicle.radius
    assert stop.positions[:, 2].min() > 0.3


@pytest.mark.parametrize("seed", range(20))
def test_a_landing_spot_is_clear_of_a_room_that_has_drifted(rig, seed):
    rng, mission = np.random.default_rng(seed), rig.mission(rig.gate(5, 0))
    room = Room(np.array([[-2.0, -3], [6.2, -3], [6.2, 3], [-2, 3]]), 5.0)
    table = Obstacle(np.array([2.0, 1]), 0.6, 1.0)
    track, radius = replace(mission.track, room=room, obstacles=(table,)), mission.vehicle.radius
    surroundings = Surroundings(replace(mission, track=track))
    drift, gate_map = Anchor(rng.uniform(-1, 1), rng.uniform(-2, 2, 3)), rig.gate_map(mission, 0.0)
    poses, start = drift.poses(gate_map.poses), drift.poses(gate_map.start_pose[None])[0]
    surroundings.add_gate_map(replace(gate_map, poses=poses, start_pose=start))
    above = [(5, 0, 2), (2, 1, 2), (0, 2.6, 2), (5.7, -2.5, 2)][seed % 4] + rng.uniform(
        -0.1, 0.1, 3
    )

    spot = landing_spot(surroundings, drift.points(above), radius)
    spot = Anchor.between(start, gate_map.start_pose).points(spot)
    way = np.vstack([np.linspace(above, spot, 30), np.linspace(spot, spot * (1, 1, 0), 30)])
    assert track.free_distance(way).min() > radius
    assert track.free_distance(way[30:]).min() > radius + 0.3
    assert track.frames[0].clearance(way).min() > radius + 0.2


@pytest.mark.parametrize(("distance", "is_gentle"), [(4, True), (17, False), (30, True)])
def test_a_stop_is_hard_rather_than_pass_close_by_a_far_frame(rig, distance, is_gentle):
    mission = rig.mission(rig.gate(distance, 0.15), rig.gate(50, 0))
    times = np.arange(121)[:, None] * STEP
    velocities = np.tile([17.0, 0, 0], (121, 1))
    positions = 2 * UP + velocities * times
    path = Reference(0.0, STEP, positions, velocities, 0 * velocities, positions + velocities)
    state = rig.state(0.0, positions[0], velocities[0])
    stop = StopPlanner(mission, Surroundings(mission), True).plan(state, GRAVITY * UP, path)
    assert (stop.positions[-1, 0] > 18) == is_gentle
    assert is_gentle or stop.positions[-1, 0] < distance - 1


def blind_stop(rig, gate, speed):
    """From a straight and level path through the origin, on the IMU alone."""
    mission, velocities = rig.mission(gate, rig.gate(50, 0)), np.tile([speed, 0.0, 0], (121, 1))
    positions = 2 * UP + velocities * np.arange(121)[:, None] * STEP
    path = Reference(0.0, STEP, positions, velocities, 0 * velocities, positions + velocities)
    state = rig.state(0.0, positions[0], velocities[0])
    stop = StopPlanner(mission, Surroundings(mission), True).plan(state, GRAVITY * UP, path, True)
    assert_is_a_stop(stop)
    return Follower(stop, 0.0).ahead(np.arange(0, 6, 0.002))[:, :3]


@pytest.mark.parametrize("distance", [2, 3, 12, 14, 18])
def test_going_blind_it_threads_a_gate_only_if_there_is_no_room_to_turn_away(rig, distance):
    gate = rig.gate(distance, 0.2)
    places = blind_stop(rig, gate, 20.0)
    assert any(map(gate.is_passed, places, places[1:])) == (distance < 5)
    assert gate.clearance(places).min() > (0.5 if distance < 5 else 0.9)


@pytest.mark.parametrize("distance", np.arange(8, 8.7, 0.1))
def test_a_pole_between_two_samples_of_a_fast_stop_is_noticed(rig, distance):
    flag = Gate.flag(np.array([distance, 0.0]), 6.0, 0.0, Side.LEFT)
    assert flag.clearance(blind_stop(rig, flag, 28.0)).min() > rig.mission().vehicle.radius


def test_it_does_not_land_through_a_dive_gate(rig):
    mission = rig.mission(rig.gate(5, 0, pitch=-np.pi / 2))
    spot = landing_spot(Surroundings(mission), np.array([5.1, 0, 4]), mission.vehicle.radius)
    assert np.abs(spot[:2] - (5, 0)).max() > 0.9 + mission.vehicle.radius + 0.3


def test_a_stop_drifts_with_the_gates():
    stop = stop_along(Follower(wavy_path(np.random.default_rng(0), 15), 0.0), 0.0, 8.0)
    moved = drifted(stop, np.array([0, 0.03, 0]))
    length = np.linalg.norm(np.diff(stop.positions, axis=0), axis=1).sum()
    assert_is_a_stop(moved)
    assert (moved.positions - stop.positions)[[0, -1], 1] == pytest.approx([0, 0.03 * length], 0.01)
