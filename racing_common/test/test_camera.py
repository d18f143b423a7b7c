import math

import cv2
import numpy as np
import pytest

from racing_common.camera import Camera, Mount
from racing_common.errors import InputError

BARREL = Camera(752, 480, (458.0, 457.0), (367.0, 248.0), "plumb_bob", (-0.28, 0.07, 2e-3, -1e-3))
FOLDING = Camera(640, 480, (634.0, 638.0), (321.0, 257.0), "plumb_bob", (0.14, -0.7, 0.01, 2e-3, 0))
RATIONAL = Camera(
    640, 480, (300.0, 301.0), (318.0, 243.0), "rational_polynomial",
    (0.6, 0.05, 1e-3, 5e-4, 0.001, 0.95, 0.17, 0.008),
)  # fmt: skip
FISHEYE = Camera(
    640, 480, (278.0, 278.0), (320.0, 242.0), "equidistant", (-0.01, 0.02, -0.01, 2e-3)
)
ALL_ROUND = Camera(640, 640, (150.0, 150.0), (319.5, 319.5), "equidistant")
LENSES = [Camera.pinhole(320, 240, 100), BARREL, FOLDING, RATIONAL, FISHEYE, ALL_ROUND]


@pytest.mark.parametrize("camera", LENSES)
def test_projection_is_opencvs(camera):
    points = np.random.default_rng(0).uniform((-0.45, -0.35, 1), (0.45, 0.35, 3), (200, 3))
    project = cv2.fisheye.projectPoints if camera.model == "equidistant" else cv2.projectPoints
    coefficients, zero = np.array(camera.distortion or (0.0,) * 4), np.zeros(3)
    expected = project(points[:, None], zero, zero, camera.matrix, coefficients)[0][:, 0]
    np.testing.assert_allclose(camera.project(points), expected, atol=1e-3)


@pytest.mark.parametrize("camera", LENSES)
def test_every_pixel_has_a_unit_ray_that_leads_back_to_it(camera):
    pixels = np.random.default_rng(1).uniform(0, (camera.width, camera.height), (2000, 2))
    pixels = np.vstack([pixels, camera.centre, (0, 0)])
    rays = camera.rays(pixels)
    np.testing.assert_allclose(np.linalg.norm(rays, axis=1), 1)
    np.testing.assert_allclose(camera.project(3 * rays), pixels, atol=0.02)


def test_a_fisheye_sees_past_a_right_angle():
    angle = math.radians(110)
    ray = [math.sin(angle), 0, math.cos(angle)]
    np.testing.assert_allclose(ALL_ROUND.project(ray), [[319.5 + 150 * angle, 319.5]])
    np.testing.assert_allclose(ALL_ROUND.rays([319.5 + 150 * angle, 319.5]), [ray], atol=1e-12)


@pytest.mark.parametrize("camera", LENSES[:-1])
def test_what_is_far_off_axis_or_behind_never_folds_into_the_image(camera):
    angles = np.radians(np.arange(75, 181))
    points = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    assert not camera.contains(camera.project(points)).any()


def test_a_tilted_mount_looks_up():
    forward = Mount(tilt_deg=30).body_from_optical @ (0, 0, 1)
    np.testing.assert_allclose(forward, [math.sqrt(3) / 2, 0, 0.5], atol=1e-12)


def test_lists_and_arrays_are_copied():
    position, focal = np.array([0.1, 0, 0]), [458, 457]
    mount = Mount(position, np.float32(20))
    camera = Camera(
        752.0, 480, focal, np.array([367, 248]), "plumb_bob", np.array([BARREL.distortion])
    )
    position[0] = focal[0] = 9
    assert {mount, camera} == {Mount((0.1, 0, 0), 20), BARREL}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Mount((0, 0)), "Mount.position must be 3 finite numbers"),
        (lambda: Mount(tilt_deg=math.nan), "Mount.tilt_deg must be a finite number"),
        (lambda: Mount(roll_deg="steep"), "Mount.roll_deg"),
        (lambda: Camera(640, 480, 300, (320, 240)), "Camera.focal must be 2 positive numbers"),
        (lambda: Camera(640, 480, (0, 0), (320, 240)), "Camera.focal"),
        (lambda: Camera(640.5, 480, (300, 300), (320, 240)), "whole numbers"),
        (lambda: Camera(640, 480, (300, 300), (320, 240), "fisheye"), "or equidistant"),
        (lambda: Camera(640, 480, (300, 300), (320, 240), distortion=None), "distortion"),
        (lambda: Camera.pinhole(None, 480), "width and height"),
        (lambda: Camera.pinhole(640, 480, 180), "from 0 to 180"),
    ],
)
def test_unusable_values_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
