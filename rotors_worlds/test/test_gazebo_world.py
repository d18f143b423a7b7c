"""Worlds are valid for sdformat, and hold the track that they were made from."""

import ctypes.util
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from racing_common.catalogue import find_track
from racing_common.formats.track_file import load_track
from racing_common.geometry import UP
from racing_common.room import Obstacle, Room
from racing_common.track import Gate, Shape, Side, Track
from rotors_worlds import scenery, sdf

LIBRARY = next(filter(None, map(ctypes.util.find_library, ["sdformat12", "sdformat9"])), None)
needs_sdformat = pytest.mark.skipif(LIBRARY is None, reason="libsdformat is not installed")


def sdformat_complaints(text, folder):
    """What `ign sdf --check` says, through the library function that is behind it."""
    path = folder / "checked.sdf"
    path.write_text(text)
    script = "import ctypes, sys; sys.exit(ctypes.CDLL(sys.argv[1]).cmdCheck(sys.argv[2].encode()))"
    command = [sys.executable, "-S", "-c", script, LIBRARY, str(path)]
    result = subprocess.run(command, capture_output=True, text=True, env={"HOME": str(folder)})
    log = (folder / ".sdformat/sdformat.log").read_text().splitlines()
    unknown = "\n".join(line for line in log if "not defined in SDF" in line)
    return result.stderr or unknown or ("failed" if result.returncode else "")


def awkward_track(seed):
    """Gates of any size and heading, far from the origin, one flown twice, and a raised start."""
    rng = np.random.default_rng(seed)
    origin = np.append(rng.uniform(-9000, 9000, 2), 0)
    gates = [
        Gate(
            origin + rng.uniform([-40, -40, 3], [40, 40, 9]),
            rng.uniform(-np.pi, np.pi),
            tuple(rng.uniform(0.8, 3, 2)),
            rng.uniform(0.02, 0.5),
            origin + rng.uniform([-60, -60, 1], [60, 60, 9], (1, 3)),
        )
        for _ in range(6)
    ]
    gates.append(replace(gates[2], yaw=gates[2].yaw + np.pi))
    return Track("<a & 'b' $(find c)>", True, origin + UP * 1.2, 1.0, (1.5, 1.5), tuple(gates))


L_SHAPED = replace(
    load_track(find_track("lab")),
    name="L-shaped",
    room=Room(np.array([[-4, -2], [-4, 8], [7, 8], [7, 5], [10, 5], [10, -2.0]]), 4),
    obstacles=(Obstacle(np.array([4, 1.5]), 0.3, 3),),
)
FREESTYLE = replace(
    L_SHAPED,
    name="freestyle",
    room=None,
    obstacles=(),
    gates=(
        Gate(np.array([5.0, 0, 4]), 1.0, (1.5, 1.8), pitch=-1.2, roll=0.4),
        Gate(np.array([9.0, 5, 2]), 2.0, (1.6, 1.6), pitch=0.3, shape=Shape.ROUND),
        Gate.flag(np.array([0.0, 8]), 3.0, 3.0, Side.LEFT),
    ),
)
TRACKS = [load_track(find_track("hall")), awkward_track(0), L_SHAPED, FREESTYLE]


def boxes(text, model, kind):
    """The centre, half size and rotation of each box, read back from the XML."""
    for shape in ElementTree.fromstring(text).findall(f".//model[@name='{model}']/link/{kind}"):
        if shape.find("geometry/box") is not None:
            pose = np.array(shape.findtext("pose").split(), float)
            size = np.array(shape.findtext("geometry/box/size").split(), float)
            yield pose[:3], size / 2, Rotation.from_euler("xyz", pose[3:]).as_matrix()


def distance(points, shapes):
    gaps = [np.abs((points - centre) @ rotation) - half for centre, half, rotation in shapes]
    return np.linalg.norm(np.maximum(gaps, 0), axis=-1).min(axis=0)


