"""The launch files, run for real, each under a master of its own on loopback."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

pytest.importorskip("roslaunch")

from racing_bench.launcher import launch
from racing_common.formats.track_file import load_track
from racing_common.mission import load_vehicle
from racing_replay.bags.recording import Frame, Recording

HERE = Path(__file__).parent
RACE = [sys.executable, "-m", "racing_bringup"]


def run(running, *command, cwd=None):
    options = {"capture_output": True, "text": True, "timeout": 180}
    return subprocess.run(command, env=running.environment, cwd=cwd, **options)


def said(running, words):
    return any(words in line for line in list(running.output))


def outcome(running, folder):
    running.process.wait(300)
    assert (folder / "result.json").exists(), "".join(running.output)
    return json.loads((folder / "result.json").read_text())


def test_rostest(tmp_path):
    environment = {**os.environ, "ROS_HOME": str(tmp_path), "ROS_IP": "127.0.0.1"}
    environment.pop("ROS_HOSTNAME", None)
    result = subprocess.run(
        ["rostest", str(HERE / "race.test")], env=environment, capture_output=True, text=True
    )
    assert "RESULT: SUCCESS" in result.stdout, result.stdout + result.stderr
    assert " * TESTS: 1" in result.stdout


def test_ctrl_c_keeps_the_results_and_leaves_no_process(tmp_path):
    out = tmp_path / "it's $(here) <too>"
    command = [*RACE, "fly", "--speed", "1", "--out", str(out)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=tmp_path) as flight:
        assert any(" race " in line for line in flight.stdout)
        family = psutil.Process(flight.pid).children(recursive=True)
        flight.send_signal(signal.SIGINT)
        flight.communicate()
    assert flight.returncode == 130
    assert len(family) > 8
    assert not psutil.wait_procs(family, timeout=10)[1]
    assert json.loads((out / "result.json").read_text())["outcome"] == "interrupted"
    assert len((out / "flight.csv").read_text().splitlines()) > 100


def test_the_drone_waits_for_its_operator_and_races_through_px4(tmp_path, sprint, wait_until):
    arguments = {"track": sprint, "output": "px4", "speed": 3, "operator": False, "out": tmp_path}
    with launch("stand_in.launch", {**arguments, "record": True}) as running:
        wait_until(lambda: "mpc" in running.nodes(), "the nodes start")
        topics = "--odometry-topic", "/drone/vio/odometry", "--imu-topic", "/drone/vio/imu"

        def sensors_pass():
            """A check listens for 3 s, in which a busy computer can starve any topic."""
            report = run(running, *RACE, "check", *topics, cwd=tmp_path).stdout
            lines = "ok       calibration", "ok       odometry     /drone/vio/odometry comes at"
            return all(line in report for line in lines)

        wait_until(sensors_pass, "the sensors pass the check")
        speeds = run(running, "rostopic", "echo", "-n1", "/drone/command/motor_speed").stdout
        assert "angular_velocities: [0.0, 0.0, 0.0, 0.0]" in speeds
        start = "rosservice", "call", "/drone/start"
        wait_until(lambda: "success: True" in run(running, *start).stdout, "the start")
        assert outcome(running, tmp_path)["outcome"] == "finished"
    # Its camera_info does not stand beside its images.
    frame = next(it for it in Recording(tmp_path / "flight.bag").sensors() if isinstance(it, Frame))
    assert frame.camera == load_vehicle("upboard").camera.lens


def test_the_drone_lands_when_the_mpc_node_is_killed(tmp_path, sprint, wait_until):
    arguments = {"track": sprint, "output": "rate_thrust", "speed": 1, "vision": False}
    with launch("stand_in.launch", {**arguments, "out": tmp_path}) as running:
        wait_until(lambda: said(running, " race "), "the race begins")
        running.nodes()["mpc"].kill()
        assert outcome(running, tmp_path)["outcome"] == "landed_early"


def test_a_demonstration_by_marks_and_a_slow_network(tmp_path, wait_until):
    out = tmp_path / "walk.yaml"
    arguments = {"out": out, "vision": False, "adapter": False, "odometry": "/walk"}
    with launch("demonstrate.launch", arguments) as running:

        def call(service):
            return run(running, "rosservice", "call", f"/drone/{service}").stdout

        wait_until(lambda: "no odometry yet" in call("mark_gate"), "the node starts")
        pose = "{position: {x: 4, z: 2}, orientation: {w: 1}}"
        message = f"{{header: {{stamp: 1}}, pose: {{pose: {pose}}}}}"
        run(running, "rostopic", "pub", "-1", "/walk", "nav_msgs/Odometry", message)
        assert "marked gate 1" in call("mark_gate")
        assert "1 gates, open" in call("save_track")

        # A queue would have answered every image, ever later.
        answered = run(running, sys.executable, str(HERE / "slow_perception.py"))
        assert float(answered.stdout.split()[-1]) < 0.8, answered.stderr
    assert load_track(out).gates[0].position == pytest.approx([4, 0, 2])


def test_a_launch_that_fails_says_why_once_in_its_last_lines():
    with launch("sim.launch", {"track": "no_such_track"}) as running:
        running.process.wait(180)
    assert sum("no_such_track: no such file" in line for line in running.output) == 1
    assert "no_such_track: no such file" in "".join(list(running.output)[-10:])


def test_a_plug_in_that_raises_is_named_and_the_launch_ends_quietly(tmp_path, sprint, monkeypatch):
    (tmp_path / "broken.py").write_text(
        "from racing_mpc.planning.planner import GatePlanner\n"
        "class Planner(GatePlanner):\n"
        "    def plan(self, state, *others):\n"
        "        return super().plan(state, *others) if state.position[0] < 2 else 1 / 0\n"
    )
    monkeypatch.setenv("PWD", str(tmp_path))
    arguments = {"track": sprint, "vision": False, "speed": 3, "planner": "broken:Planner"}
    with launch("sim.launch", {**arguments, "out": tmp_path}) as running:
        result = outcome(running, tmp_path)
    assert result["outcome"] == "landed_early"
    assert "ZeroDivisionError: division by zero (broken.py, line 4)" in result["events"][-1][2]
    assert not said(running, "has died")
