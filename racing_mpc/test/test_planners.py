"""Both planners, followed by a vehicle that is always exactly on the reference."""

from dataclasses import replace

import numpy as np
import pytest

from gate_mapping.traversal import Traversal
from racing_common.geometry import GRAVITY, UP
from racing_common.room import Obstacle, Room
from racing_common.settings import OdometryKind, PlannerKind
from racing_common.signals import ControllerStatus, Phase
from racing_mpc.paths import TimedPolyline
from racing_mpc.planning.course import Course
from racing_mpc.planning.planner import Activity
from racing_mpc.planning.stage import PlanningStage
from racing_mpc.planning.waypoints import WaypointLine

RACING = ControllerStatus(0.0, Phase.RACE, "", 0, 0.0, 1.0, 0.0)
BOTH = pytest.mark.parametrize("planner", list(PlannerKind))


def follow(rig, mission, sigma=0.02, uncounted=None, seconds=60):
    """The path's rows of position, velocity and acceleration; the passes; the activities."""
    planner, traversal, gates = PlanningStage(mission), Traversal(), mission.track.gates
    planner.add_status(RACING)
    rows, activities = [np.append(1.2 * UP, np.zeros(6))], []
    for now in np.arange(0, seconds, 0.05):
        planner.add_gate_map(rig.gate_map(mission, now, traversal.passed, sigma))
        reference = planner.add_odometry(rig.state(now, rows[-1][:3], rows[-1][3:6]))
        activities.append(planner._planner.activity)
        if reference.finished:
            break
        table = np.hstack([reference.positions, reference.velocities, reference.accelerations])
        for row in table[1:3]:
            rows.append(row)
            number = traversal.passed
            has_passed = number < len(gates) and traversal.advance(gates[number], row[:3])
            if has_passed and number == uncounted:
                traversal.passed, uncounted = number, None
    return np.array(rows), traversal.passed, activities


def layouts(gate):
    return {
        "hairpin": [gate(6, 0), gate(6, 3, yaw_deg=180), gate(-2, 3, yaw_deg=180)],
        "stacked": [gate(8, 0, 3.5), gate(8, 0, 1.0, 180), gate(0, 4, 2, 120)],
        "both ways": [gate(6, 0), gate(14, 3, yaw_deg=90), gate(6, 0, yaw_deg=180)],
        "facing away": [gate(8, 0, 1.0, 180)],
        "in the way": [gate(5, 0), gate(20, 0), gate(12, 0.8, yaw_deg=180)],
        "long leg": [gate(5, 0), gate(35, 0, 4)],
    }


@BOTH
@pytest.mark.parametrize("name", list(layouts(lambda *_, **__: None)))
def test_the_path_passes_every_gate_and_touches_nothing(rig, planner, name):
    speed = 20 if planner is PlannerKind.RACING else 4
    mission = rig.mission(*layouts(rig.gate)[name], planner=planner, speed=speed, vision=False)
    rows, passed, activities = follow(rig, mission)
    assert passed == len(mission.track.gates)
    assert activities[-1] is Activity.STOPPING
    clearance = min(frame.clearance(rows[:, :3]).min() for frame in mission.track.frames)
    assert min(clearance, rows[:, 2].min()) > mission.vehicle.radius + 0.1
    assert np.linalg.norm(rows[:, 3:6], axis=1).max() < 1.03 * speed
    steps = np.linalg.norm(np.diff(rows[:, :3], axis=0), axis=1)
    assert steps.max() < 1.1 * 0.025 * np.linalg.norm(rows[:, 3:6], axis=1).max()  # no jump
    thrust = np.linalg.norm(rows[:, 6:] + GRAVITY * UP, axis=1)
    assert thrust.max() < mission.vehicle.max_thrust / mission.vehicle.mass


def test_on_gates_alone_a_long_leg_is_flown_well_above_the_floor(rig):
    def lowest(source):
        gates = rig.gate(5, 0, 2), rig.gate(45, 0, 2, 90), rig.gate(45, 40, 2, 180)
        rows, *_ = follow(rig, rig.mission(*gates, vision=False, odometry_source=source))
        return rows[rows[:, 0] > 10, 2].min()

    assert lowest(OdometryKind.GATES) > 1.4 > lowest(OdometryKind.EXTERNAL)


