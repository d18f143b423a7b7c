import cv2
import numpy as np
import pytest

from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.track import Gate
from racing_training.data.pictures import write_image
from racing_training.scenes.canvas import Board, Canvas, outline, pixel_rays
from racing_training.scenes.clubs import ClubCourse, DimRoom, NightCourse
from racing_training.scenes.images import MIXES, Mix, render_samples
from racing_training.scenes.paint import load_photos
from racing_training.scenes.panoramas import exposed, load_panoramas, view_of
from racing_training.scenes.venues import Course, DarkVenue, FurnishedRoom, Venue

CAMERA = Camera.pinhole(320, 240)  # 160 px of focal length
WHITE = np.full((8, 8, 3), 255, np.uint8)


def blank_canvas():
    return Canvas(CAMERA, pixel_rays(CAMERA), np.zeros(3), Mount().body_from_optical)


def board_at(x, y=0.0, frame_width=0.15, solid=False):
    gate = Gate(np.array([x, y, 0.0]), 0.0, (1.5, 1.5), frame_width)
    return Board(gate, 1e-4, WHITE, (255, 255, 255), solid)


@pytest.mark.parametrize(("distance", "frame_width"), [(3, 0.4), (7, 0.15), (11, 0.04)])
def test_a_frame_has_its_true_area_and_centre_even_if_thinner_than_a_pixel(distance, frame_width):
    canvas, scale = blank_canvas(), 160 / distance
    canvas.draw_board(board_at(distance, 0.37, frame_width))
    cover = canvas.image[..., 0] / 255
    assert cover.sum() == pytest.approx(
        ((1.5 + 2 * frame_width) ** 2 - 1.5**2) * scale**2, rel=0.01
    )
    centre = np.average(np.arange(320), weights=cover.sum(axis=0))
    assert centre == pytest.approx(159.5 - 0.37 * scale, abs=0.2)


def test_covered_and_invisible_gates_are_labelled_hidden():
    canvas, gate = blank_canvas(), board_at(6)
    canvas.draw_board(gate)
    assert canvas.hidden_share(gate) == 0
    canvas.draw_board(board_at(3, 0.91, solid=True))
    assert canvas.hidden_share(gate) == pytest.approx(0.47, abs=0.05)
    canvas.image[:] = 80
    assert canvas.hidden_share(gate) == 1


def test_a_seed_repeats_and_held_out_places_differ(tmp_path):
    def images(name, mix):
        return [it.read() for it in render_samples(tmp_path / name, 3, 5, MIXES[mix])]

    first = images("first", "varied")
    np.testing.assert_array_equal(first, images("again", "varied"))
    assert np.mean(np.not_equal(first, images("held", "held_out"))) > 0.9


def test_no_photograph_is_both_trained_and_tested_on(tmp_path):
    with pytest.raises(InputError, match="photographs"):
        load_photos(tmp_path, False)
    for shade in range(30):
        write_image(tmp_path / f"{shade}.jpg", np.full((200, 200), 8 * shade, np.uint8))
    shades = [photo[0, 0, 0] for held in (False, True) for photo in load_photos(tmp_path, held)]
    assert sorted(shades) == list(range(0, 240, 8))


@pytest.mark.parametrize("kind", [Venue, Course, FurnishedRoom, DarkVenue, DimRoom])
def test_each_venue_shows_gates_where_its_labels_are(tmp_path, kind):
    """The labelled outlines lie on stronger edges than the same outlines shifted aside."""
    on_label, beside = [], []
    panorama = cv2.resize(np.random.default_rng(0).random((4, 8, 3), np.float32), (128, 64))
    for sample in render_samples(tmp_path, 30, 1, Mix((kind,)), panoramas=[panorama]):
        edges = cv2.morphologyEx(sample.read(), cv2.MORPH_GRADIENT, np.ones((3, 3))).max(axis=2)
        for gate in (gate for gate in sample.gates if gate.hidden < 0.1):
            pixels = sample.camera.project(outline(gate.corners_optical))
            for strengths, shifted in (on_label, pixels), (beside, pixels + 7):
                columns, rows = shifted[sample.camera.contains(shifted)].round().astype(int).T
                strengths.extend(edges[rows, columns])
    assert len(on_label) > 200
    assert np.mean(on_label) > 1.3 * np.mean(beside)


@pytest.mark.parametrize(
    ("rounding", "has_sill", "painted"),
    [((1, 1), True, "top bottom"), ((1, 0), False, "top foot"), ((0, 0), False, "top corner foot")],
)
def test_shaped_frames_have_bars_only_where_they_should(rounding, has_sill, painted):
    gate = Gate(np.array([3.0, 0, 0]), 0.3, (1.5, 1.5), 0.2, pitch=0.5, roll=0.4)
    canvas = Canvas(CAMERA, pixel_rays(CAMERA), np.zeros(3), Mount().body_from_optical)
    white = np.full((8, 8, 3), 255, np.uint8)
    canvas.draw_board(Board(gate, 0.02, white, [255] * 3, rounding=rounding, has_sill=has_sill))
    places = {"top": (0, 0.85), "bottom": (0, -0.85), "corner": (0.85, 0.85), "foot": (0.85, -0.65)}
    for name, place in {**places, "middle": (0, 0), "inside": (0, 0.65)}.items():
        point = gate.from_gate(np.array([0, *place])) @ Mount().body_from_optical
        column, row = CAMERA.project(point)[0].round().astype(int)
        assert (canvas.image[row, column, 0] > 128) == (name in painted.split()), name


@pytest.mark.parametrize("kind", [ClubCourse, NightCourse])
def test_club_courses_show_labelled_gates(tmp_path, kind):
    samples = list(render_samples(tmp_path, 12, 1, Mix((kind,))))
    assert sum(gate.hidden < 0.1 for sample in samples for gate in sample.gates) >= 6


def test_a_panorama_keeps_the_sky_up_and_its_colours(tmp_path):
    with pytest.raises(InputError, match="holds no"):
        load_panoramas(tmp_path)
    blue_over_red = np.full((32, 64, 3), (0.1, 0.1, 5), np.float32)
    blue_over_red[:16] = 5, 0.1, 0.1
    cv2.imwrite(str(tmp_path / "place.hdr"), blue_over_red)
    (panorama,) = load_panoramas(tmp_path)
    view = view_of(exposed(panorama, 1), pixel_rays(CAMERA), Mount().body_from_optical)
    assert (view[:100].argmax(axis=2) == 2).all()
    assert (view[140:].argmax(axis=2) == 0).all()
