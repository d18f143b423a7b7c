"""One lens as each calibration tool saves it, and what else such files hold."""

import json
import random
from contextlib import suppress
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml

from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.formats.calibration import load_calibration, load_camera
from racing_common.hardware import Axes
from racing_common.mission import load_vehicle

K = np.array([[410.0, 0, 322], [0, 412, 236], [0, 0, 1]])
D = (-0.21, 0.05, 0.001, -0.0005, 0.0)
LENS = Camera(640, 480, (410, 412), (322, 236), "plumb_bob", D)
FISHEYE = Camera(640, 480, (410, 412), (322, 236), "equidistant", (0.01, 0.04, -0.03, 0.006))
P = [380, 0, 325, 0, 0, 381, 233, 0, 0, 0, 1, 0]
INFO = {
    "height": 480,
    "width": 640,
    "distortion_model": "plumb_bob",
    "D": list(D),
    "K": K.ravel().tolist(),
    "P": P,
    "binning_x": 0,
    "binning_y": 0,
}
KALIBR = {
    "camera_model": "pinhole",
    "intrinsics": [410, 412, 322, 236],
    "resolution": [640, 480],
    "distortion_model": "radtan",
    "distortion_coeffs": [*D[:4], 0],
}
OST = """\
# oST version 5.0 parameters
[image]
width
640
height
480
[narrow_stereo/left]
camera matrix
410.0 0.0 322.0
0.0 412.0 236.0
0.0 0.0 1.0
distortion
-0.21 0.05 0.001 -0.0005 0.0
rectification
1 0 0 0 1 0 0 0 1
"""
VINS = """\
%YAML:1.0
model_type: PINHOLE
image_width: 640
image_height: 480
distortion_parameters: {k1: -0.21, k2: 0.05, p1: 0.001, p2: -0.0005}
projection_parameters: {fx: 410, fy: 412, cx: 322, cy: 236}
"""
VINS_FISHEYE = """\
model_type: KANNALA_BRANDT
image_width: 640
image_height: 480
projection_parameters:
  {k2: 0.01, k3: 0.04, k4: -0.03, k5: 0.006, mu: 410, mv: 412, u0: 322, v0: 236}
"""
NAMED = {"fx": 410, "fy": 412, "cx": 322, "cy": 236, "width": 640, "height": 480}
ORB_SLAM = {
    f"Camera.{k}": v for k, v in {**NAMED, **dict(zip(["k1", "k2", "p1", "p2"], D))}.items()
}


def by_opencv(suffix, coefficients=D, **more):
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    values = {"image_width": 640, "image_height": 480, "camera_matrix": K, **more}
    for key, value in {**values, "distortion_coefficients": np.array([coefficients]).T}.items():
        storage.write(key, value)
    return storage.releaseAndGetString()


FILES = {
    "opencv yaml": (by_opencv(".yaml"), LENS),
    "opencv json": (by_opencv(".json"), LENS),
    "opencv xml": (by_opencv(".xml", calibration_time="Mon 3 May"), LENS),
    "opencv fisheye": (by_opencv(".xml", FISHEYE.distortion, fisheye_model=1), FISHEYE),
    "ost": (OST, LENS),
    "rostopic echo": ((yaml.dump(INFO) + "---\n") * 3, LENS),
    "ros 2 echo": (yaml.dump(INFO).lower() + "---\n", LENS),
    "vins": (VINS, LENS),
    "vins fisheye": (VINS_FISHEYE, FISHEYE),
    "orb-slam": (yaml.dump(ORB_SLAM), LENS),
    "mtx and dist": (json.dumps({"ret": 0.3, "mtx": K.tolist(), "dist": [D]}), LENS),
    "compact json": (json.dumps({"K": K.tolist(), "D": D}, separators=(",", ":")), LENS),
}


@pytest.fixture
def save(tmp_path):
    def save(content):
        text = content if isinstance(content, str) else yaml.dump(content)
        (tmp_path / "lens").write_text(text)
        return tmp_path / "lens"

    return save


@pytest.mark.parametrize(("text", "lens"), FILES.values(), ids=FILES)
def test_each_tools_file_gives_the_lens(save, text, lens):
    assert load_camera(save(text)) == lens


def test_numpys_archive_gives_the_lens_and_runs_no_pickle(tmp_path):
    np.savez(tmp_path / "lens.npz", mtx=K, dist=[D], notes=np.array([{"by": "me"}]))
    assert load_camera(tmp_path / "lens.npz") == LENS


def test_a_file_without_a_size_takes_the_images(save):
    calibration = load_calibration(save(FILES["mtx and dist"][0]))
    assert calibration.lens_for(np.zeros((470, 650))).width == 650
    with pytest.raises(InputError, match="doesn't fit 1280x960"):
        calibration.lens_for(np.zeros((960, 1280)))


def omni(x, y, z, xi=1.7):
    return np.array([x, y]) / (z + xi * np.sqrt(x * x + y * y + z * z))


def double_sphere(x, y, z, xi=-0.25, alpha=0.57):
    shifted = xi * np.sqrt(x * x + y * y + z * z) + z
    return np.array([x, y]) / (alpha * np.sqrt(x * x + y * y + shifted**2) + (1 - alpha) * shifted)


def eucm(x, y, z, alpha=0.62, beta=1.05):
    return np.array([x, y]) / (alpha * np.sqrt(beta * (x * x + y * y) + z * z) + (1 - alpha) * z)


def fov(x, y, z, w=0.93):
    r = np.hypot(x, y)
    return np.array([x, y]) / r * np.arctan2(2 * r * np.tan(w / 2), z) / w


