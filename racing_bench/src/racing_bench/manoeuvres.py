"""Open-loop manoeuvres, for checking that two simulators move alike under the same commands."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Callable, Sequence

import numpy as np

from racing_common.geometry import UP, Array, norm
from racing_common.signals import State
from racing_common.track import Track
from racing_common.vehicle import Vehicle
from racing_sim.physics import STEP, Quadrotor

_GRAVITY = 9.8  # m/s², in both simulators
_CRUISE = 500.0  # rad/s, a little above hover
_LIFT_OFF = (1.0, np.full(4, 560.0))
_ROLL, _PITCH, _YAW = np.array([[0, 1, 0, -1], [-1, 0, 1, 0], [1, -1, 1, -1]])
_DRAG_SPEED = 5.0  # m/s


@dataclass(frozen=True, eq=False)
class Manoeuvre:
    """Rotor speeds from rest on the floor, and one figure to take from the motion."""

    name: str
    legs: Sequence[tuple[float, Array]]  # s, and four speeds in rad/s
    measure: Callable[[Sequence[State]], float]

    def speeds_at(self, time: float) -> Array | None:
        """The command ``time`` seconds in, or None once the manoeuvre is over."""
        leg = int(np.searchsorted(np.cumsum([leg[0] for leg in self.legs]), time + 1e-6))
        return self.legs[leg][1] if leg < len(self.legs) else None


def fly_embedded(manoeuvre: Manoeuvre, vehicle: Vehicle, world: Track) -> list[State]:
    """The motion in the embedded simulator."""
    quadrotor = Quadrotor(vehicle, world)
    states: list[State] = []
    while (speeds := manoeuvre.speeds_at(len(states) * STEP)) is not None:
        quadrotor.step(speeds)
        states.append(quadrotor.state)
    return states


def _leg(duration: float, difference: Array | float = 0.0) -> tuple[float, Array]:
    return duration, np.full(4, _CRUISE) + difference


def _specific_force_body(states: Sequence[State]) -> Array:
    first, last = states[0], states[-1]
    acceleration = (last.velocity - first.velocity) / (last.stamp - first.stamp)
    force: Array = (acceleration + _GRAVITY * UP) @ states[len(states) // 2].rotation
    return force


def _hover_speed(states: Sequence[State]) -> float:
    lift = _specific_force_body([state for state in states if state.stamp > states[-1].stamp - 0.5])
    return float(_CRUISE * np.sqrt(_GRAVITY / lift[2]))


def _peak_rate(axis: int, states: Sequence[State]) -> float:
    return max(float(state.rates_body[axis]) for state in states)


def _around_drag_speed(states: Sequence[State]) -> list[State]:
    """The 0.1 s around the moment when the airspeed in the rotors' plane first reaches it."""
    moment = next(s.stamp for s in states if norm((s.velocity @ s.rotation)[:2]) >= _DRAG_SPEED)
    return [state for state in states if abs(state.stamp - moment) <= 0.05]


def _drag(states: Sequence[State]) -> float:
    return norm(_specific_force_body(_around_drag_speed(states))[:2])


MANOEUVRES = (
    Manoeuvre("rotor speed in hover (rad/s)", [_LIFT_OFF, _leg(1.0)], _hover_speed),
    *(
        Manoeuvre(
            f"{name} rate after a step of 0.3 s (rad/s)",
            [_LIFT_OFF, _leg(0.3), _leg(0.3, step), _leg(0.1)],
            partial(_peak_rate, axis),
        )
        for axis, (name, step) in enumerate(
            [("roll", 30 * _ROLL), ("pitch", 30 * _PITCH), ("yaw", 60 * _YAW)]
        )
    ),
    Manoeuvre(
        "drag at 5 m/s (m/s²)",
        [_LIFT_OFF, _leg(0.3), _leg(0.3, 30 * _PITCH), _leg(0.3, -30 * _PITCH), _leg(1.5)],
        _drag,
    ),
)
