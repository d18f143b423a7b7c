"""Our decoding, our curves and the stand-in, against measurements of the real firmware.

Four releases were built for the software-in-the-loop target, and run on a stepped clock with a
250 Hz radio. A set-up holds their replies, and the rates (rad/s) and throttle for some pulses (µs).
A session's step is a random action, its value, a wait in s, and then MSP_STATUS_EX, the rates and
the throttle. A session ends where the firmware itself did otherwise with waits 8% off.
"""

import gzip
import json
import struct
from pathlib import Path

import numpy as np
import pytest
import yaml

from racing_common.link_status import Battery
from racing_common.signals import Imu
from racing_onboard.autopilots.betaflight import cli, sensors, telemetry
from racing_onboard.autopilots.betaflight.configuration import CLI, Feature, decode_configuration
from racing_onboard.autopilots.betaflight.msp import Code, Frame, Parser
from racing_onboard.autopilots.betaflight.sticks import Sticks
from racing_onboard.autopilots.betaflight.telemetry import Mode, Status
from racing_sim.stand_in.betaflight_firmware import Betaflight
from racing_sim.stand_in.betaflight_settings import SET_UP, BetaflightSettings

HERE = Path(__file__).parent
REAL = yaml.safe_load((HERE / "betaflight_recordings.yaml").read_bytes())
RELEASES = json.loads(gzip.decompress((HERE / "betaflight_recordings.json.gz").read_bytes()))
FLOWN_BY_FAILSAFE = {Mode.ANGLE, Mode.ALTHOLD, Mode.POS_HOLD}  # the stand-in does not fly
each_release = pytest.mark.parametrize("release", RELEASES)


class Bench:
    """The stand-in, driven as the firmware was."""

    def __init__(self, commands=(), release="4.5.6"):
        self.firmware, self.now = Betaflight(BetaflightSettings([*SET_UP, *commands], release)), 0.0

    def send(self, data, wait=0.004, imu=None):
        self.firmware.write(bytes(data))
        sent = b""
        slow, quick = divmod(round(wait / 0.004), 5)  # long waits go in longer steps
        for step in [0.004] * (quick + 5 * min(slow, 2)) + [0.02] * (slow - 2):
            self.now += step
            sent += self.firmware.advance(self.now, imu)
        return sent

    def ask(self, code, imu=None):
        return Parser().feed(self.send(Frame(code), 0.024, imu))[0][0].payload

    def override(self, frame):
        self.firmware.radio.set_switches(arm=False, override=True)
        self.send(frame, 0.024)


def sticks_frame(pulses):
    return Frame(Code.SET_RAW_RC, struct.pack(f"<{len(pulses)}H", *pulses))


def real_configuration(real):
    replies = {Code[name]: bytes.fromhex(payload) for name, payload in real["replies"].items()}
    return decode_configuration({**replies, CLI: cli.facts_in(real["cli"].encode())})


@each_release
def test_the_stand_in_reports_the_settings_that_the_firmware_does(release):
    for real in RELEASES[release]["set_ups"]:
        bench = Bench(real["commands"], release)
        if Feature.RX_MSP in real_configuration(real).features:  # as that target is built
            bench.firmware.settings.run("feature RX_MSP")
        replies = {Code[name]: bench.ask(Code[name]) for name in real["replies"]}
        if release == "4.4.3":
            bench.firmware.settings.gyro_name = "FAKE"
            assert not bench.send(cli.BEGIN + cli.QUERY + cli.END, 0.2)
            bench.send(cli.ENTER, 0.2)
            text = bench.send(cli.QUERY, 0.2)
        else:
            text = bench.send(cli.BEGIN + cli.QUERY + cli.END, 0.2)
        ours = decode_configuration({**replies, CLI: cli.facts_in(text)})
        assert ours == real_configuration(real)
        assert (ours.version, ours.gyroscope.unit) == (release, sensors.USUAL_UNIT)


@each_release
def test_the_curves_give_the_firmwares_set_points(release):
    for real in RELEASES[release]["set_ups"]:
        bench = Bench(real["commands"], release)
        for pulses, rates, throttle in real["samples"]:
            bench.override(sticks_frame(pulses))
            assert bench.firmware.rates_body == pytest.approx(rates, abs=1e-3)
            assert bench.firmware.throttle == pytest.approx(throttle, abs=1.1e-3)  # it truncates


