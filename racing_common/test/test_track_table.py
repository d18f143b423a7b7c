"""Tracks saved from spreadsheets."""

import random
from contextlib import suppress

import numpy as np
import openpyxl
import pytest

from racing_common.errors import InputError
from racing_common.formats.track_file import dump_track, load_track

YAML = """\
start: {position: [0, 1, 0], yaw_deg: 0}
gate_size: [1.5, 1.2]
gates:
  - {position: [6.5, 0, 1.5], yaw_deg: 0}
  - {position: [12.125, -6, 1.75], yaw_deg: -90, size: [2, 1.8], via: [[9, 2, 2]]}
"""
CSV = """\
gate,x,y,z,yaw_deg,width,height
start,0,1,0,0
1,6.5,0,1.5,0,1.5,1.2
via,9,2,2
2,12.125,-6,1.75,-90,2,1.8
"""
GERMAN = CSV.replace(",", ";").replace(".", ",")
UNITS = "Nr.;X (m);Y [m];Z/m;Yaw (°);Gate width;Height"
SHORT = "x,y,z,yaw_deg\n"

SAVED = {
    "commas": CSV,
    "semicolons and decimal commas": GERMAN,
    "titles and padding": "Club final, day 2;;;\n;;;\n" + GERMAN.replace("\n", ";;\r\n") + ";;;\n",
    "excel's hint": "\ufeffsep=;\n" + GERMAN,
    "unicode text": GERMAN.replace(";", "\t").encode("utf-16"),
    "units in a code page": (UNITS + GERMAN[GERMAN.index("\n") :]).encode("cp1252"),
    "quoted decimal commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "radians": CSV.replace("yaw_deg", "yaw [rad]").replace("-90", "-1.5707963"),
    "notes": CSV.replace("height", "height,notes").replace("1.2", '1.2,"a, b\nc"') + "# the end",
    "millimetres": CSV.replace("x,y", "x (mm),y")
    .replace("6.5", "6500")
    .replace("via,9", "via,9000")
    .replace("12.125", "12125"),
    "a row of units": CSV.replace("yaw_deg,width,height", "yaw,width,height\n,m,m,m,deg,m,cm")
    .replace(",1.2", ",120")
    .replace(",1.8", ",180"),
    "level gates": "gate,x,y,z,yaw_deg,width,height,pitch_deg"
    + CSV[CSV.index("\n") :].replace("1.2", "1.2,0"),
    "spaces": CSV.replace(",", " , "),
}


@pytest.fixture
def load(tmp_path):
    def load(data, name="track.csv"):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        return load_track(tmp_path / name, vehicle_radius=0.27)

    return load


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_a_table_is_the_same_track_as_its_yaml(load, data, caplog):
    assert dump_track(load(data)) == dump_track(load(YAML, "track.yaml"))
    assert not caplog.records


def test_the_suffix_chooses_the_reader(load):
    assert len(load(CSV, "TRACK.TXT").gates) == len(load(YAML, "track.yaml.txt").gates) == 2


def test_rows_above_the_header_set_the_rest(load):
    top = "name;Final, 2\nclosed;no\nGate size;2;1,8\nframe_width;0,3\n"
    track = load(top + "x;y;z;yaw_deg\n5;0;2;0")
    assert (track.name, track.closed) == ("Final, 2", False)
    assert (track.gates[0].size, track.gates[0].frame_width) == ((2, 1.8), 0.3)


def test_what_is_assumed_or_ignored_is_said(load, caplog):
    track = load("x;y;z;yaw;colour\n5;1;2;90;red")
    np.testing.assert_allclose([*track.start_position, track.start_yaw], [5, -3, 0, np.pi / 2])
    assert track.gate_size == (1.5, 1.5)
    for words in ("'colour' is ignored", "4 m before the first gate", "1.5 m square"):
        assert words in caplog.text


