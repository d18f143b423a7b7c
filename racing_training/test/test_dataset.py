import random
from contextlib import suppress

import cv2
import numpy as np
import pytest
from PIL import Image

from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.track import Gate
from racing_training.data.dataset import LABELS, Sample, label_gate, read_dataset, write_dataset
from racing_training.data.pictures import read_image, write_image

CAMERA = Camera(64, 48, (30.0, 31.0), (32.0, 24.0), "equidistant", (0.01, 0.0, 0.0, 0.0))


def label(yaw=0.0):
    corners = Gate(np.array([4.0, 0, 0]), yaw, (2.0, 1.0)).corners()
    return label_gate(corners, np.zeros(3), Mount().body_from_optical, 0.25)


@pytest.fixture
def folder(tmp_path):
    write_image(tmp_path / "a.png", np.full((48, 64, 3), (200, 100, 0), np.uint8))
    write_dataset(tmp_path, [Sample(tmp_path / "a.png", CAMERA, (label(),))])
    return tmp_path


@pytest.mark.parametrize("yaw", [0, np.pi])
def test_corners_run_clockwise_from_either_side(yaw):
    expected = [[-1, -0.5, 4], [1, -0.5, 4], [1, 0.5, 4], [-1, 0.5, 4]]
    np.testing.assert_allclose(label(yaw).corners_optical, expected, atol=1e-12)


def test_round_trip(folder):
    (sample,) = read_dataset(folder)
    assert sample.camera == CAMERA
    assert (sample.gates[0].size, sample.gates[0].hidden) == ((2.0, 1.0), 0.25)
    assert sample.read()[0, 0].tolist() == [200, 100, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "line 1: .*not 2"),
        ("0.5, 4.0]", "0.5, NaN]", "line 2: .*finite"),
        ("4.0]]", "4.0], [0, 0, 0]]", "line 2: .*four corners"),
        ('"gates"', '"gate"', "line 2: 'gates' is missing"),
    ],
)
def test_a_fault_is_named(folder, old, new, message):
    (folder / LABELS).write_text((folder / LABELS).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_dataset(folder)


def test_mangled_labels_are_refused_or_usable(folder):
    rng, clean = random.Random(0), (folder / LABELS).read_text()
    for _ in range(500):
        text = list(clean)
        text[rng.randrange(len(text))] = rng.choice(["", "e999", *'09-.,:[]{}"\n'])
        (folder / LABELS).write_text("".join(text))
        with suppress(InputError):
            assert all(min(gate.size) > 0 for it in read_dataset(folder) for gate in it.gates)


def test_deep_grey_and_transparent_images_become_rgb(tmp_path):
    cv2.imwrite(str(tmp_path / "deep.png"), np.full((4, 6), 100 * 257, np.uint16))
    cv2.imwrite(str(tmp_path / "clear.png"), np.full((4, 6, 4), 100, np.uint8))
    for name in "deep.png", "clear.png":
        np.testing.assert_array_equal(read_image(tmp_path / name), np.full((4, 6, 3), 100))


def test_unusable_images_are_named(folder):
    (folder / "text.jpg").write_text("no image")
    (folder / "cut.png").write_bytes((folder / "a.png").read_bytes()[:60])
    Image.new("1", (9000, 9000)).save(folder / "huge.png")
    causes = {
        "text.jpg": "damaged",
        "cut.png": "damaged",
        "huge.png": "larger",
        "no.png": "No such",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: {cause}"):
            read_image(folder / name)
