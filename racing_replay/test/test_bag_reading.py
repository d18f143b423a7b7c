"""Bags that the rosbag library wrote, whole and damaged, read by our own reader."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rosbag")

import cv2
import lz4.frame
import rosbag
from genpy import Time
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import String

from racing_common.catalogue import find_track
from racing_common.errors import InputError
from racing_common.formats.track_file import load_track
from racing_common.messages.conversions import header, mission_message, state_message
from racing_common.mission import Mission, load_settings, load_vehicle
from racing_common.signals import Frame, State
from racing_replay.bags import container
from racing_replay.bags.recording import Recording
from racing_replay.bags.ros1 import BagFile
from racing_replay.bags.topics import TopicNames

PICTURE = np.random.default_rng(0).integers(0, 256, (48, 64, 3), np.uint8)


def odometry(stamp):
    """Flying along x at 1 m/s, so that x is the time."""
    level, forwards = np.array([1.0, 0, 0, 0]), np.array([1.0, 0, 0])
    return state_message(State(stamp, stamp * forwards, level, forwards, np.zeros(3)))


def image(stamp):
    return Image(header(stamp), 48, 64, "bgr8", False, 64 * 3, PICTURE[..., ::-1].tobytes())


def compressed(stamp):
    return CompressedImage(
        header(stamp), "png", cv2.imencode(".png", PICTURE[..., ::-1])[1].tobytes()
    )


def lens(focal):
    matrix = [focal, 0, 31.5, 0, focal, 23.5, 0, 0, 1]
    return CameraInfo(height=48, width=64, distortion_model="plumb_bob", D=[0.0] * 5, K=matrix)


def stream(topic, make, rate, start=1.0, end=3.0, delay=0.0):
    return [(stamp + delay, topic, make(stamp)) for stamp in np.arange(start, end, 1 / rate)]


def flight():
    entries = stream("/vio/odom", odometry, 50) + stream("/cam/image_raw", image, 10)
    return sorted([(1.05, "/cam/camera_info", lens(40)), *entries], key=lambda entry: entry[0])


def write(path, entries, compression="none"):
    with rosbag.Bag(str(path), "w", compression, chunk_threshold=20_000) as bag:
        for time, topic, message in entries:
            bag.write(topic, message, Time.from_sec(time))
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "flight.bag"


def frames(recording):
    return [item for item in recording.sensors() if isinstance(item, Frame)]


@pytest.mark.parametrize("compression", ["none", "bz2", "lz4"])
def test_the_messages_are_those_that_rosbag_reads(path, compression):
    by_topic = stream("/a", image, 10) + stream("/b", odometry, 50, start=1.001)
    bag = BagFile(write(path, by_topic, compression))
    with rosbag.Bag(str(path)) as reference:
        expected = [(t.to_sec(), name, m[1]) for name, m, t in reference.read_messages(raw=True)]
    assert [(m.time, m.topic.name, m.data) for m in bag.messages(bag.counts)] == expected
    assert {topic.name: count for topic, count in bag.counts.items()} == {"/a": 20, "/b": 100}
    assert bag.span == (expected[0][0], expected[-1][0])


def test_a_strangers_topics_are_found_by_type(path):
    others = [
        (1.0, "/cam/depth/image_raw", image(1)),
        (1.0, "/cam/image_raw/compressed", compressed(1)),
        (1.0, "/down/camera_info", lens(99)),
        (1.0, "/groundtruth/odometry", odometry(1)),
    ]
    recording = Recording(write(path, others + flight()))
    found = frames(recording)
    assert (recording.odometry_topic.name, recording.mission) == ("/vio/odom", None)
    assert len(found) == recording.image_count == 20
    assert np.array_equal(found[0].image, PICTURE)
    assert found[0].camera.focal == (40, 40)  # though the calibration came after that image
    assert recording.warnings() == []


def test_the_calibration_that_the_flight_used_comes_first(path):
    write(path, [(1.0, "/drone/calibration", lens(55)), *flight()])
    assert frames(Recording(path))[-1].camera.focal == (55, 55)
    assert frames(Recording(path, TopicNames(image="/cam/image_raw")))[-1].camera.focal == (40, 40)


def test_two_cameras_need_a_flag(path):
    write(path, flight() + stream("/down/image/compressed", compressed, 2))
    with pytest.raises(InputError, match=r"/cam/image_raw, /down/image/compressed with --image-t"):
        Recording(path)
    with pytest.raises(InputError, match=r"no calibration beside its images \(give --camera"):
        frames(Recording(path, TopicNames(image="down/image/compressed")))
    found = frames(Recording(path, TopicNames("down/image/compressed", "/cam/camera_info")))
    assert len(found) == 4
    assert np.array_equal(found[0].image, PICTURE)


def test_our_own_bag_gives_its_mission_and_the_odometry_beside_it(path):
    settings = load_settings()
    settings = replace(settings, race=replace(settings.race, laps=7))
    mission = Mission(load_track(find_track("hall")), load_vehicle(), settings)
    ours = [(1.0, "/uav/mission", mission_message(mission)), (1.0, "/uav/odometry", odometry(1))]
    recording = Recording(write(path, ours + flight()))
    assert recording.odometry_topic.name == "/uav/odometry"
    assert recording.mission.to_texts() == mission.to_texts()


@pytest.mark.parametrize(
    "entries, names, words",
    [
        ([], None, "holds no messages"),
        ([(1.0, "/chat", String("hi"))], None, "no onboard odometry.*no camera.*/chat  std_msgs/S"),
        (flight(), TopicNames(odometry="/odom"), "on /odom.*/vio/odom  nav_msgs/Odometry  100 m"),
    ],
)
def test_a_bag_without_the_topics_is_listed(path, entries, names, words):
    with pytest.raises(InputError, match=f"(?s)flight.bag.*{words}"):
        Recording(write(path, entries), names)


@pytest.mark.parametrize(
    "content, words",
    [
        (b"", "empty"),
        (b"a: 1", "not a ROS 1"),
        (b"\x89MCAP0\r\n", "no messages"),
        (b"#ROSBAG V2.0\n", "ends"),
    ],
)
def test_other_files_are_named_for_what_they_are(path, content, words):
    path.write_bytes(content)
    with pytest.raises(InputError, match=words):
        Recording(path)


@pytest.mark.parametrize(
    "name, words", [("metadata.yaml", "no .mcap or .db3"), ("a.bag", "a folder")]
)
def test_a_folder_is_named_for_what_it_is(tmp_path, name, words):
    (tmp_path / name).touch()
    with pytest.raises(InputError, match=words):
        Recording(tmp_path)


@pytest.mark.parametrize("compression", ["none", "bz2", "lz4"])
def test_a_chunk_past_the_limit_is_not_called_damage(path, monkeypatch, compression):
    write(path, flight(), compression)
    monkeypatch.setattr(container, "MAX_CHUNK_BYTES", 19_000)
    with pytest.raises(InputError, match="chunk is larger than the limit"):
        frames(Recording(path))


def test_lz4_chunks_of_other_writers_are_read(path, monkeypatch):
    """rosbags-convert uses the lz4 package's defaults: linked blocks, a size and no checksum."""

    class Compressor:
        content = b""

        def compress(self, data):
            self.content += data
            return b""

        def flush(self):
            return lz4.frame.compress(self.content)

    monkeypatch.setattr(rosbag.bag.roslz4, "LZ4Compressor", Compressor)
    recording = Recording(write(path, flight(), "lz4"))
    assert (len(frames(recording)), recording.warnings()) == (20, [])


