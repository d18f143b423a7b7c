"""map and calibrate on bags of a made-up flight, whose images only number their detections."""

from dataclasses import replace

import numpy as np
import pytest
from made_up_flight import MISSION, TRACK, VEHICLE, Flight

from racing_bringup.cli import main
from racing_common.camera import Camera
from racing_common.formats.track_file import load_track
from racing_common.messages.camera_info import camera_info_message
from racing_common.messages.conversions import imu_message, state_message
from racing_common.messages.images import image_message
from racing_common.messages.topics import messages_for
from racing_common.mission import load_vehicle
from racing_common.room import Obstacle, Room
from racing_common.signals import Command
from racing_replay.bags.writer import open_bag

EPOCH, LENS = 1000.0, Camera.pinhole(32, 24)


class Numbered:
    """A detector that looks its answer up."""

    images = ()

    def __init__(self, weights=None):
        pass

    def detect(self, image, camera, mount, gate_size):
        return self.images[image.flat[0]].gates


@pytest.fixture
def record(tmp_path, monkeypatch):
    for command in ("map", "calibrate"):
        monkeypatch.setattr(
            f"racing_bringup.commands.{command}.make_detector", lambda *_: Numbered()
        )

    def record(flight, states=None, samples=(), ours=(), has_camera=True):
        def later(signal):
            return replace(signal, stamp=signal.stamp + EPOCH)

        monkeypatch.setattr(Numbered, "images", flight.images() if has_camera else [])
        rows = [
            (it.stamp, "odometry", state_message(later(it))) for it in states or flight.states()
        ]
        rows += [(it.stamp, "imu", imu_message(later(it))) for it in samples]
        for number, image in enumerate(Numbered.images):
            picture = image_message(np.full((24, 32), number, np.uint8), EPOCH + image.stamp)
            rows.append((image.stamp, "camera/image_raw", picture))
        rows += [(0, "camera/camera_info", camera_info_message(LENS, EPOCH))] * has_camera
        for stamp, topic, value in ours:
            rows += [(stamp, *each) for each in messages_for(topic, EPOCH + stamp, value).items()]
        with open_bag(tmp_path / "flight.bag") as write:
            for stamp, topic, message in sorted(rows, key=lambda row: row[0]):
                write(f"/drone/{topic}", EPOCH + stamp, message)
        return str(tmp_path / "flight.bag")

    return record


def positions(track):
    return np.array([gate.position for gate in track.gates])


def test_map_keeps_what_the_recording_states_and_takes_settings(record, tmp_path, capsys):
    room = Room(np.array([[-2.0, -3], [25, -3], [25, 6], [-2, 6]]), 5.0)
    gates = tuple(replace(gate, frame_width=0.3) for gate in TRACK.gates)
    pillar = Obstacle(np.array([9.0, -2]), 0.2, 5.0)
    track = replace(TRACK, gates=gates, room=room, obstacles=(pillar,))
    bag = record(Flight(rate=5), ours=[(0, "mission", replace(MISSION, track=track))])
    command = ["map", bag, "--out", str(tmp_path / "map.yaml"), "--force"]
    assert main(command) == 0
    found, said = load_track(tmp_path / "map.yaml"), capsys.readouterr()
    np.testing.assert_allclose(positions(found), positions(TRACK), atol=0.05)
    np.testing.assert_allclose(found.room.corners, room.corners)
    assert (found.obstacles[0].radius, found.gates[1].frame_width) == (0.2, 0.3)
    assert "camera: tilt 20" in said.out and "warning" not in said.out + said.err

    (tmp_path / "near.yaml").write_text("mapping: {max_range: 0.1}")
    assert main([*command, "--settings", str(tmp_path / "near.yaml")]) == 2
    assert "with 0 gates in sight" in capsys.readouterr().err


def test_map_names_the_quaternions_order_and_not_the_axes(record, tmp_path, capsys):
    flight = Flight(rate=5)
    states = [replace(it, orientation=np.roll(it.orientation, 1)) for it in flight.states()]
    assert main(["map", record(flight, states), "--out", str(tmp_path / "map.yaml")]) == 0
    said = capsys.readouterr()
    assert "wrong order" in said.out and "--odometry-axes" not in said.out + said.err
    np.testing.assert_allclose(
        positions(load_track(tmp_path / "map.yaml")), positions(TRACK), atol=0.05
    )


def calibrate(bag, folder):
    return main(["calibrate", bag, "--vehicle", "hummingbird", "--out", str(folder / "new.yaml")])


def test_calibrate_writes_a_long_delay(record, tmp_path):
    assert calibrate(record(Flight(late=0.128, rate=5)), tmp_path) == 0
    offset = load_vehicle(tmp_path / "new.yaml").camera.time_offset
    assert offset == pytest.approx(-0.128, abs=0.005)


def test_calibrate_refuses_a_gyroscope_in_degrees(record, tmp_path, capsys):
    samples = [replace(it, rates_body=np.degrees(it.rates_body)) for it in Flight().samples()]
    assert calibrate(record(Flight(), samples=samples, has_camera=False), tmp_path) == 2
    assert "the gyroscope is in deg/s" in capsys.readouterr().err


@pytest.mark.parametrize("early", [0.0, 1.7])
def test_calibrate_fits_a_log_with_no_camera_and_names_one_out_of_step(
    record, tmp_path, capsys, early
):
    """The rotors give 0.8 of what is asked, and turns follow their commands after 50 ms."""
    flight, commands = Flight(times=np.arange(0, 14, 0.01)), []
    for imu in flight.samples():
        stamp, thrust = imu.stamp - 0.05 - early, VEHICLE.mass * imu.specific_force_body[2] / 0.8
        commands.append(
            (stamp, "command/rate_thrust", Command(EPOCH + stamp, thrust, imu.rates_body))
        )
    assert calibrate(record(flight, ours=commands, has_camera=False), tmp_path) == 0
    assert load_vehicle(tmp_path / "new.yaml").air.thrust_scale == pytest.approx(0.8, abs=0.03)
    assert ("s too early for the odometry" in capsys.readouterr().err) == bool(early)
