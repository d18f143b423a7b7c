"""The last stage before the motors: lands the vehicle if commands stop coming."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from racing_common.geometry import GRAVITY, Array
from racing_common.inertial.propagator import InertialPropagator
from racing_common.link_status import Authority, LinkStatus
from racing_common.mission import Mission
from racing_common.signals import Command, GateMap, Imu, Reference, State
from racing_mpc.cadence import Cadence
from racing_mpc.control import fallback
from racing_mpc.follower import Follower
from racing_mpc.safety.contact import PilotWatch, can_trust_a_probe
from racing_mpc.safety.emergency_landing import EmergencyLanding, follow
from racing_mpc.safety.forces import Forces
from racing_mpc.safety.odometry_monitor import OdometryMonitor
from racing_mpc.safety.stopping import place_on
from racing_mpc.safety.surroundings import Surroundings

HANDBACK_TIME = 1.0  # s of silence after which the controller no longer gets the vehicle back
REPORT_PERIOD = 0.03  # s between two reports of its status, which are its heartbeat
CUT, LANDED = "the operator cut the motors", "the guard landed the vehicle"

_BRIDGE_PERIODS = 2.5  # of the controller, after which the guard carries on along its path
_BLIND_AFTER = 0.05  # s without odometry, after which a stop is planned for dead reckoning
_LOST_TIME = 5.0  # s of dead reckoning under the pilot, after which its velocity means nothing
_SENSELESS_THRUST = 0.9  # of the thrust that hovers, with neither odometry nor an IMU
_SENSELESS_TIME = 15.0  # s of that, after which the vehicle must be on the ground
_HOVER_TIME = 2.0  # s over which the thrust that hovers is averaged


class Guard:
    """Passes commands on, within bounds. It runs in the process that talks to the motors.

    When they stop, it carries on along the controller's path, and after ``command_timeout`` it
    stops and lands: on odometry, or on the IMU alone. Once it has stopped the motors, they stay off
    until the controller has sent zero thrust, so only a new start spins them again.
    """

    def __init__(self, mission: Mission) -> None:
        self.has_taken_over = False
        self._mission, self._vehicle = mission, mission.vehicle
        self._safety = mission.settings.safety
        self._bounds = fallback.input_bounds(mission.vehicle, mission.settings.mpc)
        self._surroundings, self._forces = Surroundings(mission), Forces(mission.vehicle)
        self._odometry = OdometryMonitor(self._safety.odometry_jump)
        self._inertial = InertialPropagator()
        self._pilot = PilotWatch(self._forces, self._surroundings)
        self._link = LinkStatus()
        self._command: Command | None = None  # None while the motors are off
        self._commands = Cadence(1 / mission.settings.mpc.rate, self._safety.command_timeout)
        self._stop_reason = ""
        self._is_committed = False  # to its landing, whatever the controller says
        self._path: Reference | None = None
        self._bridge: Follower | None = None
        self._landing: EmergencyLanding | None = None
        self._now = self._received = self._located = self._sensed = -math.inf
        self._hover_thrust = GRAVITY  # m/s²

    @property
    def is_spinning(self) -> bool:
        """Whether it asks for thrust."""
        return self._command is not None

    @property
    def is_steering(self) -> bool:
        """Whether its output is its own, and so changes between the controller's commands."""
        return self.has_taken_over or self._bridge is not None

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        is_flying = self.is_spinning and self._link.authority is Authority.COMPUTER
        checked = self._odometry.check(state, is_flying)
        if checked is not None:
            self._inertial.correct(checked)
            self._forces.add_odometry(checked)
            self._located = self._sensed = self._now

    def add_imu(self, imu: Imu) -> None:
        """Takes the next inertial sample, along the body's axes."""
        if imu.is_finite() and imu.stamp != self._forces.imu_stamp:
            self._inertial.add_imu(imu)
            self._forces.add_imu(imu)
            self._sensed = self._now

    def add_gate_map(self, gate_map: GateMap) -> None:
        """Takes the next gate map. Without one it keeps clear of the track file's gates."""
        if not self._odometry.has_jumped:
            self._surroundings.add_gate_map(gate_map)

    def add_path(self, path: Reference) -> None:
        """Takes the path that the controller follows. Without one it stops in open space."""
        if path.is_valid():
            self._path = path

    def add_link_status(self, status: LinkStatus) -> None:
        """Takes the flight controller's state. Whatever stopped the motors there is not undone."""
        if status.authority is Authority.PILOT and self._link.authority is not Authority.PILOT:
            self._is_committed = False
            self._pilot.begin(is_down=False)
        self._link = status
        if status.stop_reason:
            self.stop(status.stop_reason)

    def add_command(self, now: float, command: Command) -> None:
        """Takes the controller's next command. One that is not finite is ignored."""
        if not math.isfinite(command.thrust + command.rates_body.sum()):
            return
        if command.thrust <= 0:
            self._command, self._stop_reason, self._is_committed = None, "", False
        elif not (self._stop_reason or self._is_committed):
            self._command, self._received = command, now
            self._commands.add(now)

    def stop(self, reason: str) -> None:
        """Stops the motors at once."""
        self._command, self._stop_reason = None, self._stop_reason or reason

    def status(self) -> LinkStatus:
        """The link's status, with what the guard has to add."""
        fault = "no commands: landing" if self.has_taken_over else self._link.fault
        if fault == self._link.fault and self._stop_reason == self._link.stop_reason:
            return self._link
        return replace(self._link, fault=fault, stop_reason=self._stop_reason)

    def command(self, now: float) -> Command:
        """What the motors should do now. ``now`` must not run backwards in flight."""
        span, self._now = min(max(now - self._now, 0.0), 0.05), now
        wanted = self._choose(now)
        if wanted is None or self._command is None:
            self.has_taken_over, self._bridge, self._landing = False, None, None
            self._forces.add_command(None)
            return Command(now, 0.0, np.zeros(3))
        bounded = np.minimum(np.maximum(wanted, self._bounds[0]), self._bounds[1])
        self._forces.add_command(bounded)
        if self._link.authority is not Authority.COMPUTER:
            self._forces.assume_no_residual()
        elif now - self._sensed < _BLIND_AFTER:
            hovering = GRAVITY * self._forces.thrust / max(self._forces.force_body[2], 1.0)
            hovering = min(max(hovering, GRAVITY / 1.6), GRAVITY / 0.6)
            self._hover_thrust += (hovering - self._hover_thrust) * span / _HOVER_TIME
        return Command(now, float(bounded[0]) * self._vehicle.mass, bounded[1:])

    def _choose(self, now: float) -> Array | None:
        if self._command is None:
            return None
        silence = now - self._received
        given = np.array([self._command.thrust / self._vehicle.mass, *self._command.rates_body])
        self.has_taken_over = silence > self._safety.command_timeout
        if self.has_taken_over:
            is_idling = given[0] < 1.01 * self._bounds[0][0]
            if is_idling and self._link.authority is Authority.NOBODY:
                self.stop("the controller fell silent before the take-off")
            return self._take_over(now, silence)
        self._landing = None
        period = max(self._commands.period, 1 / self._mission.settings.mpc.rate)
        if silence < _BRIDGE_PERIODS * period:
            self._bridge = None
            return given
        state = self._inertial.state
        if state is None or self._link.authority is not Authority.COMPUTER:
            return given
        self._bridge = self._bridge or place_on(self._path, state)
        return follow(self._mission, self._bridge, state, self._forces) if self._bridge else given

    def _take_over(self, now: float, silence: float) -> Array:
        state, unsensed = self._inertial.state, now - max(self._sensed, self._received)
        if self._link.authority is Authority.PILOT:
            return self._wait_for_pilot(now, state)
        self._is_committed = silence > HANDBACK_TIME
        if state is None or now - self._sensed > self._safety.odometry_timeout:
            if unsensed > _SENSELESS_TIME:
                self.stop(LANDED)
            return np.array([_SENSELESS_THRUST * self._hover_thrust, 0.0, 0.0, 0.0])
        if self._landing is None:
            is_blind = now - self._located > _BLIND_AFTER
            arguments = self._mission, self._surroundings, self._forces, state, self._path, is_blind
            self._landing = EmergencyLanding(*arguments)
        height = self._surroundings.height(state.position)
        self._landing.probe.may_conclude = can_trust_a_probe(self._link, height)
        wanted = self._landing.command(now, state)
        if self._landing.has_landed:
            self.stop(LANDED)
        return wanted

    def _wait_for_pilot(self, now: float, state: State | None) -> Array:
        """Keeps thrust on offer for a hand-back in the air, and none for one on the ground."""
        self._landing = None
        if state is not None and now - self._located > _LOST_TIME:
            state = replace(state, velocity=np.zeros(3))  # pilots hand back from about a hover
            self._inertial.restart_at(state)
        elif state is not None:
            self._pilot.update(now, state, self._link.is_throttle_closed)
        if self._pilot.is_down:
            self.stop("the pilot landed the vehicle")
        return np.array([self._hover_thrust, 0.0, 0.0, 0.0])
