"""One short flight, recorded as different drivers would, must always read as the same flight."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rosbag")

import rosbag
import yaml
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Transform, TransformStamped
from sensor_msgs.msg import RegionOfInterest
from tf2_msgs.msg import TFMessage

from racing_bringup.cli import main
from racing_common.anchor import Anchor
from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.formats.schema import to_plain
from racing_common.geometry import GRAVITY, UP, quaternion_from_euler, quaternion_product
from racing_common.messages.camera_info import camera_info_message
from racing_common.messages.conversions import header, imu_message, state_message
from racing_common.messages.images import image_message
from racing_common.mission import load_vehicle
from racing_common.signals import Imu, State
from racing_replay.bags.recording import Recording
from racing_replay.bags.source import Changes, Source
from racing_replay.bags.topics import TopicNames

EPOCH = 1.7e9
LENS = Camera(32, 24, (20.0, 20.0), (15.5, 11.5))
PICTURE = np.full((24, 32), 90, np.uint8)
IMAGE_TIMES = np.arange(0.11, 3.9, 0.1)
KALIBR = {"intrinsics": [20, 20, 15.5, 11.5], "resolution": [32, 24]}
KALIBR.update(distortion_model="radtan", distortion_coeffs=[0, 0, 0, 0])


def flying(t, leans=True):
    """A climbing circle at 3 m/s, banked as a multirotor must be, or level as if carried."""
    position = np.array([3 * np.sin(t), 3 - 3 * np.cos(t), 0.4 * t])
    orientation = quaternion_from_euler(roll=-np.arctan(3 / GRAVITY) * leans, yaw=t)
    state = State(
        EPOCH + t, position, orientation, np.array([3 * np.cos(t), 3 * np.sin(t), 0.4]), UP
    )
    return replace(state, rates_body=UP @ state.rotation)


def odometry(state, frame="odom"):
    return "/odom", state_message(state, frame)


def pose(state):
    return "/mocap/pose", PoseStamped(header(state.stamp), state_message(state).pose.pose)


def transform(state, parent="odom", child="base_link"):
    sent = state_message(state).pose.pose
    return TransformStamped(
        header(state.stamp, parent), child, Transform(sent.position, sent.orientation)
    )


def tf(state):
    gate = replace(state, position=UP)
    return "/tf", TFMessage([transform(gate, child="gate"), transform(state)])


def ned(state):
    flip = np.array([1, -1, -1])
    vectors = state.position * flip, state.orientation * (1, *flip), state.velocity * flip
    return State(state.stamp, *vectors, state.rates_body * flip)


def y_up(state):
    def turned(x, y, z):
        return np.array([x, z, -y])

    orientation = np.r_[state.orientation[0], turned(*state.orientation[1:])]
    return replace(state, position=turned(*state.position), orientation=orientation)


def frd_body(state):
    return replace(state, orientation=quaternion_product(state.orientation, np.eye(4)[1]))


def reset(state):
    return Anchor(2.0, np.array([5.0, 1, -2])).state(state) if state.stamp > EPOCH + 2.01 else state


@pytest.fixture
def record(tmp_path):
    def record(poses=odometry, leans=True, topic="image_raw", info=None, late=0.0, **more):
        entries = [(t, *poses(flying(t, leans))) for t in np.arange(0, 4, 0.02)]
        entries += [
            (t, f"/cam/{topic}", image_message(PICTURE, EPOCH + t + late)) for t in IMAGE_TIMES
        ]
        entries += [(0, "/cam/camera_info", info or camera_info_message(LENS, EPOCH))]
        entries += more.get("others", [])
        paths = [tmp_path / f"{part}.bag" for part in range(more.get("parts", 1))]
        for part, path in enumerate(paths):
            with rosbag.Bag(str(path), "w") as bag:
                for t, name, message in sorted(entries, key=lambda entry: entry[0]):
                    if int(t / 4 * len(paths)) == part:
                        bag.write(name, message, header(EPOCH + t + more.get("recorder", 0)).stamp)
        return paths

    return record


@pytest.fixture
def camchain(tmp_path):
    def camchain(*cameras):
        content = {f"cam{n}": {**KALIBR, **camera} for n, camera in enumerate(cameras)}
        (tmp_path / "camchain.yaml").write_text(yaml.dump(content))
        return tmp_path / "camchain.yaml"

    return camchain


def check(recording, leans=True):
    """Asserts that it is the flight, and returns its warnings."""
    posed = [(state, frame) for state, frame in recording.posed_sensors() if frame]
    assert [frame.stamp - EPOCH for _, frame in posed] == pytest.approx(IMAGE_TIMES, abs=1e-3)
    for (state, frame), t in zip(posed, IMAGE_TIMES):
        true = flying(t, leans)
        assert frame.camera == LENS
        assert state.position == pytest.approx(true.position, abs=0.01)
        assert state.rotation == pytest.approx(true.rotation, abs=0.01)
        assert state.velocity == pytest.approx(true.velocity, abs=0.1 if t > 0.3 else 4)
    return "\n".join(recording.warnings())


POSES = {
    "odometry": (odometry, ""),
    "no twist": (lambda s: odometry(replace(s, velocity=0 * UP, rates_body=0 * UP)), ""),
    "twist in the world": (lambda s: odometry(replace(s, velocity=s.rotation @ s.velocity)), ""),
    "pose": (pose, ""),
    "pose with covariance": (
        lambda s: ("/p", PoseWithCovarianceStamped(header(s.stamp), state_message(s).pose)),
        "",
    ),
    "transform": (lambda s: ("/vicon/quad/quad", transform(s, "world", "vicon/quad")), ""),
    "tf": (tf, ""),
    "ned": (lambda s: odometry(ned(s), "odom_ned"), "--odometry-axes ned"),
    "unnamed ned": (lambda s: pose(ned(s)), "--odometry-axes ned"),
    "frd body": (lambda s: pose(frd_body(s)), "--odometry-axes enu/frd"),
    "reset": (lambda s: odometry(reset(s)), "jumps by"),
    "reset of poses": (lambda s: pose(reset(s)), "the jump was taken out"),
    "no stamps": (lambda s: pose(replace(s, stamp=0.0)), "has no stamps"),
    "uptime": (lambda s: pose(replace(s, stamp=s.stamp - EPOCH + 80)), "clock offset"),
}


@pytest.mark.parametrize(("poses", "words"), POSES.values(), ids=POSES)
def test_each_source_of_poses_gives_the_flight(record, poses, words):
    warnings = check(Recording(record(poses)))
    assert words in warnings and bool(words) == bool(warnings)


@pytest.mark.parametrize(
    ("change", "leans", "words", "axes"),
    [
        (ned, False, "north-east-down", "ned"),
        (frd_body, False, "doesn't point up", "enu/frd"),
        (y_up, False, "turns about y", "fur"),
        (y_up, True, r"up is \+y", "fur"),
    ],
)
def test_axes_in_doubt_are_refused_with_the_option(record, change, leans, words, axes):
    paths = record(lambda state: pose(change(state)), leans)
    with pytest.raises(InputError, match=rf"0\.bag: /mocap/pose: .*{words}.*--odometry-axes"):
        Recording(paths)
    assert check(Recording(paths, TopicNames(odometry_axes=axes)), leans) == ""


def test_a_frames_name_settles_the_axes_of_a_carried_vehicle(record):
    check(Recording(record(lambda state: odometry(ned(state), "local_ned"), False)), False)


def test_millimetres_are_refused(record):
    with pytest.raises(InputError, match="must be in metres"):
        Recording(record(lambda state: pose(replace(state, position=1000 * state.position))))


def test_a_tracked_marker_and_a_static_transform_give_the_body(record):
    def marker(state):
        above = replace(state, position=state.position + state.rotation @ (0.1 * UP))
        return "/tf", TFMessage([transform(above, "world", "marker")])

    below = State(EPOCH, -0.1 * UP, quaternion_from_euler(), UP, UP)
    static = [(0, "/tf_static", TFMessage([transform(below, "marker", "base_link")]))]
    assert check(Recording(record(marker, others=static))) == ""


def test_the_vehicle_files_odometry_mount_is_applied(record, tmp_path):
    vehicle = load_vehicle("upboard")
    hardware = replace(vehicle.hardware, odometry_mount=Mount((0.0, 0.0, 0.1)))
    (tmp_path / "drone.yaml").write_text(yaml.dump(to_plain(replace(vehicle, hardware=hardware))))
    above = record(lambda s: pose(replace(s, position=s.position + s.rotation @ (0.1 * UP))))
    recording = Recording(above)
    recording.vehicle(str(tmp_path / "drone.yaml"))
    check(recording)


def test_among_tracked_bodies_the_user_names_the_vehicle(record):
    def two(state):
        return "/tf", TFMessage([transform(state, child="quad"), transform(state, child="wand")])

    with pytest.raises(InputError, match="one of quad, wand with --body-frame"):
        Recording(record(two))
    check(Recording(record(two), TopicNames(body_frame="quad")))


def test_the_parts_of_a_split_bag_are_one_recording(record):
    paths = record(parts=3)
    assert check(Recording([paths[2], paths[0], paths[1], paths[0]])) == ""
    paths[1].rename(paths[2])
    record(recorder=60)
    with pytest.raises(InputError, match="give all the parts of one recording"):
        Recording(paths[::2])


def test_a_camera_on_its_uptime_is_named_and_mended(record):
    assert "1,699,999,500.0 s behind" in check(Recording(record(late=500 - EPOCH)))


def test_a_recorder_with_another_clock_changes_nothing(record):
    assert check(Recording(record(recorder=-42.0))) == ""


def test_a_calibrations_time_shift_is_applied_once(record, camchain):
    file = camchain({"timeshift_cam_imu": -0.1})
    assert check(Recording(record(late=0.1), calibration=file)) == ""


def test_the_camchains_camera_is_that_of_the_topic(record, camchain):
    down = {"intrinsics": [12, 12, 15.5, 11.5], "rostopic": "/down/image_raw"}
    check(Recording(record(), calibration=camchain(down, {"rostopic": "/cam/image_raw"})))


def test_a_calibrations_mount_is_used_or_its_disagreement_is_told(record, camchain):
    upside_down = [[0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1]]
    recording = Recording(record(), calibration=camchain({"T_cam_imu": upside_down}))
    assert abs(recording.vehicle(None).camera.mount.roll_deg) == 180
    assert recording.vehicle("hummingbird").camera.mount.roll_deg == 0
    assert "disagrees with the vehicle file" in recording.warnings()[-1]


def test_rectified_images_take_the_projection(record):
    info = camera_info_message(LENS, EPOCH)
    info.K[:6], info.D = [24, 0, 15, 0, 24, 12], np.array([-0.3, 0.1, 0, 0, 0])
    assert check(Recording(record(topic="image_rect", info=info))) == ""


@pytest.mark.parametrize(
    ("sensor", "roi"),
    [
        (Camera(64, 48, (40, 40), (31.5, 23.5)), RegionOfInterest()),
        (Camera(80, 60, (40, 40), (41.5, 27.5)), RegionOfInterest(10, 4, 48, 64, False)),
        (LENS, RegionOfInterest()),  # from a driver that has binned K itself
    ],
)
def test_binned_and_cropped_images_follow_rep_104(record, sensor, roi):
    info = camera_info_message(sensor, EPOCH)
    info.binning_x, info.binning_y, info.roi = 2, 2, roi
    assert check(Recording(record(info=info))) == ""


def test_a_calibration_file_replaces_a_stale_camera_info(record, camchain):
    paths = record(info=camera_info_message(replace(LENS, centre=(31.5, 23.5)), EPOCH))
    with pytest.raises(InputError, match="were the images resized"):
        check(Recording(paths))
    assert check(Recording(paths, calibration=camchain({}))) == ""


@pytest.mark.parametrize("flip", [1, -1])
def test_a_strangers_imu_is_turned_upright(record, flip):
    sample = Imu(EPOCH + 1, np.array([0.1, 0.2 * flip, 0]), GRAVITY * UP * flip)
    source = Source(
        record(others=[(1, "/imu", imu_message(sample))]), TopicNames(), Changes("oval")
    )
    (imu,) = (event for _, event in source.events() if isinstance(event, Imu))
    assert (imu.rates_body[1], imu.specific_force_body[2]) == (0.2, GRAVITY)


@pytest.mark.parametrize("command", [["map"], ["replay", "--track", "oval"]])
def test_a_bag_without_one_readable_image_fails_with_the_cause(record, tmp_path, capsys, command):
    depth = image_message(PICTURE, EPOCH + 1)
    depth.encoding = "32FC1"
    (path,) = record(others=[(1, "/cam/odd", depth)])
    flags = ["--image-topic", "/cam/odd", "--out", str(tmp_path / "out.yaml")]
    assert main([*command, str(path), *flags]) == 2
    assert "('32FC1') can't be read: this encoding is not supported" in capsys.readouterr().err
