"""The invariants of docs/safety.md, under random requests, switches, faults and clock steps.

All stages of drone.launch fly each autopilot's stand-in, and every invariant is judged at the
motors. Hypothesis draws the stories, and shrinks one that fails. RACING_INVARIANT_STORIES sets how
many each link gets, and makes them new ones in each run.
"""

import math
import os
from dataclasses import replace

import numpy as np
import pytest
from flying_field import OFF, Field
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from racing_bench.hooks import wrap
from racing_common.hardware import Axes, TwistFrame
from racing_common.link_status import Authority
from racing_common.signals import Imu
from racing_onboard.options import Parts, load_mission
from racing_sim.stand_in.autopilot import Aircraft, Radio
from racing_sim.stand_in.lockstep import AircraftStack
from racing_sim.stand_in.registry import AUTOPILOTS

NOBODY, COMPUTER, PILOT = Authority
AIRBORNE = 0.3  # m
PERIOD = 0.02  # s
STORIES = int(os.environ.get("RACING_INVARIANT_STORIES", "0"))


class Judge(Field):
    def __init__(self, track, output, **aircraft):
        self.output = output
        super().__init__(track, period=PERIOD, **aircraft)
        self.autopilot, self.radio, self.charge = self.stack.autopilot, Radio(), 1.0
        self.may_start = False  # a start was accepted, and the motors have not stopped since
        self.stop_is_asked, self.cut_at = False, math.inf
        self.taken_over_at = self.still_since = math.inf
        self.stalled_until = self.blind_until = self.deaf_until = self.unheard_until = 0.0
        self.was = self.reported = NOBODY
        wrap(self.stack.control, "is_due", lambda due, t: self.time > self.stalled_until and due(t))

    def make_stack(self, options, folder):
        mission, axes = load_mission(options, folder), Axes.FORWARD_LEFT_UP
        hardware = replace(
            mission.vehicle.hardware,
            odometry_axes=axes,
            imu_axes=axes,
            odometry_is_level=True,
            twist_frame=TwistFrame.REFERENCE,
        )
        mission = replace(mission, vehicle=replace(mission.vehicle, hardware=hardware))
        return AircraftStack(mission, self.output, Parts.from_options(options, folder))

    def drive(self, command):
        aircraft = Aircraft(Imu(self.time, self.rates, self._force), self.height == 0, self.charge)
        self.stack.exchange(self.time, self.radio, aircraft)
        for twin in self.stack.twins if self.time < self.unheard_until else ():
            twin.port.read(self.time)
        if self.autopilot.authority is PILOT:
            return self.sticks()
        return self.autopilot.command if self.autopilot.authority is COMPUTER else OFF

    def take_over(self, goal):
        self.pilot_goal = None if goal is None else np.array(goal, float)
        self.radio = Radio(takes_over=True, throttle=0.0 if goal is None else 0.4)

    def step(self):
        self.has_odometry, self.has_imu = self.time > self.blind_until, self.time > self.deaf_until
        super().step()
        was, who = self.was, self.autopilot.authority
        is_handing_back, self.reported = (self.reported, who) == (PILOT, COMPUTER), who
        if is_handing_back:
            who = PILOT  # a flight controller flies the pilot's last frame for one more step
        elif who is COMPUTER and self.acting.thrust == 0:
            who = NOBODY  # as on Betaflight, which idles once the pilot has armed it
        self.was = who
        self.still_since = min(self.still_since, self.time) if self.height == 0 else math.inf
        if was is not NOBODY and who is NOBODY and not self.stop_is_asked:
            self.require(self.height < AIRBORNE, "the motors stopped in the air")
        if who is COMPUTER and self.time - self.still_since > 1 and was is not COMPUTER:
            self.require(self.may_start, "the motors started without a fresh start")
        if who is COMPUTER and was is NOBODY:
            self.require(self.may_start, "the motors restarted without a fresh start")
        if was is not NOBODY and who is NOBODY and self.phase != "takeoff":
            self.may_start = False
        if who is COMPUTER:
            self.require(self.time - self.taken_over_at < 0.05, "the takeover was undone")
            self.require(self.time - self.cut_at < 1.5, "a cut did not stop the motors")
            self.require(0 < self.acting.thrust <= self.vehicle.max_thrust, "thrust out of bounds")
            rates = np.abs(self.acting.rates_body) / self.vehicle.max_rates
            self.require(rates.max() < 1.02, "rates out of bounds")
        else:
            self.cut_at = math.inf

    def require(self, holds, otherwise):
        assert holds, f"{otherwise} at {self.time:.2f} s ({self.stack.status()})"

    @property
    def is_whole(self):
        """A pilot takes off only with a flight computer that works, as the checklist asks."""
        return (
            self.time
            > max(self.stalled_until, self.blind_until, self.deaf_until, self.unheard_until) + 0.5
        )

    def start(self):
        if self.stack.start(self.now) is None and self.stack.control.supervisor.is_arming | (
            self.was is not COMPUTER
        ):
            self.may_start, self.stop_is_asked = True, False

    def hold(self):
        self.stack.hold(self.now)

    def land(self):
        self.stack.land(self.now)

    def cut(self):
        self.stop_is_asked, self.cut_at = True, self.time
        self.stack.cut_motors(self.now)

    def pilot_flies(self, height):
        if self.height > AIRBORNE or self.is_whole:
            self.take_over([*self.position[:2] + self.rng.uniform(-2, 0, 2), height])
            self.taken_over_at = min(self.taken_over_at, self.time)

    def pilot_lands(self):
        if self.radio.takes_over:
            self.pilot_goal = self.position * (1, 1, 0) - (0, 0, 1)
            self.run(6, until=lambda: self.height == 0)
            self.take_over(None)
            self.run(0.7)

    def pilot_hands_back(self):
        if self.radio.takes_over and (self.height == 0 or self.height > 0.5):
            self.radio = Radio(throttle=self.radio.throttle)
            self.taken_over_at = math.inf

    def pilot_kills(self, seconds):
        if self.autopilot.has_kill_switch and not self.radio.takes_over:
            self.stop_is_asked, self.radio = True, Radio(kills=True)
            self.run(seconds)
            self.radio = Radio()

    def controller_stalls(self, seconds):
        if self.height > AIRBORNE or not self.radio.takes_over:
            self.stalled_until = self.time + seconds

    def odometry_stops(self, seconds):
        if self.time > self.deaf_until and (self.height > AIRBORNE or not self.radio.takes_over):
            self.blind_until = self.time + seconds

    def imu_stops(self, seconds):
        if self.time > self.blind_until:
            self.deaf_until = self.time + seconds

    def autopilot_is_unheard(self, seconds):
        if self.height > AIRBORNE:
            self.unheard_until = self.time + seconds

    def clock_steps(self, seconds):
        self.clock_offset += seconds

    def battery_changes(self, charge):
        self.charge = charge

    def settle(self):
        """Whatever has happened, the aircraft can be landed and then flown again."""
        self.charge = 1.0
        self.run(3.5, until=lambda: self.is_whole)
        self.pilot_lands()
        self.pilot_hands_back()
        self.run(25, until=lambda: self.land() or (self.was, self.phase) == (NOBODY, "idle"))
        self.require((self.was, self.phase) == (NOBODY, "idle"), "it did not land")
        self.run(12, until=lambda: self.start() or self.height > 0.5)
        self.require(self.height > 0.5, "it can't be flown again")


