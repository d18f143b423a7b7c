"""Ways to lose the aircraft through PX4: the link alone, against the stand-in."""

from pathlib import Path

import numpy as np
import pytest

from racing_common.link_status import Authority
from racing_common.signals import Command, Imu
from racing_onboard.autopilots.px4 import Px4Link
from racing_onboard.autopilots.px4_messages import Channels, Request
from racing_onboard.autopilots.px4_parameters import Parameters
from racing_onboard.options import load_mission
from racing_sim.stand_in.autopilot import Aircraft, Radio
from racing_sim.stand_in.px4 import DEFAULTS, DOCUMENTED, Px4

VEHICLE = load_mission({"track": "hall", "vehicle": "racer"}, Path()).vehicle
HOVER, STEP = 9.5, 0.01
PILOT = Radio(takes_over=True, throttle=0.4)


class Wire:
    def __init__(self, parameters=DOCUMENTED):
        self.link, self.px4 = Px4Link(VEHICLE), Px4(VEHICLE, parameters)
        self.now, self.radio, self.is_landed, self.tilt = 0.0, Radio(throttle=0.4), True, 0.0
        self.up = self.down = lambda messages: messages
        self.seen = set()  # its modes while armed, and whether it had less than half of the hover

    def run(self, span, thrust=0.0, until=lambda: False):
        """With a thrust of None, the computer is frozen."""
        px4 = self.px4
        for _ in range(round(span / STEP)):
            now = self.now = self.now + STEP
            if thrust is not None:
                for message in self.up(self.link.send(now, Command(now, thrust, np.zeros(3)))):
                    px4.receive(now, message)
            aircraft = Aircraft(Imu(now, np.zeros(3), np.zeros(3)), self.is_landed, 1.0, self.tilt)
            for message in self.down(px4.step(now, self.radio, aircraft)):
                if thrust is not None:
                    self.link.receive(now, message)
            if px4.is_armed:
                self.seen.add((px4.mode, px4.command.thrust < HOVER / 2))
            if until():
                break
        return self.link.status(self.now)

    def fly(self):
        self.run(1.2)
        self.run(6, HOVER, until=lambda: self.px4.command.thrust > HOVER / 2)
        self.is_landed = False
        assert self.run(0.5, HOVER).authority is Authority.COMPUTER
        self.seen.clear()
        return self


@pytest.mark.parametrize("pause", [0.35, 0.6, 2.0])
@pytest.mark.parametrize("cause", ["a frozen computer", "a loose cable", "a restart"])
def test_px4_never_returns_to_offboard_to_find_zero_thrust(cause, pause):
    wire = Wire().fly()
    if cause == "a loose cable":
        wire.up = wire.down = lambda messages: []
        wire.run(pause, HOVER)
        wire.run(0.2)
        wire.up = wire.down = lambda messages: messages
    else:
        wire.run(pause, None)
        wire.link = Px4Link(VEHICLE) if cause == "a restart" else wire.link
    wire.run(3)
    assert ("OFFBOARD", True) not in wire.seen
    assert (wire.px4.is_armed, wire.px4.mode) == (True, "ALTCTL")


def test_a_link_that_has_heard_nothing_offers_no_start_up_thrust():
    wire = Wire().fly()
    wire.link, wire.down = Px4Link(VEHICLE), lambda messages: []
    wire.run(2, HOVER)
    assert ("OFFBOARD", True) not in wire.seen


def test_after_a_pause_px4_returns_to_our_thrust_by_itself():
    wire = Wire().fly()
    wire.run(1.0, None)
    assert wire.run(0.3, HOVER).authority is Authority.COMPUTER
    assert wire.seen == {("ALTCTL", False), ("OFFBOARD", False)}


def test_a_radio_that_is_off_or_in_failsafe_forbids_the_start():
    wire = Wire()
    wire.radio = Radio(is_on=False)
    assert "no radio signal" in wire.run(1.2).fault
    wire.down = lambda messages: [*messages, Channels((1500,) * 8, rssi=0)]
    assert "no radio signal" in wire.run(1.2).fault
    wire.radio = Radio()
    assert wire.run(0.2).fault == ""


