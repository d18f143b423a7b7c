"""MuJoCo, set up to run without a display, and the little XML that its models need."""

from __future__ import annotations

import ctypes.util
import importlib
import os
from typing import Any
from xml.etree import ElementTree

import numpy as np

from racing_common.geometry import quaternion_from_euler
from racing_common.track import Gate

# MuJoCo reads these as it is imported. Frames this small render fastest on one thread.
os.environ.setdefault("MUJOCO_GL", "osmesa" if ctypes.util.find_library("OSMesa") else "egl")
os.environ.setdefault("LP_NUM_THREADS", "0")

import mujoco

# After MuJoCo, which tells PyOpenGL which platform to use. Its type stubs reject numpy arrays.
GL: Any = importlib.import_module("OpenGL.GL")

__all__ = ["GL", "add", "add_gate_body", "compile_model", "mujoco"]


def add(parent: ElementTree.Element, tag: str, **attributes: Any) -> ElementTree.Element:
    """Appends an element whose attributes are text, numbers or arrays."""
    text = {name: " ".join(map(str, np.ravel(value))) for name, value in attributes.items()}
    return ElementTree.SubElement(parent, tag, text)


def add_gate_body(world: ElementTree.Element, gate: Gate, **geom_attributes: Any) -> None:
    """Appends a frame that can be moved through ``mocap_pos``."""
    body = add(world, "body", mocap="true", pos=gate.position, quat=gate.quaternion)
    for part in gate.parts():
        kind, size = ("cylinder", part.halves[1:]) if part.is_round else ("box", part.halves)
        pose = {"pos": part.centre, "quat": quaternion_from_euler(roll=part.roll)}
        add(body, "geom", type=kind, size=size, **pose, **geom_attributes)


def compile_model(root: ElementTree.Element, assets: dict[str, bytes] | None = None) -> Any:
    """The MjModel of an MJCF tree."""
    return mujoco.MjModel.from_xml_string(ElementTree.tostring(root, encoding="unicode"), assets)
