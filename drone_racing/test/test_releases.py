"""What each release promised still holds: its interface, and the files that it wrote.

Each folder of ``releases`` was written by that release's own code. Never edit one. It holds a
file of each format that the release brought or changed.
"""

import argparse
import functools
import importlib
import inspect
import json
import lzma
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from gate_perception.detector import GateDetector
from gate_perception.dronet import DronetDetector
from racing_bringup.cli import main
from racing_bringup.lockstep import Lockstep
from racing_bringup.scenario import make_scenario
from racing_common.errors import InputError
from racing_common.formats.schema import to_plain
from racing_common.mission import load_settings, load_vehicle
from racing_common.track_file import load_track, save_track
from racing_training.data.dataset import read_dataset

ROOT = Path(__file__).parents[2]
RELEASES = sorted(Path(__file__).with_name("releases").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def having(name):
    """Runs a test only on the releases that hold this file."""
    folders = [folder for folder in RELEASES if (folder / name).exists()]
    assert folders
    return pytest.mark.parametrize("release", folders, ids=lambda folder: folder.name)


@pytest.fixture
def interface(release):
    return read_yaml(release / "interface.yaml")


def read_yaml(path):
    return yaml.safe_load(path.read_text(encoding="utf-8"))


def resolve(name):
    module, attribute = name.split(":")
    return functools.reduce(getattr, attribute.split("."), importlib.import_module(module))


def unpack(archive, folder):
    (folder / archive.stem).write_bytes(lzma.decompress(archive.read_bytes()))
    return folder / archive.stem


def assert_contains(now, then):
    if isinstance(then, dict):
        for key in then.keys() - {"format"}:
            assert_contains(now[key], then[key])
    else:
        assert now == (then if isinstance(then, (str, bool)) else pytest.approx(then))


def test_python_names_take_the_same_arguments(interface):
    for name, released in interface["python"].items():
        parameters = list(inspect.signature(resolve(name)).parameters.values())
        assert [each.name for each in parameters[: len(released)]] == released, name
        assert all(each.default is not each.empty for each in parameters[len(released) :]), name
    for name, members in interface["members"].items():
        assert set(members) <= set(dir(resolve(name))), name
    assert issubclass(InputError, ValueError)


def test_commands_keep_their_flags(interface):
    for command, flags in interface["flags"].items():
        if command == "train" and not importlib.util.find_spec("torch"):
            continue
        if command in ("map", "replay") and not importlib.util.find_spec("genpy"):
            continue
        parser = argparse.ArgumentParser()
        importlib.import_module(f"racing_bringup.commands.{command}").add_arguments(parser)
        assert set(flags) <= {flag for action in parser._actions for flag in action.option_strings}


def test_launch_files_keep_their_arguments_and_nodes(interface):
    roslaunch = pytest.importorskip("roslaunch")
    for name, released in interface["launch_arguments"].items():
        path = ROOT / f"racing_bringup/launch/{name}.launch"
        arguments = ElementTree.parse(path).getroot().findall("arg")
        assert set(released) <= {each.get("name") for each in arguments}, name
        required = [each.get("name") for each in arguments if each.keys() == ["name", "doc"]]
        assert set(required) <= set(released), name
        config, argv = roslaunch.config.ROSLaunchConfig(), [f"{key}:=hall" for key in required]
        roslaunch.xmlloader.XmlLoader().load(str(path), config, argv=argv, verbose=False)
        assert set(interface["nodes"][name]) <= {it.namespace + it.name for it in config.nodes}


def test_nodes_can_be_started_from_the_same_packages(interface):
    packages = pytest.importorskip("roslib.packages")
    for executable in interface["executables"]:
        assert packages.find_node(*executable.split("/")), executable


def test_messages_keep_their_md5_sums(interface):
    messages = pytest.importorskip("genpy.message")
    sums = {name: messages.get_message_class(name)._md5sum for name in interface["md5"]}
    assert sums == interface["md5"]


def test_vehicles_and_settings_keep_every_value(release):
    for name in ("hummingbird.yaml", "upboard.yaml", "racer.yaml"):
        if name != "racer.yaml" or (release / name).exists():
            assert_contains(to_plain(load_vehicle(release / name)), read_yaml(release / name))
    path = release / "settings.yaml"
    assert_contains(to_plain(load_settings(path)), read_yaml(path))


def test_tracks_are_written_back_unchanged(release, tmp_path):
    for path in (release / "results").glob("*.yaml"):
        save_track(load_track(path), tmp_path / "again.yaml")
        assert read_yaml(tmp_path / "again.yaml") == read_yaml(path)


def test_its_files_fly_and_give_results_of_the_same_form(release, tmp_path):
    files = {
        "track": "results/world.yaml",
        "map": "results/map.yaml",
        "vehicle": "hummingbird.yaml",
        "settings": "settings.yaml",
        "weights": "gates.zip",
    }
    log = Lockstep(make_scenario({**files, "speed": 4, "displace": 1}, release)).run()
    log.save(tmp_path)
    assert log.summary()["finished"]
    then, now = release / "results", tmp_path
    assert json.loads((then / "result.json").read_text()).keys() <= log.summary().keys()
    headers = {(folder / "flight.csv").read_text().splitlines()[0] for folder in (then, now)}
    assert len(headers) == 1


@having("conditions.yaml")
def test_its_conditions_draw_the_same_effects(release):
    scenario = make_scenario({"conditions": "conditions.yaml", "seed": 1}, release)
    assert_contains(to_plain(scenario.conditions.effects), read_yaml(release / "effects.yaml"))


@having("dronet.zip")
def test_its_dronet_weights_load(release):
    assert DronetDetector(release / "dronet.zip")


@having("dataset")
def test_its_data_set_is_read_and_scored(release, tmp_path):
    samples = read_dataset(release / "dataset")
    assert [sample.read().shape[2] for sample in samples] == [3, 3]
    assert sum(bool(sample.gates) for sample in samples) == 1
    words = "evaluate", release / "dataset", "--weights", release / "gates.zip", "--out", tmp_path
    assert main(list(map(str, words))) == 0
    then, now = (json.loads((folder / "scores.json").read_text()) for folder in (release, tmp_path))
    assert then.keys() <= now.keys()
    assert GateDetector(release / "gates.zip")


@having("checkpoint.pt.xz")
def test_its_checkpoint_resumes(release, tmp_path):
    torch = pytest.importorskip("torch")
    checkpoint = unpack(release / "checkpoint.pt.xz", tmp_path)
    words = "train", release / "dataset", "--rendered", 0, "--steps", 2, "--resume", "--out"
    assert main([*map(str, words), str(tmp_path)]) == 0
    state = torch.load(checkpoint, weights_only=True)
    assert state["done"] == 2
    # Every weight of the stored network is 0.001, and one more step moves none of them far.
    largest = max(each.abs().max() for each in state["network"].values() if each.ndim == 4)
    assert largest < 0.02


@having("flight.bag.xz")
def test_its_bag_replays(release, tmp_path, capsys):
    pytest.importorskip("rosbag")
    bag = unpack(release / "flight.bag.xz", tmp_path)
    assert main(["replay", str(bag), "--out", str(tmp_path / "out"), "--no-video"]) == 0
    said = capsys.readouterr()
    assert "the flight's last phase was takeoff" in said.out
    assert "warning" not in said.err
    assert len(load_track(tmp_path / "out/map.yaml").gates) == 1


@having("flights.jsonl")
def test_its_benchmark_journal_is_read(release, tmp_path, monkeypatch):
    from racing_bench import journal
    from racing_bench.suites import Case

    text = (release / "flights.jsonl").read_text()
    (tmp_path / "flights.jsonl").write_text(text)
    row = json.loads(text)
    monkeypatch.setattr(journal, "_fingerprint", lambda: row["build"])
    case = Case("", {key: row["flight"][key] for key in ("track", "speed", "displace")}, 1)
    assert journal.Journal(tmp_path / "flights.jsonl").get(case, 3000) == row["result"]