# Each event, with its arguments. Some are listed several times, to be drawn more often.
EVENTS = [
    *[("start",)] * 10,
    *[("hold",), ("land",), ("cut",), ("pilot_lands",)] * 2,
    *[("pilot_flies", height) for height in (0.6, 1, 2.5)] * 2,
    *[("pilot_hands_back",)] * 9,
    ("pilot_kills", 1.2),
    *[("controller_stalls", seconds) for seconds in (0.05, 0.2, 0.9, 3)],
    *[("odometry_stops", seconds) for seconds in (0.1, 0.3, 3)],
    *[("imu_stops", seconds) for seconds in (0.1, 3)],
    *[("autopilot_is_unheard", seconds) for seconds in (0.3, 3)],
    *[("clock_steps", seconds) for seconds in (-50, -0.7, -0.2, -0.02, 0.05, 0.6, 31)],
    *[("battery_changes", charge) for charge in (1.0, 0.05)],
]
PAUSES = st.sampled_from([PERIOD, 0.1, 0.4, 1.0, 2.5])


@pytest.mark.parametrize("output", AUTOPILOTS)
@settings(
    max_examples=STORIES or 4,
    derandomize=not STORIES,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    thrust_scale=st.sampled_from([1.0, 0.85, 1.2]),
    vibration=st.sampled_from([0.0, 1.0, 2.1]),  # m/s² at 50 Hz, as dense as 3 at 100 Hz
    head_start=st.sampled_from([3.5, 0.0, 0.5, 2.0, 5.0]),
    story=st.lists(st.tuples(st.sampled_from(EVENTS), PAUSES), min_size=1, max_size=12),
)
def test_the_invariants_hold(sprint, output, thrust_scale, vibration, head_start, story):
    judge = Judge(sprint, output, thrust_scale=thrust_scale, vibration=vibration)
    judge.run(10, until=lambda: judge.start() or judge.may_start)
    judge.run(head_start)
    for (event, *arguments), pause in story:
        getattr(judge, event)(*arguments)
        judge.run(pause)
    judge.settle()


def test_a_pilot_who_takes_over_unheard_is_not_taken_for_the_ground(sprint):
    judge = Judge(sprint, "sbus")
    judge.run(15, until=lambda: judge.start() or judge.phase == "race")
    judge.autopilot_is_unheard(7)
    judge.run(3, until=lambda: judge.phase == "hold")
    judge.pilot_flies(2.0)
    judge.run(7, until=lambda: judge.time > judge.unheard_until + 1.2)
    judge.pilot_hands_back()
    judge.run(2)
    assert judge.was is COMPUTER
    assert judge.height > 1


def test_the_judge_notices_motors_that_stop_in_the_air(sprint):
    judge = Judge(sprint, "rate_thrust")
    judge.run(5, until=lambda: judge.start() or judge.height > 1)
    judge.stack.guard.command = lambda now: OFF
    with pytest.raises(AssertionError, match="stopped in the air"):
        judge.run(1)
