"""Plug-ins, good and bad, and the two examples of docs/extending.md."""

import re
from pathlib import Path

import numpy as np
import pytest

from racing_common.errors import InputError
from racing_common.signals import Command, Phase
from racing_mpc.control import fallback
from racing_mpc.planning.planner import GatePlanner
from racing_onboard.stack import FlightStack
from racing_sim.lockstep import Lockstep
from racing_sim.referee import Outcome
from racing_sim.scenario import make_scenario

PAGE = (Path(__file__).parents[2] / "docs/extending.md").read_text(encoding="utf-8")
PLANNER, SIMULATOR = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
BREAKS_AT = 3.5  # s, in the race


class GeometricController:
    def __init__(self, mission):
        self.mass = mission.vehicle.mass
        self.bounds = fallback.input_bounds(mission.vehicle, mission.settings.mpc)

    def command(self, state, reference):
        wanted = reference.accelerations[0] + 5 * (reference.velocities[0] - state.velocity)
        wanted += 8 * (reference.positions[0] - state.position)
        thrust, *rates = fallback.accelerate(state, wanted, self.bounds, 1.0)
        return Command(state.stamp, thrust * self.mass, np.array(rates))


class NanController(GeometricController):
    thrust = np.nan

    def command(self, state, reference):
        if state.stamp < BREAKS_AT:
            return super().command(state, reference)
        return Command(state.stamp, self.thrust, np.zeros(3))


class IdleController(NanController):
    thrust = 0.0


class RaisingPlanner(GatePlanner):
    def plan(self, state, gate_map, status):
        return super().plan(state, gate_map, status) if state.stamp < BREAKS_AT else 1 / 0


class SilentPlanner(GatePlanner):
    def plan(self, state, gate_map, status):
        return super().plan(state, gate_map, status) if state.stamp < BREAKS_AT else None


class WordyDetector:
    def __init__(self, weights):
        self.images = 0

    def detect(self, image, camera, mount, gate_size):
        self.images += 1
        return [] if self.images < 30 * 2 else ["a gate"]


def fly(track, folder=Path(__file__).parent, **options):
    options = {"track": track, "speed": 3, "vision": False, **options}
    return Lockstep(make_scenario(options, folder)).run()


def test_the_planner_of_the_docs_finishes_a_race(tmp_path, sprint):
    (tmp_path / "straight.py").write_text(PLANNER)
    log = fly(sprint, tmp_path, planner="straight:StraightPlanner")
    assert log.outcome is Outcome.FINISHED
    assert log.referee.top_speed < 2.7  # the example's speed, not the cap


def test_the_simulator_of_the_docs_finishes_a_race(capsys):
    names = {}
    exec(SIMULATOR, names)
    assert capsys.readouterr().out.startswith("finished after")
    assert names["stack"].status().phase is Phase.IDLE
    assert names["stack"].mapper.estimate().passed == 9


def test_a_controller_flies_from_take_off_to_landing(sprint):
    assert fly(sprint, controller="test_plugins:GeometricController").outcome is Outcome.FINISHED


@pytest.mark.parametrize(
    ("option", "name", "reason"),
    [
        ("controller", "NanController", "the controller failed: it returned something"),
        ("controller", "IdleController", "the controller does not follow the path"),
        ("planner", "RaisingPlanner", "ZeroDivisionError: division by zero (test_plugins.py, line"),
        ("planner", "SilentPlanner", "the planner failed: it returned something"),
        ("detector", "WordyDetector", "the detector failed: it returned something"),
    ],
)
def test_a_broken_plug_in_ends_in_a_landing_that_names_it(sprint, option, name, reason):
    log = fly(sprint, vision=option == "detector", **{option: f"test_plugins:{name}"})
    assert log.outcome is Outcome.LANDED_EARLY
    assert reason in log.events[-1].reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"planner": "no_such_module:Planner"}, "planner: can't load .* No module named"),
        ({"detector": "builtins:repr"}, "detector: builtins:repr has no method 'detect'"),
        ({"detector": "corner"}, "did you mean 'corners'"),
        ({"controller": "pid"}, "neither 'mpc' nor"),
        ({"sped": 2}, "'sped' is not an option; did you mean 'speed'"),
    ],
)
def test_a_wrong_option_is_refused_before_anything_flies(options, message):
    with pytest.raises(InputError, match=message):
        FlightStack.from_options(options)


def test_a_settings_file_cannot_name_a_plug_in(tmp_path):
    (tmp_path / "settings.yaml").write_text("format: 1\nrace: {planner: 'os:system'}\n")
    with pytest.raises(InputError, match="is not a choice"):
        FlightStack.from_options({"settings": "settings.yaml"}, tmp_path)