def test_a_cut_stops_the_failsafe_after_a_lost_radio():
    wire = Wire().fly()
    wire.radio = Radio(is_on=False)
    status = wire.run(2, HOVER)
    wire.link.cut(wire.now)
    wire.run(0.05)
    assert not wire.px4.is_armed and "failsafe is flying" in status.fault


@pytest.mark.parametrize("answers", [True, False], ids=["heartbeats on request", "at 1 Hz"])
@pytest.mark.parametrize("is_taken_over", [True, False])
def test_a_cut_disarms_only_on_fresh_evidence_of_control(answers, is_taken_over):
    wire = Wire().fly()
    wire.up = lambda messages: [m for m in messages if answers or m is not Request.HEARTBEAT]
    wire.radio = PILOT if is_taken_over else wire.radio
    wire.run(STEP, HOVER)
    wire.link.cut(wire.now)
    wire.run(0.05 if answers else 1.05)
    assert wire.px4.is_armed == is_taken_over


def test_a_cut_does_not_disarm_a_pilot_to_whom_px4_has_fallen_back():
    wire = Wire().fly()
    wire.run(1.0, None)
    wire.link.cut(wire.now)
    assert wire.run(2).authority is Authority.PILOT


@pytest.mark.parametrize(
    ("parameters", "flies_on"), [(DOCUMENTED, True), ({**DOCUMENTED, "FD_FAIL_P": 60}, False)]
)
def test_a_racing_tilt_soon_after_arming_is_checked_for(parameters, flies_on):
    wire = Wire(parameters)
    assert (wire.run(1.2).fault == "") == flies_on
    wire.fly().tilt = np.radians(65)
    wire.run(0.4, HOVER)
    assert wire.px4.is_armed == flies_on


def test_px4_is_disarmed_in_a_net_where_it_detects_no_landing():
    wire = Wire().fly()
    assert "still armed" in wire.run(1.0).fault
    assert wire.run(1.0).authority is Authority.NOBODY


@pytest.mark.parametrize("delay", [0.0, 0.1, 0.5])
def test_a_start_that_is_called_off_never_leaves_px4_armed_without_a_stream(delay):
    wire = Wire()
    wire.run(1.2)
    wire.run(6, HOVER, until=lambda: wire.px4.is_armed)
    wire.run(delay, HOVER)
    wire.run(3)
    assert {mode for mode, _ in wire.seen} == {"OFFBOARD"} and not wire.px4.is_armed


def test_px4_is_not_armed_through_a_mavros_that_discards_thrust():
    wire = Wire()
    wire.px4.takes_thrust = False
    wire.run(1.2)
    assert "thrust_scaling" in wire.run(8, HOVER).stop_reason and not wire.seen


def test_a_switch_that_moves_while_the_radio_is_lost_does_nothing():
    wire = Wire({**DOCUMENTED, "COM_RCL_EXCEPT": 4}).fly()
    wire.radio = Radio(is_on=False)
    assert "no radio signal" in wire.run(1, HOVER).fault
    wire.radio = Radio(takes_over=True, kills=True, throttle=0.4)
    assert wire.run(1, HOVER).authority is wire.px4.authority is Authority.COMPUTER


@pytest.mark.parametrize(("speed", "fault"), [(1.0, ""), (-1.0, "PX4's MAN_OVERRIDE_SPD is -1")])
def test_either_name_of_the_override_by_sticks_will_do(speed, fault):
    values = {name: DOCUMENTED[name] for name in DEFAULTS if name != "COM_RC_OVERRIDE"}
    assert Parameters({**values, "MAN_OVERRIDE_SPD": speed}, 1.0).fault.split(":")[0] == fault
    assert "can't be read" in Parameters(values, 1.0).fault
