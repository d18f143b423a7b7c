"""What a real aircraft feels and RotorS leaves out: airspeed at the rotors, gusts, a battery.

Thrust and body drag follow the model that TU Delft identified for its A2RL racer
(github.com/tudelft/optimal_quad_control_RL). With airspeeds ``u`` along the thrust axis and ``h``
across it, and ``t`` the speed of the blades at three quarters of their radius,

    thrust = static thrust × (1 − a atan(u / t) + b atan(h² / t²)).
"""

from __future__ import annotations

import math
from typing import Sequence

import numpy as np

from racing_common.geometry import Array, norm
from racing_common.vehicle import Vehicle
from racing_sim.effects import Effects
from racing_sim.wander import Wander

_INFLOW_SLOPE = 3.145  # per rad: the identified value of ``a``
_BLADE_STATION = 0.75  # of the rotor's radius
_MIN_ROTOR_RADIUS = 0.01  # m
_RACE_CHARGE = 10.0  # s at full power, which is about what three fast laps take from a battery
_DIP_TIME = 0.1  # s in which the voltage follows the load
_GUST_SHARES = np.array([0.3, 0.3, 0.15])  # of the mean wind, as one sigma along x, y and z
_GUST_TIME = 1.5  # s for which a gust lasts


def nominal_inflow_loss(vehicle: Vehicle) -> float:
    """The share of full thrust lost per m/s of inflow, for rotors of this size and speed."""
    return _INFLOW_SLOPE / (_blade_radius(vehicle) * vehicle.rotors.max_speed)


class Aerodynamics:
    """The forces of the air on a true vehicle, other than static thrust and rotor drag."""

    def __init__(self, vehicle: Vehicle, effects: Effects) -> None:
        rotors = vehicle.rotors
        self._radius, self._thrust_coefficient = _blade_radius(vehicle), rotors.thrust_coefficient
        self._inflow = effects.inflow_loss * self._radius * rotors.max_speed
        per_airspeed = 4 * rotors.thrust_coefficient / self._radius**2 / vehicle.mass
        self._edgewise = effects.edgewise_gain / per_airspeed
        self._body_drag = [vehicle.mass * each for each in effects.body_drag]

    def force_body(self, rotor_speeds: Sequence[float], airspeed_body: Array) -> Array:
        """The force in newtons, for the vehicle's velocity relative to the air."""
        x, y, z = airspeed_body.tolist()
        blade_speed = self._radius * sum(rotor_speeds) / 4
        static = self._thrust_coefficient * sum(speed * speed for speed in rotor_speeds)
        gain = self._edgewise * math.atan2(x * x + y * y, blade_speed**2)
        loss = self._inflow * math.atan2(z, blade_speed)
        drag_x, drag_y, drag_z = self._body_drag
        along_axis = static * (gain - loss) - drag_z * z * abs(z)
        return np.array([-drag_x * x * abs(x), -drag_y * y * abs(y), along_axis])


class Battery:
    """Its voltage falls with the charge used, and dips under load. Rotor speed follows it."""

    def __init__(self, effects: Effects, step: float) -> None:
        self._sag, self._dip, self._step = effects.battery_sag, effects.battery_dip, step
        self._used = 0.0  # share of a race's charge
        self._load = 0.0  # share of full power, filtered

    @property
    def thrust_factor(self) -> float:
        """Delivered over commanded thrust, in still air."""
        return (1 - self._sag * self._used) * (1 - self._dip * self._load)

    def drain(self, power: float) -> None:
        """Supplies a share of full power for one step."""
        self._used = min(self._used + power * self._step / _RACE_CHARGE, 1.0)
        self._load += (power - self._load) * self._step / _DIP_TIME


class GustyWind:
    """A level wind from a random direction, with gusts in proportion to it."""

    def __init__(self, speed: float, rng: np.random.Generator) -> None:
        bearing = rng.uniform(0, 2 * math.pi)
        self._mean = speed * np.array([math.cos(bearing), math.sin(bearing), 0.0])
        self._gusts = Wander(norm(self._mean) * _GUST_SHARES, _GUST_TIME, rng)

    def advance(self, duration: float) -> Array:
        """The wind in m/s, ``duration`` seconds later."""
        wind: Array = self._mean + self._gusts.advance(duration)
        return wind


def _blade_radius(vehicle: Vehicle) -> float:
    return _BLADE_STATION * max(vehicle.radius - vehicle.rotors.arm_length, _MIN_ROTOR_RADIUS)
