"""The shipped weights, on gates that are drawn here and not by the training images' renderer."""

import math
import tracemalloc
from dataclasses import replace

import cv2
import numpy as np
import pytest
from drawn_gates import picture

from gate_perception.detector import GateDetector
from gate_perception.weights_file import SHIPPED
from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.gate_pose import pose_error, solve_gate, solve_tilted_gate, yaw_period
from racing_common.geometry import from_spherical, to_spherical, wrap_angle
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


def seeded_views(detector, distance=4.0, size=SIZE, edit=lambda image: image, rise=0.0):
    """The errors and sigmas (n, 4) of one gate in each of 12 images.

    Those of the range are shares of it.
    """
    errors, sigmas = [], []
    for seed in range(12):
        y, z, yaw = np.random.default_rng(seed).uniform(-1, 1, 3) * (0.25, 0.1, 0.7)
        gate = gate_at(distance, distance * y, rise or distance * z, yaw, size)
        image = edit(picture([gate], PINHOLE, seed=seed))
        (found,) = detector.detect(image, PINHOLE, Mount(), size)
        truth = np.append(to_spherical(gate.position), gate.yaw)
        errors.append(abs(pose_error(found.mean, truth)) / (truth[0], 1, 1, 1))
        sigmas.append(np.sqrt(found.variance) / (truth[0], 1, 1, 1))
    return np.array(errors), np.array(sigmas)


def grey(image):
    return cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)


CONDITIONS = {  # each with the limit on the median error of range
    "sharp": ({}, 0.02),
    "oblong": ({"size": (2.0, 1.4)}, 0.02),
    "faint, grey and oblong": ({"distance": 5, "size": (2.0, 1.4), "edit": grey}, 0.04),
    "far": ({"distance": 12}, 0.02),
    "blurred": ({"edit": lambda image: cv2.GaussianBlur(image, (0, 0), 2.5)}, 0.04),
    "cut by the edge": ({"distance": 3, "rise": 2.2}, 0.06),
}


@pytest.fixture(scope="module")
def outcomes(detector):
    return {name: seeded_views(detector, **options) for name, (options, _) in CONDITIONS.items()}


@pytest.mark.parametrize("name", CONDITIONS)
def test_gates_are_found_precisely_and_their_sigmas_hold(outcomes, name):
    (errors, sigmas), (_, limit) = outcomes[name], CONDITIONS[name]
    assert (
        np.median(errors, axis=0)
        < [limit, *np.radians([0.7, 0.7, 4]) * (4 if name == "cut by the edge" else 1)]
    ).all()
    assert ((errors > 2 * sigmas).sum(axis=0) <= 1).all()
    assert (errors < 3.5 * sigmas).all()


def test_the_sigma_of_range_grows_with_range_blur_and_truncation(outcomes):
    shares = {name: np.median(sigmas[:, 0]) for name, (_, sigmas) in outcomes.items()}
    assert shares["far"] > shares["sharp"]  # so at least three times as many metres
    assert shares["blurred"] > 1.2 * shares["sharp"]
    assert shares["cut by the edge"] > 3 * shares["sharp"]


@pytest.mark.parametrize(("pitch", "roll"), [(-90, 0), (-45, 0), (0, 45), (30, -25)])
def test_tilted_gates_give_their_place_and_yaw(detector, pitch, roll):
    tilted = replace(gate_at(0), pitch=math.radians(pitch), roll=math.radians(roll))
    mount, period = Mount(tilt_deg=0.7 * pitch), yaw_period(SIZE, tilted.rotation)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        position = mount.body_from_optical @ (*rng.uniform(-1, 1, 2), 5)
        gate = replace(tilted, position=position, yaw=rng.uniform(-0.6, 0.6))
        (found,) = detector.detect(picture([gate], PINHOLE, mount, seed), PINHOLE, mount, SIZE)
        share = np.sqrt(found.variance[:1]) / found.mean[0]
        fit = solve_tilted_gate(found.corners_body[None], SIZE, tilted.rotation, share)
        np.testing.assert_allclose(from_spherical(found.mean), position, atol=0.2)
        assert abs(wrap_angle(fit.yaws[0] - gate.yaw, period)) < min(3 * fit.yaw_sigmas[0], 0.15)


def test_a_large_image_in_any_layout_gives_the_same_gate_and_is_not_copied(detector):
    camera, gate = Camera.pinhole(1920, 1080), gate_at(6, 1, 0.4, 0.5)
    image = picture([gate], camera)
    (found,) = detector.detect(image, camera, Mount(), SIZE)
    assert_measures(found, gate)
    bgr = cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
    padded, bgra = np.hstack([bgr, bgr[:, :16]]), cv2.cvtColor(image, cv2.COLOR_RGB2BGRA)
    for view, copies in (
        (image, 0),
        (bgr[..., ::-1], 0),
        (padded[:, :-16, ::-1], 0),
        (bgra[..., 2::-1], 1),
    ):
        tracemalloc.start()
        (again,) = detector.detect(view, camera, Mount(), SIZE)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        np.testing.assert_array_equal(again.mean, found.mean)
        assert peak < (copies + 0.7) * image.nbytes


def test_every_gate_is_found_nearest_first(detector):
    gates = [gate_at(2.2, yaw=0.3), gate_at(7, yaw=-0.6), gate_at(6, 5, 0, 1.2)]
    found = detector.detect(picture(gates[::-1], PINHOLE), PINHOLE, Mount(), SIZE)
    assert len(found) == len(gates)
    for measurement, gate in zip(found, gates):
        assert_measures(measurement, gate)


@pytest.mark.parametrize("size", [(320, 240), (1, 1), (3000, 7), (5, 900)])
def test_no_gate_in_blank_noisy_or_odd_images(detector, size):
    noise = np.random.default_rng(0).integers(0, 256, (*size[::-1], 3), np.uint8)
    for image in noise, 0 * noise, noise[..., 0]:
        assert detector.detect(image, Camera.pinhole(*size), Mount(), SIZE) == ()


def test_lists_and_a_path_as_text_are_taken(detector):
    image = picture([gate_at(4)], PINHOLE)
    (found,) = GateDetector(str(SHIPPED)).detect(image.tolist(), PINHOLE, Mount(), list(SIZE))
    np.testing.assert_array_equal(
        found.mean, detector.detect(image, PINHOLE, Mount(), SIZE)[0].mean
    )
    with pytest.raises(InputError, match="weights must be a file's path, not int"):
        GateDetector(3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"camera": FISHEYE}, "for 640x480 pixels, not 320x240"),
        ({"image": np.zeros((240, 320, 3))}, "8-bit RGB or grey, not float64"),
        ({"image": np.zeros((240, 320, 4), np.uint8)}, "8-bit RGB or grey"),
        ({"image": [[300] * 320] * 240}, "8-bit"),
        ({"image": None}, "the image is None"),
        ({"image": "photo.jpg"}, "array of pixels, not this str"),
        ({"camera": "lens.yaml"}, "camera must be a Camera, not str"),
        ({"mount": None}, "mount must be a Mount"),
        ({"gate_size": 1.5}, "gate_size must be 2 positive numbers"),
        ({"gate_size": (1.5, 0)}, "gate_size"),
    ],
)
def test_unfit_arguments_are_refused(detector, change, cause):
    usual = {"image": picture([], PINHOLE), "camera": PINHOLE, "mount": Mount(), "gate_size": SIZE}
    with pytest.raises(InputError, match=cause):
        detector.detect(**{**usual, **change})
