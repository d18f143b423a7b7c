"""Evidence that the ground, a net or a hand carries the vehicle. Only that stops the motors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from racing_common.geometry import GRAVITY, Array, norm
from racing_common.link_status import LinkStatus
from racing_common.signals import State
from racing_mpc.safety.forces import Forces
from racing_mpc.safety.surroundings import Surroundings

STEEP = math.cos(math.radians(35))  # no vehicle hovers with its thrust axis lower than this
IMPACT_MEMORY = 3.0  # s for which an impact explains why the vehicle has stopped

_TOUCH_FORCE = 3.0  # m/s² of change in the residual force
_BASELINE_TIME = 0.5  # s over which the usual residual is averaged
_UNLOADED = 0.5 * GRAVITY  # m/s² of thrust

_RAMP = 2 * GRAVITY  # m/s³ at which the probe lowers the thrust
_LOW_THRUST = 0.3 * GRAVITY  # m/s², on which no vehicle hovers, however light
_SUPPORTED = 0.75 * GRAVITY  # m/s² on the accelerometer
_SINKING, _FALLING = 0.92 * GRAVITY, 0.5 * GRAVITY  # m/s² on it
_FALL_TIME = 0.08  # s of the latter, which shows a fall even if the odometry hides it
_CONFIRM_TIME = 0.25  # s at low thrust
_MAX_ROCKING = 1.0  # rad/s meanwhile
_MAX_DURATION = 2.0  # s without an answer, after which the vehicle is steered again
_SINK_GAIN = 0.2  # m/s by which a vehicle in free air sinks faster before the probe ends
_BOUNCE = 0.5 * GRAVITY  # m/s² more than the thrust explains
_BOUNCING_SINK_GAIN = 1.0  # m/s after a bounce or an impact, as a net gives way under the weight

_REST_SPEED, _REST_RATE, _REST_TIME = 0.2, 0.2, 0.2  # m/s, rad/s and s
_HANGING_TIME = 0.5  # s at rest, when steeply tilted or after an impact
_ON_FLOOR = 0.15  # m; a drop from there does no harm
_NEAR_FLOOR = 0.3  # m; likewise, nearly, for a height that may have drifted
_CARRIED_SPEED = 2.0  # m/s, at most, of a vehicle that someone carries
_LIFT_OFF, _MOVED_OFF = 0.2, 1.0  # m up, and in any direction, from where the vehicle rested


def can_trust_a_probe(link: LinkStatus, height: float) -> bool:
    """A link with a fault may have missed a takeover. That is harmless only at the floor."""
    return not link.fault or height < _NEAR_FLOOR


class DescentWatch:
    """Notices a likely touchdown without the velocity, which may be dead-reckoned."""

    def __init__(self, forces: Forces, now: float) -> None:
        self._forces, self._time = forces, now
        self._usual_residual = forces.residual_body  # m/s²

    def is_touching(self, now: float, state: State) -> bool:
        """Whether there is a jolt, little thrust or a steep tilt. Call it at every tick."""
        span, self._time = min(max(now - self._time, 0.0), 0.05), now
        change = self._forces.residual_body - self._usual_residual
        self._usual_residual = self._usual_residual + change * span / _BASELINE_TIME
        is_unloaded = self._forces.thrust < _UNLOADED
        return norm(change) > _TOUCH_FORCE or is_unloaded or bool(state.rotation[2, 2] < STEEP)


@dataclass
class _Progress:
    time: float
    duration: float = 0.0  # s
    thrust: float = GRAVITY  # m/s²
    climb: float = -math.inf  # m/s, the most since the probe began
    low_for: float = 0.0  # s at low thrust with the whole weight on the accelerometer
    falling_for: float = 0.0  # s
    has_bounced: bool = False


class ContactProbe:
    """Lowers the thrust to find out whether the rotors carry the vehicle.

    In free air it sinks at once, which ends the probe at a cost of about 10 cm. If the
    accelerometer still reads the whole weight at a thrust too low to hover on, something else
    carries it. The answer depends neither on the height nor on the thrust scale.

    A pilot who has taken over unnoticed carries it too. So while `may_conclude` is false, a probe
    that finds support neither ends nor answers: it keeps its low thrust on offer.
    """

    def __init__(self, forces: Forces, least_thrust: float) -> None:
        self.ended_at = -math.inf  # when one last ended without finding contact
        self.may_conclude = True
        self._forces, self._low_thrust = forces, max(_LOW_THRUST, least_thrust)
        self._progress: _Progress | None = None

    @property
    def is_running(self) -> bool:
        """Whether it is holding the thrust down."""
        return self._progress is not None

    @property
    def has_found_contact(self) -> bool:
        """Whether the motors may stop."""
        return self._progress is not None and self._progress.low_for > _CONFIRM_TIME

    def begin(self, now: float) -> None:
        """Starts a probe, unless one is running."""
        self._progress = self._progress or _Progress(now)

    def cancel(self) -> None:
        """Forgets the probe and its result."""
        self._progress = None

    def apply(self, now: float, state: State, command: Array) -> Array:
        """What to send in place of ``command``, which is thrust (m/s²) and body rates."""
        probe, force = self._progress, norm(self._forces.force_body)
        if probe is None:
            return command
        span, probe.time = min(now - probe.time, 0.05), now
        probe.falling_for = probe.falling_for + span if force < _FALLING else 0.0
        probe.duration += span if self.may_conclude or force < _SUPPORTED else 0.0
        is_free = self._is_in_free_air(probe, float(state.velocity[2]), force)
        if is_free or probe.duration > _MAX_DURATION:
            self._progress, self.ended_at = None, now
            return command
        probe.thrust = max(min(probe.thrust - _RAMP * span, command[0]), self._low_thrust)
        if self._forces.rocking > _MAX_ROCKING or not self.may_conclude:
            probe.low_for = 0.0  # a mixer adds thrust to make torque, which can carry the vehicle
        elif self._forces.thrust < 1.4 * self._low_thrust and force > _SUPPORTED:
            probe.low_for += span
        return np.array([probe.thrust, 0.0, 0.0, 0.0])  # steering on the ground would tip it over

    def _is_in_free_air(self, probe: _Progress, climb: float, force: float) -> bool:
        probe.climb = max(probe.climb, climb)
        probe.has_bounced |= force > max(self._forces.thrust, 0.7 * GRAVITY) + _BOUNCE
        sink = probe.climb - climb
        if probe.has_bounced or probe.time - self._forces.impact_stamp < IMPACT_MEMORY:
            return sink > _BOUNCING_SINK_GAIN and force < _SUPPORTED
        return (sink > _SINK_GAIN and force < _SINKING) or probe.falling_for > _FALL_TIME


class PilotWatch:
    """Whether a vehicle under the pilot's control is certainly down.

    A vehicle that is merely still may be hovering, so it counts as flying. After the hand-back a
    `ContactProbe` settles that.
    """

    def __init__(self, forces: Forces, surroundings: Surroundings) -> None:
        self.is_down = False
        self._forces, self._surroundings = forces, surroundings
        self._place: Array | None = None  # m, where it was last seen to be down
        self._resting_since = self._carried_since = math.inf

    def begin(self, is_down: bool) -> None:
        """The pilot has taken over."""
        self.is_down, self._place = is_down, None
        self._resting_since = self._carried_since = math.inf

    def update(self, now: float, state: State, is_throttle_closed: bool) -> None:
        """Takes fresh odometry."""
        forces, speed = self._forces, norm(state.velocity)
        is_resting = speed < _REST_SPEED and norm(forces.rates_body) < _REST_RATE
        self._resting_since = min(self._resting_since, now) if is_resting else math.inf
        is_carried = (
            is_throttle_closed and speed < _CARRIED_SPEED and norm(forces.force_body) > _SUPPORTED
        )
        self._carried_since = min(self._carried_since, now) if is_carried else math.inf

        rested = now - self._resting_since
        has_hit = abs(self._resting_since - forces.impact_stamp) < IMPACT_MEMORY
        is_hanging = state.rotation[2, 2] < STEEP or has_hit
        if (
            (rested > _REST_TIME and self._surroundings.height(state.position) < _ON_FLOOR)
            or (rested > _HANGING_TIME and is_hanging)
            or now - self._carried_since > _HANGING_TIME
            or (self.is_down and self._place is None)
        ):
            self.is_down, self._place = True, state.position
        elif self._place is not None:
            moved = state.position - self._place
            self.is_down &= bool(moved[2] < _LIFT_OFF and norm(moved) < _MOVED_OFF)
