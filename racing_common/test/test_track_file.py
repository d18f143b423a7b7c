"""Track files in YAML."""

import math
import os
import random
import re

import numpy as np
import pytest

from racing_common.errors import InputError
from racing_common.formats.document import parse_document
from racing_common.formats.track_file import dump_track, load_track, parse_track, save_track
from racing_common.track import Shape, Side

HEAD = "start: {position: [1, 2, 0], yaw_deg: 90}\ngate_size: [1.5, 1.2]\ngates:\n"
FIRST = "  - {position: [5, 0, 2], yaw_deg: -45}\n"


def parse(text):
    return parse_track(parse_document(text, "my.yaml"), vehicle_radius=0.27)


def test_every_field_is_read_and_survives_saving(tmp_path):
    second = (
        "  - {position: [9, 1, 3], yaw_deg: 0, size: [2, 3], frame_width: .4, via: [[7, 0, 1]]}"
    )
    save_track(parse("closed: no\n" + HEAD + FIRST + second), tmp_path / "other.yaml")
    track = load_track(tmp_path / "other.yaml")
    assert (track.name, track.closed, track.gate_size) == ("my", False, (1.5, 1.2))
    assert (track.start_position.tolist(), track.start_yaw) == ([1, 2, 0], math.pi / 2)
    assert [(g.position.tolist(), g.yaw, g.size, g.frame_width) for g in track.gates] == [
        ([5, 0, 2], -math.pi / 4, (1.5, 1.2), 0.15),
        ([9, 1, 3], 0, (2, 3), 0.4),
    ]
    assert track.gates[0].via.shape == (0, 3)
    np.testing.assert_array_equal(track.gates[1].via, [[7, 0, 1]])


FORMAT_3 = """\
  - {position: [9, 19, 4], yaw_deg: 170, pitch_deg: -45}
  - {position: [9, 19, 4], yaw_deg: -10, pitch_deg: 45}
  - {position: [11, 2, 2.2], yaw_deg: 30, roll_deg: 45}
  - {position: [0, 0, 1.7], yaw_deg: 0, shape: round}
  - {flag: [-12, 11], height: 3, yaw_deg: -90, side: right, via: [[0, 5, 1]]}
"""


def test_every_kind_of_entry_survives_saving():
    dive, _, rolled, hoop, flag = parse(dump_track(parse(HEAD + FORMAT_3))).gates
    assert (dive.pitch, rolled.roll) == (-math.pi / 4, math.pi / 4)
    assert (hoop.shape, hoop.size) == (Shape.ROUND, (1.5, 1.5))
    assert (flag.side, flag.position.tolist(), len(flag.via)) == (Side.RIGHT, [-12, 11, 1.5], 1)


def test_a_track_is_written_in_the_oldest_format_that_holds_it():
    assert dump_track(parse("format: 3\n" + HEAD + FIRST)).startswith("format: 1")
    assert dump_track(parse("map_sigma: 1\n" + HEAD + FIRST)).startswith("format: 2")
    for entry in FORMAT_3.splitlines():
        assert dump_track(parse(HEAD + entry)).startswith("format: 3")


def test_a_damaged_file_is_read_or_refused_and_what_is_read_can_be_saved():
    rng, words = random.Random(0), re.split(r"([\w.-]+)", HEAD + FORMAT_3)
    for _ in range(150):
        damaged = list(words)
        damaged[rng.randrange(1, len(words), 2)] = rng.choice(
            [*words[1::2], "", "[]", "{}", "1e99"]
        )
        try:
            saved = dump_track(parse("".join(damaged)))
        except InputError:
            continue
        assert dump_track(parse(saved)) == saved


@pytest.mark.parametrize("name", ["no", "null", "1e3", "a: b # c", '<$(x)> "q" *', "Zoë 🚁"])
def test_names_stay_text(name):
    track = parse(f"name: '{name}'\n{HEAD}{FIRST}")
    assert parse(dump_track(track)).name == name


def test_a_file_name_in_a_legacy_encoding_gives_a_usable_name(tmp_path):
    path = tmp_path / os.fsdecode(b"Z\xfcrich\x1b.yaml")
    path.write_text(HEAD + FIRST)
    assert parse(dump_track(load_track(path))).name == "Z_rich_"


@pytest.mark.parametrize(
    ("gate", "cause"),
    [
        ("position: [9, 0, 0.5], yaw_deg: 0", "reaches under the floor"),
        ("position: [9, 0, 2], yaw_deg: 0, size: [0.54, 2]", "too small for a vehicle"),
        ("position: [9, 0, 2], yaw_deg: 0, via: [[1, 1, 0]]", "on or under the floor"),
        ("position: [9, .nan, 2], yaw_deg: 0", "not a finite number"),
        ("position: [9, 0, 2], yaw: 0", "did you mean 'yaw_deg'"),
        ("position: [9, 0, 2]", "'yaw_deg' is missing"),
        ("position: [5, 0, 2], yaw_deg: 45", "that gate flown again"),
        ("position: [5, 0, 2], yaw_deg: 135, size: [2, 2]", "that gate flown again"),
        ("position: [5, 0, 2], yaw_deg: 135, frame_width: 1", "that gate flown again"),
        ("position: [5, 0, 2], yaw_deg: -45, pitch_deg: 30", "that gate flown again"),
        ("position: [5, 0, 2], yaw_deg: -45, roll_deg: 90", "that gate flown again"),
        ("position: [9, 0, 0.7], yaw_deg: 0, roll_deg: 45", "reaches under the floor"),
        ("position: [9, 0, 2], yaw_deg: 0, pitch_deg: 120", "from -90 to 90"),
        ("position: [9, 0, 2], yaw_deg: 0, side: left", "only a flag has a side"),
        ("flag: [9, 0], position: [9, 0, 2], yaw_deg: 0", "both 'flag' and 'position'"),
        ("flag: [9, 0], height: 2, yaw_deg: 0", "'side' is missing"),
        ("flag: [9, 0, 0], height: 2, yaw_deg: 0, side: left", "needs 2 values"),
    ],
)
def test_an_unflyable_gate_is_named(gate, cause):
    with pytest.raises(InputError, match=rf"^my\.yaml, line 5: gates\[2\].*{cause}"):
        parse(f"{HEAD}{FIRST}  - {{{gate}}}")


def test_the_gate_count_is_limited():
    gates = [f"  - {{position: [{5 * i}, 0, 2], yaw_deg: 0}}\n" for i in range(501)]
    assert len(parse(HEAD + "".join(gates[:500])).frames) == 500
    for count in (0, 501):
        with pytest.raises(InputError, match=f"needs 1 to 500 gates, not {count}"):
            parse(HEAD + "".join(gates[:count]))


def test_a_newer_format_is_refused_before_its_unknown_keys():
    with pytest.raises(InputError, match="upgrade"):
        parse("hoops: []\nformat: 4")
