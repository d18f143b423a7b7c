"""The paper's way to real data, on simulated bags of a gate unlike any in training."""

import json
import math

import numpy as np
import pytest

pytest.importorskip("rosbag")

import rosbag

from racing_bringup.cli import main
from racing_common.anchor import Anchor
from racing_common.geometry import quaternion_from_euler
from racing_common.messages.camera_info import camera_info_message
from racing_common.messages.conversions import header, state_message
from racing_common.messages.images import image_message
from racing_common.mission import load_vehicle
from racing_common.signals import State
from racing_common.track import Gate
from racing_sim.sensors import DriftingOdometry
from racing_training.data.dataset import label_gate, read_dataset
from racing_training.scenes.canvas import Board, Canvas, pixel_rays
from racing_training.scenes.paint import Painter

GATE = Gate(np.array([5.0, 0.0, 1.8]), 0.0, (1.5, 1.5), 0.5)
FLAGS = ["--gate", "5", "0", "0.6", "0", "--gate-size", "1.5", "1.5", "--vehicle", "hummingbird"]
ONBOARD = load_vehicle().camera


def carried(time):
    """A walk to and fro before the gate, from 5 m before it and 1.2 m up."""
    distance, around = 5 + 2 * math.sin(0.9 * time), 0.8 * math.sin(0.4 * time)
    x, y = 5 - distance * math.cos(around), -distance * math.sin(around)
    return np.array([x, y, 1.2 + 0.4 * math.sin(time)]), around + 0.4 * math.sin(1.3 * time)


def state_at(time):
    position, yaw = carried(time)
    attitude = quaternion_from_euler(0.3 * math.sin(0.7 * time), 0.2, yaw)
    velocity = (carried(time + 1e-3)[0] - position) / 1e-3
    return State(1 + time, position, attitude, velocity, np.zeros(3))


def camera_pose(state):
    mount = ONBOARD.mount
    return (
        state.position + state.rotation @ mount.position,
        state.rotation @ mount.body_from_optical,
    )


def record(path, seed, images, drift=0.2, jump=0.0):
    """A deep frame whose inner half is as grey as a wall, so that its opening looks too wide."""
    rng = np.random.default_rng(seed)
    painter = Painter(rng, [])
    surfaces = np.vstack([painter.surface(256, 6) for _ in range(6)])
    art = np.full((100, 100, 3), (220, 30, 160), np.uint8)
    art[10:90, 10:90] = painter.stains(80, 80, (120, 120, 120), 10)
    rays = pixel_rays(ONBOARD.lens)
    odometry = DriftingOdometry(drift, Anchor(2.0, np.array([30.0, -4, 1])), rng)
    with rosbag.Bag(str(path), "w") as bag:
        for index in range(images):
            truth = state_at(index / 10)
            canvas = Canvas(ONBOARD.lens, rays, *camera_pose(truth))
            canvas.draw_room(np.array([-6, -9, 0]), np.array([12, 9, 6]), surfaces)
            canvas.draw_board(Board(GATE, 0.3, art, (110, 110, 110)))
            measured = odometry.measure(truth)
            measured.position[0] += jump * (index > 5)
            for topic, message in {
                "/odometry": state_message(measured),
                "/camera/camera_info": camera_info_message(ONBOARD.lens, truth.stamp),
                "/camera/image_raw": image_message(canvas.image, truth.stamp),
            }.items():
                bag.write(topic, message, header(truth.stamp).stamp)
    return str(path)


@pytest.mark.parametrize("jump", [0.0, 2.0])
def test_labels_come_from_odometry_in_any_frame(tmp_path, jump):
    bag = record(tmp_path / "walk.bag", 0, 12, drift=0, jump=jump)
    assert main(["dataset", bag, *FLAGS, "--out", str(tmp_path / "data")]) == 0
    samples = read_dataset(tmp_path / "data")
    assert len(samples) == 12
    for index, sample in enumerate(samples):
        truth = label_gate(GATE.corners(), *camera_pose(state_at(index / 10)))
        np.testing.assert_allclose(
            sample.gates[0].corners_optical, truth.corners_optical, atol=0.08
        )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--gate", "-9", *FLAGS[2:]], "shows in none"),
        (FLAGS[:-2], "give --vehicle"),
        (FLAGS[5:], "needs --gate"),
    ],
)
def test_a_bag_that_cannot_be_labelled_is_refused(tmp_path, capsys, flags, message):
    bag = record(tmp_path / "walk.bag", 0, 10)
    assert main(["dataset", bag, *flags, "--out", str(tmp_path / "data")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "data" / "labels.jsonl").exists()


def test_fine_tuning_lowers_the_error_on_that_gate_in_another_place(tmp_path, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(["taught", "tested"]):
        assert main(["dataset", record(f"{name}.bag", seed, 150), *FLAGS, "--out", name]) == 0
    training = ["train", "taught", "--out", "run", "--rendered", "150"]
    training += ["--steps", "40", "--rate", "0.003"]
    assert main(training) == 0
    assert main(training) == 2  # it would overwrite the first run

    def scores(*flags):
        assert main(["evaluate", "tested", "--out", "report", *flags]) == 0
        return json.loads((tmp_path / "report" / "scores.json").read_text())

    before, after = scores(), scores("--weights", "run/gates.zip")
    assert after["median_errors"][0] < 0.6 * before["median_errors"][0]
    assert after["recall"] >= min(before["recall"], 0.95)
