"""A small simulator for the safety tests. It shares no physics with the embedded one, and drives
`FlightStack` through its public calls."""

import math
from pathlib import Path

import numpy as np

from racing_common.geometry import (
    GRAVITY,
    UP,
    clip_norm,
    norm,
    quaternion_from_euler,
    quaternion_from_rotation_vector,
    quaternion_product,
    rotation_matrix,
)
from racing_common.signals import Command, Imu, Reference, State
from racing_mpc.control import fallback
from racing_onboard.stack import FlightStack

STEP = 0.01  # s
OFF = Command(0.0, 0.0, np.zeros(3))
_TIMES = np.arange(121)[:, None] * 0.025


class Shuttle:
    """A planner that costs next to nothing: to and fro at 3 m/s, well clear of the gates."""

    def __init__(self, mission):
        self.goal = np.array([0.0, -6.0, 2.0])

    def plan(self, state, gate_map, status):
        if norm(self.goal - state.position) < 1:
            self.goal = np.array([0.0, -6.0, 4.0]) - self.goal
        velocity = clip_norm(self.goal - state.position, 3.0) + 0 * _TIMES
        positions = state.position + velocity * _TIMES
        return Reference(
            state.stamp, 0.025, positions, velocity, 0 * velocity, np.add(positions, (99, 0, 0))
        )


class Field:
    """An aircraft, a floor, a net and a pilot. Its attributes are the test's to change."""

    def __init__(self, track, seed=0, thrust_scale=1.0, vibration=0.0, period=STEP, **options):
        options = {
            "vehicle": "upboard",
            "vision": False,
            "planner": "flying_field:Shuttle",
            **options,
        }
        self.period = period
        self.stack = self.make_stack({"track": track, **options}, Path(__file__).parent)
        self.vehicle, self.rng = self.stack.mission.vehicle, np.random.default_rng(seed)
        self.thrust_scale, self.vibration = thrust_scale, vibration
        self.time, self.clock_offset = 0.0, 100.0
        self.position = self.stack.mission.track.start_position + self.vehicle.ground_clearance * UP
        self.orientation, self.velocity, self.rates = (
            quaternion_from_euler(),
            np.zeros(3),
            np.zeros(3),
        )
        self.odometry_error = np.zeros(3)
        self.has_odometry = self.has_imu = True
        self.imu_signs = np.ones(3)
        self.is_in_net = self.is_pilots = False
        self.pilot_goal = None  # with None, the pilot's throttle is closed
        self.acting, self.hardest_landing = OFF, 0.0
        self._thrust, self._force = 0.0, GRAVITY * UP
        self._bounds = fallback.input_bounds(self.vehicle, self.stack.mission.settings.mpc)

    def make_stack(self, options, folder):
        return FlightStack.from_options(options, folder)

    @property
    def now(self):
        return self.time + self.clock_offset

    @property
    def height(self):
        return self.position[2] - self.vehicle.ground_clearance

    @property
    def phase(self):
        return self.stack.status().phase.value

    def run(self, seconds, until=lambda: False):
        """Returns the thrust that acted in each step."""
        thrusts = []
        while len(thrusts) < round(seconds / self.period) and not until():
            self.step()
            thrusts.append(self.acting.thrust)
        return np.array(thrusts)

    def take_off(self):
        self.run(15, until=lambda: self.time > 0.3 and self.stack.start(self.now) is None)
        self.run(15, until=lambda: self.phase == "race")
        assert self.phase == "race", self.stack.status()
        return self

    def take_over(self, goal):
        self.is_pilots, self.pilot_goal = True, None if goal is None else np.array(goal, float)
        self.stack.set_pilot(self.now, True)

    def hand_back(self):
        self.is_pilots = False
        self.stack.set_pilot(self.now, False)

    def step(self):
        self._move(self.period)
        self.time += self.period
        noise = self.rng.normal(size=(4, 3))
        if self.has_imu:
            force = self._force + noise[0] * (0.03 + self.vibration * (self._thrust > 1))
            rates = self.rates + 0.01 * noise[1]
            self.stack.add_imu(Imu(self.now, rates * self.imu_signs, force * self.imu_signs))
        if self.has_odometry:
            position = self.position + self.odometry_error + 0.002 * noise[2]
            velocity = self.velocity + 0.01 * noise[3]
            self.stack.add_odometry(
                State(self.now, position, self.orientation, velocity, self.rates)
            )
        self.acting = self.drive(self.stack.command(self.now))

    def drive(self, command):
        return self.sticks() if self.is_pilots else command

    def sticks(self):
        if self.pilot_goal is None:
            return OFF
        wanted = clip_norm(1.5 * (self.pilot_goal - self.position), 2.0)
        wanted[2] = max(wanted[2], -0.5 - self.height)
        state = State(self.time, self.position, self.orientation, self.velocity, self.rates)
        acceleration = clip_norm(4 * (wanted - self.velocity), 9.0)
        sticks = fallback.accelerate(state, acceleration, self._bounds, self.thrust_scale)
        return Command(self.time, sticks[0] * self.vehicle.mass, sticks[1:])

    def _move(self, span):
        thrust = self.thrust_scale * self.acting.thrust / self.vehicle.mass
        self._thrust += (thrust - self._thrust) * (1 - math.exp(-span / 0.03))
        if self.acting.thrust > 0:
            self.rates = self.rates + (self.acting.rates_body - self.rates) * (span / 0.05)
        rotation, before = rotation_matrix(self.orientation), self.velocity
        drag = self.vehicle.drag * (before @ rotation) * (1, 1, 0)
        velocity = before + (rotation @ (self._thrust * UP - drag) - GRAVITY * UP) * span
        is_on_floor = self.height + velocity[2] * span <= 0
        if is_on_floor:
            self.hardest_landing = max(self.hardest_landing, norm(before))
            self.position = self.position - self.height * UP
        if is_on_floor or self.is_in_net:
            velocity, self.rates = np.zeros(3), np.zeros(3)
        if is_on_floor:  # it tips onto its feet, as the gyroscope must see
            x, y, z = rotation[2]
            self.rates = (
                20 * math.atan2(math.hypot(x, y), z) * clip_norm(1e3 * np.array([-y, x, 0]), 1)
            )
        self._force = ((velocity - before) / span + GRAVITY * UP) @ rotation
        self.position, self.velocity = self.position + velocity * span, velocity
        turn = quaternion_from_rotation_vector(self.rates * span)
        self.orientation = quaternion_product(self.orientation, turn)
