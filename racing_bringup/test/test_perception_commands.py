import json
from contextlib import closing

import cv2
import numpy as np
import pytest

from gate_perception.detector import GateDetector
from gate_perception.dronet import DronetDetector
from racing_bringup.cli import main
from racing_common.geometry import UP, quaternion_from_euler, to_spherical
from racing_common.mission import load_vehicle
from racing_common.signals import State
from racing_common.track import Gate, Track
from racing_sim.rendering import CameraRenderer
from racing_training.data.dataset import read_dataset
from racing_training.data.pictures import read_image, write_image

CORNERS = [[279.5, 199.5], [359.5, 199.5], [359.5, 279.5], [279.5, 279.5]]


@pytest.fixture
def image(tmp_path):
    """An opening of 80 px, straight ahead of 320 px of focal length."""
    pixels = np.full((480, 640, 3), 70, np.uint8)
    pixels[190:290, 270:370] = 255, 120, 0
    pixels[200:280, 280:360] = 70
    pixels += np.random.default_rng(0).integers(0, 30, (480, 640, 1), np.uint8) * (pixels < 200)
    pixels[:, 310:330][pixels[:, 310:330, 0] < 200] = 140  # a pillar behind it
    write_image(tmp_path / "gate.png", pixels)
    return str(tmp_path / "gate.png")


def test_detect_prints_json_and_goes_on_past_a_bad_image(image, tmp_path, capsys):
    flags = ["--json", "--gate-size", "1", "1", "--out", str(tmp_path / "out")]
    assert main(["detect", "absent.png", image, image, *flags]) == 2
    printed = capsys.readouterr()
    assert "absent.png: No such file" in printed.err
    record, _ = map(json.loads, printed.out.splitlines())
    gate = record["gates"][0]
    assert record["image"] == image
    assert gate["pixel"] == pytest.approx([319.5, 239.5], abs=1.5)
    assert gate["mean"][:3] == pytest.approx([4, np.pi / 2, 0], rel=0.03, abs=0.01)
    assert min(gate["variance"]) > 0
    np.testing.assert_allclose(gate["corners"], CORNERS, atol=2)
    drawn = [read_image(path) for path in (tmp_path / "out").iterdir()]
    assert len(drawn) == 2
    assert drawn[0][195:205, 295, 1].max() > 200


