"""A safety pilot, who flies by eye: from ground truth."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from racing_common.geometry import Array
from racing_common.link_status import Authority
from racing_common.signals import Command, Imu, State
from racing_mpc.control import fallback
from racing_mpc.follower import POSITION, VELOCITY, Follower
from racing_mpc.safety.emergency_landing import follow
from racing_mpc.safety.forces import Forces
from racing_mpc.safety.stopping import StopPlanner
from racing_mpc.safety.surroundings import Surroundings
from racing_sim.scenario import Scenario
from racing_sim.stand_in.autopilot import OFF, Aircraft, Radio, StandInAutopilot

HOVER_THROTTLE = 0.4
_LANDED_HEIGHT = 0.05  # m


class Pilot:
    """Holds the `radio`. With control and an open throttle, they brake clear of the gates, and
    then fly at `velocity`."""

    def __init__(self, scenario: Scenario) -> None:
        self._mission = mission = replace(scenario.mission, track=scenario.world)
        self.radio = Radio()
        self.velocity: Array = np.zeros(3)  # m/s
        self.charge = 1.0  # of the aircraft's battery
        self._vehicle, self._floor = mission.vehicle, float(mission.track.start_position[2])
        self._bounds = fallback.input_bounds(mission.vehicle, mission.settings.mpc)
        self._forces = Forces(mission.vehicle)
        self._stops = StopPlanner(mission, Surroundings(mission))
        self._stop: Follower | None = None

    def take_over(self) -> None:
        """Flies the aircraft."""
        self.radio = Radio(takes_over=True, throttle=HOVER_THROTTLE)

    def hand_back(self) -> None:
        """Puts every switch back, and leaves the throttle where it is."""
        self.radio = Radio(throttle=self.radio.throttle)

    def kill(self, autopilot: StandInAutopilot) -> None:
        """With the kill switch, or else by taking over with the throttle closed."""
        if autopilot.has_kill_switch:
            self.radio = Radio(
                takes_over=self.radio.takes_over, kills=True, throttle=self.radio.throttle
            )
        else:
            self.radio = Radio(takes_over=True)

    def aircraft(self, truth: State, imu: Imu) -> Aircraft:
        """What the flight controller senses."""
        height = truth.position[2] - self._floor - self._vehicle.ground_clearance
        _, x, y, _ = truth.orientation
        tilt = 2 * math.asin(min(math.hypot(x, y), 1.0))
        return Aircraft(imu, bool(height < _LANDED_HEIGHT), self.charge, tilt)

    def command(self, autopilot: StandInAutopilot, truth: State, imu: Imu) -> Command:
        """What reaches the rate loop, from whoever has control."""
        self._forces.add_imu(imu)
        command = autopilot.command if autopilot.authority is Authority.COMPUTER else OFF
        if autopilot.authority is Authority.PILOT and self.radio.throttle > 0:
            sticks = self._fly(truth)
            command = Command(imu.stamp, sticks[0] * self._vehicle.mass, sticks[1:])
        else:
            self._stop = None
        self._forces.add_command(np.append(command.thrust / self._vehicle.mass, command.rates_body))
        return command

    def _fly(self, truth: State) -> Array:
        if self._stop is None:
            self._forces.assume_no_residual()
            stop = self._stops.plan(truth, self._forces.force_body, None)
            self._stop = Follower(stop, truth.stamp)
        if self._stop.remaining > 0:
            return follow(self._mission, self._stop, truth, self._forces)
        target = np.zeros(15)
        target[POSITION], target[VELOCITY] = truth.position, self.velocity
        return fallback.track(truth, target, self._bounds, self._forces.residual_body)
