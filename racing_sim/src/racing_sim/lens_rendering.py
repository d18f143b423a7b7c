"""Renders straight through a lens of any width, with a rolling shutter.

A vertex shader projects the meshes, so a fisheye costs no more than a pinhole.
"""

from __future__ import annotations

import ctypes
import math
import weakref
from typing import Any

import cv2
import numpy as np

from racing_common.camera import Camera, Mount
from racing_common.geometry import Array
from racing_common.signals import State
from racing_common.track import Track
from racing_sim import shaders
from racing_sim.engine import GL, mujoco
from racing_sim.meshes import Finish, panel
from racing_sim.venue import Venue

_ATTRIBUTES = ("position", "texture_at", "colour")  # of a vertex, three floats each
_LENS_SAMPLES = 256  # along each side of the lens's look-up table
_MARGIN = math.radians(25)  # beyond the image's corners, for triangles that are partly in view
_MAX_FLAT_ANGLE = math.radians(86)  # from the axis, for a lens that can't see sideways
_MIN_RANGE = 0.01  # m to the backdrop, even from outside it
_BACKDROP_CELLS = 6  # across the image


class LensRenderer:
    """``readout_time`` is the time from the top row to the bottom row, in seconds."""

    def __init__(
        self, world: Track, venue: Venue, camera: Camera, mount: Mount, readout_time: float = 0.0
    ) -> None:
        self._venue, self._mount, self._readout_time = venue, mount, readout_time
        self._size = camera.width, camera.height
        self._built_at = np.array([frame.position for frame in world.frames])
        self._gl = mujoco.GLContext(*self._size)
        self._gl.make_current()
        self._free = weakref.finalize(self, self._gl.free)
        self._free.atexit = False
        _bind_framebuffer(*self._size)
        _bind_textures(venue.textures)
        max_angle = _bind_lens(camera)
        GL.glEnable(GL.GL_DEPTH_TEST)
        GL.glDepthFunc(GL.GL_LEQUAL)
        GL.glFrontFace(GL.GL_CW)  # as the image is drawn upside down

        self._meshes = _Pass(shaders.MESH_VERTEX, shaders.MESH_FRAGMENT, venue.mesh.triangles)
        GL.glUniform1i(self._meshes.uniform("lens"), 1)
        GL.glUniform1f(self._meshes.uniform("max_angle"), max_angle)
        self.move_gates(world)

        grid, rays, triangles = _backdrop(camera)
        self._backdrop = _Pass(shaders.BACKDROP_VERTEX, shaders.BACKDROP_FRAGMENT, triangles)
        self._backdrop.set_vertices(grid, rays, rays)
        GL.glUniform1f(self._backdrop.uniform("wall_height"), venue.bounds[1, 2])

    def move_gates(self, world: Track) -> None:
        """Puts the frames where ``world`` has them."""
        shifts = np.array([frame.position for frame in world.frames]) - self._built_at
        shifts = np.vstack([shifts, np.zeros(3)])  # the last row is for what stands still
        mesh = self._venue.mesh
        self._gl.make_current()
        positions = mesh.positions + shifts[self._venue.frame_of_vertex]
        self._meshes.set_vertices(positions, mesh.texture, mesh.colours)

    def render(self, state: State) -> Array:
        """The RGB image whose middle row is seen from a true state."""
        optical = state.rotation @ self._mount.body_from_optical
        eye = state.position + state.rotation @ self._mount.position
        low, high = self._venue.bounds - eye
        vectors = {
            "eye": eye,
            "to_low": 1 / np.minimum(low, -_MIN_RANGE),
            "to_high": 1 / np.maximum(high, _MIN_RANGE),
            "sweep": state.velocity @ optical * self._readout_time,
            "turn": state.rates_body @ self._mount.body_from_optical * self._readout_time,
        }
        self._gl.make_current()
        GL.glClear(GL.GL_DEPTH_BUFFER_BIT)
        for switch, part in ((GL.glEnable, self._meshes), (GL.glDisable, self._backdrop)):
            switch(GL.GL_CLIP_DISTANCE0)
            switch(GL.GL_CULL_FACE)
            part.draw(optical, vectors)
        pixels = np.empty((*self._size[::-1], 4), np.uint8)
        GL.glReadPixels(0, 0, *self._size, GL.GL_RGBA, GL.GL_UNSIGNED_BYTE, pixels)
        return np.asarray(cv2.cvtColor(pixels, cv2.COLOR_RGBA2RGB))

    def close(self) -> None:
        """Frees the OpenGL context, and with it all its objects."""
        self._free()


