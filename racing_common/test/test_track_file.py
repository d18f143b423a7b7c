"""Track files in YAML."""

import math
import os

import numpy as np
import pytest

from racing_common.errors import InputError
from racing_common.formats.document import parse_document
from racing_common.formats.track_file import dump_track, load_track, parse_track, save_track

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
        parse("hoops: []\nformat: 3")
