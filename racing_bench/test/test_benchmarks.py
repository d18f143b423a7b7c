"""The benchmark's machinery, on a few short flights."""

import importlib
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from racing_bench import journal, suites, tables
from racing_bench.baseline import LineOfSight
from racing_bench.grids import draw_grids
from racing_bench.ipopt import IpoptMpc
from racing_bench.page import update_page
from racing_bench.slow_computer import Core
from racing_bench.suites import Case
from racing_bench.trials import fly_in_lockstep, scenario_of
from racing_bench.variants import VARIANTS
from racing_bringup.cli import main
from racing_common.errors import InputError
from racing_common.geometry import UP, quaternion_from_euler
from racing_common.mission import load_settings, load_vehicle
from racing_common.signals import GateMeasurement, GateMeasurements, State
from racing_mpc.control import model
from racing_mpc.control.mpc import Mpc
from racing_mpc.follower import Follower
from racing_mpc.paths import hover
from racing_sim.scenario import make_scenario


def test_every_case_is_a_valid_scenario():
    for case in (case for suite in suites.LOCKSTEP_SUITES.values() for case in suite):
        assert case.variant in VARIANTS
        assert scenario_of(case, 0).mission.settings.race.speed == case.options["speed"]


def test_it_resumes_and_forgets_results_of_other_code(tmp_path, sprint, monkeypatch, capsys):
    case = Case("short", {"track": str(sprint), "vision": False}, 2)
    monkeypatch.setitem(suites.LOCKSTEP_SUITES, "vision", [case])
    page = tmp_path / "page.md"
    page.write_text("above\n<!-- bench vision -->\nstale\n<!-- end -->\nbelow\n")
    words = ["bench", "vision", "--out", str(tmp_path), "--jobs", "1", "--page", str(page)]
    assert main([*words, "--seeds", "1"]) == 0
    with (tmp_path / "flights.jsonl").open("a") as file:
        file.write('\n{"format": 1, "bui')
    assert main(words) == 0
    assert (tmp_path / "flights.jsonl").read_text().count('"outcome"') == 2
    assert "| short | 2 of 2 | 100% |" in capsys.readouterr().out
    table = (tmp_path / "vision.md").read_text()
    assert page.read_text() == f"above\n<!-- bench vision -->\n{table}<!-- end -->\nbelow\n"
    monkeypatch.setattr(journal, "_fingerprint", lambda: "other")
    assert journal.Journal(tmp_path / "flights.jsonl").get(case, 4000) is None


@pytest.mark.parametrize("package", ["racing_mpc", "racing_onboard", "racing_bench"])
def test_a_changed_file_makes_it_other_code(package, tmp_path, monkeypatch):
    before = journal._fingerprint()
    (tmp_path / "new.yaml").write_text("format: 1")
    folders = [*importlib.import_module(package).__path__, str(tmp_path)]
    monkeypatch.setattr(f"{package}.__path__", folders)
    assert journal._fingerprint() != before


def test_a_mark_without_its_own_end_is_refused_and_loses_no_text(tmp_path):
    page, text = tmp_path / "page.md", "\n<!-- bench a -->\nprose\n<!-- bench b -->\n<!-- end -->"
    page.write_text(text)
    with pytest.raises(InputError, match=r"page\.md, line 2"):
        update_page(page, "a", "table")
    assert not update_page(page, "c", "table")
    assert page.read_text() == text


def test_a_slow_core_queues_its_work_and_holds_results_back():
    core, delivered = Core(6, timer=iter([0.0, 0.01, 5.0, 5.02]).__next__), []
    for name in "ab":
        core.when_done(partial(delivered.append, core.run(1.0, str.upper, name)))
    for now, expected in (1.059, []), (1.061, ["A"]), (1.179, ["A"]), (1.181, ["A", "B"]):
        core.deliver_due(now)
        assert delivered == expected


def test_the_baseline_flies_gates_that_are_in_view(sprint):
    result = fly_in_lockstep(Case("", {"track": sprint, "speed": 4}, 1, "baseline"), 0)
    assert result["finished"]


def test_the_baseline_is_not_drawn_off_by_one_false_gate():
    pilot = LineOfSight(make_scenario({"track": "oval", "speed": 4}).mission)

    def sidestep(now, azimuth):
        """Its speed to the left after an image of a gate, as soon as it has replanned."""
        state = State(now, 2 * UP, quaternion_from_euler(), np.zeros(3), np.zeros(3))
        mean = np.array([6, np.pi / 2, azimuth, 0])
        gate = GateMeasurement(mean, np.ones(4), 0.99, np.zeros(2), np.ones((4, 3)))
        pilot.add_measurements(GateMeasurements(now, (gate,)), state)
        return pilot.plan(replace(state, stamp=now + 0.06), None, None).velocities[-1, 1]

    assert sidestep(0.0, -0.6) == sidestep(0.2, 0.6) == 0
    assert sidestep(0.4, 0.6) > 2


def test_success_is_the_share_of_gates_passed(tmp_path):
    results = [{"gates_passed": passed, "gates_total": 10} for passed in (10, 5)]
    assert tables.success(results) == 0.75
    draw_grids([(case, results) for case in suites.LOCKSTEP_SUITES["grid"]], tmp_path / "grid.png")
    assert (tmp_path / "grid.png").stat().st_size > 10_000


def test_acados_and_ipopt_solve_the_same_problem():
    vehicle, settings = load_vehicle(), load_settings().mpc
    mpc, velocity = Mpc(vehicle, settings), np.array([0.5, 0, 0])
    state = State(0.0, np.array([0.1, -0.2, 0.9]), quaternion_from_euler(), velocity, np.zeros(3))
    hovering = Follower(hover(UP, 0.3), 0.0)
    mpc.reset(state)
    for _ in range(30):
        mpc.prepare(hovering.ahead(mpc.stage_times))
        ours = mpc.solve(state)
    theirs = IpoptMpc(vehicle, settings).solve(model.state_vector(state), mpc.parameters)
    assert ours == pytest.approx(theirs, abs=0.02)
