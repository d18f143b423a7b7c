"""Setting a running Gazebo up for a race, through gazebo_ros's services alone."""

from __future__ import annotations

import uuid
from typing import Any

import rospy
from gazebo_msgs import srv
from gazebo_msgs.msg import ModelState
from geometry_msgs.msg import Point, Pose, Quaternion
from std_srvs.srv import Empty

from racing_common.errors import InputError
from racing_common.geometry import UP, quaternion_from_euler
from racing_common.track import Track
from racing_common.vehicle import Vehicle
from rotors_worlds import sdf
from rotors_worlds.ros import hummingbird

_REST_HEIGHT = 0.061  # m: half the height of RotorS's Hummingbird, plus 1 mm of clearance


def answers(timeout: float) -> bool:
    """Whether a Gazebo under this master responds within ``timeout`` seconds."""
    try:
        rospy.wait_for_service("/gazebo/get_world_properties", timeout)
    except rospy.ROSException:
        return False
    return True


def physics_step() -> float:
    """In seconds. The parameter /gazebo/time_step misses a change by `gz physics`."""
    return float(_call("get_physics_properties", srv.GetPhysicsProperties).time_step)


def replace_gates(world: Track) -> None:
    """Adds the gates, and removes those of earlier races."""
    for name in _models():
        if name.startswith(sdf.TRACK_MODEL):
            _call("delete_model", srv.DeleteModel, name)
    # Gazebo's renderer removes a model late, and would take a new one of the same name with it.
    name = f"{sdf.TRACK_MODEL}_{uuid.uuid4().hex[:8]}"
    origin = Pose(orientation=Quaternion(w=1.0))
    _call("spawn_sdf_model", srv.SpawnModel, name, sdf.gates_sdf(world, name), "", origin, "")


def place_vehicle(world: Track, vehicle: Vehicle, name: str) -> None:
    """Puts the model called ``name`` at rest on the start. Spawns it if there is none."""
    w, x, y, z = quaternion_from_euler(yaw=world.start_yaw).tolist()
    position = world.start_position + UP * _REST_HEIGHT
    start = Pose(Point(*position.tolist()), Quaternion(x, y, z, w))
    if name in _models():
        _call("set_model_state", srv.SetModelState, ModelState(model_name=name, pose=start))
    elif missing := hummingbird.missing_for_urdf():
        raise InputError(
            f"Gazebo has no model called {name}, and spawning it from here needs "
            f"{' and '.join(missing)}. {spawning_advice(name)}"
        )
    else:
        description = hummingbird.urdf(vehicle.camera, name)
        _call("spawn_urdf_model", srv.SpawnModel, name, description, "", start, "")
    _call("unpause_physics", Empty)


def spawning_advice(name: str) -> str:
    """How to get a vehicle with the racing camera into a Gazebo that runs elsewhere."""
    return (
        "Where Gazebo runs, spawn it with: roslaunch rotors_gazebo spawn_mav.launch "
        f"mav_name:=hummingbird namespace:={name} "
        "model:=CHECKOUT/rotors_worlds/urdf/hummingbird_camera.xacro"
    )


def _models() -> list[str]:
    return list(_call("get_world_properties", srv.GetWorldProperties).model_names)


def _call(service: str, kind: Any, *arguments: Any) -> Any:
    try:
        reply = rospy.ServiceProxy(f"/gazebo/{service}", kind)(*arguments)
    except rospy.ServiceException as error:
        raise InputError(f"/gazebo/{service} failed: {error}") from error
    if not getattr(reply, "success", True):
        raise InputError(f"/gazebo/{service} failed: {reply.status_message}")
    return reply
