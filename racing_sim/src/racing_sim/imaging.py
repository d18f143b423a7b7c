"""The simulated camera: a renderer, then motion blur and sensor noise."""

from __future__ import annotations

import math

import cv2
import numpy as np

from racing_common.camera import Camera, Mount
from racing_common.geometry import Array
from racing_common.signals import State
from racing_common.track import Track
from racing_sim.effects import Effects
from racing_sim.lens_rendering import LensRenderer
from racing_sim.rendering import CameraRenderer, fits_flat_view
from racing_sim.venue import build_venue

_TILES = (3, 3)  # rows and columns of an image, each blurred along its own optical flow
_MIN_BLUR = 0.7  # px; a shorter streak is not drawn
_MAX_BLUR = 40.0  # px
_DEPTHS = (1.5, 8.0)  # m, the bounds on the depth that the blur of translation assumes


class SimulatedCamera:
    """Takes images through the true lens and mount."""

    def __init__(
        self, world: Track, lens: Camera, mount: Mount, effects: Effects, seed: int, grey: bool
    ) -> None:
        self._mount, self._effects, self._grey = mount, effects, grey
        self._renderer: CameraRenderer | LensRenderer
        is_open_hall = world.room is None and not world.obstacles and not effects.scene
        if is_open_hall and not effects.readout_time and fits_flat_view(lens):
            self._renderer = CameraRenderer(world, lens, mount, seed, grey)
        else:
            venue = build_venue(world, effects.scene, np.random.default_rng(seed))
            self._renderer = LensRenderer(world, venue, lens, mount, effects.readout_time)
        self._centres = np.array([frame.position for frame in world.frames])
        self._blur = MotionBlur(lens)
        self._rng = np.random.default_rng([seed, 6])
        # Each frame adds a random stretch of this, which is far quicker than new noise.
        noise = self._rng.normal(128, effects.image_noise, 2 * 3 * lens.width * lens.height)
        self._noise = np.clip(noise.round(), 0, 255).astype(np.uint8)

    def image(self, state: State) -> Array:
        """The RGB or grey frame whose middle row is halfway through its exposure at ``state``."""
        image = self._renderer.render(state)
        if self._grey and image.ndim == 3:
            image = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
        if self._effects.exposure:
            image = self._blurred(image, state)
        if self._effects.image_noise:
            first = self._rng.integers(len(self._noise) - image.size)
            noise = self._noise[first : first + image.size].reshape(image.shape)
            image = cv2.addWeighted(image, 1, noise, 1, -128)
        return image

    def move_gates(self, world: Track) -> None:
        """Puts the frames where ``world`` has them."""
        self._centres = np.array([frame.position for frame in world.frames])
        self._renderer.move_gates(world)

    def close(self) -> None:
        """Frees the renderer."""
        self._renderer.close()

    def _blurred(self, image: Array, state: State) -> Array:
        """Blurs as if everything stood as far away as the nearest gate ahead."""
        optical, exposure = state.rotation @ self._mount.body_from_optical, self._effects.exposure
        offsets = self._centres - state.position
        ranges = np.linalg.norm(offsets, axis=1)[offsets @ optical[:, 2] > 0]
        depth = max(ranges.min(initial=_DEPTHS[1]), _DEPTHS[0])
        turn = state.rates_body @ self._mount.body_from_optical * exposure
        return self._blur.apply(image, turn, state.velocity @ optical * exposure / depth)


class MotionBlur:
    """Smears each tile of an image along the optical flow at its centre."""

    def __init__(self, lens: Camera) -> None:
        rows = np.linspace(0, lens.height, _TILES[0] + 1).astype(int).tolist()
        columns = np.linspace(0, lens.width, _TILES[1] + 1).astype(int).tolist()
        self._tiles = [(*y, *x) for y in zip(rows, rows[1:]) for x in zip(columns, columns[1:])]
        rays = lens.rays(
            np.array([[(x0 + x1) / 2, (y0 + y1) / 2] for y0, y1, x0, x1 in self._tiles])
        )
        nudges = 1e-4 * np.eye(3)
        moved = [rays + np.cross(nudge, rays) for nudge in nudges] + [rays + n for n in nudges]
        flows = [(lens.project(each) - lens.project(rays)) / 1e-4 for each in moved]
        self._flow = np.stack(flows, axis=-1)  # px by tile, for a unit of each turn and shift

    def apply(self, image: Array, turn: Array, shift: Array) -> Array:
        """``turn`` (rad) and ``shift`` (travel over depth) are in the optical frame."""
        streaks = self._flow @ np.concatenate([turn, shift])
        blurred = image.copy()
        for (top, bottom, left, right), (x, y) in zip(self._tiles, streaks.tolist()):
            if math.hypot(x, y) >= _MIN_BLUR:
                kernel = _streak(x, y)
                above, before = min(top, len(kernel) // 2), min(left, len(kernel[0]) // 2)
                padded = image[
                    top - above : bottom + len(kernel) // 2,
                    left - before : right + len(kernel[0]) // 2,
                ]
                tile = cv2.filter2D(padded, -1, kernel)[above:, before:]
                blurred[top:bottom, left:right] = tile[: bottom - top, : right - left]
        return blurred


def _streak(x: float, y: float) -> Array:
    """The kernel of a centred line that is ``x`` by ``y`` pixels long."""
    if abs(y) > abs(x):
        return np.ascontiguousarray(_streak(y, x).T)
    half_length, slope = min(abs(x), _MAX_BLUR) / 2, y / x
    reach = math.ceil(half_length)
    rise = round(abs(slope) * reach)
    kernel = np.zeros((2 * rise + 1, 2 * reach + 1), np.float32)
    for column in range(-reach, reach + 1):
        # The weight is the line's integral against linear interpolation between pixels.
        weight = _tent_integral(half_length - column) - _tent_integral(-half_length - column)
        kernel[rise + round(slope * column), reach + column] = weight / (2 * half_length)
    return kernel


def _tent_integral(end: float) -> float:
    end = min(max(end, -1.0), 1.0)
    return end - end * abs(end) / 2
