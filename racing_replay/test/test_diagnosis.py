"""A flight with one mistake in it must be told that mistake, and no other."""

from dataclasses import replace

import numpy as np
import pytest
from made_up_flight import MISSION, MOUNT, PASS_TIMES, TRACK, Flight, gate_at, resized

from racing_common.anchor import frame_poses
from racing_common.poses.axes import PoseAxes
from racing_common.settings import OdometryKind
from racing_common.signals import ControllerStatus, GateMap, Phase
from racing_onboard.odometry_source import OdometrySource
from racing_replay.diagnosis import Debrief
from racing_replay.guide import Guide

SOUND = Flight(rate=5)
AT_REST = Flight(times=np.arange(-3, -1, 0.02))


def debriefed(flight=SOUND, state=None, imu=None, image=None, mission=MISSION):
    debrief = Debrief(mission)
    for topic, values, change in (
        ("odometry", flight.states(), state),
        ("imu", flight.samples(), imu),
        ("gate_measurements", flight.images() if flight is not AT_REST else [], image),
    ):
        for value in values:
            debrief.add(topic, replace(value, **change(value)) if change else value)
    return debrief


def seen(**truth):
    return {"flight": replace(SOUND, **truth)}


def ned(state):
    turned = PoseAxes.parse("ned").to_ros(state)
    return {"position": turned.position, "orientation": turned.orientation}


def wxyz(state):
    return {"orientation": np.roll(state.orientation, 1)}


def test_a_sound_flight_gets_no_advice():
    assert debriefed().account() == []
    assert debriefed(AT_REST).account() == []
    assert Debrief(MISSION).account() == []


MISTAKES = {
    "size is about 1.49 by 1.49 m, not 2.1": {
        "mission": replace(MISSION, track=replace(TRACK, gates=resized(1.4), gate_size=(2.1, 2.1))),
        "flight": replace(SOUND, gates=TRACK.gates),
    },
    "tilt is 10° off": seen(mount=replace(MOUNT, tilt_deg=10)),
    "roll is 180° off": seen(mount=replace(MOUNT, roll_deg=180)),
    "stamped 0.14 s too late": seen(late=0.14),
    "stamped 1.80 s too late": seen(late=1.8),
    "no image has odometry at its stamp": seen(late=30.0),
    "focal length is 1.2": seen(zoom=1.25),
    "mirrored, left for right": seen(flip=(-1, 1, 1)),
    "stamps are in milliseconds": {"image": lambda it: {"stamp": 1000 * it.stamp}},
    "gyroscope is in deg/s": {"imu": lambda it: {"rates_body": np.degrees(it.rates_body)}},
    "accelerometer is in g": {
        "flight": AT_REST,
        "imu": lambda it: {"specific_force_body": it.specific_force_body / 9.81},
    },
    "IMU is stamped 1.50 s later": {"imu": lambda it: {"stamp": it.stamp + 1.5}},
    "axes are ned, not enu": {"state": ned},
    "w, x, y, z was copied into x, y, z, w": {"state": wxyz},
    "x, y, z, w was given for w, x, y, z": {
        "flight": AT_REST,
        "state": lambda it: {"orientation": np.roll(it.orientation, -1)},
    },
    "seems to be in feet": {"state": lambda it: {"position": it.position / 0.3048}},
    "never turn": {"state": lambda it: {"orientation": np.eye(4)[0]}},
}


@pytest.mark.parametrize("words", MISTAKES)
def test_the_mistake_is_named(words):
    (finding,) = debriefed(**MISTAKES[words]).findings()
    assert words in finding.text


def test_a_wrong_size_shows_even_in_odometry_that_followed_it():
    """Odometry from gates that are taken for too large stretches with them; the IMU does not."""
    race = replace(MISSION.settings.race, odometry_source=OdometryKind.GATES)
    mission = replace(MISSION, settings=replace(MISSION.settings, race=race))
    flight = replace(SOUND, gates=resized(0.75))
    debrief = debriefed(flight, lambda it: {"position": it.position / 0.75}, mission=mission)
    (finding,) = debrief.findings()
    assert finding.kind == "gate size"
    assert float(finding.text.split()[5]) == pytest.approx(1.125, abs=0.08)


