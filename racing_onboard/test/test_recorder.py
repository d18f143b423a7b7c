"""The MCAP of a flight without ROS, as other libraries read it and as a replay does."""

import os
import resource
import signal
from dataclasses import replace

import numpy as np
import pytest
from mcap.reader import make_reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from racing_common.camera import Camera
from racing_common.catalogue import find_track
from racing_common.formats.track_file import load_track
from racing_common.geometry import UP
from racing_common.link_status import LinkStatus
from racing_common.mission import Mission, load_settings, load_vehicle
from racing_common.settings import OdometryKind
from racing_common.signals import Command, ControllerStatus, Frame, Imu
from racing_onboard import recorder as module
from racing_onboard.recorder import Recorder
from racing_replay.bags.parts import Bag
from racing_replay.bags.source import Changes, Source
from racing_replay.bags.topics import TopicNames

LENS = Camera(64, 48, (40.0, 40.0), (31.5, 23.5), "equidistant", (0.1, 0.0, 0.0, 0.0))
RED = np.full((48, 64, 3), (200, 30, 10), np.uint8)


@pytest.fixture(scope="module")
def mission():
    settings = load_settings()
    on_gates = replace(settings, race=replace(settings.race, odometry_source=OdometryKind.GATES))
    return Mission(load_track(find_track("hall")), load_vehicle("upboard"), on_gates)


def read_elsewhere(path):
    """Each topic's messages, decoded with nothing but the definitions in the file."""
    found = {}
    with path.open("rb") as file:
        for schema, channel, message in make_reader(file, validate_crcs=True).iter_messages():
            if channel.topic not in found:
                assert (schema.encoding, channel.message_encoding) == ("ros2msg", "cdr")
                store = get_typestore(Stores.EMPTY)
                store.register(get_types_from_msg(schema.data.decode(), schema.name))
                found[channel.topic] = store, []
            store, messages = found[channel.topic]
            messages.append(store.deserialize_cdr(message.data, schema.name))
    return {topic: messages for topic, (_, messages) in found.items()}


def test_a_rehearsal_by_camera_and_imu_reads_back(tmp_path, mission):
    recorder = Recorder(tmp_path / "new/flight.mcap", mission)
    recorder.write("world", 500.0, mission)
    recorder.write("imu", 500.1, Imu(500.1, np.array([1.0, 2, 3]), -9.8 * UP))  # z down
    recorder.write("camera/image_raw", 500.2, Frame(500.15, RED, LENS))
    recorder.write("command/rate_thrust", 500.3, Command(500.3, 7.5, UP))
    recorder.write("controller_status", 500.3, ControllerStatus.before_flight())
    recorder.write("output_status", 500.3, LinkStatus(fault="ü"))
    recorder.write("command/rate_thrust", 500.4, Command(np.nan, 0.0, UP))
    recorder.write("a topic of a plug-in", 500.4, object())
    recorder.close()
    recorder.close()
    assert recorder.fault is None

    found = read_elsewhere(recorder.path)
    assert [message.thrust.z for message in found["/drone/command/rate_thrust"]] == [7.5]
    assert found["/drone/camera/camera_info"][0].k[0] == 40
    assert found["/drone/output_status"][0].fault == "ü"

    source = Source(recorder.path, TopicNames(), Changes())
    events = {type(event): event for _, event in source.events()}
    assert source.mission.to_texts() == mission.to_texts()
    assert source.recording.span == pytest.approx((500.0, 500.3))
    assert events[Imu].rates_body == pytest.approx([1, -2, -3])
    assert (events[Frame].stamp, events[Frame].camera) == (pytest.approx(500.15), LENS)
    assert np.abs(events[Frame].image - RED.astype(int)).max() <= 2
    assert source.recording.warnings() == []


def test_the_last_message_is_synced_without_another_call(
    tmp_path, mission, monkeypatch, wait_until
):
    path, synced, fsync = tmp_path / "flight.mcap", [], os.fsync
    monkeypatch.setattr(module, "SYNC_PERIOD", 0.01)
    recorder = Recorder(path, mission)
    monkeypatch.setattr(os, "fsync", lambda file: (fsync(file), synced.append(path.read_bytes())))
    recorder.write("stage_fault", 1.0, "the last words")
    synced.clear()
    (tmp_path / "cut.mcap").write_bytes(wait_until(lambda: synced[1:], "a sync")[0])
    recorder.close()
    bag = Bag(tmp_path / "cut.mcap")
    assert b"the last words" in list(bag.messages(bag.counts))[-1].data


def test_a_full_disk_is_a_fault_and_leaves_a_whole_file(tmp_path, mission, monkeypatch):
    monkeypatch.setattr(module, "SYNC_PERIOD", 0.001)
    noise = np.random.default_rng(0).integers(0, 256, RED.shape, np.uint8)
    recorder = Recorder(tmp_path / "flight.mcap", mission)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        for tick in range(100):
            recorder.write("camera/image_raw", tick, Frame(tick, noise, LENS))
            recorder._closing.wait(0.003)
        recorder.close()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert recorder.fault == f"{recorder.path}: recording has stopped: File too large"
    images = read_elsewhere(recorder.path)["/drone/camera/image_raw/compressed"]
    assert [image.header.stamp.sec for image in images] == list(range(len(images)))


def test_an_earlier_flight_is_kept_and_a_bad_path_is_a_fault(tmp_path, mission):
    (tmp_path / "flight.mcap").write_text("earlier")
    Recorder(tmp_path / "flight.mcap", mission).close()
    assert (tmp_path / "flight-1.mcap").read_text() == "earlier"
    assert list(read_elsewhere(tmp_path / "flight.mcap")) == ["/drone/mission"]
    recorder = Recorder(tmp_path / "flight.mcap/inside.mcap", mission)
    recorder.write("stage_fault", 1.0, "")
    recorder.close()
    assert "recording has stopped" in recorder.fault
