"""Both planners on flags, hoops, tilted gates and stacks, and the checks before take-off."""

import math
from dataclasses import replace

import numpy as np
import pytest

from racing_common.errors import InputError
from racing_common.mission import load_vehicle
from racing_common.room import Room
from racing_common.settings import OdometryKind, PlannerKind
from racing_common.signals import ControllerStatus, Phase
from racing_common.track import Gate, Shape, Side
from racing_mpc.planning.feasibility import check_flyable, track_warnings
from racing_mpc.planning.planner import Activity, GatePlanner
from racing_mpc.planning.preview import preview

RACING = ControllerStatus(0.0, Phase.RACE, "", 0, 0.0, 1.0, 0.0)
BOTH = pytest.mark.parametrize("planner", list(PlannerKind))


def gate(x, y, z=0.8, yaw=0, pitch=0, roll=0, **more):
    yaw, pitch, roll = map(math.radians, (yaw, pitch, roll))
    return Gate(np.array([x, y, z], float), yaw, (1.5, 1.5), pitch=pitch, roll=roll, **more)


def flag(x, y, yaw=0, side=Side.LEFT):
    return Gate.flag(np.array([x, y], float), 2.5, math.radians(yaw), side)


def changed(mission, **track):
    return replace(mission, track=replace(mission.track, **track))


def flown(mission):
    """The path of a race that passes every entry without a stop, finely sampled."""
    line = preview(mission)
    assert (len(line.pass_times), line.stops) == (mission.passes, [])
    return np.linspace(line.positions[:-1], line.positions[1:], 5, axis=1).reshape(-1, 3)


LAYOUTS = {
    "dive and climb": [gate(4, 0, 2.5, pitch=-90), gate(8, 0, 2.5, pitch=90)],
    "hoop and diamond": [gate(4, 1, 1.5, shape=Shape.ROUND), gate(8, -1, 1.5, -40, roll=45)],
    "loop": [gate(4, 0, 2.55), gate(4, 0), gate(8, 2)],
    "flag against the arrival": [flag(5, 0, 180), gate(-3, -3, yaw=180)],
    "flag in the way": [gate(3, 0), gate(11, 0), flag(7, 0, 180)],
    "a post on the axis": [gate(5, 0), gate(7.3, 0, yaw=90)],
}


@BOTH
@pytest.mark.parametrize("name", LAYOUTS)
def test_every_entry_is_passed_and_nothing_is_touched(rig, planner, name):
    mission = changed(rig.mission(*LAYOUTS[name], planner=planner, speed=8), map_sigma=0.2)
    check_flyable(mission)
    path = flown(mission)
    for frame in mission.track.frames:
        wanted = 0.65 if frame.is_flag else 0.1
        assert frame.clearance(path).min() > mission.vehicle.radius + wanted
    assert path[:, 2].min() > 0.5


@BOTH
def test_a_flag_is_passed_wherever_its_sigma_lets_it_stand(rig, planner):
    def least_gap(sigma):
        entries = flag(6, 0, 90, Side.RIGHT), gate(0, 4, yaw=180)
        mission = changed(rig.mission(*entries, planner=planner, speed=8), map_sigma=sigma)
        path = flown(mission)
        for bearing in np.arange(8) * math.pi / 4:
            real = flag(
                6 + 2 * sigma * math.cos(bearing), 2 * sigma * math.sin(bearing), 90, Side.RIGHT
            )
            assert any(map(real.is_passed, path, path[1:]))
            assert real.clearance(path).min() > mission.vehicle.radius
        return entries[0].clearance(path).min()

    assert least_gap(0.5) > least_gap(0.1) + 0.8


@BOTH
def test_a_flag_s_berth_does_not_push_the_line_into_a_wall(rig, planner):
    room = Room(np.array([[-3, -4], [14, -4], [14, 1.8], [-3, 1.8]]), 4.0)
    mission = rig.mission(flag(5, 0), gate(10, -1), planner=planner, speed=8)
    mission = changed(mission, room=room, map_sigma=1.0)
    assert room.distance(flown(mission)).min() > mission.vehicle.radius + 0.1


@pytest.mark.parametrize(
    ("entry", "activity"),
    [
        (gate(4, 0, 2), Activity.SEARCHING),
        (gate(4, 0, 2, pitch=-90), Activity.RACING),  # too low to be seen from below
        (gate(3, 0, 4, pitch=-75), Activity.SEARCHING),
        (gate(4, 0, 2, shape=Shape.ROUND), Activity.RACING),
        (flag(4, 0), Activity.RACING),
    ],
)
def test_only_what_a_look_could_find_is_searched_for(rig, entry, activity):
    mission = rig.mission(entry)
    planner = GatePlanner(mission)
    planner.plan(rig.state(0.0, (0, 0, 2)), rig.gate_map(mission, 0.0, sigma=1.2), RACING)
    assert planner.activity is activity


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ([gate(5, 0, 1.8), gate(5, 0.001, 2.4, 40)], "gate 1 can't be flown: gate 2 blocks its"),
        ([gate(9, 9), gate(5, 0), flag(5.1, 0.3)], "gate 2 can't be flown: flag 3 blocks its"),
        ([gate(5, 0), gate(5.1, 1.0)], "gate 1 can't be flown: gate 2 blocks its"),
        ([gate(5, 0, 0.4, pitch=-90)], "gate 1 can't be flown: the floor leaves no way"),
        (
            [gate(5, 0), gate(9, 0, via=np.array([[5, 0.8, 1]]))],
            "gate 2 .*'via' point touches gate 1",
        ),
        ([gate(0, 0.1)], "gate 1 is in the way of the take-off"),
    ],
)
def test_a_track_that_can_t_be_flown_is_refused_with_the_entry(rig, entries, cause):
    mission = rig.mission(*entries)
    with pytest.raises(InputError, match=f"^test: {cause}"):
        check_flyable(changed(mission, start_position=np.array([0, 0, 0.2])))