def test_a_pillar_behind_a_gate_makes_no_further_gates(image, capsys):
    assert main(["detect", image, "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["gates"]) == 1


def test_detect_takes_a_folder_with_a_video(image, tmp_path, capsys):
    video = cv2.VideoWriter(
        str(tmp_path / "clip.mp4"), cv2.VideoWriter_fourcc(*"mp4v"), 10, (640, 480)
    )
    for frame in cv2.imread(image), np.zeros((480, 640, 3), np.uint8):
        video.write(frame)
    video.release()
    assert main(["detect", str(tmp_path), "--json", "--out", str(tmp_path / "out")]) == 0
    records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [it.get("frame") for it in records] == [0, 1, None]
    assert [bool(it["gates"]) for it in records] == [True, False, True]
    assert len(list((tmp_path / "out").iterdir())) == 3


@pytest.mark.parametrize("source", ["corners.csv", "."])
def test_corner_labels_are_imported_and_scored(image, tmp_path, source):
    """The gate is labelled 3 px to the right and anticlockwise, and a second one is not there."""
    labels = np.array([np.add(CORNERS, (3, 0))[::-1], np.divide(CORNERS, 2)])
    rows = [",".join(map(str, ["gate.png", *each.ravel()])) for each in labels]
    (tmp_path / "corners.csv").write_text("\n".join(rows))
    shares = (labels + 0.5) / (640, 480)
    lines = [" ".join(map(str, [0, 0.5, 0.5, 0.1, 0.1, *each.ravel()])) for each in shares]
    (tmp_path / "gate.txt").write_text("\n".join(lines))
    data, out = tmp_path / "data", tmp_path / "out"
    assert main(["dataset", str(tmp_path / source), "--out", str(data)]) == 0
    (sample,) = read_dataset(data)
    pixels = sample.camera.project(sample.gates[0].corners_optical)
    np.testing.assert_allclose(pixels, np.add(CORNERS, (3, 0)), atol=0.02)

    assert main(["evaluate", str(data), "--out", str(out)]) == 0
    scores = json.loads((out / "scores.json").read_text())
    assert (scores["hit_share"], scores["nearest_hit_share"]) == (0.5, 1)
    assert scores["median_corner_error"][0] == pytest.approx(3, abs=1)
    assert scores["median_errors"] is None


def test_detect_names_a_calibration_that_does_not_fit(image, tmp_path, capsys):
    (tmp_path / "lens.yaml").write_text(
        "cam0: {camera_model: pinhole, intrinsics: [280, 280, 320, 240], resolution: [752, 480],"
        " distortion_model: equidistant, distortion_coeffs: [0, 0, 0, 0]}"
    )
    assert main(["detect", image, "--camera", str(tmp_path / "lens.yaml")]) == 2
    assert f"lens.yaml doesn't fit {image}: it is for 752x480" in capsys.readouterr().err


@pytest.mark.parametrize("side", ["0", "-1", "nan", "inf", "wide"])
def test_detect_refuses_a_meaningless_gate_size(image, side):
    with pytest.raises(SystemExit, match="2"):
        main(["detect", image, "--gate-size", side, "1"])


@pytest.mark.parametrize("frame_width", [0.05, 0.3, 0.7])
def test_the_shipped_weights_find_thin_and_wide_frames(frame_width):
    gate, onboard = Gate(np.array([6, 0, 1.8]), 0.3, (1.5, 1.5), frame_width), load_vehicle().camera
    track = Track("one", False, np.zeros(3), 0.0, gate.size, (gate,))
    state = State(0.0, 1.5 * UP, quaternion_from_euler(0, 0.2), np.zeros(3), np.zeros(3))
    for seed in range(3):
        with closing(CameraRenderer(track, onboard.lens, onboard.mount, seed)) as renderer:
            view = renderer.render(state)
        found = GateDetector().detect(view, onboard.lens, onboard.mount, gate.size)
        error, sigma = abs(found[0].mean[0] - 5.94), found[0].variance[0] ** 0.5
        # The thinnest frame is about a pixel wide. If it is further off, its sigma must say so.
        assert error < 0.04 * 5.94 or (frame_width < 0.1 and error < min(sigma, 0.08 * 5.94))


def test_the_paper_s_network_measures_a_gate_with_its_shipped_weights():
    gate, onboard = Gate(np.array([5, 1, 1.8]), 0.3, (1.5, 1.5)), load_vehicle().camera
    track = Track("one", False, np.zeros(3), 0.0, gate.size, (gate,))
    state = State(0.0, 1.5 * UP, quaternion_from_euler(0, 0.2), np.zeros(3), np.zeros(3))
    with closing(CameraRenderer(track, onboard.lens, onboard.mount, 0)) as renderer:
        view = renderer.render(state)
    detect = DronetDetector().detect
    (found,) = detect(view, onboard.lens, onboard.mount, gate.size)
    truth = to_spherical((gate.position - state.position) @ state.rotation - onboard.mount.position)
    assert found.mean[:3] == pytest.approx(truth, rel=0.15, abs=0.06)
    assert found.mean[1] == pytest.approx(truth[1], abs=0.06)
    assert detect(0 * view + 128, onboard.lens, onboard.mount, gate.size) == ()


def test_the_shipped_weights_on_held_out_images(tmp_path, capsys, monkeypatch):
    """Guards the documented figures, with room for a small sample and for having no photographs."""
    monkeypatch.setattr("racing_training.data.sources._PACKAGED_PHOTOS", tmp_path / "none")
    data, out = tmp_path / "data", tmp_path / "out"
    assert main(["dataset", "--held-out", "--count", "850", "--out", str(data)]) == 0
    assert main(["dataset", "--out", str(data)]) == 2
    assert "already holds a data set" in capsys.readouterr().err
    assert len(read_dataset(data)) == 850

    assert main(["evaluate", str(data), "--out", str(out)]) == 0
    scores = json.loads((out / "scores.json").read_text())
    assert scores["gates"] > 500
    assert scores["recall"] > 0.62
    assert scores["nearest_recall"] > scores["recall"]
    assert scores["false_gate_share"] < 0.2
    assert (np.array(scores["median_errors"]) < [4, 0.7, 8]).all()
    assert all(0.9 < share < 0.995 for share in scores["within_two_sigma"])
    assert all(read_image(out / name).std() > 10 for name in ("errors.png", "worst.png"))
