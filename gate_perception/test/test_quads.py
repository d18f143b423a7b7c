import math

import numpy as np
import pytest

from gate_perception import outputs, quads
from gate_perception.pyramid import CROP_SIDE, MID_GREY, OVERVIEW, Pyramid, overview_size


def square(side, centre=(0, 0), angle=0.0):
    cos, sin = math.cos(angle), math.sin(angle)
    return side * quads.SQUARE @ [[cos, sin], [-sin, cos]] + centre


def test_measures_of_a_square():
    quad = square(10, (3, 4), 0.3)
    assert [quads.size(quad), quads.thickness(quad), quads.roll(quad)] == pytest.approx(
        [10, 10, 0.3]
    )
    assert quads.thickness(quad[::-1]) < 0
    assert quads.thickness(quad[[0, 2, 1, 3]]) <= 0


def test_offsets_and_pixels_are_inverses():
    rng = np.random.default_rng(0)
    guesses, targets = square(30) + rng.uniform(-5, 5, (2, 100, 4, 2))
    np.testing.assert_allclose(
        quads.to_pixels(guesses, quads.to_offsets(guesses, targets)), targets
    )
    np.testing.assert_allclose(quads.to_offsets(square(10), square(12)), 0.2 * quads.SQUARE)


@pytest.mark.parametrize("nearest", [0, math.pi / 4])
def test_renumbering_brings_roll_within_an_eighth_of_a_turn(nearest):
    turned = np.array([square(5, angle=angle) for angle in np.linspace(-4, 4, 50)])
    assert np.abs(quads.roll(quads.renumbered(turned, nearest)) - nearest).max() <= math.pi / 4


def test_a_gate_seen_through_another_is_no_repeat():
    found = np.array([square(60), square(62, (2, 1)), square(25), square(60, (0, 70))])
    assert quads.distinct(found, 8) == [0, 2, 3]
    assert quads.distinct(found, 2) == [0, 2]


@pytest.mark.parametrize("scale", [1, 3, 8])
def test_a_crop_puts_the_quad_in_its_middle_at_any_resolution(scale):
    image = np.zeros((120 * scale, 160 * scale), np.uint8)
    image[30 * scale : 58 * scale, 50 * scale : 78 * scale] = 200
    quad = square(28 * scale, (64 * scale - 0.5, 44 * scale - 0.5))
    (crop,) = Pyramid(image, OVERVIEW).crops(quad[None])
    expected = np.zeros((CROP_SIDE, CROP_SIDE), bool)
    expected[10:38, 10:38] = True
    np.testing.assert_array_equal(crop[..., 0] > MID_GREY, expected)
    assert (crop[..., 3] == MID_GREY).all()


def test_a_crop_marks_what_lies_outside_the_image():
    (crop,) = Pyramid(np.zeros((120, 160), np.uint8), OVERVIEW).crops(square(28, (-0.5, 60))[None])
    assert (crop[:, :24, 3] < MID_GREY).all()
    assert (crop[:, 24:, 3] == MID_GREY).all()


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        ((320, 240), OVERVIEW),
        ((1920, 1080), (384, 192)),
        ((360, 360), (320, 320)),
        ((480, 640), (256, 320)),
        ((9999, 1), (768, 64)),
    ],
)
def test_the_overview_keeps_the_images_shape(size, expected):
    assert overview_size(*size) == expected


def test_each_grid_of_cells_is_centred_on_the_overview():
    cells = outputs.cells_of(*OVERVIEW)
    for stride in outputs.STRIDES:
        assert cells.centres[cells.strides == stride].mean(axis=0).tolist() == [159.5, 127.5]


def test_a_second_quad_on_one_frame_is_dropped_but_not_a_neighbour():
    frame = 40 * quads.SQUARE
    narrower = np.roll(np.maximum(frame, (-5, -20)), 1, axis=0)
    stacked, seen_through = frame + np.array([0, 41]), frame / 2 + 9
    kept = quads.unshared(np.array([frame, stacked, narrower, seen_through]))
    assert kept.tolist() == [True, True, False, True]
