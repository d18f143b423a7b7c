"""The link, its pre-flight checks and the documented set-up, against the stand-in firmware."""

import os
import random
import re
import select
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from racing_bringup.checks.betaflight import check_betaflight
from racing_common.link_status import Authority, Battery
from racing_common.signals import Command, Imu
from racing_onboard.autopilots.betaflight import msp
from racing_onboard.autopilots.betaflight.checks import check_configuration
from racing_onboard.autopilots.betaflight.client import Client
from racing_onboard.autopilots.betaflight.link import NO_REPLY, UNREAD, BetaflightLink
from racing_onboard.autopilots.betaflight.msp import Code, Frame
from racing_onboard.findings import Grade
from racing_onboard.options import load_mission
from racing_sim.stand_in.betaflight_firmware import Betaflight
from racing_sim.stand_in.betaflight_settings import RELEASES, SET_UP, BetaflightSettings

RACER = load_mission({"track": "hall", "vehicle": "racer"}, Path()).vehicle
VEHICLE = replace(RACER, max_rates=(8.0, 8.0, 4.0))
HOVER, RATES = 9.5, np.array([1.0, -2.0, 0.5])
STEP = 0.005
READING = 1.5  # s in which the settings are read
FAST = "set serial_update_rate_hz = 2000"


class Wire:
    """A link and the firmware, with a cable that a test may damage in either direction."""

    def __init__(self, *commands, set_up=SET_UP, release="4.5.6", vehicle=VEHICLE):
        settings = BetaflightSettings([*set_up, *commands], release)
        self.firmware = Betaflight(settings, booted_at=-10.0)
        self.link, self.now, self.imu, self.requests = BetaflightLink(vehicle), 0.0, [], []
        self.felt = lambda now: None
        self.handover = None
        self.up = self.down = lambda data: data

    def run(self, span, thrust=0.0):
        for _ in range(round(span / STEP)):
            self.now += STEP
            for data in self.link.send(self.now, Command(self.now, thrust, RATES)):
                self.firmware.write(self.up(data))
            self.link.receive(
                self.now, self.down(self.firmware.advance(self.now, self.felt(self.now)))
            )
            readings = self.link.take_readings()
            self.imu += [value for topic, value in readings if topic == "link_imu"]
            self.requests += [value for topic, value in readings if topic == "request"]
            self.handover = dict(readings).get("link_handover", self.handover)
        return self.link.status(self.now)

    def switch(self, arm, override, span=0.15, thrust=0.0):
        self.firmware.radio.set_switches(arm, override)
        return self.run(span, thrust)

    def arm(self):
        self.switch(arm=False, override=True, span=0.3)
        while self.link.client.configuration is None or self.firmware.blocks:
            assert self.now < 20, self.run(STEP)
            self.run(0.3)
        return self.switch(arm=True, override=True)

    @property
    def is_flying_us(self):
        thrust = np.polyval(VEHICLE.hardware.thrust_curve[::-1], self.firmware.throttle)
        return (
            self.firmware.is_armed
            and abs(thrust - HOVER) < 0.05
            and np.allclose(self.firmware.rates_body, RATES, atol=0.02)
        )


@pytest.fixture
def flying():
    wire = Wire()
    wire.arm()
    wire.run(0.2, HOVER)
    assert wire.is_flying_us
    return wire


def test_it_waits_for_the_pilot_to_arm_and_then_reports_all_that_it_hears():
    wire = Wire()
    assert wire.link.status(0.0).fault == NO_REPLY
    assert "turn MSP OVERRIDE on, and then arm" in wire.run(READING).fault
    status = wire.arm()
    assert (status.authority, status.fault, status.battery) == (
        Authority.COMPUTER,
        "",
        Battery.GOOD,
    )
    assert wire.firmware.is_throttle_closed and not wire.firmware.rates_body.any()
    assert wire.imu[-1].specific_force_body == pytest.approx([0, 0, 9.81], abs=0.01)
    wire.firmware.cell_voltage = 3.2
    assert wire.run(0.4).battery is Battery.CRITICAL


