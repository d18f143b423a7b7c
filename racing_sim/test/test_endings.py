"""What the results say of a flight, from made-up paths."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest

from racing_common.signals import ControllerStatus, Phase, State
from racing_common.track import Gate, Track
from racing_sim.findings import Finding
from racing_sim.results import FlightLog
from racing_sim.scenario import make_scenario

GATES = tuple(Gate(np.array([x, 0, 2.0]), 0.0, (1.5, 1.5)) for x in (5.0, 10.0))
TRACK = Track("line", False, np.zeros(3), 0.0, (1.5, 1.5), GATES)


def flown(*points, stop=None):
    """At 1 m/s from the start, which is accepted at 10 s."""
    scenario = make_scenario({})
    log = FlightLog(replace(scenario, mission=replace(scenario.mission, track=TRACK), world=TRACK))
    status = replace(ControllerStatus.before_flight(), stamp=10.0, phase=Phase.RACE, flight=1)
    for each in (
        status,
        *([replace(status, stamp=13.0, phase=Phase.LAND, reason=stop)] * bool(stop)),
    ):
        log.add_status(each) if points else None
    points, stamp = np.array([(0, 0, 0.06), *points], float), 10.0
    for start, end in zip(points, points[1:]):
        length = np.linalg.norm(end - start)
        for point in np.linspace(start, end, round(length / 0.05), endpoint=False):
            log.add_truth(State(stamp, point, np.eye(4)[0], (end - start) / length, np.zeros(3)))
            stamp += 0.05
    return log


def test_a_finished_flight_leads_with_its_heat_time():
    log = flown((0, 0, 2.06), (12, 0, 2.06), (12, 0, -0.1))
    assert log.summary()["heat_time"] == pytest.approx(12.0, abs=0.01)
    assert log.account()[-1].startswith("finished: heat time 12.00 s, 2 of 2 gates")
    assert log.ending is None


def test_a_missed_gate_is_marked_where_it_was_missed():
    log = flown((0, 2, 2), (7, 2, 2), (8, 0, 2), (11, 0, 2))
    assert "it missed gate 1 at (5.0, 2.0, 2.0)" in log.ending.text
    assert "2.0 m left of its centre" in log.ending.text
    assert log.ending.position == pytest.approx([5, 2, 2], abs=0.05)
    assert log.heat_time is None


def test_a_hit_names_the_gate_and_the_side():
    text = flown((0, 0, 2), (6, 0, 2), (8, -0.7, 2), (11, -0.7, 2)).ending.text
    assert "it hit gate 2" in text and "0.7 m right of its centre" in text


def test_an_early_landing_gives_the_controllers_reason():
    text = flown((0, 0, 2), (2, 0, 2), (2, 0, -0.1), stop="the battery is low").ending.text
    assert "it landed at (2.0, 0.0, 0.0)" in text and "on the way to gate 1" in text
    assert text.endswith("at 3.0 s it began to land: the battery is low.")


def test_a_refusal_and_a_finding_reach_the_terminal_the_results_and_the_picture(tmp_path):
    log = flown()
    log.refuse("no gate in view")
    log.findings = [Finding("mount", r"a $\bad$ tilt", GATES[1].position)]
    assert log.account()[1:] == ["Start was refused: no gate in view.", r"found: a $\bad$ tilt."]
    log.save(str(tmp_path))
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["outcome"], result["refusal"]) == ("refused", "no gate in view")
    assert (result["ending"], result["findings"][0]["kind"]) == (log.ending.text, "mount")
    plan = cv2.imread(str(tmp_path / "report.png"))[350:650].astype(int)
    red_columns = np.flatnonzero((np.abs(plan - (40, 39, 214)).sum(axis=2) < 20).any(axis=0))
    assert red_columns.min() < 200 and red_columns.max() > 800  # at the start, and at gate 2