@needs_sdformat
@pytest.mark.parametrize("track", TRACKS, ids=lambda track: track.name)
def test_sdformat_accepts_the_world_and_the_gates(track, tmp_path):
    assert sdformat_complaints(sdf.world_sdf(track), tmp_path) == ""
    assert sdformat_complaints(sdf.gates_sdf(track), tmp_path) == ""


@needs_sdformat
@pytest.mark.parametrize("right, wrong", [("bar_2", "bar_1"), ("max_step_size", "max_step")])
def test_sdformat_would_notice_a_mistake(right, wrong, tmp_path):
    assert sdformat_complaints(sdf.world_sdf(TRACKS[0]).replace(right, wrong), tmp_path)


@pytest.mark.parametrize("kind", ["visual", "collision"])
@pytest.mark.parametrize("seed", range(3))
def test_gates_are_where_the_referee_has_them(seed, kind):
    track, rng = awkward_track(seed), np.random.default_rng(seed)
    shapes = list(boxes(sdf.world_sdf(track), sdf.TRACK_MODEL, kind))
    assert len(shapes) == 4 * 6 + 1
    points = np.vstack([gate.position + rng.uniform(-2, 2, (200, 3)) for gate in track.gates])
    expected = np.min([frame.clearance(points) for frame in track.frames], axis=0)
    np.testing.assert_allclose(distance(points, shapes[:-1]), expected, atol=1e-4)
    assert distance(track.start_position + UP * 0.1, shapes) == pytest.approx(0.1, abs=1e-4)


def test_a_dive_gate_a_hoop_and_a_flag_are_where_the_referee_has_them():
    text, rng = sdf.gates_sdf(FREESTYLE), np.random.default_rng(0)
    shapes = list(boxes(text, sdf.TRACK_MODEL, "collision"))
    for gate in FREESTYLE.gates[:2]:
        points = gate.position + rng.uniform(-1.5, 1.5, (200, 3))
        np.testing.assert_allclose(distance(points, shapes), gate.clearance(points), atol=0.006)
    pole = ElementTree.fromstring(text).find(".//collision[@name='gate_3_bar_1_collision']")
    assert pole.findtext("pose") == "0 8 1.5 0 0 3"
    assert [each.text for each in pole.find("geometry/cylinder")] == ["0.05", "3"]


@pytest.mark.parametrize("track", TRACKS, ids=lambda track: track.name)
def test_the_yard_stands_clear_of_the_track(track):
    points = np.vstack([track.start_position, *([*g.corners(), *g.via] for g in track.gates)])
    shapes = list(boxes(sdf.world_sdf(track), "yard", "collision"))
    assert distance(points, shapes).min() >= scenery.CLEARANCE


def test_the_room_is_where_the_referee_has_it():
    text = sdf.gates_sdf(L_SHAPED)
    slabs = list(boxes(text, sdf.TRACK_MODEL, "collision"))[4 * len(L_SHAPED.frames) :]
    points = np.random.default_rng(0).uniform([-4, -2, 0], [10, 8, 4], (500, 3))
    points = points[L_SHAPED.room.distance(points) > 0]
    np.testing.assert_allclose(distance(points, slabs), L_SHAPED.room.distance(points), atol=1e-6)
    pillar = ElementTree.fromstring(text).find(".//collision[@name='obstacle_1_collision']")
    assert pillar.findtext("pose") == "4 1.5 1.5 0 0 0"
    assert [each.text for each in pillar.find("geometry/cylinder")] == ["0.3", "3"]


def test_the_world_suits_rotors_and_needs_no_download():
    world = ElementTree.fromstring(sdf.world_sdf(TRACKS[0])).find("world")
    assert float(world.findtext("physics/max_step_size")) == 0.002
    assert float(world.findtext("physics/real_time_update_rate")) == 500
    assert [plugin.get("filename") for plugin in world.iter("plugin")] == [
        "librotors_gazebo_ros_interface_plugin.so"
    ]
    assert world.find(".//collision/geometry/plane") is not None
    assert {uri.text for uri in world.iter("uri")} == {
        "file://media/materials/scripts/gazebo.material"
    }