@pytest.mark.parametrize("seed", range(5))
def test_waypoints_that_jitter_never_turn_the_path_back(rig, seed):
    gates = [rig.gate(6 * number, 0) for number in range(1, 6)]
    mission, rng = rig.mission(*gates, speed=4, vision=False), np.random.default_rng(seed)
    line = WaypointLine(mission, np.array([0.0, 0.0, 2.0]), 0)
    for step in range(140):
        gate_map = rig.gate_map(mission, 0.0)
        gate_map.poses[:, :3] += rng.normal(0, (0.15, 0.03, 0.03), (len(gates), 3))
        stretch = line.advance(0.05, Course(mission, gate_map))
        assert step < 20 or stretch.velocities[0, 0] > 3


# Where the second gate of a pair stands, in outer widths of the first, and which way it is flown.
PAIRS = {
    "ladder up": (0, 0, 1, 0),
    "ladder down": (0, 0, -1, 0),
    "split-S": (0, 0, -1, 180),
    "side by side": (0, 1.2, 0, 0),
    "hairpin": (0, 1.2, 0, 180),
    "tunnel": (0.6, 0, 0, 0),
}


@BOTH
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", list(PAIRS))
def test_gates_that_stand_together_are_flown_without_a_stop(rig, planner, name, seed):
    rng, width = np.random.default_rng(seed), (0.1, 0.3, 0.6)[seed]
    *steps, turn = PAIRS[name]
    x, y, rise = (1.5 + 2 * width) * np.array(steps) + (rng.uniform(0.4, 0.7), 0, 0)
    z = 0.8 + width - min(rise, 0)
    pair = [rig.gate(9, 0, z, frame_width=width)]
    pair.append(rig.gate(9 + x, y, z + rise, turn, frame_width=width))
    last = rig.gate(18, rng.uniform(-6, 6))
    speed = 20 if planner is PlannerKind.RACING else 4
    mission = rig.mission(*pair, last, planner=planner, speed=speed, vision=False)
    rows, passed, activities = follow(rig, mission)
    assert passed == 3
    assert Activity.RACING not in activities[activities.index(Activity.STOPPING) :]
    path = np.linspace(rows[:-1, :3], rows[1:, :3], 4)
    assert min(gate.clearance(path).min() for gate in pair) > mission.vehicle.radius + 0.1


@BOTH
@pytest.mark.parametrize(("x", "y", "turn"), [(1.0, 0.8, 180), (-1.3, 0.9, 0), (-1.3, -0.7, 180)])
def test_gates_that_half_cover_each_other_are_flown_without_a_stop(rig, planner, x, y, turn):
    pair = rig.gate(9, 0), rig.gate(9 + x, y, yaw_deg=turn)
    mission = rig.mission(*pair, rig.gate(18, -4), planner=planner, speed=4, vision=False)
    rows, passed, activities = follow(rig, mission)
    assert passed == 3
    assert Activity.RACING not in activities[activities.index(Activity.STOPPING) :]
    path = np.linspace(rows[:-1, :3], rows[1:, :3], 4)
    assert min(gate.clearance(path).min() for gate in pair) > mission.vehicle.radius + 0.1


@BOTH
def test_the_path_keeps_off_a_pillar_and_the_inner_corner_of_a_room(rig, planner):
    gates = rig.gate(7, 0), rig.gate(14, 9, yaw_deg=90)
    mission = rig.mission(*gates, planner=planner, speed=6, vision=False)
    corners = np.array([[-2, -2], [16, -2], [16, 11], [12, 11], [12, 2], [-2, 2]], float)
    pillar = Obstacle(np.array([3.0, 0.1]), 0.3, 3.2)
    track = replace(mission.track, room=Room(corners, 3.2), obstacles=(pillar,))
    rows, passed, _ = follow(rig, replace(mission, track=track))
    assert passed == 2
    assert track.free_distance(rows[:, :3]).min() > mission.vehicle.radius + 0.3


@BOTH
def test_via_points_are_flown(rig, planner):
    via = np.array([[8.0, 6, 3]])
    rows, passed, _ = follow(rig, rig.mission(rig.gate(16, 0, via=via), planner=planner, speed=5))
    assert passed == 1
    assert np.linalg.norm(rows[:, :3] - via, axis=1).min() < 0.5