def test_a_landing_disarms_and_only_the_pilots_switch_arms_again(flying):
    flying.run(0.03)
    assert not flying.firmware.is_armed
    assert flying.run(2.0).authority is Authority.NOBODY
    assert flying.arm().authority is Authority.COMPUTER


def test_a_cut_disarms_idling_motors_but_never_the_pilots():
    wire = Wire()
    wire.arm()
    wire.switch(arm=True, override=False)
    wire.link.cut(wire.now)
    assert wire.run(0.1).authority is Authority.PILOT
    assert wire.switch(arm=True, override=True).authority is Authority.COMPUTER
    wire.link.cut(wire.now)
    assert wire.run(0.15).authority is Authority.NOBODY


def test_the_pilot_takes_over_and_hands_back(flying):
    flying.firmware.radio.channels[2] = 1400
    status = flying.switch(arm=True, override=False, span=0.2, thrust=HOVER)
    assert status.authority is Authority.PILOT and not status.is_throttle_closed
    assert not flying.firmware.rates_body.any()
    flying.switch(arm=True, override=True, span=0.01, thrust=HOVER)
    assert flying.is_flying_us
    flying.firmware.radio.channels[2] = 1000
    assert flying.switch(arm=True, override=False, span=0.2).is_throttle_closed


def test_a_hand_back_to_zero_thrust_leaves_it_armed_for_the_pilot(flying):
    flying.switch(arm=True, override=False, thrust=HOVER)
    flying.run(0.5)
    assert flying.switch(arm=True, override=True, span=1.0).authority is Authority.COMPUTER


def test_without_replies_it_flies_on_but_cannot_disarm_a_pilot_it_does_not_see(flying):
    flying.down = lambda data: b""
    assert flying.run(0.3, HOVER).fault == NO_REPLY and flying.is_flying_us
    flying.switch(arm=True, override=False, thrust=HOVER)
    flying.link.cut(flying.now)
    flying.run(1.0)
    assert flying.firmware.is_armed


def test_arming_again_after_the_pilots_kill_brings_no_thrust(flying):
    assert "disarmed" in flying.switch(arm=False, override=True, thrust=HOVER).stop_reason
    assert flying.switch(arm=True, override=True, span=1.0, thrust=HOVER).stop_reason
    assert flying.firmware.is_armed and flying.firmware.is_throttle_closed
    assert not flying.run(0.1).stop_reason


def test_a_lost_radio_is_a_fault(flying):
    flying.firmware.radio.is_on = False
    assert "no radio signal" in flying.run(0.2, HOVER).fault


def test_a_mode_that_alters_our_rates_is_a_fault_only_under_the_override():
    wire = Wire("aux 2 1 2 900 2100 0 0")
    assert "ANGLE mode" in wire.arm().fault
    assert wire.switch(arm=True, override=False).fault == ""


def test_rates_that_change_in_flight_are_followed(flying):
    flying.firmware.settings.run("set roll_srate = 150")
    assert flying.run(0.4, HOVER).fault == "" and flying.is_flying_us
    flying.firmware.settings.rate_profile = 1
    assert "rate profile" in flying.run(0.1, HOVER).fault
    flying.run(1.0)
    assert flying.arm().fault == ""


def test_settings_are_read_again_after_a_reboot():
    wire = Wire()
    wire.run(READING)
    wire.firmware.settings.run("set msp_override_channels_mask = 255")
    wire.down = lambda data: b""
    wire.run(1.0)
    wire.down = lambda data: data
    assert "mask is 255" in wire.run(READING).fault


def test_a_standby_flies_an_armed_aircraft_at_once_on_shared_settings(flying):
    handover = flying.handover
    flying.link = BetaflightLink(VEHICLE)
    assert flying.run(READING, 2 * HOVER).fault == UNREAD
    assert flying.is_flying_us  # the firmware holds the last sticks for ever
    flying.link = BetaflightLink(VEHICLE)
    flying.link.adopt(handover)
    flying.imu.clear()
    assert flying.link.status(flying.now).authority is Authority.COMPUTER
    flying.run(4 * STEP, 2 * HOVER)
    assert flying.firmware.throttle > 0.45
    assert flying.run(0.1, HOVER).fault == "" and flying.is_flying_us and flying.imu
    assert flying.run(0.15).authority is Authority.NOBODY


