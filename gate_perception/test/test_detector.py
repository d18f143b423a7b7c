"""The shipped weights, on gates that are drawn here and not by the training images' renderer."""

import math

import cv2
import numpy as np
import pytest

from gate_perception.detector import GateDetector
from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.gate_pose import pose_error, solve_gate
from racing_common.geometry import to_spherical
from racing_common.track import Gate

SIZE = (1.5, 1.5)
PINHOLE = Camera.pinhole(320, 240, 100)
FISHEYE = Camera(640, 480, (250.0, 250.0), (322.0, 238.0), "equidistant", (-0.01, 0.02, -0.01, 0.0))
BARREL = Camera(752, 400, (430.0, 430.0), (370.0, 205.0), "plumb_bob", (-0.28, 0.07, 0.0, 0.0))


@pytest.fixture(scope="module")
def detector():
    return GateDetector()


def gate_at(x, y=0.0, z=0.0, yaw=0.0, size=SIZE):
    return Gate(np.array([x, y, z]), yaw, size)


def picture(gates, camera=PINHOLE, mount=Mount()):  # noqa: B008
    """Flat orange frames before a blotchy wall, as a camera at the body's origin sees them."""
    shape = (camera.height, camera.width)
    blotches = np.random.default_rng(0).integers(60, 130, (12, 16, 3), np.uint8)
    image = cv2.resize(blotches, shape[::-1])
    rays = camera.rays(np.indices(shape)[::-1].reshape(2, -1).T) @ mount.body_from_optical.T
    for gate in gates:
        reach = (gate.position @ gate.normal) / (rays @ gate.normal)
        beyond = (np.abs(gate.to_gate(rays * reach[:, None])[:, 1:]) - np.divide(gate.size, 2)).max(
            1
        )
        image[((reach > 0) & (beyond > 0) & (beyond < gate.frame_width)).reshape(shape)] = (
            250,
            130,
            20,
        )
    return image


def assert_measures(measurement, gate):
    error = pose_error(measurement.mean, np.append(to_spherical(gate.position), gate.yaw))
    limits = [0.04 * measurement.mean[0], *np.radians([0.7, 0.7, 8])]
    assert (np.abs(error) < limits).all(), error


@pytest.mark.parametrize("camera", [PINHOLE, FISHEYE, BARREL])
@pytest.mark.parametrize(
    "mount", [Mount(), Mount(tilt_deg=15, pan_deg=10, roll_deg=45), Mount(roll_deg=180)]
)
def test_any_lens_and_mounting(detector, camera, mount):
    gate = gate_at(4, 1, 0.4, 0.8)
    (found,) = detector.detect(picture([gate], camera, mount), camera, mount, SIZE)
    assert_measures(found, gate)
    centre = camera.project(gate.position @ mount.body_from_optical)[0]
    np.testing.assert_allclose(found.pixel, centre, atol=camera.width / 200)
    corners = gate.corners() / np.linalg.norm(gate.corners(), axis=1, keepdims=True)
    np.testing.assert_allclose(found.corners_body, corners, atol=0.02)
    np.testing.assert_allclose(solve_gate(found.corners_body, SIZE), found.mean)


OBLONG = gate_at(5, -1, 0, -0.7, (2.0, 1.4))


def test_grey_images_and_oblong_gates(detector):
    image = cv2.cvtColor(picture([OBLONG]), cv2.COLOR_RGB2GRAY)
    (found,) = detector.detect(image, PINHOLE, Mount(), OBLONG.size)
    assert_measures(found, OBLONG)


def test_every_gate_is_found_nearest_first(detector):
    gates = [gate_at(2.2, yaw=0.3), gate_at(7, yaw=-0.6), gate_at(6, 5, 0, 1.2)]
    found = detector.detect(picture(gates[::-1]), PINHOLE, Mount(), SIZE)
    assert len(found) == len(gates)
    for measurement, gate in zip(found, gates):
        assert_measures(measurement, gate)


def test_variance_grows_with_range_blur_and_truncation(detector):
    def spread(image):
        (found,) = detector.detect(image, PINHOLE, Mount(), SIZE)
        return math.sqrt(found.variance[0]) / found.mean[0]

    sharp = picture([gate_at(4, yaw=0.3)])
    assert 12 * spread(picture([gate_at(12, yaw=0.3)])) > 2 * 4 * spread(sharp)  # in metres
    assert spread(cv2.GaussianBlur(sharp, (0, 0), 3.5)) > 1.2 * spread(sharp)
    assert spread(picture([gate_at(3, z=2.2, yaw=0.3)])) > 1.2 * spread(sharp)


@pytest.mark.parametrize("size", [(320, 240), (1, 1), (3000, 7), (5, 900)])
def test_no_gate_in_blank_noisy_or_odd_images(detector, size):
    noise = np.random.default_rng(0).integers(0, 256, (*size[::-1], 3), np.uint8)
    for image in noise, 0 * noise, noise[..., 0]:
        assert detector.detect(image, Camera.pinhole(*size), Mount(), SIZE) == ()


def test_unfit_images_are_refused(detector):
    with pytest.raises(InputError, match="for 640x480 pixels, not 320x240"):
        detector.detect(picture([]), FISHEYE, Mount(), SIZE)
    with pytest.raises(InputError, match="8-bit"):
        detector.detect(picture([]) / 255, PINHOLE, Mount(), SIZE)