def test_a_flag_with_a_wall_on_its_side_is_refused_and_one_with_it_on_the_other_is_not(rig):
    room = Room(np.array([[-3, -4], [14, -4], [14, 0.4], [-3, 0.4]]), 2.5)
    check_flyable(changed(rig.mission(flag(5, 0, side=Side.RIGHT)), room=room))
    with pytest.raises(InputError, match="flag 1 can't be flown: a wall"):
        check_flyable(changed(rig.mission(flag(5, 0)), room=room))


def test_gates_in_a_tight_row_or_a_stack_block_nothing(rig):
    check_flyable(rig.mission(gate(5, 0), gate(5.1, 0), gate(5, 0, 2.45), gate(5, 1.65)))


def test_warnings_name_tight_gates_doubtful_hoops_and_long_blind_legs(rig):
    tight, hoop = replace(gate(5, 0), size=(0.7, 2)), gate(30, 0, shape=Shape.ROUND)
    entries = tight, hoop, flag(45, 0), gate(65, 0)
    room, unseen, blind = track_warnings(rig.mission(*entries, odometry_source=OdometryKind.GATES))
    assert "8 cm is left between the rotors and the frame, at gate 1;" in room
    assert "can't see gate 2, and with drift the map may be 1.3 m off" in unseen
    assert "up to 60 m lie between gates that the camera can measure, before gate 4;" in blind
    assert track_warnings(changed(rig.mission(gate(25, 0), *entries[1:]), map_sigma=0.1)) == []


@pytest.mark.parametrize(("found_within", "last"), [(14, Activity.RACING), (0, Activity.SEARCHING)])
def test_a_gate_that_is_lost_at_speed_is_steered_to_if_found_and_else_sought(
    rig, found_within, last
):
    mission = changed(rig.mission(gate(60, 0, 2), speed=20), map_sigma=0.2)
    mission = replace(mission, vehicle=load_vehicle("racer"))
    planner, state, activities = GatePlanner(mission), rig.state(0.0, (0, 0, 2)), []
    while state.position[0] < 59.5 and Activity.SEARCHING not in activities:
        left = 60 - state.position[0]
        gate_map = rig.gate_map(
            mission, state.stamp, sigma=0.8 if found_within < left < 24 else 0.2
        )
        gate_map.poses[0, 1] += 1.0 * (left < found_within)
        plan = planner.plan(state, gate_map, RACING)
        state = rig.state(state.stamp + 0.05, plan.positions[2], plan.velocities[2])
        activities.append(planner.activity)
    assert activities[-1] is last
    if found_within:
        assert set(activities) == {Activity.RACING}
        assert state.position[1] == pytest.approx(1.0, abs=0.3)
    else:
        assert state.position[0] < 57.5


def test_a_dive_gate_in_doubt_is_looked_at_from_below(rig):
    dive = gate(3, 0, 6, pitch=-80)
    mission = replace(rig.mission(dive), vehicle=load_vehicle("racer"))
    gate_map = rig.gate_map(mission, 0.0, sigma=0.4)
    plan = GatePlanner(mission).plan(rig.state(0.0, (0, 0, 7)), gate_map, RACING)
    sight = dive.position - plan.positions[-1]
    assert sight @ -dive.normal > 0.7 * np.linalg.norm(sight) > 2.5
    assert dive.clearance(plan.positions).min() > mission.vehicle.radius + 0.3


def test_the_climb_out_of_a_gate_stays_under_the_geofence(rig):
    mission = rig.mission(gate(12, 0, 5, pitch=80), gate(60, 0), speed=30)
    safety = replace(mission.settings.safety, ceiling_margin=2.0)
    mission = replace(
        mission, vehicle=load_vehicle("racer"), settings=replace(mission.settings, safety=safety)
    )
    assert flown(mission)[:, 2].max() < 5 + 2.0 - 0.5


def test_flags_in_great_doubt_are_passed_above_and_slowly_enough_to_find_the_next_gate(rig):
    mission = rig.mission(flag(20, 0), flag(28, 0), flag(32, 0), gate(34, 2), speed=30)
    mission = replace(mission, vehicle=load_vehicle("racer"))
    planner, state = GatePlanner(mission), rig.state(0.0, (0, 2, 1))
    while state.position[0] < 20:
        plan = planner.plan(state, rig.gate_map(mission, state.stamp, sigma=1.5), RACING)
        state = rig.state(state.stamp + 0.05, plan.positions[2], plan.velocities[2])
    assert 2.5 + 0.6 < state.position[2] < 2.5 + 2
    assert np.linalg.norm(state.velocity) < 10