def test_a_standby_that_last_knew_it_disarmed_does_not_close_the_throttle():
    wire, standby = Wire(), BetaflightLink(VEHICLE)
    wire.run(READING)
    standby.adopt(wire.handover)
    wire.arm()
    standby.send(wire.now, Command(wire.now, HOVER, RATES))  # muted
    standby.activate(wire.now)
    wire.link = standby
    assert wire.run(0.08, HOVER).authority is Authority.COMPUTER and wire.is_flying_us


def test_one_false_reply_with_a_good_checksum_changes_nothing(flying):
    for code in Code:
        false = [bytes(Frame(code, bytes(40), msp.REPLY))]
        flying.down = lambda data, false=false: data + (false.pop() if false else b"")
        for _ in range(10):
            status = flying.run(STEP, HOVER)
            assert flying.is_flying_us and not status.fault and not status.stop_reason


def test_it_flies_through_line_noise(flying):
    rng = random.Random(0)
    flying.up = flying.down = lambda data: bytes(
        rng.randrange(256) if rng.random() < 0.002 else byte for byte in data
    )
    for _ in range(200):
        status = flying.run(0.02, HOVER)
        assert flying.is_flying_us and status.authority is Authority.COMPUTER


def test_any_settings_are_either_usable_or_refused_with_a_message():
    wire, rng = Wire(), random.Random(0)
    wire.run(READING)
    refused = 0
    for _ in range(400):
        replies = dict(wire.link.client.replies)
        code = rng.choice(list(replies))
        payload = bytearray(replies[code])
        for _ in range(rng.randint(1, 4)):
            payload[rng.randrange(len(payload))] = rng.choice([0, 48, 255, rng.randrange(256)])
        replies[code] = bytes(payload[: rng.choice([None, None, rng.randrange(len(payload))])])
        client = Client()
        client.adopt(replies, None)
        refused += client.refusal is not None
        if client.refusal is None:
            assert check_configuration(client.configuration, VEHICLE)
            assert bytes(client.sticks.flying(RATES, 0.4))
    assert 50 < refused < 350


@pytest.mark.parametrize(
    ("code", "payload", "text"),
    [
        (Code.FC_VARIANT, b"INAV", "INAV"),
        (Code.FC_VERSION, bytes([4, 4, 2]), "4.4.2"),
        (Code.FC_VERSION, bytes([4, 6, 0]), "4.6.0"),
        (Code.FC_VERSION, bytes([26, 12, 0]), "2026.12.0"),
    ],
)
def test_other_firmware_is_refused_and_sent_nothing_but_questions(code, payload, text):
    wire, sent = Wire(), []
    reply = wire.firmware.settings.reply
    wire.firmware.settings.reply = lambda asked: payload if asked == code else reply(asked)
    wire.up = lambda data: sent.append(data) or data
    assert re.search(f"{text}.*flash a Betaflight from 4.4.3", wire.run(0.5, HOVER).fault)
    frames, stray = msp.Parser().feed(b"".join(sent))
    assert frames and not stray and not any(frame.payload for frame in frames)


def complaints(wire):
    wire.link = BetaflightLink(VEHICLE)
    wire.run(READING)
    findings = check_configuration(wire.link.client.configuration, VEHICLE)
    return [finding for finding in findings if finding.grade is not Grade.OK]


