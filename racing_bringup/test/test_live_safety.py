"""drone.launch against each stand-in flight controller, with a pilot who uses the radio."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("roslaunch")

from roslaunch.config import ROSLaunchConfig
from roslaunch.xmlloader import XmlLoader

from racing_bench.launcher import launch


@pytest.mark.parametrize(
    ("output", "victims"),
    [("rate_thrust", ["mpc"]), ("sbus", ["mpc", "command_output"]), ("px4", ["mpc"])],
    ids=["rate_thrust", "sbus", "px4"],
)
def test_a_hand_back_a_kill_and_a_cut_without_the_mpc(
    tmp_path, sprint, wait_until, output, victims
):
    """With sbus, the pilot also takes over just as the standby does, and that serves the cut."""
    settings = tmp_path / "slow.yaml"
    settings.write_text("format: 1\nsafety: {landing_speed: 0.3}\n")
    arguments = {"track": sprint, "output": output, "settings": settings}
    with launch("field.launch", arguments) as running:
        wait_until(lambda: set(victims) <= set(running.nodes()), "the nodes start")
        pids = [str(running.nodes()[name].pid) for name in victims]
        command = [sys.executable, str(Path(__file__).with_name("field_crew.py")), *pids]
        options = {"capture_output": True, "text": True, "timeout": 900}
        crew = subprocess.run(command, env=running.environment, **options)
    assert crew.returncode == 0, crew.stdout + crew.stderr + "".join(running.output)
    assert crew.stdout.endswith("they stay off after the cut\n")


def test_commands_outlast_a_stalled_master_and_a_hang_up_lands(tmp_path, sprint, wait_until):
    arguments = {"track": sprint, "output": "rate_thrust", "speed": 1, "vision": False}
    with launch("stand_in.launch", {**arguments, "out": tmp_path}) as running:
        wait_until(lambda: "mpc" in running.nodes(), "the nodes start")
        command = [sys.executable, str(Path(__file__).with_name("watch_commands.py"))]
        options = {"capture_output": True, "text": True, "timeout": 300}
        watch = subprocess.run(
            [*command, str(running.master().pid)], env=running.environment, **options
        )
        gap, count, has_held = watch.stdout.split()
        assert (float(gap) < 0.5, int(count) > 20, has_held) == (True, True, "True"), watch
        # Not through roslaunch, which kills after 17 s: too soon for a starved simulation.
        for process in running.nodes().values():
            process.send_signal(signal.SIGHUP)
        running.process.wait(180)
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["outcome"] == "landed_early"
    assert "failsafe" not in [phase for _, phase, _ in result["events"]]


@pytest.mark.parametrize(
    ("words", "imu"), [([], "/downward/imu"), (["odometry:=/t265/odom"], "/imu")]
)
def test_the_default_imu_topic_is_snap_vio_s_with_its_odometry(words, imu):
    config, file = ROSLaunchConfig(), Path(__file__).parents[1] / "launch/drone.launch"
    XmlLoader().load(str(file), config, argv=["track:=hall", *words], verbose=False)
    readers = [it for it in config.nodes if it.type in ("odometry_adapter", "command_output")]
    assert [dict(each.remap_args)["imu"] for each in readers] == [imu] * 3
