"""The memory between heats, on made-up flights. test_lockstep_races.py flies with one."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from racing_common.anchor import frame_poses, start_pose
from racing_common.camera import Mount
from racing_common.errors import InputError
from racing_common.signals import ControllerStatus, FlightEnvelope, GateMap, Phase
from racing_common.vehicle import Air
from racing_onboard.memory.file import read_memory
from racing_onboard.options import Parts, load_mission
from racing_sim.scenario import make_scenario

SHIFT = np.array([0.4, -0.2, 0.1, 0.05])
AIR = Air(0.9, 0.02, 0.01, (0.01, 0.01, 0.5))  # the last is beyond what a file may hold


@pytest.fixture
def options(tmp_path):
    return {"track": "lab", "vehicle": "racer", "laps": 1, "memory": tmp_path / "memory.yaml"}


def fly(options, passes=None, ending=(Phase.LAND, "finished")):
    """Every gate is found off its place in the file. Returns the warnings."""
    warnings, parts = [], Parts.from_options(options)
    learner, mission = parts.learner(warnings.append), parts.memory[1]
    poses, efforts = frame_poses(mission.track) + SHIFT, np.full(len(mission.track.gates), 0.9)
    envelope = FlightEnvelope(AIR, 0.3, np.zeros(2), 0.03, 1.1, efforts, 0.0, np.inf, "")
    status = ControllerStatus(0.0, Phase.RACE, "took off", 1, 0.0, 1.0, 0.0, envelope)
    camera = SimpleNamespace(mount=Mount(tilt_deg=43.0), time_offset=-0.06, readout_time=0.01)
    learner.add("camera_estimate", camera)
    covariances = np.tile(np.eye(4) * 0.01, (len(poses), 1, 1))
    for passed in range((passes or mission.passes) + 1):
        learner.add("controller_status", replace(status, stamp=float(passed)))
        start = start_pose(mission.track)
        learner.add("gate_map", GateMap(passed, poses, covariances, poses[:, 0], start, passed, 0))
    learner.add("controller_status", replace(status, stamp=passed + 0.8))
    for phase, reason in ending, (Phase.IDLE, ending[1]):
        learner.add("controller_status", replace(status, phase=phase, reason=reason))
    return warnings


def test_the_next_heat_starts_from_what_was_learnt(options):
    before = make_scenario({**options, "conditions": "realistic"})
    assert fly(options) == fly(options) == []
    after = make_scenario({**options, "conditions": "realistic"})
    track, vehicle = after.mission.track, after.mission.vehicle
    moved = frame_poses(track)[:, :3] - frame_poses(before.mission.track)[:, :3]
    assert moved == pytest.approx(np.tile(SHIFT[:3], (len(moved), 1)), abs=1e-3)
    assert (track.map_sigma, vehicle.air.thrust_scale, vehicle.command_delay) == (0.3, 0.9, 0.03)
    assert (vehicle.camera.mount.tilt_deg, vehicle.camera.time_offset) == (43, -0.06)
    assert after.mission.settings.racing.leg_efforts == (0.9,) * 7
    assert [record.heats for record in read_memory(options["memory"]).tracks] == [2]
    assert after.true_vehicle == before.true_vehicle
    assert frame_poses(after.world) == pytest.approx(frame_poses(before.world))


@pytest.mark.parametrize(
    ("ending", "effort"),
    [((Phase.LAND, "the vehicle hit something"), 0.63), ((Phase.LAND, "the operator asked"), 0.9)],
)
def test_a_crash_makes_its_leg_more_careful_and_its_gate_unknown(options, ending, effort):
    fly(options)
    fly(options, 3, ending)
    mission = load_mission(options)
    assert mission.settings.racing.leg_efforts == (0.9, 0.9, 0.9, effort, 0.9, 0.9, 0.9)
    assert mission.track.map_sigma == (0.3 if effort == 0.9 else None)


def test_another_track_or_vehicle_uses_what_applies_says_so_and_loses_nothing(options):
    fly(options)
    elsewhere = load_mission({**options, "track": "hall"})
    assert (elsewhere.track.map_sigma, elsewhere.vehicle.air.thrust_scale) == (None, 0.9)
    other = load_mission({**options, "vehicle": "upboard"})
    assert (other.track.map_sigma, other.vehicle.air) == (0.3, Air())
    assert other.settings.racing.leg_efforts == ()
    track, vehicle = fly({**options, "track": "hall", "vehicle": "upboard"})
    assert "no map of 'hall', only of lab" in track
    assert "no model of 'upboard'" in vehicle
    again = load_mission(options)
    assert (again.track.map_sigma, again.vehicle.air.thrust_scale) == (0.3, 0.9)


def test_a_file_that_is_cut_foreign_or_newer_is_refused_and_kept(options, sprint):
    fly(options)
    path = options["memory"]
    whole = path.read_text()
    cuts = np.random.default_rng(0).integers(0, len(whole) - 2, 20)
    cases = {whole[:cut]: "cut short" for cut in (0, 5, *cuts)}
    cases[sprint.read_text()] = "not a memory file"
    cases[whole.replace("format: 1", "format: 2")] = "format"
    for text, cause in cases.items():
        path.write_text(text)
        with pytest.raises(InputError, match=f"memory.yaml.*{cause}"):
            load_mission(options)
        assert path.read_text() == text


def test_a_damaged_file_is_read_or_refused(options):
    fly(options)
    path, rng = options["memory"], np.random.default_rng(1)
    words, refused = path.read_text().split(" "), 0
    for _ in range(25):
        damaged = list(words)
        damaged[rng.integers(15, len(words) - 5)] = rng.choice(
            ["", "-1,", "1e9,", "[", ".nan,", "x"]
        )
        path.write_text(" ".join(damaged))
        try:
            assert np.isfinite(frame_poses(load_mission(options).track)).all()
        except InputError:
            refused += 1
    assert 0 < refused < 25