@pytest.mark.parametrize(
    ("command", "grade"),
    [
        ("set msp_override_channels_mask = 31", Grade.FAILED),
        ("set msp_override_channels_mask = 7", Grade.FAILED),
        ("set msp_override_failsafe = ON", Grade.FAILED),
        ("set throttle_limit_type = SCALE", Grade.FAILED),
        ("feature 3D", Grade.FAILED),
        ("feature -AIRMODE", Grade.WARNING),
        ("feature RX_MSP", Grade.WARNING),
    ],
)
def test_the_command_that_a_check_names_cures_it(command, grade):
    wire = Wire("set throttle_limit_percent = 80", command)
    (finding,) = complaints(wire)
    assert finding.grade is grade
    assert (finding.text in wire.link.status(wire.now).fault) == (grade is Grade.FAILED)
    for fix in re.findall("`(.+?)`", finding.text):
        assert wire.firmware.settings.run(fix) == ""
    assert complaints(wire) == []


@pytest.mark.parametrize(
    ("command", "text"),
    [
        ("aux 0 0 0 900 900 0 0", "ARM has no switch"),
        ("aux 1 50 1 900 900 0 0", "MSP OVERRIDE has no switch"),
        ("aux 1 50 1 900 2100 0 0", "MSP OVERRIDE is on at both ends"),
        ("aux 1 50 0 1700 2100 0 0", "MSP OVERRIDE shares its switch"),
        ("aux 2 50 0 900 900 0 13", "MSP OVERRIDE follows another mode"),
        ("set pitch_rate_limit = 400", "pitch_rate_limit to 459°/s"),
    ],
)
def test_switches_that_leave_the_pilot_no_way_out_and_slow_rates_fail(command, text):
    (finding,) = complaints(Wire(command))
    assert finding.grade is Grade.FAILED and text in finding.text


def test_race_check_reads_a_serial_port_and_commands_nothing():
    wire, received, done = Wire("set msp_override_failsafe = ON"), [], threading.Event()
    far, near = os.openpty()

    def answer():
        while not done.is_set():
            if select.select([far], [], [], 0.01)[0]:
                received.append(os.read(far, 4096))
                wire.firmware.write(received[-1])
            wire.now += 0.05
            os.write(far, wire.firmware.advance(wire.now))

    thread = threading.Thread(target=answer)
    thread.start()
    try:
        report = "\n".join(map(str, check_betaflight(os.ttyname(near), VEHICLE)))
    finally:
        done.set()
        thread.join()
        os.close(far)
        os.close(near)
    assert re.findall("FAILED.*`(.*)`", report) == ["set msp_override_failsafe = OFF"]
    assert "the battery has 24.0 V" in report and "warning" not in report
    asked = {frame.code for frame in msp.Parser().feed(b"".join(received))[0]}
    assert asked == {Code.FC_VARIANT, Code.FC_VERSION, Code.BOXIDS, Code.MULTIPLE_MSP}


def test_race_check_names_a_missing_port(tmp_path):
    (finding,) = check_betaflight(str(tmp_path / "ttyACM0"), VEHICLE)
    assert finding.grade is Grade.FAILED and "ttyACM0: No such file" in finding.text


def test_the_documented_commands_make_a_factory_flight_controller_fit_to_fly():
    page = (Path(__file__).parents[2] / "docs" / "betaflight.md").read_text("utf-8")
    commands = re.findall("^((?:set|aux) .+?)(?: +#.*)?$", page, re.MULTILINE)
    assert len(complaints(Wire(set_up=()))) == 3
    assert complaints(Wire(set_up=commands)) == []


@pytest.mark.parametrize("release", RELEASES)
def test_each_release_is_flown_with_its_own_throttle_curve(release):
    wire = Wire("set thr_mid = 54", "set thr_expo = 68", "set thr_hover = 30", release=release)
    assert wire.arm().fault == ""
    assert wire.run(1.0, HOVER).authority is Authority.COMPUTER and wire.is_flying_us
    assert wire.imu[-1].specific_force_body == pytest.approx([0, 0, 9.81], abs=0.02)
    wire.switch(arm=True, override=False, span=1.0, thrust=HOVER)
    wire.switch(arm=True, override=True, span=0.01, thrust=HOVER)
    assert wire.is_flying_us


