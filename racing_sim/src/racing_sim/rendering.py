"""The camera's view in ideal conditions: an open hall, and a global shutter."""

from __future__ import annotations

import math
import weakref
from typing import Any

import cv2
import numpy as np

from racing_common.camera import Camera, Mount
from racing_common.geometry import Array
from racing_common.signals import State
from racing_common.track import Track
from racing_sim.engine import add, compile_model, mujoco
from racing_sim.scenery import describe_scene

_NEAR, _FAR = 0.05, 600.0  # m
_MAX_SLOPE = math.tan(math.radians(76))  # of rays that one flat view can still cover
_MAX_SIDE = 1000  # px of that view


class CameraRenderer:
    """Renders a flat view with MuJoCo, and bends it if the camera's lens is not ideal."""

    def __init__(
        self, world: Track, camera: Camera, mount: Mount, seed: int, grey: bool = False
    ) -> None:
        self._mount, self._grey = mount, grey
        self._view, self._lens_map = _flat_view(camera)
        width, height = self._view.width, self._view.height

        root, textures = describe_scene(world, np.random.default_rng(seed))
        visual = add(root, "visual")
        add(visual, "global", offwidth=width, offheight=height)
        add(visual, "quality", offsamples=0, shadowsize=0, numquads=1)
        add(visual, "headlight", ambient=(0.45,) * 3, diffuse=(0.2,) * 3, specular=(0,) * 3)
        self._model = compile_model(root, textures)
        self._data = mujoco.MjData(self._model)

        self._gl = mujoco.GLContext(width, height)
        self._gl.make_current()
        self._context = mujoco.MjrContext(self._model, mujoco.mjtFontScale.mjFONTSCALE_50)
        self._free = weakref.finalize(self, _free, self._gl, self._context)
        self._free.atexit = False
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self._context)
        self._viewport = mujoco.MjrRect(0, 0, width, height)
        self._scene = mujoco.MjvScene(self._model, self._model.ngeom)
        self.move_gates(world)

    def move_gates(self, world: Track) -> None:
        """Puts the frames where ``world`` has them."""
        self._data.mocap_pos[:] = [frame.position for frame in world.frames]
        mujoco.mj_kinematics(self._model, self._data)
        mujoco.mj_camlight(self._model, self._data)
        everything = mujoco.mjtCatBit.mjCAT_ALL
        options, free_camera = mujoco.MjvOption(), mujoco.MjvCamera()
        mujoco.mjv_updateScene(
            self._model, self._data, options, None, free_camera, everything, self._scene
        )
        self._scene.flags[:] = 0
        self._scene.flags[mujoco.mjtRndFlag.mjRND_CULL_FACE] = 1
        top = _NEAR * self._view.height / 2 / self._view.focal[1]
        for eye in self._scene.camera:
            eye.frustum_near, eye.frustum_far = _NEAR, _FAR
            eye.frustum_bottom, eye.frustum_top, eye.frustum_center = -top, top, 0.0

    def render(self, state: State) -> Array:
        """The RGB or grey image seen from a true state."""
        optical = state.rotation @ self._mount.body_from_optical
        position = state.position + state.rotation @ self._mount.position
        for eye in self._scene.camera:
            eye.pos, eye.forward, eye.up = position, optical[:, 2], -optical[:, 1]
        bottom_up = np.empty((self._view.height, self._view.width, 3), np.uint8)
        self._gl.make_current()
        mujoco.mjr_render(self._viewport, self._scene, self._context)
        mujoco.mjr_readPixels(bottom_up, None, self._viewport, self._context)
        image: Array = cv2.flip(bottom_up, 0)
        if self._grey:
            image = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
        if self._lens_map is not None:
            image = cv2.remap(
                image, self._lens_map[..., 0], self._lens_map[..., 1], cv2.INTER_LINEAR
            )
        return image

    def close(self) -> None:
        """Frees the OpenGL resources."""
        self._free()


def fits_flat_view(camera: Camera) -> bool:
    """Whether a lens is narrow enough for `CameraRenderer` to fill its image."""
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * (camera.width - 1, camera.height - 1)
    rays = camera.rays(corners)
    return bool((np.abs(rays[:, :2]) <= _MAX_SLOPE * rays[:, 2:]).all())


def _free(gl: Any, context: Any) -> None:
    """MuJoCo frees objects by number in the current GL context, so that must be their own."""
    gl.make_current()
    context.free()
    gl.free()


def _flat_view(camera: Camera) -> tuple[Camera, Array | None]:
    """An ideal camera that covers ``camera``, and where in it each pixel of ``camera`` looks."""
    focal = camera.focal[0]
    if camera == _ideal(camera.width, camera.height, focal):
        return camera, None
    pixels = np.indices((camera.height, camera.width))[::-1].reshape(2, -1).T
    rays = np.nan_to_num(camera.rays(pixels))
    slopes = rays[:, :2] / np.maximum(rays[:, 2:], 1e-6)
    reach = np.minimum(np.abs(slopes).max(axis=0), _MAX_SLOPE)
    focal = min(focal, _MAX_SIDE / 2 / reach.max())
    width, height = (np.ceil(2 * focal * reach).astype(int) + 2).tolist()
    view = _ideal(width, height, focal)
    lens_map = (slopes * focal + view.centre).astype(np.float32)
    return view, lens_map.reshape(camera.height, camera.width, 2)


def _ideal(width: int, height: int, focal: float) -> Camera:
    return Camera(width, height, (focal, focal), ((width - 1) / 2, (height - 1) / 2))