REFUSED = {
    "no row names the columns": "1,2,3,4",
    "line 1: no gates follow": SHORT,
    "line 1: column yaw_deg is missing": "x,y,z\n1,2,3",
    "line 1: two columns are named 'x'": "x,X,y,z,yaw",
    "line 1: .*did you mean 'width'": "x,y,z,yaw,widht",
    "line 1: .*did you mean 'closed'": "clossed,no\n" + CSV,
    "line 1: .*unit must be m, cm": "x (px),y,z,yaw",
    "line 1: units: give one unit": "units,cubits\n" + CSV,
    "line 2: .*'x_m' can't be in 'ft'": "x_m,y,z,yaw\nft,ft,ft,deg\n1,2,3,0",
    "line 3: tilt: give a tilt as pitch_deg": "x,y,z,yaw_deg,tilt_deg\n1,0,2,0,0\n5,0,3,0,45",
    "line 2: gate 1: a dive gate needs a column": "type," + SHORT + "Dive gate,1,2,3,0",
    "line 2: gate 1: a flag needs left or right": "type," + SHORT + "Flag 1,1,2,3,0",
    "line 2: gate 1: a flag needs its pole's length": "side," + SHORT + "left,1,2,3,0",
    "line 2: shape: 'star' is not a choice": "shape," + SHORT + "star,1,2,3,0",
    "line 1: yaw may be in radians": "x,y,z,yaw\n1,2,3,1.57",
    "line 1: .*upgrade": "format,4\n" + CSV,
    "line 2: 5 cells under a header of 4": SHORT + "1,5,2,3,0",
    "line 2: x: '1.234' may mean thousands": "x;y;z;yaw_deg\n1.234;0;1,5;0",
    "line 2: x: '1,234' may mean thousands": SHORT + '"1,234",0,1.5,0',
    "line 2: x: '6,500' may mean thousands": "x_mm;y;z;yaw_deg\n6,500;0;2;0",
    "line 2: y: a number is missing": SHORT + "1,,3,0",
    "line 3: x: '#REF!' is not": SHORT + "1,2,3,0\n#REF!,#REF!,#REF!,0",
    "line 2: .*quote left open": SHORT + '"1,2,3,0\n4,5,6,0',
    "line 2: gate 1: the opening reaches under the floor": SHORT + "1,2,0,0",
    "line 2: start: .*if it is a gate, rename it": "gate," + SHORT + "Start,1,2,1.5,0",
    "line 3: gate: 1 follows 2": "gate," + SHORT + "2,1,0,2,0\n1,5,0,2,0",
    "line 4: gate 3: this row is the sum": SHORT + "1,0,2,0\n5,1,2,0\n6,1,4,0",
    "line 5: gate 2: its width and height are missing": CSV.replace(",2,1.8", ""),
    "line 6: a second start": CSV + "start,0,0,0,0",
    "line 6: a 'via' row goes above": CSV + "via,1,1,1",
    "line 5001: .*limit of 5000 rows": SHORT + "1,2,3,0\n" * 5000,
}


@pytest.mark.parametrize(("cause", "text"), REFUSED.items(), ids=REFUSED)
def test_doubt_is_refused_with_the_line_and_the_cause(load, cause, text):
    with pytest.raises(InputError, match=rf"track\.csv[,:] {cause}"):
        load(text)


@pytest.mark.parametrize("row", ["units,ft", "Unit,Feet", "# units: ft", ",units,ft"])
def test_a_units_row_converts_every_length(load, row, caplog):
    track = load(f"gate_size,5,5\n{row}\ngate,{SHORT}start,0,0,0,0\n1,20,0,6,40")
    np.testing.assert_allclose(track.gates[0].position, [6.096, 0, 1.8288])
    assert (track.gate_size, track.gates[0].yaw) == ((1.524, 1.524), np.radians(40))
    assert not caplog.records


