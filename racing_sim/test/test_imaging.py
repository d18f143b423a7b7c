"""Images in realistic conditions, checked against the lens model and the camera's motion."""

from contextlib import closing
from dataclasses import replace

import cv2
import numpy as np
import pytest

from racing_common.camera import Camera, Mount
from racing_common.geometry import (
    quaternion_from_euler,
    quaternion_from_rotation_vector,
    quaternion_product,
)
from racing_common.mission import load_vehicle
from racing_common.signals import State
from racing_common.track import Gate, Track
from racing_sim.effects import Effects
from racing_sim.imaging import MotionBlur, SimulatedCamera
from racing_sim.lens_rendering import LensRenderer
from racing_sim.meshes import Texture
from racing_sim.venue import build_venue

GATE = Gate(np.array([2.0, 0.3, 2.2]), 0.3, (1.5, 1.5))
TRACK = Track("one", False, np.zeros(3), 0.0, GATE.size, (GATE,))
MOUNT = Mount((0.06, 0.0, 0.04), 20, 2, -2)
STILL = State(0.0, np.array([0, 0, 2.0]), quaternion_from_euler(0.3, 0.3), np.zeros(3), np.zeros(3))
MOVING = replace(STILL, velocity=np.array([20.0, 3, 0]), rates_body=np.array([4.0, -3, 3]))
LENSES = {
    "pinhole": Camera.pinhole(320, 240, 100),
    "fisheye": load_vehicle("racer").camera.lens,
    "distorted": Camera(322, 242, (170, 165), (150, 125), "plumb_bob", (-0.2, 0.03, 0.01, 0, 0)),
}


def seen_at(point, lens, state, readout_time):
    """The pixel of a point, from the exact pose at which its row is read."""
    time = 0.0
    for _ in range(10):
        turn = quaternion_from_rotation_vector(state.rates_body * time)
        rotation = replace(state, orientation=quaternion_product(state.orientation, turn)).rotation
        body = (point - state.position - state.velocity * time) @ rotation - MOUNT.position
        pixel = lens.project(body @ MOUNT.body_from_optical)[0]
        time = ((pixel[1] + 0.5) / lens.height - 0.5) * readout_time
    return pixel


@pytest.mark.parametrize("readout_time", [0, 0.03])
@pytest.mark.parametrize("lens", LENSES.values(), ids=LENSES)
def test_a_gate_is_drawn_where_the_lens_and_the_shutter_put_it(lens, readout_time):
    venue = build_venue(TRACK, 0, np.random.default_rng(0))
    venue.textures[:] = 0
    venue.textures[Texture.GATE] = 255
    with closing(LensRenderer(TRACK, venue, lens, MOUNT, readout_time)) as renderer:
        is_gate = renderer.render(MOVING)[..., 0] > 0
    for half_side, expected in ((0.77, True), (0.88, True), (0.69, False), (0.96, False)):
        corners = np.array([[0, 1, 1], [0, -1, 1], [0, -1, -1], [0, 1, -1]]) * half_side
        outline = np.linspace(corners, np.roll(corners, 1, axis=0), 6).reshape(-1, 3)
        pixels = np.array([seen_at(p, lens, MOVING, readout_time) for p in GATE.from_gate(outline)])
        x, y = pixels[lens.contains(pixels)].round().astype(int).T
        assert len(x) > 15
        assert (is_gate[y, x] == expected).all()


@pytest.mark.parametrize("turn", [(0, 0.02, 0), (0.05, 0.03, 0), (-0.08, 0.02, 0)])
def test_blur_spreads_a_point_along_its_path_without_moving_it(turn):
    lens, image = Camera.pinhole(321, 241, 100), np.zeros((241, 321), np.float32)
    image[120, 160] = 1
    moments = cv2.moments(MotionBlur(lens).apply(image, np.array(turn), np.zeros(3)))
    assert [moments[name] for name in ("m00", "m10", "m01")] == pytest.approx([1, 160, 120])
    x, y = np.multiply(lens.focal, (-turn[1], turn[0]))
    spread = [moments[name] for name in ("mu20", "mu11", "mu02")]
    assert spread == pytest.approx(np.array([x * x, x * y, y * y]) / 12, rel=0.1, abs=0.35)


@pytest.mark.parametrize("grey", [False, True])
def test_each_frame_has_fresh_noise(grey):
    effects = Effects(image_noise=4, scene=1, exposure=0.005)
    with closing(SimulatedCamera(TRACK, LENSES["fisheye"], MOUNT, effects, 0, grey)) as camera:
        first, second = (camera.image(MOVING).astype(float) for _ in range(2))
    assert first.shape == ((240, 320) if grey else (240, 320, 3))
    assert np.std(first - second) == pytest.approx(4 * 2**0.5, rel=0.05)


def test_a_moved_gate_moves_in_the_image_and_cameras_are_independent():
    moved = TRACK.with_frames([np.array([3.0, -0.5, 2.2, 0.3])])
    cameras = [
        SimulatedCamera(each, LENSES["fisheye"], MOUNT, Effects(), 0, False)
        for each in (TRACK, TRACK)
    ]
    before = cameras[1].image(STILL)
    cameras[0].move_gates(moved)
    assert (cameras[0].image(STILL) != before).any(axis=2).sum() > 1000
    cameras[0].close()
    assert np.array_equal(cameras[1].image(STILL), before)
    cameras[1].close()