def test_a_gate_off_a_precise_map_is_named_and_one_off_a_rough_map_is_not():
    moved = replace(TRACK.gates[1], position=TRACK.gates[1].position + np.array([0, 0.8, 0]))
    track = replace(TRACK, gates=(TRACK.gates[0], moved, TRACK.gates[2]))
    assert debriefed(mission=replace(MISSION, track=track)).findings() == []
    (finding,) = debriefed(mission=replace(MISSION, track=replace(track, map_sigma=0.1))).findings()
    assert "gate 2 stands 0.8 m from its place on a map that claims 0.1 m" in finding.text
    assert finding.position == pytest.approx(TRACK.gates[1].position, abs=0.1)


def gate_map(track, stamp, passed, last_seen):
    poses = frame_poses(track)
    covariances = np.tile(np.eye(4), (len(poses), 1, 1))
    return GateMap(stamp, poses, covariances, np.array(last_seen), np.zeros(4), passed, stamp)


def test_a_gate_that_is_not_there_was_not_found_and_its_pass_is_unconfirmed():
    debrief = debriefed(replace(SOUND, gates=TRACK.gates[::2]))
    for passed, stamp in enumerate(PASS_TIMES, 1):
        debrief.add("gate_map", gate_map(TRACK, stamp, passed, [2.5, -np.inf, stamp - 0.5]))
    unfound, unconfirmed = debrief.findings()
    assert unfound.text.startswith("gate 2 was not found") and "no such gate" in unfound.text
    assert unconfirmed.text.startswith("a pass of gate 2 is unconfirmed")
    assert unfound.position == pytest.approx(gate_at(PASS_TIMES[1]).position)


def test_without_a_referee_it_says_where_and_why_the_flight_ended():
    debrief, status = Debrief(MISSION), ControllerStatus.before_flight()
    debrief.add("controller_status", status)
    fault = "the detector failed: KeyError: 3 (mine.py, line 7)"
    for stamp, phase, reason in (
        (100.0, Phase.TAKEOFF, "the operator asked"),
        (101.0, Phase.HOLD, "too far from the path"),
        (102.0, Phase.RACE, "resumed"),
        (104.0, Phase.HOLD, fault),
        (109.0, Phase.LAND, "the hold went on for too long"),
    ):
        debrief.add(
            "controller_status", replace(status, stamp=stamp, phase=phase, reason=reason, flight=1)
        )
    debrief.add("odometry", replace(SOUND.states()[0], position=np.array([8.0, 2, 0])))
    debrief.add("gate_map", gate_map(TRACK, 103.0, 1, [102.5, 102.9, -np.inf]))
    debrief.add("stage_fault", fault)
    assert debrief.account() == [
        "The flight ended at (8.0, 2.0, 0.0), on the way to gate 2. Before that, at 4.0 s it "
        f"stopped: {fault}; at 9.0 s it began to land: the hold went on for too long.",
        f"found: {fault}.",
    ]


@pytest.mark.parametrize("seed", range(6))
def test_scraps_of_data_never_raise(seed):
    rng, debrief = np.random.default_rng(seed), Debrief(MISSION)
    for topic, values in zip(Debrief.topics, (SOUND.states(), SOUND.samples(), SOUND.images())):
        first = rng.integers(len(values) // 2)
        for value in values[first:][: rng.choice([0, 1, 2, 3, 10, 60])]:
            debrief.add(topic, value)
    assert not any("can't be fitted" in line for line in debrief.account())


def test_a_stalled_imu_is_not_taken_for_a_rest():
    guide, samples = Guide(OdometrySource(MISSION)), SOUND.samples()[50:]
    assert all(map(guide.accepts, samples)) and guide.warnings() == []
    repeats = [replace(samples[0], stamp=10 + step / 100) for step in range(100)]
    assert sum(map(guide.accepts, repeats)) < 12
    assert "repeats one reading" in guide.warnings()[0]


@pytest.mark.parametrize(("scale", "kinds"), [(0.6, ["mass"]), (0.9, [])])
def test_a_wrong_mass_is_named_from_two_seconds_of_statuses(scale, kinds):
    debrief, status = Debrief(MISSION), ControllerStatus.before_flight()
    racing = replace(status, phase=Phase.RACE, flight=1, thrust_scale=scale)
    for stamp in np.arange(0, 2, 0.1):
        debrief.add("controller_status", replace(racing, stamp=stamp))
    assert [finding.kind for finding in debrief.findings()] == kinds
