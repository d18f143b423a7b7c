"""Damaged files are read or refused, never a crash, and whatever is read can be sent to the nodes.

RACING_FUZZ_RUNS sets the number of files of each kind.
"""

import os
import random
import re

import pytest

from racing_common.errors import InputError
from racing_common.formats.track_file import load_track
from racing_common.mission import Mission, load_settings, load_vehicle

RUNS = int(os.environ.get("RACING_FUZZ_RUNS", "250"))
TABLE = """\
name;Final
gate_size;1,5;1,5
gate;x;y;z;yaw (rad);width;height;frame_width
start;0;0;0;0
1;6,5;0;1,5;0;;;0,2
via;9;2;2
2;12;6;1,5;1,57;2;2
3;6,5;0;1,5;3,14;;;0,2
"""
PIECES = [
    *"\t\n\r\0\x1b\x85\xa0\u2028\ufeff ,;.:-#&*!|>?%@`'\"[]{}~0é",
    *[".nan", "1e308", "1e-320", "-0", "9" * 400, "null", "---\n", "&a ", "*a", "? ", "<<: "],
    *[r'"\0"', r'"\ud800"', r'"\U99999999"', "!%ff ", "%YAML 9.9\n", "start", "via", "x", "y"],
]


def damaged(text, rng):
    parts = re.findall(r"[\w.]+|.", text, re.DOTALL)
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(parts) + 1), rng.randrange(len(parts) + 1)
        new = rng.choice([[], [rng.choice(PIECES)], [rng.choice(PIECES)], parts[other : other + 9]])
        parts[at : at + rng.choice([0, 1, 1, 5])] = new
    encoding = rng.choice(["utf-8"] * 4 + ["utf-16", "cp1252"])
    data = "".join(parts).encode(encoding, errors="replace")
    return data[: rng.randrange(len(data))] if rng.random() < 0.05 else data


@pytest.mark.parametrize("name", ["track.csv", "track.yaml", "vehicle.yaml", "settings.yaml"])
def test_damage_never_crashes_a_reader(name, tmp_path):
    (tmp_path / "sound.csv").write_text(TABLE)
    parts = {
        "track": load_track(tmp_path / "sound.csv"),
        "vehicle": load_vehicle(),
        "settings": load_settings(),
    }
    readers = {
        "track": load_track,
        "vehicle": load_vehicle,
        "settings": lambda path: load_settings(path, parts["settings"]),
    }
    path, rng, refused = tmp_path / name, random.Random(name), 0
    texts = dict(zip(parts, Mission(**parts).to_texts()))
    for _ in range(RUNS):
        path.write_bytes(damaged(TABLE if path.suffix == ".csv" else texts[path.stem], rng))
        try:
            part = readers[path.stem](path)
        except InputError as error:
            assert all(line.startswith(str(path)) for line in str(error).split("\n")[:20])
            refused += 1
        else:
            sent = Mission(**{**parts, path.stem: part})
            received = Mission.from_texts(*sent.to_texts())
            assert received.settings == sent.settings
            assert received.vehicle.mass == sent.vehicle.mass
            assert len(received.track.gates) == len(sent.track.gates)
    assert 0 < refused < RUNS