class _Pass:
    """A shader program and its triangles. The program is left in use, for setting uniforms."""

    def __init__(self, vertex_source: str, fragment_source: str, triangles: Array) -> None:
        self._program = GL.glCreateProgram()
        sources = {GL.GL_VERTEX_SHADER: vertex_source, GL.GL_FRAGMENT_SHADER: fragment_source}
        for kind, source in sources.items():
            shader = GL.glCreateShader(kind)
            GL.glShaderSource(shader, source)
            GL.glCompileShader(shader)
            if not GL.glGetShaderiv(shader, GL.GL_COMPILE_STATUS):
                raise RuntimeError(f"rendering needs OpenGL 3: {GL.glGetShaderInfoLog(shader)}")
            GL.glAttachShader(self._program, shader)
        self._array, (self._vertices, indices) = GL.glGenVertexArrays(1), GL.glGenBuffers(2)
        GL.glBindVertexArray(self._array)
        GL.glBindBuffer(GL.GL_ELEMENT_ARRAY_BUFFER, indices)
        GL.glBufferData(GL.GL_ELEMENT_ARRAY_BUFFER, triangles.astype(np.uint32), GL.GL_STATIC_DRAW)
        GL.glBindBuffer(GL.GL_ARRAY_BUFFER, self._vertices)
        for index, name in enumerate(_ATTRIBUTES):
            GL.glBindAttribLocation(self._program, index, name)
            GL.glEnableVertexAttribArray(index)
            stride, offset = 12 * len(_ATTRIBUTES), ctypes.c_void_p(12 * index)
            GL.glVertexAttribPointer(index, 3, GL.GL_FLOAT, False, stride, offset)
        GL.glLinkProgram(self._program)
        GL.glUseProgram(self._program)
        self._index_count = triangles.size
        self._uniforms: dict[str, int] = {}

    def uniform(self, name: str) -> int:
        if name not in self._uniforms:
            self._uniforms[name] = GL.glGetUniformLocation(self._program, name)
        return self._uniforms[name]

    def set_vertices(self, *attributes: Array) -> None:
        GL.glBindBuffer(GL.GL_ARRAY_BUFFER, self._vertices)
        vertices = np.ascontiguousarray(np.hstack(attributes), np.float32)
        GL.glBufferData(GL.GL_ARRAY_BUFFER, vertices, GL.GL_STATIC_DRAW)

    def draw(self, optical: Array, vectors: dict[str, Any]) -> None:
        GL.glUseProgram(self._program)
        rotation = np.ascontiguousarray(optical, np.float32)
        GL.glUniformMatrix3fv(self.uniform("world_from_optical"), 1, True, rotation)
        for name, vector in vectors.items():
            if self.uniform(name) >= 0:
                GL.glUniform3f(self.uniform(name), *vector.tolist())
        GL.glBindVertexArray(self._array)
        GL.glDrawElements(GL.GL_TRIANGLES, self._index_count, GL.GL_UNSIGNED_INT, None)


def _bind_framebuffer(width: int, height: int) -> None:
    GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, GL.glGenFramebuffers(1))
    formats = {
        GL.GL_COLOR_ATTACHMENT0: GL.GL_RGBA8,
        GL.GL_DEPTH_ATTACHMENT: GL.GL_DEPTH_COMPONENT24,
    }
    for attachment, pixel_format in formats.items():
        buffer = GL.glGenRenderbuffers(1)
        GL.glBindRenderbuffer(GL.GL_RENDERBUFFER, buffer)
        GL.glRenderbufferStorage(GL.GL_RENDERBUFFER, pixel_format, width, height)
        GL.glFramebufferRenderbuffer(GL.GL_FRAMEBUFFER, attachment, GL.GL_RENDERBUFFER, buffer)
    GL.glViewport(0, 0, width, height)


def _bind_textures(layers: Array) -> None:
    """Fills texture unit 0."""
    target, (count, height, width, _) = GL.GL_TEXTURE_2D_ARRAY, layers.shape
    GL.glBindTexture(target, GL.glGenTextures(1))
    GL.glTexImage3D(
        target, 0, GL.GL_RGBA8, width, height, count, 0, GL.GL_RGB, GL.GL_UNSIGNED_BYTE, layers
    )
    GL.glGenerateMipmap(target)
    GL.glTexParameteri(target, GL.GL_TEXTURE_MIN_FILTER, GL.GL_LINEAR_MIPMAP_NEAREST)


def _bind_lens(camera: Camera) -> float:
    """Fills texture unit 1 with the lens's look-up table, and returns the angle that it covers."""
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * (camera.width, camera.height)
    max_angle = math.acos(camera.rays(corners)[:, 2].min()) + _MARGIN
    if camera.model != "equidistant":
        max_angle = min(max_angle, _MAX_FLAT_ANGLE)
    steps = np.linspace(-max_angle, max_angle, _LENS_SAMPLES)
    polar = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    radii = np.linalg.norm(polar, axis=1, keepdims=True)
    angles = np.minimum(radii, max_angle * 1.02)
    pixels = camera.project(np.hstack([polar / radii * np.sin(angles), np.cos(angles)]))
    table = ((pixels + 0.5) / (camera.width, camera.height) * 2 - 1).astype(np.float32)
    target, side = GL.GL_TEXTURE_2D, _LENS_SAMPLES
    GL.glActiveTexture(GL.GL_TEXTURE1)
    GL.glBindTexture(target, GL.glGenTextures(1))
    GL.glTexImage2D(target, 0, GL.GL_RG32F, side, side, 0, GL.GL_RG, GL.GL_FLOAT, table)
    GL.glTexParameteri(target, GL.GL_TEXTURE_MIN_FILTER, GL.GL_LINEAR)
    return max_angle


def _backdrop(camera: Camera) -> tuple[Array, Array, Array]:
    """A grid over the image: its vertices from -1 to 1, their rays, and its triangles."""
    right, up, _ = 2 * np.eye(3)
    grid = panel(np.array([-1.0, -1.0, 0.0]), right, up, Finish(cell=2 / _BACKDROP_CELLS))
    pixels = (grid.positions[:, :2] + 1) / 2 * (camera.width, camera.height) - 0.5
    return grid.positions, camera.rays(pixels), grid.triangles
