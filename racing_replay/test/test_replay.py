"""Replaying a lockstep flight's bag, and the same flight as a stranger would have recorded it."""

import csv
from collections import Counter

import numpy as np
import pytest

pytest.importorskip("rosbag")

import cv2
import rosbag
from genpy import Duration
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import CompressedImage
from std_msgs.msg import Float64

from racing_bringup.cli import main
from racing_common.anchor import Anchor, estimated_track, frame_poses
from racing_common.formats.track_file import load_track
from racing_common.messages import conversions
from racing_common.messages.images import image_from
from racing_common.signals import Command, Imu, Phase
from racing_replay import summary
from racing_replay.bags.source import Changes, Source
from racing_replay.bags.topics import TopicNames
from racing_replay.bags.writer import recording
from racing_replay.offline import Replay
from racing_sim.lockstep import Lockstep
from racing_sim.scenario import make_scenario

NS = "/hummingbird/"


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """The bag of a flight that is cut short after gate 1, and that flight."""
    bag = tmp_path_factory.mktemp("flight") / "flight.bag"
    scenario = make_scenario({"track": "hall", "displace": 1, "speed": 4, "seed": 1})
    with recording(bag, scenario) as listener:
        flight = Lockstep(scenario, listener)
        while flight.log.referee.outcome is None and flight.now < 15:
            flight.step()
            if (
                flight.log.referee.pass_times
                and flight.now > flight.log.referee.pass_times[0] + 0.3
            ):
                break
    flight.simulator.close()
    return bag, flight


def positions(track):
    return frame_poses(track)[:, :3]


def flights_map(flight):
    return positions(estimated_track(flight.scenario.mission.track, flight.log.gate_map))


def rewritten(bag, path, change):
    """A copy in which ``change(topic, message)`` gives each new topic and message, or None."""
    with rosbag.Bag(str(bag)) as old, rosbag.Bag(str(path), "w") as new:
        for topic, message, time in old:
            changed = change(topic[len(NS) :], message)
            if changed:
                new.write(*changed, time)
    return path


def replayed(bag, every_image=False, **changes):
    replay = Replay(Source(bag, TopicNames(), Changes(**changes)), None, every_image)
    return replay.trace, list(replay.images())


def test_the_command_gives_the_flights_map_and_explains_it(flown, tmp_path, capsys):
    bag, flight = flown
    assert main(["replay", str(bag), "--out", str(tmp_path)]) == 0
    found = positions(load_track(tmp_path / "map.yaml"))
    np.testing.assert_allclose(found, flights_map(flight), atol=0.005)
    assert np.linalg.norm(found[0] - positions(flight.scenario.world)[0]) < 0.25
    assert "flight: passed 1 of 25 gates by its map, and gate 2 was next" in capsys.readouterr().out

    with (tmp_path / "measurements.csv").open() as file:
        fates = Counter((row["gate"], row["verdict"]) for row in csv.DictReader(file))
    assert fates["1", "used"] > 30
    assert fates["1", "seen only once"] >= 1
    video = cv2.VideoCapture(str(tmp_path / "video.mp4"))
    assert video.get(cv2.CAP_PROP_FRAME_COUNT) == pytest.approx(30 * flight.now, abs=3)
    assert video.get(cv2.CAP_PROP_FPS) == 30
    assert cv2.imread(str(tmp_path / "report.png")).shape[1] == 1600


def test_it_is_repeatable_and_the_controller_flies_along(flown):
    (first, _), (second, _) = replayed(flown[0]), replayed(flown[0])
    assert np.array_equal(first.replayed.gate_map.poses, second.replayed.gate_map.poses)
    assert [s.phase for _, s in first.replayed.phases] == [Phase.IDLE, Phase.TAKEOFF, Phase.RACE]
    assert 0 < first.replayed.tracking_error.values.max() < 0.5
    assert np.median(first.image_age.values) == pytest.approx(Lockstep.camera_delay, abs=0.006)
    (crossing,) = first.crossings
    assert crossing.time == pytest.approx(flown[1].log.referee.pass_times[0], abs=0.1)
    estimate, real = first.replayed.gates.values[-1, 0, 0], first.real_gates.values[-1, 0]
    assert np.linalg.norm(estimate - real) < 0.25 < np.linalg.norm(real)


def test_changed_settings_show_against_the_recording(flown, tmp_path):
    (tmp_path / "short.yaml").write_text("mapping: {max_range: 0.1}")
    trace, _ = replayed(flown[0], settings=tmp_path / "short.yaml")
    assert trace.mission.settings.race.speed == 4  # the rest stays as it was recorded
    row = dict(zip(summary.COLUMNS, summary.gate_rows(trace)[0]))
    assert (row["used"], row["mostly as"]) == ("0", "out of range")
    assert float(row["vs flight (m)"]) > 0.4


def test_only_the_images_that_the_flight_had_time_for_are_used(flown, tmp_path):
    kept = []

    def slower(topic, message):
        if topic == "gate_measurements":
            if round(message.header.stamp.to_sec() * 30) % 10:
                return None
            kept.append(message.header.stamp.to_sec())
        return NS + topic, message

    bag = rewritten(flown[0], tmp_path / "slow.bag", slower)
    assert [image.frame.stamp for image in replayed(bag)[1]] == kept
    assert len(replayed(bag, every_image=True)[1]) > 9 * len(kept)


