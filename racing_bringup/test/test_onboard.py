"""race onboard, run for real. tools/test_pip.sh rehearses a whole race."""

import json
import signal
import subprocess
import sys
from contextlib import suppress

import cv2
import numpy as np
import psutil
import pytest

from racing_bringup.cli import main
from racing_replay.bags.recording import Recording

ONBOARD = [sys.executable, "-m", "racing_bringup", "onboard"]
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
LENS = """
image_width: 64
image_height: 48
camera_matrix: [40, 0, 32, 0, 40, 24, 0, 0, 1]
distortion_coefficients: [0, 0, 0, 0, 0]
"""
MISHAPS = """
import sys
from pathlib import Path
from racing_bench.onboard import Mishap, rehearse_mishaps
from racing_sim.scenario import make_scenario

options = {"track": sys.argv[1], "vehicle": "racer", "speed": 3, "odometry_source": "gates"}
rehearse_mishaps(make_scenario(options), "px4", [Mishap.DISK, Mishap.VISION], Path(sys.argv[2]))
"""


def hear(process, words):
    said = []
    for line in process.stdout:
        said.append(line)
        if words in line:
            return
    pytest.fail(f"it never said '{words}':\n{''.join(said)}")


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


def test_it_says_why_it_will_not_start_and_outlives_its_terminal(tmp_path, sprint, wait_until):
    (tmp_path / "lens.yaml").write_text(LENS)
    cv2.imwrite(str(tmp_path / "camera.png"), np.full((48, 64, 3), 90, np.uint8))
    words = [sprint, "--vehicle", "racer", "--link", f"betaflight:{tmp_path}/port", "--record"]
    words += ["--video", "camera.png", "--camera", "lens.yaml", "--no-real-time"]
    with subprocess.Popen([*ONBOARD, *words], cwd=tmp_path, **PIPES) as first:
        try:
            hear(first, f"{tmp_path}/port")
            family = psutil.Process(first.pid).children()
            first.send_signal(signal.SIGHUP)
            print("start", file=first.stdin)
            hear(first, "refused: ")
            second = subprocess.run(
                [*ONBOARD, *words], cwd=tmp_path, capture_output=True, text=True
            )
            assert (second.returncode, f"'kill {first.pid}'" in second.stderr) == (2, True)
        finally:
            first.kill()
    assert len(family) == 7
    wait_until(lambda: not any(map(is_alive, family)), "the others end with the first")


def test_it_lands_without_its_disk_its_vision_and_its_terminal(tmp_path, sprint):
    with subprocess.Popen([sys.executable, "-c", MISHAPS, sprint, tmp_path], **PIPES) as flight:
        hear(flight, "takeoff")
        flight.send_signal(signal.SIGHUP)
        said = flight.stdout.read()
    assert "recording has stopped" in said
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["outcome"] == "landed_early", said
    assert "the vision process was killed" in result["ending"]
    assert Recording(tmp_path / "flight.mcap").image_count > 10


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("hall --vehicle racer --link betaflight:/x", "give the camera with --video"),
        ("hall --vehicle racer --link betaflight:/x --seed 1", "add --rehearse"),
        ("hall --link betaflight:/x", "needs a TRACK and --vehicle"),
        ("hall --vehicle racer --link betaflight:/x --no-vision", "needs --odometry"),
        ("hall --link betafight --rehearse", "betaflight"),
    ],
)
def test_bad_flags_are_named(words, cause, capsys, tmp_path):
    assert main(["onboard", *words.split(), "--out", str(tmp_path)]) == 2
    assert cause in capsys.readouterr().err
