"""Our decoding, our curves and the stand-in, against measurements of the real firmware."""

import struct
from pathlib import Path

import numpy as np
import pytest
import yaml

from racing_common.link_status import Battery
from racing_common.signals import Imu
from racing_onboard.autopilots.betaflight import telemetry
from racing_onboard.autopilots.betaflight.configuration import CLI, CLI_QUERY, decode_configuration
from racing_onboard.autopilots.betaflight.msp import Code, Frame, Parser
from racing_onboard.autopilots.betaflight.sticks import Sticks
from racing_onboard.autopilots.betaflight.telemetry import Mode, Status
from racing_sim.stand_in.betaflight_firmware import Betaflight
from racing_sim.stand_in.betaflight_settings import SET_UP, BetaflightSettings

REAL = yaml.safe_load((Path(__file__).parent / "betaflight_recordings.yaml").read_bytes())
each_set_up = pytest.mark.parametrize("real", REAL["set_ups"].values(), ids=list(REAL["set_ups"]))


class Bench:
    """The stand-in, driven as the firmware was."""

    def __init__(self, commands=()):
        self.firmware, self.now = Betaflight(BetaflightSettings([*SET_UP, *commands])), 0.0

    def send(self, data, wait=0.004, imu=None):
        self.firmware.write(bytes(data))
        sent = b""
        for _ in range(round(wait / 0.004)):
            self.now += 0.004
            sent += self.firmware.advance(self.now, imu)
        return sent

    def ask(self, code, imu=None):
        return Parser().feed(self.send(Frame(code), imu=imu))[0][0].payload

    def override(self, frame):
        self.firmware.radio.set_switches(arm=False, override=True)
        self.send(frame, 0.012)


def sticks_frame(pulses):
    return Frame(Code.SET_RAW_RC, struct.pack(f"<{len(pulses)}H", *pulses))


def real_configuration(real):
    replies = {Code[name]: bytes.fromhex(payload) for name, payload in real["replies"].items()}
    return decode_configuration({**replies, CLI: real["cli"].encode()})


@each_set_up
def test_the_stand_in_reports_the_settings_that_the_firmware_does(real):
    bench = Bench(real["commands"])
    replies = {Code[name]: bench.ask(Code[name]) for name in real["replies"]}
    cli = bench.send(CLI_QUERY)[1:-1]
    assert decode_configuration({**replies, CLI: cli}) == real_configuration(real)


@each_set_up
def test_the_curves_give_the_firmwares_set_points(real):
    bench = Bench(real["commands"])
    for pulses, rates, throttle in real["pulses_rates_throttle"]:
        bench.override(sticks_frame(pulses))
        assert bench.firmware.rates_body == pytest.approx(rates, abs=1e-3)
        assert bench.firmware.throttle == pytest.approx(throttle, abs=1.1e-3)  # it truncates


@each_set_up
def test_sticks_from_the_firmwares_replies_invert_its_curves(real):
    bench, sticks = Bench(real["commands"]), Sticks(real_configuration(real))
    rng = np.random.default_rng(0)
    for _ in range(40):
        rates = rng.uniform(-1, 1, 3) ** 3 * np.minimum(sticks.max_rates, 7)
        throttle = rng.uniform(0.01, sticks.max_throttle)
        bench.override(sticks.flying(rates, throttle))
        assert bench.firmware.rates_body == pytest.approx(rates, abs=0.02, rel=0.02)
        assert bench.firmware.throttle == pytest.approx(throttle, abs=0.003)
    bench.override(sticks.flying(np.array([99.0, -99.0, 99.0]), 2.0))
    assert np.all(bench.firmware.rates_body * (1, -1, 1) >= sticks.max_rates - 1e-9)
    assert bench.firmware.throttle == sticks.max_throttle
    for frame, is_open in ((sticks.flying(np.zeros(3), 0.0), True), (sticks.closed, False)):
        bench.override(frame)
        status = Status.decode(bench.ask(Code.STATUS_EX), bench.ask(Code.BOXIDS))
        assert ("THROTTLE" in status.arming_blocks) == is_open
        assert not bench.firmware.rates_body.any()


def test_the_stand_in_arms_overrides_and_fails_safe_as_the_firmware_does():
    bench = Bench()
    firmware, radio = bench.firmware, bench.firmware.radio
    real_ids = bytes.fromhex(REAL["set_ups"]["factory rates"]["replies"]["BOXIDS"])
    for step, (action, value, wait, payload, *motion) in enumerate(REAL["session"]):
        frame = b""
        if action == "switches":
            radio.set_switches(*value)
        elif action == "pilot":
            radio.channels[:4] = value
        elif action == "radio":
            radio.is_on = value
        elif action == "sticks":
            frame = sticks_frame(value)
        elif action == "disable":
            frame = Frame(Code.SET_ARMING_DISABLED, bytes([value]))
        bench.send(frame, wait)
        real = Status.decode(bytes.fromhex(payload), real_ids)
        ours = Status.decode(bench.ask(Code.STATUS_EX), bytes(firmware.settings.mode_ids))
        is_armed, rates, throttle = motion
        assert firmware.is_armed == real.is_armed == is_armed, step
        assert ours.modes == real.modes - {Mode.FAILSAFE, Mode.ANGLE}, step  # as it disarms
        assert set(ours.arming_blocks) == set(real.arming_blocks) - {"NOT_DISARMED"}, step
        assert [*firmware.rates_body, firmware.throttle] == pytest.approx(
            [*rates, throttle], abs=2e-3
        ), step


def test_the_stand_ins_serial_port_is_as_slow_and_as_deaf_as_the_firmwares():
    real, bench = REAL["serial"], Bench(["set serial_update_rate_hz = 100"])
    replies, _ = Parser().feed(bench.send(bytes(Frame(Code.RAW_IMU)) * 30, 0.1))
    assert len(replies) == real["factory_replies_in_100_ms"]
    bench.send(b"", 6.0)
    bench.firmware.radio.set_switches(arm=True, override=False)
    bench.send(b"", 0.2)
    assert bench.send(CLI_QUERY, 0.5).decode() == real["cli_answer_while_armed"]


def test_the_imu_and_the_battery_come_back_in_our_units_and_axes():
    real, bench = REAL["sensors"], Bench()
    felt = Imu(0.0, np.array(real["rates_body"]), np.array(real["specific_force_body"]))
    for payload in (bytes.fromhex(real["RAW_IMU"]), bench.ask(Code.RAW_IMU, felt)):
        imu = telemetry.imu_sample(0.0, payload, telemetry.one_g_counts(payload))
        assert imu.rates_body == pytest.approx(felt.rates_body, abs=0.002)
        assert imu.specific_force_body == pytest.approx(felt.specific_force_body, abs=0.03)
    charges = (Battery.GOOD, Battery.LOW, Battery.CRITICAL)
    for charge, (cell_voltage, recorded) in zip(charges, real["BATTERY_STATE"].items()):
        bench.firmware.cell_voltage = cell_voltage
        for payload in (bytes.fromhex(recorded), bench.ask(Code.BATTERY_STATE)):
            assert telemetry.battery_state(payload) == (charge, pytest.approx(6 * cell_voltage))
    bench.override(sticks_frame([1500, 1500, real["throttle_stick"], 1500]))
    for payload in (bytes.fromhex(real["RC"]), bench.ask(Code.RC)):
        assert telemetry.throttle_stick(payload) == real["throttle_stick"]