@pytest.mark.parametrize("compression, least", [("none", 120), ("bz2", 100), ("lz4", 100)])
def test_a_crashed_recorders_bag_is_read_and_left_as_it_was(path, tmp_path, compression, least):
    with rosbag.Bag(str(tmp_path / "live.bag"), "w", compression, chunk_threshold=25_000) as bag:
        for time, topic, message in flight():
            bag.write(topic, message, Time.from_sec(time))
        bag._file.flush()
        left_by_the_crash = (tmp_path / "live.bag").read_bytes()[:-10]
    path.write_bytes(left_by_the_crash)
    with pytest.raises(rosbag.ROSBagUnindexedException):
        rosbag.Bag(str(path))
    recording = Recording(path)
    assert sum(recording.bag.counts.values()) >= least
    assert len(list(recording.sensors())) == sum(recording.bag.counts.values()) - 1
    assert "not closed" in recording.warnings()[0]
    assert path.read_bytes() == left_by_the_crash


@pytest.mark.parametrize("compression", ["none", "bz2", "lz4"])
def test_random_damage_gives_messages_or_a_refusal(path, compression):
    whole, rng = write(path, flight()[:30], compression).read_bytes(), np.random.default_rng(1)
    survivors = 0
    for _ in range(60):
        data = np.frombuffer(whole, np.uint8).copy()
        hits = rng.integers(1, 24)
        data[rng.integers(0, len(data), hits)] = rng.integers(0, 256, hits)
        path.write_bytes(data.tobytes()[: rng.choice([len(data), rng.integers(len(data))])])
        try:
            survivors += len(list(Recording(path).posed_sensors())) > 0
        except InputError as error:
            assert str(error).startswith(str(path))
    assert survivors > 0


def test_images_wait_for_late_odometry_and_gaps_are_reported(path):
    late = stream("/odom", odometry, 30, 1, 2, 0.2) + stream("/odom", odometry, 30, 3, 4, 0.2)
    broken = [
        (1.5, "/odom", odometry(1.3)),
        (1.5, "/image", Image(header=header(1.5), encoding="rgb8", height=9, width=9)),
    ]
    broken.append((1.0, "/camera_info", lens(40)))
    broken[0][2].pose.pose.position.x = np.nan
    recording = Recording(write(path, late + broken + stream("/image", image, 10, 1.05, 3.9)))
    posed = [(state, frame) for state, frame in recording.posed_sensors() if frame]
    assert len(posed) == 10 + 9
    assert all(state.position[0] == pytest.approx(frame.stamp) for state, frame in posed)
    warnings = "\n".join(recording.warnings())
    for words in ("gaps of over 0.5 s on /odom (1×)", "stamp (10×)", "finite", "skipped on /image"):
        assert words in warnings


def test_memory_does_not_grow_with_the_bag(tmp_path):
    def peak(seconds):
        message = odometry(1)
        entries = [(1 + tick / 100, "/odom", message) for tick in range(100 * seconds)]
        with rosbag.Bag(str(tmp_path / "long.bag"), "w") as bag:
            for time, topic, message in entries:
                bag.write(topic, message, Time.from_sec(time))
        tracemalloc.start()
        bag = BagFile(tmp_path / "long.bag")
        assert sum(1 for _ in bag.messages(bag.counts)) == len(entries)
        result = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return result

    assert peak(120) < 1.1 * peak(30)