@pytest.mark.parametrize(
    ("project", "model", "shape", "focal", "distortion"),
    [
        (omni, "omni", [1.7], 750, ("radtan", [0, 0, 0, 0])),
        (double_sphere, "ds", [-0.25, 0.57], 200, ("none", [])),
        (eucm, "eucm", [0.62, 1.05], 270, ("none", [])),
        (fov, "pinhole", [], 260, ("fov", [0.93])),
    ],
)
def test_a_wide_lens_is_fitted_within_a_fifth_of_a_pixel(
    save, project, model, shape, focal, distortion
):
    entry = {**KALIBR, "camera_model": model, "intrinsics": [*shape, focal, focal + 2, 322, 236]}
    entry["distortion_model"], entry["distortion_coeffs"] = distortion
    camera = load_camera(save({"cam0": entry}))
    rays = np.random.default_rng(0).normal(size=(5000, 3))
    rays = rays[rays[:, 2] > -0.1]
    pixels = project(*rays.T).T * (focal, focal + 2) + (322, 236)
    inside = camera.contains(pixels)
    assert camera.model == "equidistant" and inside.sum() > 1000
    assert np.linalg.norm(camera.project(rays) - pixels, axis=1)[inside].max() < 0.2


def test_a_poor_fit_is_reported(save, caplog):
    entry = {**KALIBR, "camera_model": "omni", "intrinsics": [1.7, 750, 750, 322, 236]}
    load_camera(save({**entry, "distortion_coeffs": [0, 0, 0.02, 0.01]}))
    assert "nearest equidistant lens is up to" in caplog.text


def test_a_camchains_camera_is_chosen_by_topic_or_by_name(save, caplog):
    down = {**KALIBR, "intrinsics": [300, 300, 322, 236], "rostopic": "/down/image_raw"}
    path = save({"cam0": down, "cam1": {**KALIBR, "rostopic": "/front/image_raw"}})
    for topic in ("/front/image_raw", "front/image_raw/compressed", "/front/image_mono"):
        assert load_calibration(path, topic).camera == LENS
    assert load_camera(path.with_name("lens:cam1")) == LENS
    assert not caplog.records
    with pytest.raises(InputError, match=r"none is that of /eye.*cam1 \(/front.*lens:cam1"):
        load_calibration(path, "/eye")
    with pytest.raises(InputError, match="no camera 'cam2', only cam0, cam1"):
        load_camera(path.with_name("lens:cam2"))
    assert load_camera(path).focal == (300, 300)
    assert "using its first camera" in caplog.text


def test_rectified_images_take_the_projection_matrix(save):
    rectified = load_calibration(save(INFO), "/cam/image_rect_color").camera
    assert rectified == Camera(640, 480, (380, 381), (325, 233))
    assert load_calibration(save(INFO), "/direction/image_raw").camera == LENS
    made_on_them = {**KALIBR, "rostopic": "/cam/image_rect_raw"}
    assert load_calibration(save(made_on_them), "/cam/image_rect_raw").camera == LENS


@pytest.mark.parametrize("key", ["T_cam_imu", "T_BS"])
def test_the_mount_and_the_time_shift_are_read(save, key):
    mount, pose = Mount((0.1, -0.02, 0.03), 25, -10, 170), np.eye(4)
    pose[:3] = np.column_stack([mount.body_from_optical, mount.position])
    matrix = np.linalg.inv(pose) if key == "T_cam_imu" else pose
    calibration = load_calibration(
        save({**KALIBR, key: matrix.tolist(), "timeshift_cam_imu": -0.02})
    )
    assert (calibration.mount(np.eye(3)), calibration.time_shift) == (mount, -0.02)
    assert "roll_deg: 170" in calibration.mount_disagreement(load_vehicle())


def test_a_mount_that_agrees_passes_and_a_cameras_own_imu_gives_none(save):
    mount, pose = load_vehicle().camera.mount, np.eye(4)
    pose[:3, :3] = mount.body_from_optical
    agreeing = load_calibration(save({**KALIBR, "T_BS": pose.tolist()}))
    assert agreeing.mount_disagreement(load_vehicle()) is None
    inside = load_calibration(save({**KALIBR, "T_cam_imu": np.eye(4).tolist()}))
    assert inside.usable_mount(np.eye(3))[0] is None
    vehicle = load_vehicle("upboard")
    hardware = replace(vehicle.hardware, imu_axes=Axes.OPTICAL, imu_mount=vehicle.camera.mount)
    assert inside.mount_disagreement(replace(vehicle, hardware=hardware)) is None


def test_a_fisheyes_coefficients_under_another_model_are_questioned(save, caplog):
    load_camera(save(INFO))
    assert not caplog.records
    load_camera(save({**INFO, "D": [*FISHEYE.distortion, 0]}))
    assert "look like a fisheye's" in caplog.text
    with pytest.raises(InputError, match="set distortion_model to equidistant or plumb_bob"):
        load_camera(save({"K": K.tolist(), "D": list(FISHEYE.distortion)}))


def test_mangled_files_are_refused_or_give_a_usable_lens(save):
    rng, accepted = random.Random(0), 0
    posed = yaml.dump({**KALIBR, "T_cam_imu": np.eye(4).tolist()}, default_flow_style=None)
    for _ in range(700):
        text = list(rng.choice([posed, *(text for text, _ in FILES.values())]))
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice(["", "e99", *'019-.,:[]{}<>/"\n '])
        with suppress(InputError):
            camera = load_camera(save("".join(text)))
            assert np.isfinite(camera.rays([[0, 0], [camera.width, camera.height]])).all()
            accepted += 1
    assert 0 < accepted < 700
