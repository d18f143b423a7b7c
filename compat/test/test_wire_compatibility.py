"""ROS connects two nodes only if their md5 sums agree, so these are upstream's."""

import importlib
import os
import subprocess
from pathlib import Path

import pytest

pytest.importorskip("rospy")

COMPAT = Path(__file__).parents[1]
UPSTREAM = {
    "mav_msgs/Actuators": "25741daf38ed25442e3a66a855ee8d9c",  # mav_comm 3.0.0 and later
    "mav_msgs/RateThrust": "119c5bf883bef42350d52ce5a7927c7c",
    "mavros_msgs/AttitudeTarget": "456f3af666b22ccd0222ea053a86b548",  # MAVROS on Noetic
    "mavros_msgs/CommandBool": "e09abbb4e5bae6b558e5010966eb6e9e",
    "mavros_msgs/CommandLong": "eb9034afc87577c0a235d45b8f3437d2",
    "mavros_msgs/ParamGet": "777d24d2a7ab1765ef009a69f464d2bc",
    "mavros_msgs/ParamValue": "e2cb1c7a0f6ef0c62d450cd9362c980d",
    "mavros_msgs/RCIn": "1c3eafdb5efbcda3c334e1788bbcfe39",
    "mavros_msgs/SetMode": "e4f18fa93379f9ff1780d270ce110203",
    "mavros_msgs/State": "65cd0a9fff993b062b91e354554ec7e9",
    "quadrotor_msgs/ControlCommand": "a1918a34164f6647c898e4d55efbfcef",  # rpg_quadrotor_common
    "quadrotor_msgs/LowLevelFeedback": "e3cfad3ba98dfdc505bcf1fe91833d87",
    "sbus_bridge/SbusRosMessage": "89ed6f5b79cb6f2d42c97b061bec3101",  # rpg_quadrotor_control
    "snap_msgs/InternalStates": "0c46207caffc760648be63d085fbcd23",  # ATLFlight, ef792c9
}


@pytest.mark.parametrize(("name", "md5"), UPSTREAM.items())
def test_md5_sums_are_upstreams(name, md5):
    package, message = name.split("/")
    (definition,) = COMPAT.glob(f"{package}/*/{message}.*")
    kind = getattr(importlib.import_module(package + definition.suffix), message)
    assert (kind._type, kind._md5sum) == (name, md5)


def test_the_stand_ins_come_last_on_the_path_and_only_once():
    hook = COMPAT / "env-hooks" / "50.racing_compat.sh"
    path = subprocess.check_output(
        ["sh", "-c", '. "$0"; . "$0"; echo "$PYTHONPATH"', hook],
        env={**os.environ, "PYTHONPATH": "/upstream", "CATKIN_ENV_HOOK_WORKSPACE": "/ours"},
        text=True,
    )
    assert path == "/upstream:/ours/share/racing_compat/python\n"