@pytest.mark.parametrize("release", ["4.4.3", "2026.6.2"])
def test_sticks_from_the_firmwares_replies_invert_its_curves(release):
    rng = np.random.default_rng(0)
    for real in RELEASES[release]["set_ups"]:
        bench, sticks = Bench(real["commands"], release), Sticks(real_configuration(real))
        # A steep curve can't be met more closely than one µs of the stick moves it.
        step = np.diff(real_configuration(real).throttle(np.arange(1000, 2001))).max()
        for _ in range(20):
            rates = rng.uniform(-1, 1, 3) ** 3 * np.minimum(sticks.max_rates, 7)
            throttle = rng.uniform(0.01, sticks.max_throttle)
            bench.override(sticks.flying(rates, throttle))
            assert bench.firmware.rates_body == pytest.approx(rates, abs=0.02, rel=0.02)
            assert bench.firmware.throttle == pytest.approx(throttle, abs=max(0.003, step))
        bench.override(sticks.flying(np.array([99.0, -99.0, 99.0]), 2.0))
        assert np.all(bench.firmware.rates_body * (1, -1, 1) >= sticks.max_rates - 1e-9)
        assert bench.firmware.throttle == sticks.max_throttle
        for frame, is_open in ((sticks.flying(np.zeros(3), 0.0), True), (sticks.closed, False)):
            bench.override(frame)
            status = Status.decode(bench.ask(Code.STATUS_EX), bench.ask(Code.BOXIDS))
            assert ("THROTTLE" in status.arming_blocks) == is_open
            assert not bench.firmware.rates_body.any()


def act(radio, action, value):
    if action in ("arm", "override"):
        radio.channels[4 + (action == "override")] = 2000 if value else 1000
    elif action == "pilot":
        radio.channels[:4] = value
    elif action == "radio":
        radio.is_on = value
    elif action == "disable":
        return Frame(Code.SET_ARMING_DISABLED, bytes([value]))
    return sticks_frame(value) if action == "sticks" else b""


@each_release
def test_the_stand_in_arms_overrides_and_fails_safe_as_the_firmware_does(release):
    real_ids = bytes.fromhex(RELEASES[release]["set_ups"][0]["replies"]["BOXIDS"])
    for session in RELEASES[release]["sessions"]:
        bench = Bench(session["commands"], release)
        firmware = bench.firmware
        bench.send(b"", 6.0)
        for step, (action, value, wait, payload, rates, throttle) in enumerate(session["steps"]):
            bench.send(act(firmware.radio, action, value), wait)
            motion = [*firmware.rates_body, firmware.throttle]
            real = Status.decode(bytes.fromhex(payload), real_ids)
            ours = Status.decode(bench.ask(Code.STATUS_EX), bytes(firmware.settings.mode_ids))
            story = session["steps"][max(step - 5, 0) : step + 1]
            assert ours.modes == real.modes - FLOWN_BY_FAILSAFE, story
            assert set(ours.arming_blocks) == set(real.arming_blocks), story
            assert motion == pytest.approx([*rates, throttle], abs=2e-3), story


def test_the_stand_ins_serial_port_is_as_slow_and_as_deaf_as_the_firmwares():
    real, bench = REAL["serial"], Bench()
    replies, _ = Parser().feed(bench.send(bytes(Frame(Code.RAW_IMU)) * 30, 0.104))
    assert len(replies) == real["factory_replies_in_100_ms"]
    bench.send(b"", 6.0)
    bench.firmware.radio.set_switches(arm=True, override=False)
    bench.send(b"", 0.2)
    assert (
        bench.send(cli.BEGIN + cli.QUERY + cli.END, 0.5).decode() == real["cli_answer_while_armed"]
    )


def test_the_imu_and_the_battery_come_back_in_our_units_and_axes():
    real, bench = REAL["sensors"], Bench()
    felt = Imu(0.0, np.array(real["rates_body"]), np.array(real["specific_force_body"]))
    bench.send(b"", 0.1, felt)
    for payload in (bytes.fromhex(real["RAW_IMU"]), bench.ask(Code.RAW_IMU, felt)):
        decoder = sensors.ImuDecoder(sensors.USUAL_UNIT, sensors.one_g_counts(payload), 25)
        imu = decoder.decode(0.0, payload)
        assert imu.rates_body == pytest.approx(felt.rates_body, abs=0.002)
        assert imu.specific_force_body == pytest.approx(felt.specific_force_body, abs=0.03)
    charges = (Battery.GOOD, Battery.LOW, Battery.CRITICAL)
    for charge, (cell_voltage, recorded) in zip(charges, real["BATTERY_STATE"].items()):
        bench.firmware.cell_voltage = cell_voltage
        for payload in (bytes.fromhex(recorded), bench.ask(Code.BATTERY_STATE)):
            assert telemetry.battery_state(payload) == (charge, pytest.approx(6 * cell_voltage))
    bench.override(sticks_frame([1500, 1500, real["throttle_stick"], 1500]))
    for payload in (bytes.fromhex(real["RC"]), bench.ask(Code.RC)):
        assert telemetry.channels(payload)[3] == real["throttle_stick"]
