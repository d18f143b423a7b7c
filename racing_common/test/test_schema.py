"""Dataclasses filled from documents."""

import enum
from dataclasses import dataclass, replace
from typing import Optional, Tuple

import pytest
import yaml

from racing_common.errors import InputError
from racing_common.formats.document import parse_document
from racing_common.formats.schema import above, build, to_plain, within


class Colour(enum.Enum):
    RED = "red"
    BLUE = "blue"


@dataclass(frozen=True)
class Lamp:
    colour: Colour
    lit: bool
    count: int = within(1, 4)


@dataclass(frozen=True)
class Rig:
    lamp: Lamp
    size: Tuple[float, float] = above(0)
    name: Optional[str] = None
    marks: Tuple[float, ...] = ()


BASE = Rig(Lamp(Colour.RED, True, 1), (1.0, 2.0), "rig", (3.0,))


def rig(text, base=BASE):
    return build(Rig, parse_document(text, "rig.yaml"), base)


def test_values_get_their_types():
    built = rig("lamp: {colour: Blue, lit: OFF, count: 4.0}\nsize: [1e-3, 2]", base=None)
    assert built == Rig(Lamp(Colour.BLUE, False, 4), (0.001, 2.0))
    assert isinstance(built.lamp.count, int)


def test_a_partial_file_changes_only_what_it_names():
    assert rig("lamp: {count: 3}") == replace(BASE, lamp=Lamp(Colour.RED, True, 3))
    assert rig("lamp:\n  # count: 3") == BASE
    assert rig("name: null\nmarks:") == replace(BASE, name=None, marks=())


def test_to_plain_is_the_inverse():
    assert rig(yaml.safe_dump(to_plain(BASE)), base=None) == BASE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lamp: {color: red}", "lamp.color: unknown key; did you mean 'colour'?"),
        ("qqq: 1", "qqq: unknown key; known are lamp, size, name, marks"),
        ("lamp: {count: 1,5}", "lamp.5: unknown key; write decimals with a point, not a comma"),
        ("lamp: {colour: bleu}", "lamp.colour: 'bleu' is not a choice; did you mean 'blue'?"),
        ("lamp: {count: 5}", "lamp.count: must be from 1 to 4, not 5"),
        ("lamp: {count: 1.5}", "lamp.count: 1.5 is not a whole number"),
        ("lamp: 3", "lamp: expected 'key: value' pairs"),
        ("size: [1, 0]", "size[2]: must be above 0, not 0"),
        ("size: [1, 1e300]", "size[2]: 1e+300 is beyond the limit of 1e+09"),
        ("size: [1, 2, 3]", "size: needs 2 values, not 3"),
        ("size: 1", "size: expected a list, such as [1, 2]"),
        (r'name: "a\0b"', r"name: 'a\x00b' must be one line, without control characters"),
    ],
)
def test_messages_give_the_place_and_the_cause(text, message):
    with pytest.raises(InputError) as raised:
        rig("# first line\n" + text)
    assert str(raised.value) == f"rig.yaml, line 2: {message}"


def test_without_a_base_a_missing_key_is_named():
    with pytest.raises(InputError, match="'lamp' is missing"):
        rig("size: [1, 1]", base=None)


def test_a_refusal_lists_every_fault_once():
    with pytest.raises(InputError) as raised:
        rig("lamp: {color: red, count: 9}\nsize: [0, x]", base=None)
    assert str(raised.value).replace("rig.yaml, line ", "").splitlines() == [
        "1: lamp.color: unknown key; did you mean 'colour'?",
        "1: lamp.count: must be from 1 to 4, not 9",
        "1: lamp: 'lit' is missing",
        "2: size[1]: must be above 0, not 0",
        "2: size[2]: 'x' is not a finite number, such as 1.5",
    ]


def test_a_long_list_of_faults_is_cut():
    with pytest.raises(InputError, match=r"marks\[20\].*\nand 980 more$"):
        rig(f"marks: {['x'] * 1000}")
