"""race check, without a master."""

import subprocess
import sys

import numpy as np
import pytest

from racing_bringup.checks.computer import check_speed
from racing_bringup.cli import main
from racing_sim.scenario import make_scenario

WITHOUT_AVX2 = """
import sys
from racing_mpc.acados_install import processor_features
from racing_bringup.cli import main
processor_features()["AVX2"] = False
status = main(["check", "--offline"])
assert not {"torch", "mujoco"} & set(sys.modules)
sys.exit(status)
"""


def solver_line(output):
    (line,) = (line for line in output.splitlines() if " solver " in line)
    numbers, library = line.split("answers ")[1].split(", on ")
    return np.array(numbers.split(), float), library


def test_it_passes_and_the_generic_blasfeo_gives_the_same_answer(tmp_path, capsys):
    assert main(["check", "--offline"]) == 0
    usual, _ = solver_line(capsys.readouterr().out)
    output = subprocess.check_output([sys.executable, "-c", WITHOUT_AVX2], cwd=tmp_path, text=True)
    generic, library = solver_line(output)
    assert library.endswith("casadi/libblasfeo.so")
    assert generic == pytest.approx(usual, abs=1e-6)


@pytest.mark.parametrize(("slowdown", "cap"), [(1, "17.2"), (6, "12.3"), (30, "3.7")])
def test_slower_timings_give_a_lower_speed_cap(slowdown, cap):
    mission = make_scenario({"vehicle": "upboard"}).mission
    timings = {"an image": 0.007, "a plan": 0.0045, "a solve": 0.0008}
    (finding,) = check_speed(mission, {name: slowdown * each for name, each in timings.items()})
    assert f"speed:={cap} " in finding.text


def test_broken_weights_fail_it_and_the_rest_is_still_checked(tmp_path, capsys):
    (tmp_path / "gates.zip").write_bytes(b"nothing")
    assert main(["check", "--offline", "--weights", str(tmp_path / "gates.zip")]) == 1
    output = capsys.readouterr().out
    assert "gates.zip: damaged" in output
    assert "ok       solver" in output
