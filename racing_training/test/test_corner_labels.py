import random

import numpy as np
import pytest

from racing_common.errors import InputError
from racing_training.data.corner_labels import read_corner_labels

SQUARE = [[10, 20], [50, 20], [50, 60], [10, 60]]
YOLO = "0 0.3 0.4 0.4 0.4 0.1 0.2 2 0.5 0.2 2 0.5 0.6 2 0.1 0.6 2\n"


def write(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


@pytest.mark.parametrize(
    "text",
    [
        "a.png,10,20,50,20,50,60,10,60\nb.png\n",
        "\ufeffimage;x1;y1;x2;y2;x3;y3;x4;y4\r\na.png;10;20;50;20;50;60;10;60;\r\nb.png;;;;;;;;\r\n",
        "# gates\n\na\t10\t20\t2\t50\t20\t2\t50\t60\t1\t10\t60\t2\nb\n",
        '"a.png", 10, 20, 50, 20, 50, 60, 10, 60\nb.png,\n'.encode("utf-16"),
    ],
)
def test_dialects_of_a_corners_file(tmp_path, text):
    images = [write(tmp_path / name) for name in ("a.png", "b.png")]
    first, second = read_corner_labels(write(tmp_path / "corners.csv", text))
    assert [first.image, second.image] == images
    assert [it.corners.tolist() for it in first.outlines] == [SQUARE]
    assert first.outlines[0].complete
    assert not second.outlines


@pytest.mark.parametrize(
    ("labels", "images"),
    [("all", "all"), ("labels/train", "images/train"), ("labels_flight-01", "camera_flight-01")],
)
def test_yolo_files_find_their_images(tmp_path, labels, images):
    image = write(tmp_path / images / "00001_17.5.JPG")
    write(tmp_path / labels / "00001_17.5.txt", YOLO * 2)
    write(tmp_path / labels / "classes.txt", "gate")
    (found,) = read_corner_labels(tmp_path)
    assert (found.image, found.normalised, len(found.outlines)) == (image, True, 2)
    np.testing.assert_allclose(found.outlines[0].corners * 100, SQUARE)


@pytest.mark.parametrize("missing", [["0.1 0.2 2"], ["0.5 0.6 2"], ["0.5 0.2 2", "0.5 0.6 2"]])
def test_unlabelled_corners_are_not_taken_for_the_origin(tmp_path, missing):
    line = YOLO
    for corner in missing:
        line = line.replace(corner, "0 0 0")
    write(tmp_path / "a.png")
    write(tmp_path / "a.txt", line)
    (outline,) = read_corner_labels(tmp_path)[0].outlines
    assert not outline.complete
    np.testing.assert_allclose(outline.corners * 100, SQUARE)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("c.csv", "a.png,1,2,3\n", "line 1: .* not 3 values"),
        ("c.csv", "a.png\na.png,1,2,3,4,5,6,7,x\n", "line 2: 'x' is not a number"),
        ("c.csv", "z.png,1,2,3,4,5,6,7,8\n", "line 1: there is no image .*z.png"),
        ("c.csv", "a.png,1,2,3,4,5,6,7,inf\n", "inf is too large"),
        ("c.csv", "", "no rows"),
        ("a.txt", "0 0.5 0.5 0.1 0.1\n", "four keypoints"),
        ("a.txt", YOLO.replace("0.6", "288"), "shares of the image"),
    ],
)
def test_faults_are_named(tmp_path, name, text, message):
    write(tmp_path / "a.png")
    path = write(tmp_path / name, text)
    with pytest.raises(InputError, match=message):
        read_corner_labels(path if name == "c.csv" else tmp_path)


@pytest.mark.parametrize(("name", "clean"), [("c.csv", "a.png,1,2,5,2,5,6,1,6\n"), ("a.txt", YOLO)])
def test_damaged_labels_are_refused_or_finite(tmp_path, name, clean):
    write(tmp_path / "a.png")
    rng, refused = random.Random(0), 0
    for _ in range(300):
        text = clean * 2
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            piece = rng.choice(["", ",", '"', "\0", "nan", "e999", "-", "\n", " ", "é", "/" * 5000])
            text = text[:at] + piece + text[at + rng.randrange(4) :]
        path = write(tmp_path / name, text)
        try:
            labelled = read_corner_labels(path if name == "c.csv" else tmp_path)
        except InputError:
            refused += 1
        else:
            assert all(np.isfinite(it.corners).all() for each in labelled for it in each.outlines)
    assert 100 < refused < 300
