"""The part of the vehicle's xacro that is ours: the camera."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from racing_common.camera import Mount
from racing_common.geometry import quaternion_from_euler
from racing_common.mission import load_vehicle

xacro = pytest.importorskip("xacro")
hummingbird = pytest.importorskip("rotors_worlds.ros.hummingbird")

URDF = Path(__file__).parents[1] / "urdf"
SHIPPED = load_vehicle().camera


def expand(path, arguments):
    return ElementTree.fromstring(xacro.process_file(str(path), mappings=arguments).toxml())


def test_the_defaults_are_the_shipped_vehicles():
    by_default = expand(URDF / "camera.xacro", {"namespace": "uav"})
    given = expand(URDF / "camera.xacro", hummingbird.xacro_arguments(SHIPPED, "uav"))
    assert ElementTree.tostring(by_default) == ElementTree.tostring(given)


def test_lens_and_mounting_follow_the_vehicle_file():
    mount = Mount((0.1, -0.02, 0.03), tilt_deg=35, pan_deg=-10, roll_deg=5)
    camera = replace(SHIPPED, mount=mount, width=640, height=400, field_of_view_deg=80, rate=45)
    robot = expand(URDF / "camera.xacro", hummingbird.xacro_arguments(camera, "uav"))
    sensor = robot.find("gazebo[@reference='uav/base_link']/sensor")

    def number(path):
        return float(sensor.findtext(path))

    pose = np.array(sensor.findtext("pose").split(), float)
    assert tuple(pose[:3]) == mount.position
    np.testing.assert_allclose(quaternion_from_euler(*pose[3:]), mount.orientation, atol=1e-6)
    assert (number("camera/image/width"), number("camera/image/height")) == (640, 400)
    focal = 320 / np.tan(number("camera/horizontal_fov") / 2)
    assert focal == pytest.approx(camera.lens.focal[0], rel=1e-5)
    assert (number("plugin/Cx"), number("plugin/Cy")) == camera.lens.centre
    assert (number("update_rate"), number("plugin/updateRate")) == (45, 0)


def test_the_vehicle_is_rotors_own_with_the_camera(tmp_path):
    (tmp_path / "urdf").mkdir()
    (tmp_path / "urdf/hummingbird_base.xacro").write_text(
        '<robot><link name="$(arg namespace)/base_link" gt="$(arg enable_ground_truth)"/></robot>'
    )
    for file in URDF.iterdir():
        text = file.read_text().replace("$(find rotors_description)", str(tmp_path))
        (tmp_path / file.name).write_text(text)
    robot = expand(tmp_path / "hummingbird_camera.xacro", {})
    assert robot.find("link").attrib == {"name": "hummingbird/base_link", "gt": "true"}
    assert robot.find("gazebo[@reference='hummingbird/base_link']/sensor") is not None
