"""race calibrate, on a recorded flight of an aircraft that differs from its file."""

from dataclasses import replace

import pytest

pytest.importorskip("rosbag")

from racing_bringup.cli import main
from racing_common.mission import load_vehicle

TRUTH = """
format: 1
others: {scale: 0}
mass: 0.1
inflow_loss: 0.04
command_delay: 0.015
mount_deg: [1.5, -1, 0]
time_offset: 0.015
"""


@pytest.fixture(scope="module")
def bag(tmp_path_factory, sprint):
    folder = tmp_path_factory.mktemp("flight")
    (folder / "truth.yaml").write_text(TRUTH)
    words = sprint, "--conditions", folder / "truth.yaml", "--lockstep", "--record", "--out", folder
    assert main(["fly", *map(str, words)]) == 0
    return folder / "flight.bag"


def calibrate(bag, out, *more):
    return main(["calibrate", str(bag), "--vehicle", "hummingbird", "--out", str(out), *more])


def test_it_finds_what_the_flight_shows_and_leaves_the_rest(bag, tmp_path, capsys):
    assert calibrate(bag, tmp_path / "mine.yaml") == 0
    old, new = load_vehicle(), load_vehicle(tmp_path / "mine.yaml")
    # One short sprint shows the thrust at speed well, and its split into scale and loss less well.
    at_speed = new.air.thrust_scale - 6 * new.air.inflow_loss
    assert at_speed == pytest.approx((1 - 6 * 0.04) / 1.1, abs=0.03)
    assert new.air.thrust_scale == pytest.approx(1 / 1.1, abs=0.045)
    assert new.air.inflow_loss == pytest.approx(0.04 / 1.1, abs=0.008)
    assert new.command_delay == pytest.approx(0.03, abs=0.005)
    assert new.camera.time_offset == pytest.approx(0.015, abs=0.004)
    assert new.camera.mount.tilt_deg == pytest.approx(21.5, abs=0.4)
    assert new.camera.mount.pan_deg == pytest.approx(-1, abs=0.6)
    assert (new.mass, new.rotors, new.uncalibrated.drag) == (old.mass, old.rotors, old.drag)
    # Three gates that may each be a metre off the map can't show a scale.
    (line,) = (it for it in capsys.readouterr().out.splitlines() if it.startswith("odometry_scale"))
    assert "left alone" in line
    assert replace(old, odometry_scale=new.odometry_scale) == old
    assert (tmp_path / "mine.png").read_bytes().startswith(b"\x89PNG")


def test_it_never_overwrites_unasked(bag, tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text("precious")
    assert calibrate(bag, tmp_path / "mine.yaml") == 2
    assert "mine.yaml: exists already" in capsys.readouterr().err
    assert (tmp_path / "mine.yaml").read_text() == "precious"
