"""Every launch file loads, with each of its switches, and starts only nodes that exist."""

import importlib.util
import re
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

pytest.importorskip("roslaunch")

from roslaunch.config import ROSLaunchConfig
from roslaunch.core import RLException
from roslaunch.xmlloader import XmlLoader

from racing_common.ros.topics import TOPICS
from racing_replay.nodes.player import vehicle_topics

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "racing_bringup/launch"
FILES = sorted(path.name for path in FOLDER.glob("*.launch"))
OTHERS = {("rviz", "rviz")}


def declared(name):
    arguments = ElementTree.parse(FOLDER / name).getroot().findall("arg")
    return {arg.get("name"): arg.get("default") for arg in arguments if arg.get("value") is None}


def load(name, **arguments):
    required = {key: "hall" for key, default in declared(name).items() if default is None}
    config, words = ROSLaunchConfig(), {**required, **arguments}.items()
    argv = [f"{key}:={value}" for key, value in words]
    XmlLoader().load(str(FOLDER / name), config, argv=argv, verbose=False)
    assert not config.config_errors
    return config


def variants(name):
    yield {}
    for key, default in declared(name).items():
        if default in ("true", "false"):
            yield {key: str(default == "false").lower()}


def types(config):
    return {node.type for node in config.nodes}


@pytest.mark.parametrize("name", FILES)
def test_its_nodes_exist(name):
    for arguments in variants(name):
        config = load(name, **arguments)
        assert config.nodes
        for node in config.nodes:
            if (node.package, node.type) not in OTHERS:
                script = (ROOT / node.package / "nodes" / node.type).read_text()
                assert importlib.util.find_spec(re.search(r"from (\S+) import main", script)[1])


@pytest.mark.parametrize("name", FILES)
def test_each_of_its_arguments_has_an_effect(name):
    switches = {key: "true" for key in ("record", "rviz") if key in declared(name)}

    def outcome(**arguments):
        config = load(name, **{**switches, **arguments})
        nodes = [
            (node.namespace, node.name, node.remap_args, node.required) for node in config.nodes
        ]
        return nodes, {key: param.value for key, param in config.params.items()}

    usual = outcome()
    for key, default in declared(name).items():
        given = switches.get(key, default)
        other = {"true": "false", "false": "true"}.get(given, "7")
        with suppress(RLException):  # to refuse 7 as a name is an effect too
            assert outcome(**{key: other}) != usual, f"{key} is ignored"


@pytest.mark.parametrize("name", ["sim", "rotors", "drone", "demonstrate", "replay"])
def test_every_way_to_run_can_record(name):
    assert "recorder" in types(load(f"{name}.launch", record="true"))
    assert "recorder" not in types(load(f"{name}.launch", record="false"))


def test_rotors_races_with_the_nodes_of_the_embedded_simulator():
    assert types(load("rotors.launch")) ^ types(load("sim.launch")) == {"gazebo", "simulator"}


def test_a_replay_has_no_way_to_a_vehicle():
    allowed = {"player", "perception", "gate_odometry", "mapping", "planner", "mpc"}
    for arguments in variants("replay.launch"):
        config = load("replay.launch", **arguments)
        assert allowed <= types(config) <= allowed | {"recorder", "visualisation", "rviz"}
        assert {node.namespace for node in config.nodes} == {"/replay/"}
        (mpc,) = (node for node in config.nodes if node.type == "mpc")
        assert mpc.remap_args == [["command/rate_thrust", "unsent_command"]]


def test_the_player_notices_a_vehicle_under_its_master():
    theirs = ["/mavros/setpoint_raw/attitude", "/q/control_command", "/uav/command/motor_speed"]
    assert vehicle_topics([*theirs, "/rosout", "/replay/command/rate_thrust"], "/replay/") == theirs


def test_rviz_shows_topics_that_the_nodes_publish():
    displays = yaml.safe_load((FOLDER.parent / "rviz/race.rviz").read_text())
    displays = displays["Visualization Manager"]["Displays"]
    topics = {value for each in displays for key, value in each.items() if key.endswith("Topic")}
    sources = "".join(path.read_text() for path in ROOT.glob("*/src/*/nodes/*.py"))
    assert len(topics) == 3
    assert topics <= {*re.findall(r'publisher\(\s*"([^"]+)"', sources), *TOPICS}