def test_old_firmware_reboots_once_to_be_read_and_never_while_armed():
    wire, sent = Wire(release="4.4.3"), []
    wire.up = lambda data: sent.append(data) or data
    wire.arm()
    handover = wire.handover
    wire.link = BetaflightLink(VEHICLE)
    assert wire.run(READING).authority is Authority.COMPUTER
    wire.link = BetaflightLink(VEHICLE)
    wire.link.adopt(handover)
    wire.switch(arm=False, override=True, span=1.0)
    wire.down = lambda data: b""
    wire.run(1.0)
    wire.down = lambda data: data
    assert "is disarmed" in wire.run(READING).fault
    assert (sent.count(b"#"), sent.count(b"\nexit\n")) == (1, 1)


def test_a_command_line_that_was_left_open_is_closed():
    wire = Wire(release="4.4.3")
    while not wire.firmware.serial.is_in_cli:
        wire.run(STEP)
    wire.link = BetaflightLink(VEHICLE)
    assert wire.arm().fault == ""


@pytest.mark.parametrize(
    ("commands", "usb_period", "least_rate", "stamp_error"),
    [
        ((), 0, 39, 0.005),
        ((), 0.016, 39, 0.011),
        ((FAST,), 0, 150, 0.005),
        ((FAST,), 0.016, 110, 0.005),
    ],
    ids=["factory", "factory on an F4's USB", "fast", "fast on an F4's USB"],
)
def test_it_runs_at_the_rate_that_the_link_gives(commands, usb_period, least_rate, stamp_error):
    wire = Wire(*commands)
    wire.firmware.serial.usb_period = usb_period
    wire.arm()
    began, wire.imu = wire.now, []
    wire.felt = lambda now: Imu(now, np.array([now - began, 0, 0]), np.array([0, 0, 9.81]))
    for thrust in [2 * HOVER, HOVER] * 20:  # a queue in the firmware would show as a late answer
        assert wire.run(0.05, thrust).fault == ""
        assert wire.is_flying_us == (thrust == HOVER)
    assert len(wire.imu) >= 2 * least_rate
    errors = [imu.stamp - began - imu.rates_body[0] for imu in wire.imu[5:]]
    assert np.abs(errors).max() < stamp_error + 1e-3  # a count is 0.001 rad/s


def test_a_reply_is_not_taken_for_that_of_a_query_that_was_lost(flying):
    rng, settings = random.Random(0), flying.link.client.configuration
    flying.up = lambda data: b"" if rng.random() < 0.15 else data
    for _ in range(200):
        flying.run(0.025, HOVER)
        assert flying.link.client.configuration is settings and not flying.link.client.refusal


@pytest.mark.parametrize("lag", [0.11, 0.15, 0.2, 0.3])
def test_a_reply_that_comes_too_late_is_not_taken_for_anothers(flying, lag):
    settings, queue = flying.link.client.configuration, [b""] * round(lag / STEP)
    flying.down = lambda data: queue.append(data) or queue.pop(0)
    for _ in range(80):
        flying.run(0.025, HOVER)
        assert flying.link.client.configuration is settings and not flying.link.client.refusal


def test_no_reply_however_garbled_raises_an_error():
    wire, rng = Wire(FAST, release="4.4.3"), random.Random(0)

    def garble(data):
        frames, _ = msp.Parser().feed(data)
        if not frames or rng.random() < 0.7:
            return data
        payload = bytearray(frames[0].payload + b"\0")
        payload[rng.randrange(len(payload))] = rng.choice([0, 1, 255, rng.randrange(256)])
        text = rng.choice([b"", b"$M<", b"\r\n# ", b"rxrange 3 1 1\r\n"])
        return bytes(Frame(frames[0].code, payload[: rng.randrange(99)], msp.REPLY)) + text

    wire.down = garble
    wire.run(5.0)
    wire.down = lambda data: data
    wire.run(2 * READING)  # it may read the settings again, and reboot
    assert wire.arm().fault == ""


