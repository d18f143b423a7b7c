"""The links that need no ROS, against their stand-ins, through real ports."""

import contextlib
import random
import socket
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from racing_common.errors import InputError
from racing_common.link_status import Authority
from racing_common.signals import Command, Imu
from racing_onboard.autopilots.registry import open_link
from racing_onboard.options import load_mission
from racing_sim.stand_in.autopilot import Aircraft, Radio
from racing_sim.stand_in.registry import serve

RACER = load_mission({"track": "hall", "vehicle": "racer"}, Path()).vehicle
VEHICLE = replace(RACER, hardware=replace(RACER.hardware, request_channel=8))
HOVER, RATES, FORCE = 9.5, np.array([1.0, -2.0, 0.5]), np.array([1.0, -2.0, 9.5])
each_link = pytest.mark.parametrize("name", ["betaflight", "px4"])


class Bench(contextlib.ExitStack):
    def __init__(self, name, folder):
        super().__init__()
        self.server = self.enter_context(contextlib.closing(serve(name, VEHICLE, folder)))
        self.link, self.port = self.open()
        self.now, self.radio, self.readings, self.standby = 0.0, Radio(), [], None

    def open(self):
        link, port = open_link(self.server.spec, VEHICLE)
        self.callback(port.close)
        return link, port

    def run(self, span, thrust=0.0, until=lambda: False):
        for _ in range(round(span / 0.005)):
            self.now += 0.005
            now, command = self.now, Command(self.now, thrust, RATES)
            for message in self.port.read(now):
                self.link.receive(now, message)
            for message in [*self.link.send(now, command), *self.link.poll(now)]:
                self.port.write(message)
            readings = self.link.take_readings()
            self.readings += readings
            if self.standby:
                for handover in (value for topic, value in readings if topic == "link_handover"):
                    self.standby.adopt(handover)
                self.standby.send(now, command)
            self.server.step(now, self.radio, Aircraft(Imu(now, RATES / 10, FORCE), thrust == 0))
            if until():
                break
        return self.link.status(self.now)

    def fly(self):
        assert self.run(20, until=lambda: not self.link.status(self.now).fault).fault == ""
        assert self.run(2.5, HOVER).authority is Authority.COMPUTER

    def read(self, topic):
        return [value for name, value in self.readings if name == topic]


@each_link
def test_commands_arrive_and_sensors_and_the_switch_come_back(name, tmp_path):
    with Bench(name, tmp_path) as bench:
        bench.fly()
        command, imu = bench.server.stand_in.command, bench.read("link_imu")[-1]
        assert [command.thrust, *command.rates_body] == pytest.approx([HOVER, *RATES], abs=0.05)
        assert imu.rates_body == pytest.approx(RATES / 10, abs=0.002)
        assert imu.specific_force_body == pytest.approx(FORCE, abs=0.02)
        assert 0 <= bench.now - imu.stamp < 0.1
        assert bench.read("link_battery")[-1] == pytest.approx(25.2)
        bench.radio = Radio(request_pulse=1000)
        bench.run(0.8, HOVER)
        assert bench.read("request") == ["land"]
    assert not list(tmp_path.iterdir())


@each_link
def test_a_standby_flies_on_at_once_beside_a_frozen_output(name, tmp_path):
    with Bench(name, tmp_path) as bench:
        bench.standby, port = bench.open()
        bench.fly()
        bench.link, bench.port, bench.standby = bench.standby, port, None
        bench.link.activate(bench.now)
        status = bench.run(0.1, 1.5 * HOVER)
        assert (status.authority, status.stop_reason) == (Authority.COMPUTER, "")
        assert bench.server.stand_in.command.thrust == pytest.approx(1.5 * HOVER, abs=0.05)


def test_px4_is_sent_the_axes_and_numbers_that_mavlink_defines():
    """The far end is pymavlink alone, with the values of PX4's and MAVLink's headers."""
    from pymavlink.dialects.v20 import common

    px4 = common.MAVLink(None, 7, 1)
    with socket.socket(type=socket.SOCK_DGRAM) as far:
        far.bind(("127.0.0.1", 0))
        far.settimeout(10)
        link, port = open_link(f"px4:udpout:127.0.0.1:{far.getsockname()[1]}", VEHICLE)
        with contextlib.closing(port):
            port.read(0.0)
            _, near = far.recvfrom(4096)
            noise = random.Random(0).choices(b"\xfd\xfe\x00\x01\x09", k=3000)
            packets = [
                px4.heartbeat_encode(6, 8, 0, 0, 0).pack(common.MAVLink(None, 255, 190)),
                px4.heartbeat_encode(2, 12, 129, 6 << 16, 4).pack(px4),
                px4.highres_imu_encode(5, 1, 2, -9, 4, 5, 6, *[0] * 7, 63).pack(px4),
            ]
            for data in (bytes(noise) + bytes(300), *packets):
                far.sendto(data, near)
            for message in port.read(0.1):
                link.receive(0.1, message)
            imu = dict(link.take_readings())["link_imu"]
            assert [*imu.specific_force_body, *imu.rates_body] == [1, -2, 9, 4, -5, -6]
            assert link.status(0.1).authority is Authority.COMPUTER
            for message in link.send(0.1, Command(0.1, HOVER, RATES)):
                port.write(message)
            while (sent := px4.decode(bytearray(far.recv(4096)))).id != 82:
                pass
    rates = sent.body_roll_rate, sent.body_pitch_rate, sent.body_yaw_rate
    assert (sent.target_system, sent.type_mask, rates) == (7, 128, (1.0, 2.0, -0.5))


@pytest.mark.parametrize(
    ("spec", "text"),
    [
        ("betaflihgt:/dev/ttyS0", "betaflight"),
        ("betaflight", "needs a port"),
        ("betaflight:udpin:127.0.0.1:1", "needs a port"),
        ("px4:udpin:14540", "is not udpin:HOST:PORT"),
        ("px4:udpin:127.0.0.1:99999", "is not udpin:HOST:PORT"),
        ("px4:/dev/ttyS0:1234", "1234 baud"),
    ],
)
def test_a_wrong_link_is_refused_with_its_cause(spec, text):
    with pytest.raises(InputError, match=text):
        open_link(spec, VEHICLE)
