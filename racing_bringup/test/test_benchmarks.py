"""The benchmark's machinery, on a few short flights."""

import numpy as np
import pytest

from racing_bringup.benchmarks import journal, suites, tables
from racing_bringup.benchmarks.grids import draw_grids
from racing_bringup.benchmarks.ipopt import IpoptMpc
from racing_bringup.benchmarks.suites import Case
from racing_bringup.benchmarks.trials import fly_in_lockstep, scenario_of
from racing_bringup.benchmarks.variants import VARIANTS
from racing_bringup.cli import main
from racing_common.geometry import UP, quaternion_from_euler
from racing_common.mission import load_settings, load_vehicle
from racing_common.signals import State
from racing_mpc.control import model
from racing_mpc.control.mpc import Mpc
from racing_mpc.follower import Follower
from racing_mpc.paths import heading_point, straight_stop


def test_every_case_is_a_valid_scenario():
    for case in (case for suite in suites.LOCKSTEP_SUITES.values() for case in suite):
        assert case.variant in VARIANTS
        assert scenario_of(case, 0).mission.settings.race.speed == case.options["speed"]


def test_it_resumes_and_forgets_results_of_other_code(tmp_path, sprint, monkeypatch, capsys):
    case = Case("short", {"track": str(sprint), "vision": False}, 2)
    monkeypatch.setitem(suites.LOCKSTEP_SUITES, "pace", [case])
    words = ["bench", "pace", "--out", str(tmp_path), "--jobs", "1"]
    assert main([*words, "--seeds", "1"]) == 0
    with (tmp_path / "flights.jsonl").open("a") as file:
        file.write('\n{"format": 1, "bui')
    assert main(words) == 0
    assert (tmp_path / "flights.jsonl").read_text().count('"outcome"') == 2
    assert "| short | 2 of 2 | 100% |" in capsys.readouterr().out
    monkeypatch.setattr(journal, "_fingerprint", lambda: "other")
    assert journal.Journal(tmp_path / "flights.jsonl").get(case, 3000) is None


def test_the_baseline_flies_gates_that_are_in_view(sprint):
    result = fly_in_lockstep(Case("", {"track": sprint, "speed": 4}, 1, "baseline"), 0)
    assert result["finished"]


def test_success_is_the_share_of_gates_passed(tmp_path):
    results = [{"gates_passed": passed, "gates_total": 10} for passed in (10, 5)]
    assert tables.success(results) == 0.75
    draw_grids([(case, results) for case in suites.LOCKSTEP_SUITES["grid"]], tmp_path / "grid.png")
    assert (tmp_path / "grid.png").stat().st_size > 10_000


def test_acados_and_ipopt_solve_the_same_problem():
    vehicle, settings = load_vehicle(), load_settings().mpc
    mpc, velocity = Mpc(vehicle, settings), np.array([0.5, 0, 0])
    state = State(0.0, np.array([0.1, -0.2, 0.9]), quaternion_from_euler(), velocity, np.zeros(3))
    hover = Follower(straight_stop(0.0, UP, np.zeros(3), 1.0, heading_point(UP, 0.3)), 0.0)
    mpc.reset(state)
    for _ in range(30):
        mpc.prepare(hover.ahead(mpc.stage_times), np.array([1.0, 0, 0, 0]))
        ours = mpc.solve(state)
    theirs = IpoptMpc(vehicle, settings).solve(model.state_vector(state), mpc.parameters)
    assert ours == pytest.approx(theirs, abs=0.02)