def test_a_strangers_bag_is_anchored_at_the_start(flown, tmp_path, capsys):
    elsewhere = Anchor(2.0, np.array([40.0, -7.0, -1.0]))

    def strange(topic, message):
        if topic == "odometry":
            return "/vio", conversions.state_message(
                elsewhere.state(conversions.state_from(message))
            )
        if topic == "camera/image_raw":
            jpeg = cv2.imencode(".jpg", image_from(message)[..., ::-1])[1].tobytes()
            return "/eye/image/compressed", CompressedImage(message.header, "jpeg", jpeg)
        return ("/eye/camera_info", message) if topic == "camera/camera_info" else None

    bag = rewritten(flown[0], tmp_path / "strange $x^.bag", strange)
    command = ["replay", str(bag), "--out", str(tmp_path), "--no-video"]
    assert main(command) == 2
    assert "--track" in capsys.readouterr().err
    assert main([*command, "--track", "hall"]) == 0
    found = positions(load_track(tmp_path / "map.yaml"))
    assert np.linalg.norm(found[0] - flights_map(flown[1])[0]) < 0.15
    assert not (tmp_path / "video.mp4").exists()


def test_ned_poses_and_a_camera_on_its_uptime_give_the_same_gate(flown, tmp_path, capsys):
    def strange(topic, message):
        if topic == "odometry":
            pose = message.pose.pose
            for part in (pose.position, pose.orientation):
                part.y, part.z = -part.y, -part.z
            return "/mocap", PoseStamped(message.header, pose)
        message.header.stamp += Duration(500)
        is_kept = round(message.header.stamp.to_sec() * 30) % 2
        return (topic, message) if topic.startswith("camera/") and is_kept else None

    def sensors_only(topic, message):
        return strange(topic, message) if topic.split("/")[0] in ("odometry", "camera") else None

    bag, found = rewritten(flown[0], tmp_path / "ned.bag", sensors_only), tmp_path / "map.yaml"
    assert main(["replay", str(bag), "--out", str(tmp_path), "--no-video", "--track", "hall"]) == 0
    assert np.linalg.norm(positions(load_track(found))[0] - flights_map(flown[1])[0]) < 0.15
    warnings = capsys.readouterr().err
    assert "clock offset" in warnings and "--odometry-axes ned" in warnings


def test_the_time_shift_that_the_flight_applied_is_applied_again(flown, tmp_path):
    def late(topic, message):
        if topic == "camera/image_raw":
            message.header.stamp += Duration.from_sec(0.05)
        return (NS + "time_shift", Float64(-0.05)) if topic == "world" else (NS + topic, message)

    source = Source(rewritten(flown[0], tmp_path / "late.bag", late), TopicNames(), Changes())
    image = next(Replay(source, None).images())
    plain = next(Replay(Source(flown[0], TopicNames(), Changes()), None).images())
    assert image.frame.stamp == pytest.approx(plain.frame.stamp)


def test_the_gates_replay_a_flight_that_never_rested(flown, tmp_path, capsys):
    def bare(topic, message):
        if topic not in ("odometry", "imu", "mission", "camera/camera_info", "camera/image_raw"):
            return None
        if topic == "camera/image_raw" and round(message.header.stamp.to_sec() * 30) % 2:
            return None
        return NS + topic, message

    bag = rewritten(flown[0], tmp_path / "bare.bag", bare)
    command = ["replay", str(bag), "--out", str(tmp_path), "--no-video"]
    assert main([*command, "--odometry-source", "gates", "--memory", str(tmp_path / "heats")]) == 0
    said = capsys.readouterr()
    assert "replay: passed 1 of 25 gates" in said.out
    assert "shows no rest before the vehicle moves" in said.err
    assert "holds no race" in said.err and not (tmp_path / "heats").exists()


def test_the_imu_and_the_commands_are_among_the_events(flown):
    events = [event for _, event in Source(flown[0], TopicNames(), Changes()).events()]
    forces = [event.specific_force_body[2] for event in events if isinstance(event, Imu)]
    thrusts = [event.thrust for event in events if isinstance(event, Command)]
    mass = flown[1].scenario.mission.vehicle.mass
    assert np.median(forces) == pytest.approx(np.median(thrusts) / mass, rel=0.1)


def test_a_bag_without_a_calibration_asks_for_one(flown, tmp_path, capsys):
    def blind(topic, message):
        return None if topic == "camera/camera_info" else (NS + topic, message)

    bag = rewritten(flown[0], tmp_path / "bare.bag", blind)
    assert main(["replay", str(bag), "--out", str(tmp_path / "out")]) == 2
    assert "--camera FILE" in capsys.readouterr().err
    assert not list((tmp_path / "out").iterdir())


def test_a_flights_own_results_are_not_overwritten(flown, tmp_path, capsys):
    (tmp_path / "result.json").write_text("{}")
    assert main(["replay", str(flown[0]), "--out", str(tmp_path)]) == 2
    assert "choose another --out" in capsys.readouterr().err