@BOTH
def test_a_gate_that_the_map_did_not_count_is_flown_again(rig, planner):
    mission = rig.mission(rig.gate(6, 0), rig.gate(20, 0), planner=planner, speed=4)
    rows, passed, _ = follow(rig, mission, uncounted=0)
    first = mission.track.gates[0]
    assert passed == 2
    assert sum(first.is_passed(*step) for step in zip(rows[:, :3], rows[1:, :3])) == 2
    assert first.clearance(rows[:, :3]).min() > mission.vehicle.radius


@BOTH
def test_so_is_a_last_gate_with_little_room_behind_it(rig, planner):
    mission = rig.mission(rig.gate(7.6, 0), rig.gate(6, 0), planner=planner, speed=4)
    assert follow(rig, mission, uncounted=1)[1] == 2


@BOTH
def test_via_points_are_not_flown_again_after_a_pass_is_taken_back(rig, planner):
    gates = rig.gate(16, 0, via=np.array([[8.0, 6, 3]])), rig.gate(24, 0)
    mission = rig.mission(*gates, planner=planner, speed=4)
    under_test = PlanningStage(mission)
    for now, passed, x in ((0.0, 1, 16.02), (1.0, 0, 15.9)):
        under_test.add_gate_map(rig.gate_map(mission, now, passed))
        reference = under_test.add_odometry(rig.state(now, (x, 0, 2)))
    assert np.abs(reference.positions[:, 1]).max() < 0.5
    assert reference.positions[-1, 0] > 17


@pytest.mark.parametrize("behind", [(), (0.3,), (1.0,)])
def test_a_race_does_not_end_in_the_last_opening(rig, behind):
    mission = rig.mission(*(rig.gate(6 + gap, 0) for gap in behind), rig.gate(6, 0))
    planner, position, ends = PlanningStage(mission), (6.02, 0.2, 2), []
    planner.add_status(RACING)
    for now in np.arange(0, 3, 0.05):
        planner.add_gate_map(rig.gate_map(mission, now, mission.passes))
        reference = planner.add_odometry(rig.state(now, position))
        position = reference.positions[min(2, len(reference.positions) - 1)]
        ends += [position[0] - 6] * reference.finished
    assert min(ends) == pytest.approx(behind[0] / 2 if behind else 1.1, abs=0.01)


@BOTH
def test_an_uncertain_gate_is_looked_for_from_a_distance(rig, planner):
    mission = rig.mission(rig.gate(12, 0), planner=planner)
    rows, passed, activities = follow(rig, mission, sigma=1.2, seconds=8)
    assert (passed, activities[-1]) == (0, Activity.SEARCHING)
    assert rows[:, 0].max() < 12 - 2.5


def test_the_margin_follows_the_gates_covariance(rig):
    def offset(sigma):
        gates = rig.gate(8, 0), rig.gate(16, 5, yaw_deg=45), rig.gate(16, 14, yaw_deg=120)
        gates = [replace(gate, size=(2.4, 2.4)) for gate in gates]
        rows, _, _ = follow(rig, rig.mission(*gates), sigma)
        return gates[1].clearance(rows[:, :3]).min()

    assert offset(0.35) > offset(0.2) + 0.05
    assert offset(0.0) == pytest.approx(offset(0.2))  # the first lap trusts no gate more than that


@pytest.mark.parametrize("speed", [0.0, 2.0])
def test_two_waypoints_at_one_place_give_a_finite_path(speed):
    points = np.array([[0.0, 0, 1], [0, 0, 1], [2, 0, 1], [2, 0, 1]])
    arcs, positions, velocities = TimedPolyline(points, speed, 2.0).at(np.linspace(0, 5, 50))
    assert np.isfinite(np.column_stack([arcs, positions, velocities])).all()


def test_a_long_leg_to_an_unsure_gate_is_fast_until_the_gate_is_near(rig):
    mission = rig.mission(rig.gate(6, 0), rig.gate(40, 0), speed=20)
    rows, *_ = follow(rig, mission, sigma=0.3)
    speeds, left = np.linalg.norm(rows[:, 3:6], axis=1), 40 - rows[:, 0]
    first_lap = mission.settings.racing.first_lap_speed
    assert speeds[(left > 18) & (left < 22)].min() > 1.4 * first_lap
    assert speeds[(left > 0) & (left < 7)].max() < 1.1 * first_lap
