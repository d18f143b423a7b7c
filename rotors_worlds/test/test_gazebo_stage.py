"""Setting a Gazebo up, against a stand-in for its services, and saying what is missing."""

import os
import select
import sys
from types import SimpleNamespace

import pytest

pytest.importorskip("rospy")

import rospy
from gazebo_msgs import srv

from racing_common.catalogue import find_track
from racing_common.errors import InputError
from racing_common.formats.track_file import load_track
from racing_common.geometry import yaw_of
from racing_common.messages.conversions import quaternion_from, vector_from
from racing_common.mission import load_vehicle
from rotors_worlds.ros import programs, stage

WORLD = load_track(find_track("split_s"))


def test_the_services_are_those_of_gazebo_ros_pkgs():
    assert srv.SpawnModel._md5sum == "9ed9c82c96abe1a00c3e8cdaeee24413"
    assert srv.DeleteModel._md5sum == "9ce56b4e9e54616de25d796dc972a262"
    assert srv.SetModelState._md5sum == "5b3ab0281d4f5445def017e3a2e4a07b"
    assert srv.GetWorldProperties._md5sum == "36bb0f2eccf4d8be971410c22818ba3f"
    assert srv.GetPhysicsProperties._md5sum == "575a5e74786981b7df2e3afc567693a6"


@pytest.fixture
def gazebo(monkeypatch):
    """Its ``models`` are what it claims to hold, and ``calls`` the requests by service."""
    fake = SimpleNamespace(models=[], calls={}, success=True)

    def proxy(service, kind):
        def call(*arguments):
            fake.calls[service[len("/gazebo/") :]] = kind._request_class(*arguments)
            return SimpleNamespace(
                model_names=fake.models, time_step=0.01, success=fake.success, status_message="no"
            )

        return call

    monkeypatch.setattr(rospy, "ServiceProxy", proxy)
    return fake


@pytest.fixture
def bare_system(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("ROS_PACKAGE_PATH", str(tmp_path))
    monkeypatch.delenv("DISPLAY", raising=False)


def test_the_step_is_asked_of_gazebo_itself(gazebo):
    assert stage.physics_step() == 0.01
    assert "get_physics_properties" in gazebo.calls


def test_only_the_gates_of_an_earlier_race_are_removed(gazebo):
    gazebo.models = ["race_track_1", "ground_plane", "hummingbird"]
    stage.replace_gates(WORLD)
    assert gazebo.calls["delete_model"].model_name == "race_track_1"
    assert gazebo.calls["spawn_sdf_model"].model_xml.count("<collision") == 4 * 7


def test_a_vehicle_that_is_there_goes_to_the_start_without_rotors_here(gazebo, bare_system):
    gazebo.models = ["uav"]
    stage.place_vehicle(WORLD, load_vehicle(), "uav")
    pose = gazebo.calls["set_model_state"].model_state.pose
    assert vector_from(pose.position) == pytest.approx([-5, 4.5, 0.06], abs=0.002)
    assert yaw_of(quaternion_from(pose.orientation)) == pytest.approx(WORLD.start_yaw)
    assert "unpause_physics" in gazebo.calls


def test_a_vehicle_that_cant_be_spawned_from_here_gets_advice(gazebo, bare_system):
    with pytest.raises(InputError, match=r"rotors_description.*spawn_mav.launch.*namespace:=uav"):
        stage.place_vehicle(WORLD, load_vehicle(), "uav")


def test_gazebos_refusal_is_passed_on(gazebo):
    gazebo.success = False
    with pytest.raises(InputError, match="failed: no"):
        stage.replace_gates(WORLD)


def test_without_gazebo_everything_missing_is_named(bare_system):
    with pytest.raises(InputError) as refusal:
        programs.require_installation(gui=False)
    for name in ("gzserver", "gazebo_ros", "rotors_gazebo_plugins", "xacro", "xvfb-run"):
        assert name in str(refusal.value)


def test_a_server_that_ignores_signals_under_its_wrapper_is_ended(monkeypatch, tmp_path):
    reader, writer = tmp_path / "pipe", tmp_path / "gzserver"
    os.mkfifo(reader)
    stubborn = f"trap '' TERM; exec > '{reader}'; echo $GAZEBO_MODEL_DATABASE_URI; sleep 60"
    writer.write_text(f"#!/bin/sh\n({stubborn})\nexit\n")
    writer.chmod(0o755)
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr(programs, "find_node", lambda package, name: [writer])
    monkeypatch.setattr(programs, "_GRACE", 0.2)
    with programs.gazebo("<sdf/>", gui=False):
        pipe = os.open(reader, os.O_RDONLY)
        assert os.read(pipe, 999).startswith(b"file://")
    assert select.select([pipe], [], [], 20)[0], "the server still holds the pipe open"
    os.close(pipe)


def test_a_server_that_listens_everywhere_gets_loopback_only(monkeypatch, tmp_path, wait_until):
    server, report = tmp_path / "gzserver", tmp_path / "addresses"
    server.write_text(f"""#!{sys.executable}
import os, socket
with open({f"{report}.part"!r}, "w") as file:
    for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
        with socket.socket(type=kind) as listener:
            listener.bind(("0.0.0.0", 0))
            print(listener.getsockname()[0], file=file)
os.rename(file.name, {str(report)!r})
""")
    server.chmod(0o755)
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setenv("RACING_CACHE_DIR", str(tmp_path / "a cache with spaces"))
    monkeypatch.setattr(programs, "find_node", lambda package, name: [server])
    with programs.gazebo("<sdf/>", gui=False):
        wait_until(report.exists, "the server's report")
    assert report.read_text().split() == ["127.0.0.1", "127.0.0.1"]