def course(*yaws):
    places = "[6, 0, 2]", "[12, 6, 2]", "[6, 12, 2]"
    gates = ", ".join(f"{{position: {at}, yaw_deg: {yaw}}}" for at, yaw in zip(places, yaws))
    return f"{{start: {{position: [0, 0, 0]}}, gate_size: [1.5, 1.5], gates: [{gates}]}}"


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("t.csv", "x,y,z,yaw_deg,width,height\n20,0,6,0,5,5", "really 5 by 5 m"),
        ("t.csv", SHORT + "600,0,180,0", "really 180 m up"),
        ("t.csv", "All lengths in feet\n" + SHORT + "6,0,3,0", "add a row 'units,feet'"),
        ("t.csv", "x,y,z,yaw_rad\n6,0,2,90", "too large for radians"),
        ("t.yaml", course(0, 1.57, 3.14), "look like radians"),
        ("t.yaml", course(0.2, 1.4, 2.9), "look like radians"),
    ],
)
def test_numbers_in_the_wrong_unit_are_questioned(load, caplog, name, text, words):
    load(text, name)
    assert words in caplog.text


def test_a_nearly_straight_course_is_not_questioned(load, caplog):
    load("gate_size,1,1\ngate," + SHORT + "start,0,0,0,0\n1,5,0,2,1\n2,10,1,2,-2.5\n3,15,0,2,4")
    assert not caplog.records


def test_a_survey_s_slight_tilt_means_upright_before_format_3(load):
    assert load(course(0, "90, roll_deg: 0.5"), "t.yaml").gates[1].is_upright
    assert load("{format: 3, " + course(0, "90, roll_deg: 0.5")[1:], "t.yaml").gates[1].roll > 0


FREESTYLE = """\
gate_size,1.5,1.5
map_sigma,0.3
type,x,y,z,yaw_deg,pitch_deg,roll_deg,width,height,side
start,0,0,0,0
dive,9,19,4,170,-90
gate,11,2,2.2,30,,45
Hoop,5,0,1.7,0,,,1.2
flag,-12,11,,-90,,,,3,Right
"""


def test_a_sheet_holds_every_kind_of_entry(load):
    assert dump_track(load(FREESTYLE)) == dump_track(
        load(
            "start: {position: [0, 0, 0]}\ngate_size: [1.5, 1.5]\nmap_sigma: 0.3\ngates:\n"
            "- {position: [9, 19, 4], yaw_deg: 170, pitch_deg: -90}\n"
            "- {position: [11, 2, 2.2], yaw_deg: 30, roll_deg: 45}\n"
            "- {position: [5, 0, 1.7], yaw_deg: 0, shape: round, size: [1.2, 1.2]}\n"
            "- {flag: [-12, 11], height: 3, yaw_deg: -90, side: right}",
            "track.yaml",
        )
    )


def test_a_damaged_sheet_is_read_or_refused_and_what_is_read_can_be_saved(load):
    rng, cells = random.Random(0), FREESTYLE.replace("\n", ",\n,").split(",")
    for _ in range(80):
        damaged = list(cells)
        for _ in range(2):
            damaged[rng.randrange(len(cells))] = rng.choice([*cells, "1e99", "shape", "round"])
        try:
            saved = dump_track(load(",".join(damaged).replace(",\n,", "\n")))
        except InputError:
            continue
        assert dump_track(load(saved, "track.yaml")) == saved


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes for the marshals"])
    sheet = book.create_sheet("gates")
    for line in ["Club final", "", *CSV.splitlines()]:
        cells = line.split(",")
        sheet.append([None, *(float(cell) if cell[-1:].isdigit() else cell for cell in cells)])
    book.save(tmp_path / "saved.xlsx")
    return (tmp_path / "saved.xlsx").read_bytes()


def test_a_workbook_is_the_same_track(load, workbook, caplog):
    assert dump_track(load(workbook, "track.xlsx")) == dump_track(load(YAML, "track.yaml"))
    assert not caplog.records


def test_other_workbooks_and_damaged_ones_are_named(load, workbook):
    with pytest.raises(InputError, match=r"save it as \.xlsx or CSV"):
        load(workbook, "track.ods")
    with pytest.raises(InputError, match="not an Excel workbook"):
        load(workbook[:-30], "track.xlsx")
    rng, expected = random.Random(0), dump_track(load(workbook, "track.xlsx"))
    for _ in range(40):
        data = bytearray(workbook)
        data[rng.randrange(len(data))] ^= 0xFF
        with suppress(InputError):
            assert dump_track(load(bytes(data), "track.xlsx")) == expected
