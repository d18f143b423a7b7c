import math

import numpy as np
import pytest

from gate_perception.dronet import LENS, DronetDetector, network_input, sampling_places
from gate_perception.weights_file import SHIPPED
from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.gate_pose import pose_error, solve_gate
from racing_common.geometry import quaternion_from_euler, rotation_matrix, to_spherical
from racing_common.track import Gate

FISHEYE = Camera(
    1280, 960, (480.0, 480.0), (644.0, 476.0), "equidistant", (-0.01, 0.02, -0.01, 0.0)
)
BARREL = Camera(752, 400, (430.0, 430.0), (370.0, 205.0), "plumb_bob", (-0.28, 0.07, 0.0, 0.0))


@pytest.fixture(scope="module")
def detector(tmp_path_factory):
    """With random weights."""
    pytest.importorskip("torch")
    from racing_training.networks.dronet.network import Dronet, save_dronet

    path = tmp_path_factory.mktemp("dronet") / "gates.zip"
    save_dronet(Dronet(), path)
    return DronetDetector(path)


@pytest.mark.parametrize("camera", [LENS, FISHEYE, BARREL])
def test_a_spot_keeps_its_ray_through_the_warp(camera):
    rng = np.random.default_rng(0)
    for _ in range(4):
        turn = rotation_matrix(quaternion_from_euler(*rng.normal(0, 0.05, 3)))
        expected = rng.uniform((90, 85), (230, 155))
        spot = camera.project(LENS.rays(expected) @ turn.T)[0]
        rows, columns = np.ogrid[: camera.height, : camera.width]
        distances = np.hypot(columns - spot[0], rows - spot[1]) / camera.focal[0]
        image = (250 * np.exp(-((distances / 0.04) ** 2))).astype(np.uint8)
        peak = network_input(image, sampling_places(camera, turn))[..., 0] > 250
        np.testing.assert_allclose(np.argwhere(peak).mean(axis=0)[::-1], expected, atol=0.8)


@pytest.mark.parametrize("mount", [Mount(), Mount(tilt_deg=30, pan_deg=-15, roll_deg=180)])
def test_the_networks_answer_is_turned_into_the_body_frame(detector, mount, monkeypatch):
    gate = Gate(np.array([5.0, -1.0, 1.5]), 0.4, (2.0, 2.0))
    link = rotation_matrix(Mount(tilt_deg=mount.tilt_deg, pan_deg=mount.pan_deg).orientation)
    x, y, _ = gate.normal @ link
    answer = np.append(to_spherical(gate.position @ link / 2), math.atan2(y, x))
    monkeypatch.setattr(detector, "_run", lambda _: [answer, np.full(4, 1e-3)])
    (found,) = detector.detect(np.zeros((240, 320), np.uint8), LENS, mount, gate.size)
    truth = np.append(to_spherical(gate.position), gate.yaw)
    np.testing.assert_allclose(pose_error(found.mean, truth), 0, atol=1e-6)
    np.testing.assert_allclose(solve_gate(found.corners_body, gate.size), truth, atol=1e-3)
    np.testing.assert_allclose(found.variance, [4e-3, 1e-3, 1e-3, 1e-3])


def test_a_large_variance_means_no_gate(detector, monkeypatch):
    monkeypatch.setattr(detector, "_run", lambda _: [np.array([3, 1.5, 0, 0]), np.full(4, 0.3)])
    for size in (320, 240), (1, 1), (3000, 7):
        image = np.zeros(size[::-1], np.uint8)
        assert detector.detect(image, Camera.pinhole(*size), Mount(), (1.5, 1.5)) == ()


def test_the_other_detector_s_weights_are_named():
    with pytest.raises(InputError, match="for the detector corners, not dronet"):
        DronetDetector(SHIPPED)
