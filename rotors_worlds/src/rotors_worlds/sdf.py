"""A track as a Gazebo world, or as one model to add to a world that is already running."""

from __future__ import annotations

from typing import Any, Iterable
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from racing_common.track import Track
from rotors_worlds import scenery

STEP = 0.002  # s; at RotorS's usual 10 ms, commands reach the rotors 30 ms late
TRACK_MODEL = "race_track"  # every model whose name starts like this is replaced by a new track
_GRAVITY = 9.8  # m/s², as in RotorS's own worlds
_SOLVER_ITERATIONS = 50


def world_sdf(track: Track, real_time_factor: float = 1.0) -> str:
    """A world that is ready for a RotorS vehicle and needs no file but Gazebo's own materials."""
    root = Element("sdf", version="1.6")
    world = _add(root, "world", name="race")
    _add(world, "gravity", (0, 0, -_GRAVITY))
    physics = _add(world, "physics", type="ode")
    _fill(physics, max_step_size=STEP, real_time_update_rate=real_time_factor / STEP)
    _fill(_add(_add(physics, "ode"), "solver"), type="quick", iters=_SOLVER_ITERATIONS)

    scene = _add(world, "scene")
    _fill(scene, ambient=(0.6, 0.6, 0.6, 1), background=(0.7, 0.78, 0.88, 1), shadows="false")
    _fill(scene, grid="false", origin_visual="false")
    sun = _add(world, "light", type="directional", name="sun")
    _fill(sun, diffuse=(0.7, 0.7, 0.7, 1), direction=(-0.5, 0.3, -0.8), cast_shadows="false")
    _add(world, "plugin", name="ros", filename="librotors_gazebo_ros_interface_plugin.so")

    ground = _add(_add_model(world, "yard", scenery.yard(track)), "collision", name="ground")
    _fill(_add(_add(ground, "geometry"), "plane"), normal=(0, 0, 1))
    _add_model(world, TRACK_MODEL, [*scenery.gates(track), *scenery.room(track)])
    return _text(root)


def gates_sdf(track: Track, name: str = TRACK_MODEL) -> str:
    """The gates, room and obstacles, without the yard."""
    root = Element("sdf", version="1.6")
    _add_model(root, name, [*scenery.gates(track), *scenery.room(track)])
    return _text(root)


def _add_model(parent: Element, name: str, boxes: Iterable[scenery.Box]) -> Element:
    """Adds a fixed model and returns its only link."""
    model = _add(parent, "model", name=name)
    _add(model, "static", "true")
    link = _add(model, "link", name="link")
    for box in boxes:
        if box.visible:
            script = _add(_add(_add_shape(link, "visual", box), "material"), "script")
            _fill(script, uri="file://media/materials/scripts/gazebo.material", name=box.material)
        if box.solid:
            _add_shape(link, "collision", box)
    return link


def _add_shape(link: Element, kind: str, box: scenery.Box) -> Element:
    shape = _add(link, kind, name=f"{box.name}_{kind}")
    _add(shape, "pose", (*box.centre, box.roll, box.pitch, box.yaw))
    geometry = _add(shape, "geometry")
    if box.is_round:
        _fill(_add(geometry, "cylinder"), radius=box.size[0] / 2, length=box.size[2])
    else:
        _fill(_add(geometry, "box"), size=box.size)
    return shape


def _add(parent: Element, tag: str, value: Any = None, **attributes: str) -> Element:
    element = ElementTree.SubElement(parent, tag, attributes)
    if isinstance(value, str):
        element.text = value
    elif value is not None:
        element.text = " ".join(f"{number:.9g}" for number in np.ravel(value))
    return element


def _fill(parent: Element, **children: Any) -> None:
    for tag, value in children.items():
        _add(parent, tag, value)


def _text(root: Element) -> str:
    return ElementTree.tostring(root, encoding="unicode")
