"""The last stage before the motors: lands the vehicle if commands stop coming."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import GRAVITY, UP, Array, clip_norm, norm
from racing_common.inertial.propagator import InertialPropagator
from racing_common.mission import Mission
from racing_common.signals import Command, GateMap, Imu, State
from racing_mpc.control import fallback
from racing_mpc.safety.landing import landing_spot

HANDBACK_TIME = 1.0  # s of silence after which the controller no longer gets the vehicle back
RELIEF_TIME = 0.12  # s of silence from the guard's own process, after which its standby sends

_BRAKED = 1.5  # m/s sideways, below which it picks a spot to land on
_SHIFT_GAIN, _SHIFT_SPEED = 1.5, 1.0  # 1/s and m/s, of moving over that spot
_OVER_SPOT = 0.4  # m from it at which the descent begins
_SHIFT_TIME = 2.0  # s after which it begins anyway
_SCALE_TIME = 1.0  # s over which the thrust scale is averaged
_RESTING_RATIO = 1.25  # felt over commanded thrust, beyond which the ground is carrying weight
_RESTING_TIME = 0.5  # s
_TOUCH_TIME = 0.1  # s over which that is averaged, so that bouncing counts as resting
_FLOOR_DOUBT = 0.3  # m by which the floor may lie under the start
_PUSH_DOWN = 2.0  # 1/s at which a missing sink rate is made up for
_MAX_PUSH_DOWN = 4.0  # m/s²
_HASTE = 0.4  # m/s more of sink rate for each metre under the floor
_BLIND_THRUST = 0.9  # of the weight, with no IMU to steer by
_MAX_TIME = 30.0  # s after which the motors stop, wherever the vehicle is


class Guard:
    """Passes commands on, within bounds. It runs in the process that talks to the motors.

    When they stop, it brakes, moves clear of any frame and descends: on odometry, or on the IMU
    alone if that has stopped too. It cuts the motors on the ground, and nothing then spins until a
    command of zero thrust has come.
    """

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self._vehicle, self._safety = mission.vehicle, mission.settings.safety
        self._gate_map: GateMap | None = None
        self._bounds = fallback.input_bounds(mission.vehicle, mission.settings.mpc)
        self._inertial = InertialPropagator()
        self._imu: Imu | None = None
        self._command: Command | None = None  # None while the motors are off
        self._received = -math.inf
        self._locked = False
        self._thrust = 0.0  # m/s², as last sent
        self._felt = self._sent = GRAVITY  # m/s², running means
        self._push_down = self._resting_for = self._support = 0.0
        self._spot: Array | None = None
        self._descent_begins = math.inf
        self._ground = float(mission.track.start_position[2]) - _FLOOR_DOUBT
        self.has_taken_over = False

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        self._inertial.correct(state)

    def add_gate_map(self, gate_map: GateMap) -> None:
        """Takes the next gate map. It can land without one."""
        if gate_map.poses.shape == (len(self._mission.track.frames), 4):
            self._gate_map = gate_map

    def add_imu(self, imu: Imu) -> None:
        """Takes the next inertial sample."""
        if not imu.is_finite():
            return
        span = min(max(imu.stamp - self._imu.stamp, 0.0), 0.05) if self._imu else 0.0
        self._imu = imu
        self._inertial.add_imu(imu)
        felt = float(imu.specific_force_body[2])
        if self.has_taken_over:
            self._feel_for_ground(felt, span)
        elif self._thrust > 0:
            self._felt += (felt - self._felt) * span / _SCALE_TIME
            self._sent += (self._thrust - self._sent) * span / _SCALE_TIME

    def add_command(self, now: float, command: Command) -> None:
        """Takes the controller's next command. One that is not finite never arrived."""
        if not math.isfinite(command.thrust + command.rates_body.sum()):
            return
        if command.thrust <= 0:
            self._command, self._locked = None, False
        elif not self._locked:
            self._command, self._received = command, now

    def command(self, now: float) -> Command:
        """What the motors should do now."""
        silence = now - self._received
        if self._resting_for > _RESTING_TIME or not 0 <= silence < _MAX_TIME:
            self._command = None
        self.has_taken_over = self._command is not None and silence > self._safety.command_timeout
        if not self.has_taken_over:
            self._push_down = self._resting_for = self._support = 0.0
            self._spot, self._descent_begins = None, math.inf
        if self._command is None:
            self._thrust = 0.0
            return Command(now, 0.0, np.zeros(3))

        if self.has_taken_over:
            self._locked = silence > HANDBACK_TIME or self._resting_for > 0.9 * _RESTING_TIME
            wanted = self._land(now)
        else:
            wanted = np.array(
                [self._command.thrust / self._vehicle.mass, *self._command.rates_body]
            )
        bounded = np.minimum(np.maximum(wanted, self._bounds[0]), self._bounds[1])
        self._thrust = float(bounded[0])
        return Command(now, self._thrust * self._vehicle.mass, bounded[1:])

    @property
    def _thrust_scale(self) -> float:
        return min(max(self._felt / self._sent, 0.6), 1.5)

    def _land(self, now: float) -> Array:
        state = self._inertial.state
        if state is None or now - state.stamp > self._safety.odometry_timeout:
            return np.array([_BLIND_THRUST * GRAVITY / self._thrust_scale, 0.0, 0.0, 0.0])
        self._plan_descent(state)
        if self._spot is not None and self._resting_for > 0:
            # Steering on the ground would tip it over. If it has only grazed something, this ends.
            return fallback.accelerate(
                state, -_MAX_PUSH_DOWN * UP, self._bounds, self._thrust_scale
            )
        error = self._wanted_velocity(state) - state.velocity
        acceleration = clip_norm(
            fallback.VELOCITY_GAIN * error * (1, 1, 0), 1.5 * self._safety.braking
        )
        acceleration[2] = fallback.VELOCITY_GAIN * error[2] - self._push_down
        return fallback.accelerate(state, acceleration, self._bounds, self._thrust_scale)

    def _plan_descent(self, state: State) -> None:
        if self._spot is None and norm(state.velocity[:2]) < _BRAKED:
            rest = state.position + state.velocity / fallback.VELOCITY_GAIN
            self._spot = landing_spot(self._mission, self._gate_map, rest)
            self._descent_begins = state.stamp + _SHIFT_TIME
        if self._spot is not None and norm((self._spot - state.position)[:2]) < _OVER_SPOT:
            self._descent_begins = min(self._descent_begins, state.stamp)

    def _wanted_velocity(self, state: State) -> Array:
        if self._spot is None:
            return np.zeros(3)
        if state.stamp < self._descent_begins:
            return clip_norm(_SHIFT_GAIN * (self._spot - state.position) * (1, 1, 0), _SHIFT_SPEED)
        # Dead reckoning can miss the touchdown and sink on. Asking for more then finds the ground.
        under = max(self._ground - state.position[2], 0.0)
        return np.array([0.0, 0.0, -self._safety.landing_speed - _HASTE * under])

    def _feel_for_ground(self, felt: float, span: float) -> None:
        """In the air the accelerometer feels only thrust; on the ground, the whole weight."""
        state = self._inertial.state
        if state is not None:
            too_slow = state.velocity[2] - self._wanted_velocity(state)[2]
            push = self._push_down + _PUSH_DOWN * too_slow * span
            self._push_down = min(max(push, 0.0), _MAX_PUSH_DOWN)
        support = abs(felt) - _RESTING_RATIO * self._thrust_scale * self._thrust  # either way up
        self._support += (support - self._support) * span / _TOUCH_TIME
        self._resting_for = max(self._resting_for + (span if self._support > 0 else -span / 2), 0.0)
