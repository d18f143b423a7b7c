"""``race track``."""

import argparse
import re

import cv2
import pytest

from racing_bringup.commands import track
from racing_common.errors import InputError

HEAD = "start: {position: [0, 0, 0]}\ngate_size: [1.5, 1.5]\nclosed: false\nname: a $b\ngates:\n"


def run(folder, text, *flags):
    (folder / "t.yaml").write_text(text)
    parser = argparse.ArgumentParser()
    track.add_arguments(parser)
    return track.run(parser.parse_args([f"{folder}/t.yaml", "--out", f"{folder}/t.png", *flags]))


def test_it_draws_the_track_and_gives_the_time_that_the_speed_cap_allows(tmp_path, capsys):
    entries = "- {flag: [6, -1], height: 2, yaw_deg: 0, side: left}\n"
    entries += "- {position: [12, 0, 1.2], yaw_deg: 0}\n"
    assert run(tmp_path, HEAD + entries, "--speed", "6") == 0
    output = capsys.readouterr().out
    assert "1 gate, 1 flag" in output
    assert 2.0 < float(re.search(r"about ([\d.]+) s", output)[1]) < 2.8
    assert cv2.imread(str(tmp_path / "t.png")).std() > 10


def test_a_gate_that_the_planner_can_t_reach_is_named(tmp_path, capsys):
    south = [[-2, -2], [3, -2], [3, -0.1], [4, -0.1], [4, -2], [9, -2]]
    slit = south + [[x, -y] for x, y in reversed(south)]
    text = f"{HEAD}- {{position: [7, 0, 1.2], yaw_deg: 0}}\nroom: {{corners: {slit}, ceiling: 3}}"
    assert run(tmp_path, text) == 1
    assert "no way to entry 1" in capsys.readouterr().out


def test_a_blocked_opening_is_refused(tmp_path):
    entries = "- {position: [6, 0, 1], yaw_deg: 0}\n- {position: [6, 0, 1.7], yaw_deg: 0}\n"
    with pytest.raises(InputError, match="gate 1 can't be flown: gate 2 blocks"):
        run(tmp_path, HEAD + entries)
