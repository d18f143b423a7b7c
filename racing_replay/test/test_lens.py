"""`race lens`, on boards whose corners and pictures come from OpenCV's own lens models."""

import cv2
import numpy as np
import pytest

from racing_bringup.cli import main
from racing_common.formats.calibration import load_camera
from racing_replay.first_flight.chessboard import Views
from racing_replay.first_flight.lens_fit import fit_lens
from racing_replay.first_flight.lens_report import LensReport

SIZE, STILL = (480, 360), np.zeros(3)
BOARD = np.array([[x - 3.0, y - 2.0, 0.0] for y in range(5) for x in range(7)])
LENSES = {
    "plumb_bob": (cv2, 380.0, np.array([-0.25, 0.08, 0.003, -0.004, 0.0])),
    "equidistant": (cv2.fisheye, 190.0, np.array([-0.03, 0.01, 0.0, 0.0])),
}


def matrix(model):
    return np.array([[LENSES[model][1], 0, 246], [0, 1.01 * LENSES[model][1], 175], [0, 0, 1]])


def project(model, points):
    module, _, coefficients = LENSES[model]
    return module.projectPoints(points[None], STILL, STILL, matrix(model), coefficients)[0].reshape(
        -1, 2
    )


def placements(model, count, rng, tilt=0.4, spread=1.0):
    """Rotations and positions at which the whole board shows."""
    reach = spread * np.array([0.8, 0.6]) * 190 / LENSES[model][1]
    while count:
        aim = cv2.Rodrigues(np.append(rng.uniform(-1, 1, 2) * reach[::-1], 0))[0]
        position = aim[:, 2] * LENSES[model][1] * rng.uniform(0.035, 0.05)
        rotation = cv2.Rodrigues(rng.normal(0, tilt, 3))[0] @ (aim if tilt else np.eye(3))
        outline = project(model, BOARD * 1.55 @ rotation.T + position)
        faces = rotation[:, 2] @ aim[:, 2] > 0.7
        if faces and (outline > 0).all() and (outline < SIZE).all():
            count -= 1
            yield rotation, position


def seen(model, seed, count=20, **options):
    rng = np.random.default_rng(seed)
    corners = [project(model, BOARD @ r.T + p) for r, p in placements(model, count, rng, **options)]
    corners = np.reshape(corners, (count, 5, 7, 2)) + rng.normal(0, 0.1, (count, 5, 7, 2))
    return Views(SIZE, corners, np.ones((12, 12), bool), count, count)


def bearing_error_deg(camera, model):
    """What nine tenths of the image are within, after the best turn."""
    pixels = (np.mgrid[:12, :12].reshape(2, -1).T + 0.5) / 12 * SIZE
    module, _, coefficients = LENSES[model]
    true = module.undistortPoints(pixels[:, None], matrix(model), coefficients)[:, 0]
    true = np.column_stack([true, np.ones(len(true))])
    true /= np.linalg.norm(true, axis=1, keepdims=True)
    left, _, right = np.linalg.svd(true.T @ camera.rays(pixels))
    errors = np.linalg.norm(camera.rays(pixels) @ (left @ right).T - true, axis=1)
    return np.degrees(np.quantile(errors, 0.9))


@pytest.mark.parametrize("model", LENSES)
def test_the_right_model_is_found_past_a_misread_view_with_a_sigma_that_holds(model):
    views = seen(model, 0)
    views.corners[3, :2] += 6
    fit = fit_lens(views)
    assert (fit.camera.model, len(fit.corners)) == (model, 19)
    assert fit.error == pytest.approx(0.1 * np.sqrt(2), rel=0.15)
    assert bearing_error_deg(fit.camera, model) < 2.5 * fit.bearing_sigma_deg < 1.0


def test_views_in_the_middle_alone_are_called_poor():
    views = seen("equidistant", 1, count=8, spread=0.1)
    assert "add views at its edges" in LensReport(views, fit_lens(views)).faults()[-1]


def test_views_that_all_face_the_camera_leave_the_focal_length_in_doubt():
    assert fit_lens(seen("plumb_bob", 2, count=8, tilt=0.0)).focal_sigma > 0.01


def picture(rotation, position, rays):
    """Each pixel's ray meets the board, whose squares have soft edges."""
    origin, directions = -rotation.T @ position, rays @ rotation
    x, y, _ = (origin - directions * origin[2] / directions[:, 2:]).T
    shade = np.tanh(6 * np.sin(np.pi * x)) * np.tanh(6 * np.sin(np.pi * y))
    shade = np.where((np.abs(x) < 4) & (np.abs(y) < 3), shade, 1.0)
    return np.uint8(128 + 100 * shade).reshape(SIZE[::-1])


def test_a_video_gives_a_calibration_that_loads(tmp_path, capsys):
    model, rng = "equidistant", np.random.default_rng(0)
    pixels = np.mgrid[: SIZE[1], : SIZE[0]].reshape(2, -1).T[:, None, ::-1] * 1.0
    rays = cv2.fisheye.undistortPoints(pixels, matrix(model), LENSES[model][2])[:, 0]
    rays = np.column_stack([rays, np.ones(len(rays))])
    video = cv2.VideoWriter(str(tmp_path / "a.avi"), cv2.VideoWriter_fourcc(*"MJPG"), 5, SIZE)
    for placement in placements(model, 12, rng):
        image = cv2.cvtColor(picture(*placement, rays), cv2.COLOR_GRAY2BGR)
        video.write(cv2.blur(image, (15, 1)))
        video.write(image)
    video.release()
    out = tmp_path / "lens.yaml"
    words = ["lens", str(tmp_path / "a.avi"), "--board", "8x6", "--out", str(out)]  # its squares
    status, said = main(words), capsys.readouterr()
    assert status == int("warning" in said.err)
    assert "a fisheye lens" in said.out
    assert load_camera(out).focal == pytest.approx((190, 191.9), rel=0.01)
    assert load_camera(out).centre == pytest.approx((246, 175), abs=1.5)
    assert main(words) == 2
    assert "give --force" in capsys.readouterr().err


@pytest.mark.parametrize("height, words", [(48, "shows in 0 of 2 images"), (50, "64x50 pixels")])
def test_unusable_pictures_are_refused(tmp_path, capsys, height, words):
    cv2.imwrite(str(tmp_path / "1.png"), np.zeros((48, 64), np.uint8))
    cv2.imwrite(str(tmp_path / "2.png"), np.zeros((height, 64), np.uint8))
    assert main(["lens", str(tmp_path), "--out", str(tmp_path / "lens.yaml")]) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "lens.yaml").exists()
