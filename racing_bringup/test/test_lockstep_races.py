"""Whole races by camera, through the command line."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from racing_bringup.cli import main
from racing_common.anchor import Anchor, frame_poses
from racing_common.formats.track_file import load_track, save_track


def fly(out, *words):
    status = main(["fly", *map(str, words), "--lockstep", "--out", str(out)])
    return status, json.loads((out / "result.json").read_text())


def test_the_demo_finishes_and_finds_the_gates(tmp_path):
    status, result = fly(tmp_path, "--laps", 2)
    assert (status, result["gates_passed"], len(result["lap_times"])) == (0, 17, 2)
    assert result["pace"] > 12
    real, found = (frame_poses(load_track(tmp_path / name)) for name in ("world.yaml", "map.yaml"))
    assert np.linalg.norm((real - found)[:, :3], axis=1).max() < 1.0
    path = np.genfromtxt(tmp_path / "flight.csv", delimiter=",", names=True)
    assert path.dtype.names[:4] == ("t", "x", "y", "z")
    assert np.diff(path["t"]).max() < 0.02
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")


def test_a_seed_repeats_exactly_and_needs_its_camera(tmp_path, sprint):
    words = sprint, "--displace", 2, "--speed", 6, "--seed", 1
    assert fly(tmp_path / "a", *words)[0] == fly(tmp_path / "b", *words)[0] == 0
    assert (tmp_path / "a/flight.csv").read_bytes() == (tmp_path / "b/flight.csv").read_bytes()
    status, result = fly(tmp_path / "blind", *words, "--no-vision")
    assert (status, result["finished"]) == (1, False)


def test_the_second_heat_is_faster(tmp_path, sprint):
    status, second = fly(tmp_path, sprint, "--displace", 0.5, "--heats", 2)
    first = json.loads((tmp_path / "heat_1/result.json").read_text())
    assert status == 0
    assert second["heat_time"] < 0.9 * first["heat_time"]


@pytest.mark.parametrize(("heading", "planner"), [(math.pi, "racing"), (-2.0, "waypoints")])
def test_any_heading_and_a_map_that_is_not_the_track(tmp_path, sprint, heading, planner):
    track, anchor = load_track(sprint), Anchor(heading, np.array([30.0, -20, 0]))
    real = track.with_frames(anchor.poses(frame_poses(track)))
    real = replace(real, start_position=anchor.shift, start_yaw=heading)
    save_track(real, tmp_path / "real.yaml")
    save_track(real.with_frames(frame_poses(real) + np.array([0, 1, 0, 0])), tmp_path / "told.yaml")
    words = "--map", tmp_path / "told.yaml", "--planner", planner, "--speed", 4
    assert fly(tmp_path, tmp_path / "real.yaml", *words)[0] == 0


def test_a_recorded_flight_becomes_a_map_that_can_be_raced(tmp_path, sprint, capsys):
    assert fly(tmp_path, sprint, "--speed", 4, "--record")[0] == 0
    words = ["map", str(tmp_path / "flight.bag"), "--out", str(tmp_path / "mine.yaml")]
    assert main(words) == 0
    drawn = load_track(tmp_path / "mine.yaml")
    assert frame_poses(drawn) == pytest.approx(frame_poses(load_track(sprint)), abs=0.35)
    assert main(words) == 2
    assert "mine.yaml: exists already" in capsys.readouterr().err
    assert fly(tmp_path / "race", sprint, "--map", tmp_path / "mine.yaml")[0] == 0


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("[6, 0, 1.8]", "[6, 0]", "needs 3"), ("[6, 0, 1.8]", "[6, 0, -1]", "floor")],
)
def test_a_broken_track_exits_2_with_the_file_and_the_cause(
    tmp_path, sprint, capsys, old, new, cause
):
    (tmp_path / "broken.yaml").write_text(sprint.read_text().replace(old, new))
    assert main(["fly", str(tmp_path / "broken.yaml"), "--out", str(tmp_path / "out")]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert "broken.yaml" in message
    assert cause in message
    assert not (tmp_path / "out").exists()
