import json
import random
from contextlib import suppress

import cv2
import numpy as np
import pytest

from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.formats.calibration import camera_from_info, check_fit, load_camera

EXPECTED = Camera(640, 480, (280.0, 281.0), (318.0, 242.0), "equidistant", (-0.01, 0.02, 0, 1e-3))
ROS = """\
image_width: 640
image_height: 480
camera_name: front
camera_matrix:
  rows: 3
  cols: 3
  data: [280, 0, 318, 0, 281, 242, 0, 0, 1]
distortion_model: equidistant
distortion_coefficients:
  rows: 1
  cols: 4
  data: [-0.01, 0.02, 0., 1e-3]
"""
KALIBR = """\
%YAML:1.0
cam0:
  camera_model: pinhole
  intrinsics: [280, 281, 318, 242]
  distortion_model: equidistant
  distortion_coeffs: [-0.01, 0.02, 0, 0.001]
  resolution: [640, 480]
cam1:
  camera_model: omni
"""
OPENCV = "%YAML:1.0\n---\n" + ROS.replace("camera_matrix:", "camera_matrix: !!opencv-matrix")


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "lens.yaml").write_bytes(text.encode(encoding))
    return load_camera(tmp_path / "lens.yaml")


@pytest.mark.parametrize("text", [ROS, KALIBR, OPENCV, ROS.upper(), ROS.replace("\n", "\r\n")])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_form_gives_the_same_camera(tmp_path, text, encoding):
    assert load(tmp_path, text, encoding) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROS.replace("280, 0, 318, 0, 281, 242", "70, 0, 80, 0, 70, 60"), "suits about 160x120"),
        (ROS.replace("318, 0, 281, 242, 0, 0", "0, 0, 281, 0, 318, 242"), "must read"),
        (ROS.replace("280,", "-280,"), "focal lengths"),
        (ROS.replace("0., 1e-3", "0."), "line 12: .*needs 4 values, not 3"),
        (ROS.replace("0.02", "nan"), "line 12: .*not a finite number"),
        (ROS.replace("equidistant", "equidistent"), "line 8: .*did you mean 'equidistant'"),
        (ROS.replace("equidistant", "rational_polynomial"), "takes 8"),
        (ROS.replace("image_height: 480\n", ""), "'image_height' is missing"),
        (ROS.replace("640", "640.5"), "whole numbers"),
        (KALIBR.replace("pinhole", "cube"), "line 3: .*'cube' is not supported"),
        (KALIBR.replace("pinhole", "ds"), "line 4: .*needs 6 values, not 4"),
    ],
)
def test_a_fault_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"lens.yaml.*{message}"):
        load(tmp_path, text)


def test_camera_info():
    matrix = EXPECTED.matrix.ravel()
    padded = (*EXPECTED.distortion, 0.0)
    assert camera_from_info(640, 480, matrix, "equidistant", padded, "topic") == EXPECTED
    assert camera_from_info(640, 480, matrix, "", [], "topic").model == "plumb_bob"
    for size in (0, 0), (640, 480):
        with pytest.raises(InputError, match=r"topic: .*not been calibrated"):
            camera_from_info(*size, [0.0] * 9, "", [], "topic")


def test_images_of_another_size_are_refused():
    check_fit(EXPECTED, np.zeros((480, 640)))
    with pytest.raises(InputError, match="for 640x480 pixels, not 752x480"):
        check_fit(EXPECTED, np.zeros((480, 752, 3)))


def test_mangled_files_are_refused_or_give_a_usable_lens(tmp_path):
    rng, accepted = random.Random(0), 0
    for _ in range(600):
        text = list(rng.choice([ROS, KALIBR]))
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice(["", "e99", *"0123456789-.,:[]{}\n "])
        with suppress(InputError):
            camera = load(tmp_path, "".join(text))
            assert np.isfinite(camera.rays([[0, 0], [camera.width, camera.height]])).all()
            accepted += 1
    assert 0 < accepted < 600


def calibration_file(path, size, matrix, model, coefficients):
    content = {"image_width": size[0], "image_height": size[1], "camera_matrix": {"data": matrix}}
    content.update(distortion_model=model, distortion_coefficients={"data": coefficients})
    path.write_text(json.dumps(content))
    return path


@pytest.mark.parametrize(
    "rest", [[0] * 6, [0.002, -0.001, 0.003, 0.0005], [0, 0, 0, 0, 0.02, -0.03], [1e-3] * 6]
)
def test_opencvs_longest_lenses_project_as_in_opencv(tmp_path, rest):
    coefficients = [2.1, 0.6, 0.0004, -0.0002, 0.012, 2.45, 1.25, 0.11, *rest]
    matrix = [185, 0, 159.5, 0, 185, 119.5, 0, 0, 1]
    path = calibration_file(
        tmp_path / "a.json", (320, 240), matrix, "rational_polynomial", coefficients
    )
    camera = load_camera(path)
    pixels = np.random.default_rng(0).uniform((0, 0), (319, 239), (200, 2))
    rays, still = camera.rays(pixels), np.zeros(3)
    theirs = cv2.projectPoints(rays, still, still, camera.matrix, np.array(coefficients))[0][:, 0]
    assert theirs == pytest.approx(pixels, abs=0.01)
    assert camera.project(rays) == pytest.approx(pixels, abs=0.01)
    assert not camera.contains(camera.project(-rays)).any()


@pytest.mark.parametrize(
    "size, centre, is_cropped",
    [
        ((315, 160), (157, 127), True),
        ((400, 480), (80, 240), True),
        ((400, 300), (320, 60), True),
        ((640, 480), (80, 64), False),
        ((1280, 720), (320, 240), False),
        ((640, 480), (640, 360), False),
        ((720, 1280), (640, 360), False),
        ((640, 200), (320, 240), False),
    ],
)
def test_a_cropped_sensor_is_told_from_a_wrong_size(tmp_path, caplog, size, centre, is_cropped):
    matrix = [200, 0, centre[0], 0, 200, centre[1], 0, 0, 1]
    path = calibration_file(tmp_path / "a.json", size, matrix, "plumb_bob", [0] * 5)
    if is_cropped:
        assert load_camera(str(path)).centre == centre
        assert "right only if the images are cropped" in caplog.text
    else:
        with pytest.raises(InputError, match="resized"):
            load_camera(path)