def test_the_accelerometers_filter_is_made_up_for():
    wire = Wire(FAST)
    wire.arm()
    wire.felt = lambda now: Imu(now, np.zeros(3), np.array([0, 0, 9.81 + 8 * np.sin(15 * now)]))
    wire.run(1.0)
    errors = [
        imu.specific_force_body - wire.felt(imu.stamp).specific_force_body for imu in wire.imu
    ]
    assert np.abs(errors[-100:]).max() < 0.55  # m/s²; the filter's 8 ms alone make 1


@pytest.mark.parametrize(
    ("release", "name", "commands", "unit", "assumed"),
    [
        ("4.5.6", "LSM6DSV16X", (), 0.07, 0.07),
        ("2026.6.2", "LSM6DSO", (), 0.07, 0.07),
        ("4.4.3", "LSM6SDO", (), 0.07, 1 / 16.384),
        ("4.5.6", "ICM20601", ("set gyro_high_range = ON",), 1 / 8.192, 1 / 8.192),
        ("4.5.6", "BMI270", ("set gyro_high_range = ON",), 1 / 16.384, 1 / 16.384),
    ],
)
def test_the_gyroscopes_scale_follows_from_its_name(release, name, commands, unit, assumed):
    wire = Wire(*commands, release=release)
    wire.firmware.settings.gyro_name, wire.firmware.settings.gyro_unit = name, unit
    wire.arm()
    wire.felt = lambda now: Imu(now, RATES, np.array([0, 0, 9.81]))
    wire.run(0.1, HOVER)
    assert wire.imu[-1].rates_body == pytest.approx(RATES, abs=0.002)
    assert wire.firmware.rates_body * unit / assumed == pytest.approx(RATES, abs=0.02)


def test_a_gyroscope_of_unknown_scale_is_refused():
    wire = Wire(release="2025.12.6")
    wire.firmware.settings.gyro_name = "IIM42652"
    assert "IIM42652" in wire.arm().fault and not wire.imu


@pytest.mark.parametrize("override", [True, False], ids=["ours", "the pilot's"])
@pytest.mark.parametrize("wait", [0.3, 1.7], ids=["before its failsafe", "during it"])
def test_a_cut_stops_a_failsafe_that_no_pilot_can_stop(override, wait):
    wire = Wire("set failsafe_procedure = AUTO-LAND", release="2026.6.2")
    wire.arm()
    wire.firmware.radio.channels[2] = 1400
    wire.switch(arm=True, override=override, thrust=HOVER)
    wire.firmware.radio.is_on = False
    assert ("failsafe is flying" in wire.run(wait, HOVER).fault) == (wait > 1.5)
    assert wire.firmware.is_armed
    wire.link.cut(wire.now)
    wire.run(1.8 - wait)
    assert not wire.firmware.is_armed


def test_runaway_take_off_prevention_is_named_when_it_disarms():
    wire = Wire()
    wire.arm()
    wire.felt = lambda now: Imu(now, np.array([-9.0, 0, 0]), np.array([0, 0, 9.81]))
    assert "RUNAWAY" in wire.run(0.3, HOVER).stop_reason


def test_the_radios_switch_asks_only_when_it_is_moved():
    vehicle = replace(VEHICLE, hardware=replace(VEHICLE.hardware, request_channel=7))
    wire = Wire(vehicle=vehicle)
    radio = wire.firmware.radio
    radio.channels[6] = 2000
    wire.arm()
    for pulse, span in [(1500, 0.6), (2000, 0.6), (1500, 0.1), (1000, 0.6)]:
        radio.channels[6] = pulse
        wire.run(span)
    assert wire.requests == ["hold", "start", "land"]
    radio.is_on, radio.channels[6] = False, 2000
    wire.run(0.5)
    radio.is_on = True
    wire.run(2.0)
    assert wire.requests == ["hold", "start", "land"]
    shared = replace(VEHICLE, hardware=replace(VEHICLE.hardware, request_channel=5))
    assert "request_channel" in Wire(vehicle=shared).run(READING).fault
