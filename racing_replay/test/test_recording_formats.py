"""ROS 2 bags and MCAP that other libraries wrote, whole and damaged. Nothing here needs ROS."""

import inspect
import sqlite3

import numpy as np
import pytest
import zstandard
from mcap.writer import CompressionType, IndexType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore

from racing_common.errors import InputError
from racing_common.signals import Frame
from racing_replay.bags import container
from racing_replay.bags.parts import Bag
from racing_replay.bags.recording import Recording

EPOCH = 1_700_000_000 * 10**9
PICTURE = np.random.default_rng(0).integers(0, 256, (24, 32, 3), np.uint8)
STORE = get_typestore(Stores.ROS2_HUMBLE)


def new(kind, *values, **fields):
    return STORE.types[kind.replace("/", "/msg/")](*values, **fields)


def entries(start=0, end=100):
    """Two seconds along x at 1 m/s, with ROS 2's own message classes."""
    for tick in range(start, end):
        time = EPOCH + tick * 20_000_000
        header = new("std_msgs/Header", new("builtin_interfaces/Time", *divmod(time, 10**9)), "map")
        place = new("geometry_msgs/Point", tick / 50, 0.0, 1.0)
        pose = new("geometry_msgs/Pose", place, new("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0))
        moved = new("geometry_msgs/Transform", place, pose.orientation)
        stamped = new("geometry_msgs/TransformStamped", header, "base_link", moved)
        messages = {"/tf": new("tf2_msgs/TFMessage", [stamped])}
        if tick % 5 == 1:
            matrix = np.array([20.0, 0, 15.5, 0, 20, 11.5, 0, 0, 1])
            lens = "plumb_bob", np.array([0.1, 0, 0, 0, 0]), matrix, np.zeros(9), np.zeros(12)
            roi = new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
            info = new("sensor_msgs/CameraInfo", header, 24, 32, *lens, 0, 0, roi)
            image = new("sensor_msgs/Image", header, 24, 32, "rgb8", 0, 96, PICTURE.ravel())
            messages.update({"/cam/camera_info": info, "/cam/image_raw": image})
        for topic, message in messages.items():
            yield (
                topic,
                message.__msgtype__,
                time,
                STORE.serialize_cdr(message, message.__msgtype__),
            )


def write_folder(path, compression=None):
    is_versioned = "version" in inspect.signature(rosbag2.Writer).parameters
    bag = rosbag2.Writer(path, **({"version": 8} if is_versioned else {}))
    if compression:
        kinds = rosbag2.writer if is_versioned else bag
        bag.set_compression(kinds.CompressionMode[compression], kinds.CompressionFormat.ZSTD)
    with bag:
        connections = {}
        for topic, kind, time, data in entries():
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, kind, typestore=STORE)
            bag.write(connections[topic], time, data)
    return path


def write_mcap(path, content=None, encoding="cdr", **options):
    with path.open("wb") as file:
        writer, channels = McapWriter(file, chunk_size=8000, **options), {}
        writer.start("ros2")
        for topic, kind, time, data in content or entries():
            if topic not in channels:
                schema = writer.register_schema(kind, "ros2msg", b"")
                channels[topic] = writer.register_channel(topic, encoding, schema)
            writer.add_message(channels[topic], time, bytes(data), time)
        writer.finish()
    return path


def read(path):
    """Checks all that is read against the flight, and returns the count of images and warnings."""
    recording = Recording(path)
    posed = [(state, frame) for state, frame in recording.posed_sensors() if frame]
    for state, frame in posed:
        assert state.position == pytest.approx([frame.stamp - EPOCH / 1e9, 0, 1], abs=1e-5)
        assert np.array_equal(frame.image, PICTURE)
        assert (frame.camera.focal, frame.camera.distortion[0]) == ((20, 20), 0.1)
    return len(posed), "\n".join(recording.warnings())


@pytest.mark.parametrize("compression", [None, "FILE", "MESSAGE"])
def test_a_ros_2_folder_reads_however_it_is_named_and_is_left_alone(tmp_path, compression):
    folder = write_folder(tmp_path / "run", compression).rename(tmp_path / "run #1 ü?")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    for path in (folder, *before):
        assert read(path) == (20, "")
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


MCAPS = {
    "zstd": {},
    "lz4": {"compression": CompressionType.LZ4},
    "plain": {"compression": CompressionType.NONE},
    "no chunks": {"use_chunking": False},
    "no index": {"index_types": IndexType.NONE},
    "no message index": {"index_types": IndexType.CHUNK},
    "bare summary": {"repeat_channels": False, "repeat_schemas": False},
}


@pytest.mark.parametrize("options", MCAPS.values(), ids=MCAPS)
def test_mcap_reads_with_any_of_its_options_and_up_to_any_cut(tmp_path, options):
    path = write_mcap(tmp_path / "a.mcap", **options)
    assert read(path) == (20, "")
    whole, counts = path.read_bytes(), []
    for share in (0.25, 0.5, 0.75):
        path.write_bytes(whole[: int(share * len(whole))])
        count, warnings = read(path)
        assert "not closed" in warnings
        counts.append(count)
    assert counts == pytest.approx([5, 10, 15], abs=3)


def test_the_zeros_that_a_power_cut_leaves_are_not_read(tmp_path):
    whole = write_mcap(tmp_path / "a.mcap", compression=CompressionType.NONE).read_bytes()
    (tmp_path / "a.mcap").write_bytes(whole[: len(whole) // 2] + bytes(len(whole)))
    count, warnings = read(tmp_path / "a.mcap")
    assert 7 <= count <= 11
    assert "not closed" in warnings


def test_a_chunk_with_a_wrong_checksum_is_skipped(tmp_path):
    data = bytearray(write_mcap(tmp_path / "a.mcap", compression=CompressionType.NONE).read_bytes())
    data[data.index(PICTURE.tobytes(), len(data) // 2) + 9] ^= 1
    (tmp_path / "a.mcap").write_bytes(data)
    count, warnings = read(tmp_path / "a.mcap")
    assert 16 <= count < 20
    assert "skipped damaged chunks (1×)" in warnings


def test_the_parts_of_a_folder_are_joined_but_two_recordings_are_not(tmp_path):
    write_mcap(tmp_path / "run_9.mcap", entries(0, 50))
    packed = zstandard.compress(write_mcap(tmp_path / "run_10.mcap", entries(50)).read_bytes())
    (tmp_path / "run_10.mcap.zstd").write_bytes(packed)  # ROS 2's player leaves both
    assert read(tmp_path) == (20, "")
    write_mcap(tmp_path / "other.mcap")
    with pytest.raises(InputError, match=r"several recordings \(other.mcap, run_"):
        Recording(tmp_path)


def test_a_database_that_was_cut_short_and_has_no_metadata_is_read(tmp_path):
    (file,) = write_folder(tmp_path / "run").glob("*.db3")
    (tmp_path / "run/metadata.yaml").unlink()
    file.write_bytes(file.read_bytes()[: -5 * 4096])
    count, warnings = read(tmp_path / "run")
    assert 10 <= count < 20
    assert "not closed" in warnings


def test_messages_that_are_only_in_a_databases_log_are_read(tmp_path):
    (file,) = write_folder(tmp_path / "run").glob("*.db3")
    recorder = sqlite3.connect(file)
    recorder.executescript(
        "CREATE TABLE kept AS SELECT * FROM messages; DELETE FROM messages;"
        "PRAGMA journal_mode = WAL; INSERT INTO messages SELECT * FROM kept;"
    )
    assert read(file) == (20, "")
    recorder.close()


def test_another_encoding_and_a_chunk_past_the_limit_are_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="/tf is encoded as 'json'"):
        Recording(write_mcap(tmp_path / "a.mcap", encoding="json"))
    monkeypatch.setattr(container, "MAX_CHUNK_BYTES", 7000)
    with pytest.raises(InputError, match="chunk is larger than the limit"):
        Recording(write_mcap(tmp_path / "a.mcap"))


@pytest.mark.parametrize("kind", ["zstd", "no chunks", "db3"])
def test_random_damage_gives_messages_or_a_refusal(tmp_path, kind):
    if kind == "db3":
        (path,) = write_folder(tmp_path / "run").glob("*.db3")
    else:
        path = write_mcap(tmp_path / "a.mcap", entries(0, 30), **MCAPS[kind])
    whole, rng, survivors = path.read_bytes(), np.random.default_rng(1), 0
    for _ in range(25):
        data = np.frombuffer(whole, np.uint8).copy()
        places = np.r_[rng.integers(0, len(data), 4), rng.integers(-900, 400, 2)]
        places = rng.choice(places, rng.integers(1, 6))
        data[places] = rng.integers(0, 256, len(places))
        path.write_bytes(data.tobytes()[: rng.choice([len(data), rng.integers(len(data))])])
        try:
            with np.errstate(all="ignore"):
                survivors += any(isinstance(each, Frame) for each in Recording(path).sensors())
            bag = Bag(path)
            list(bag.messages(bag.counts))
        except InputError as error:
            assert str(error).startswith(str(path))
    assert survivors > 0
