"""The invariants of docs/drone.md, under random requests, switches, faults and clock steps.

The supervisor, the guard and each autopilot link fly against that link's stand-in. Every
invariant is judged at the motors. RACING_INVARIANT_SEEDS sets how many sequences each link gets.
"""

import math
import os

import numpy as np
import pytest
from flying_field import OFF, STEP
from linked_field import LinkedField

from racing_common.link_status import Authority
from racing_sim.stand_in.autopilot import Radio
from racing_sim.stand_in.registry import AUTOPILOTS

NOBODY, COMPUTER, PILOT = Authority
AIRBORNE = 0.3  # m
EVENTS = 22


class Judge(LinkedField):
    def __init__(self, track, output, seed):
        rng = np.random.default_rng(seed)
        super().__init__(
            track,
            output,
            seed=seed,
            thrust_scale=rng.uniform(0.85, 1.2),
            vibration=rng.uniform(0, 3),
        )
        self.story = []
        self.may_start = False  # a start was accepted, and the motors have not stopped since
        self.stop_is_asked, self.cut_at = False, math.inf
        self.taken_over_at = self.still_since = math.inf
        self.stalled_until = self.blind_until = self.deaf_until = 0.0
        self.was = self.reported = NOBODY
        is_due = self.stack.control.is_due
        self.stack.control.is_due = lambda now: self.time > self.stalled_until and is_due(now)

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
        assert holds, f"{otherwise} at {self.time:.2f} s ({self.stack.status()}) after {self.story}"

    @property
    def is_whole(self):
        """A pilot takes off only with a flight computer that works, as the checklist asks."""
        return self.time > max(self.stalled_until, self.blind_until) + 0.5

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
        self.cut_motors()

    def pilot_flies(self):
        if self.height > AIRBORNE or self.is_whole:
            self.take_over([*self.rng.uniform(-4, 0, 2), self.rng.choice([0.6, 1, 2.5])])
            self.taken_over_at = min(self.taken_over_at, self.time)

    def pilot_lands(self):
        if self.radio.takes_over:
            self.pilot_goal = self.position * (1, 1, 0) - (0, 0, 1)
            self.run(6, until=lambda: self.height == 0)
            self.take_over(None)
            self.run(0.7)

    def pilot_hands_back(self):
        if self.radio.takes_over and (self.height == 0 or self.height > 0.5):
            self.hand_back()
            self.taken_over_at = math.inf

    def pilot_kills(self):
        if self.autopilot.has_kill_switch and not self.radio.takes_over:
            self.stop_is_asked, self.radio = True, Radio(kills=True)
            self.run(self.rng.uniform(1.1, 2))
            self.radio = Radio()

    def controller_stalls(self):
        if self.height > AIRBORNE or not self.radio.takes_over:
            self.stalled_until = self.time + self.rng.choice([0.05, 0.2, 0.9, 3])

    def odometry_stops(self):
        if self.time > self.deaf_until and (self.height > AIRBORNE or not self.radio.takes_over):
            self.blind_until = self.time + self.rng.choice([0.1, 0.3, 3])

    def imu_stops(self):
        if self.time > self.blind_until:
            self.deaf_until = self.time + self.rng.choice([0.1, 3])

    def clock_steps(self):
        self.clock_offset += self.rng.choice([-50, -0.7, -0.2, -0.02, 0.05, 0.6, 31])

    def battery_changes(self):
        self.charge = self.rng.choice([1.0, 1.0, 0.05])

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


WEIGHTS = {
    Judge.start: 6,
    Judge.hold: 1,
    Judge.land: 1,
    Judge.cut: 1,
    Judge.pilot_flies: 3,
    Judge.pilot_lands: 1,
    Judge.pilot_hands_back: 5,
    Judge.pilot_kills: 0.5,
    Judge.controller_stalls: 2,
    Judge.odometry_stops: 1.5,
    Judge.imu_stops: 0.5,
    Judge.clock_steps: 2,
    Judge.battery_changes: 0.5,
}


@pytest.mark.parametrize("seed", range(int(os.environ.get("RACING_INVARIANT_SEEDS", "2"))))
@pytest.mark.parametrize("output", AUTOPILOTS)
def test_the_invariants_hold(sprint, output, seed):
    judge = Judge(sprint, output, [seed, *output.encode()])
    events, weights = list(WEIGHTS), np.array(list(WEIGHTS.values()))
    judge.run(10, until=lambda: judge.start() or judge.may_start)
    judge.run(judge.rng.uniform(0, 6))
    for _ in range(EVENTS):
        event = events[judge.rng.choice(len(events), p=weights / weights.sum())]
        judge.story.append((round(judge.time, 2), event.__name__))
        event(judge)
        judge.run(judge.rng.choice([STEP, 0.1, 0.4, 1.0, 2.5]))
    judge.settle()


def test_the_judge_notices_motors_that_stop_in_the_air(sprint):
    judge = Judge(sprint, "rate_thrust", 0)
    judge.run(5, until=lambda: judge.start() or judge.height > 1)
    judge.stack.guard.command = lambda now: OFF
    with pytest.raises(AssertionError, match="stopped in the air"):
        judge.run(1)
