"""Thrust and drag against airspeed, as casadi expressions. The MPC and the planner share them.

With the thrust command c (m/s²), the rotor speed s = √(c / g) relative to hover, and the airspeed
v = (x, y, z) along the body's axes, the specific force is

    f = (0, 0, scale c - inflow s z + edgewise (x² + y²)) - rotor_drag s (x, y, 0) - |v| body_drag v

It is linear in its coefficients, so a Kalman filter or least squares can fit them.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from racing_common.geometry import GRAVITY, UP, Array
from racing_common.vehicle import Air, Vehicle

# The coefficients, and their units: none, 1/s, 1/m, 1/s, and 1/m along each axis.
THRUST_SCALE, INFLOW, EDGEWISE, ROTOR_DRAG, BODY_DRAG = 0, 1, 2, 3, slice(4, 7)
SIZE = 7
PRIOR_SIGMAS = np.array([0.15, 0.5, 0.012, 0.1, 0.008, 0.008, 0.008])  # of an uncalibrated file


def coefficients(vehicle: Vehicle) -> Array:
    """Those that a vehicle file gives."""
    air = vehicle.air
    inflow = air.inflow_loss * inflow_per_loss(vehicle)
    return np.array([air.thrust_scale, inflow, air.edgewise_gain, vehicle.drag, *air.body_drag])


def to_air(values: Array, vehicle: Vehicle) -> Air:
    """The inverse of `coefficients`, less the rotor drag."""
    scale, inflow, edgewise, _, x, y, z = values.tolist()
    return Air(scale, inflow / inflow_per_loss(vehicle), edgewise, (x, y, z))


def inflow_per_loss(vehicle: Vehicle) -> float:
    """The inflow coefficient at which 1 m/s along the thrust axis would cost the full thrust."""
    return math.sqrt(GRAVITY * vehicle.max_thrust / vehicle.mass)


def specific_force(thrust: Any, airspeed_body: Any, air: Any) -> Any:
    """Along the body's axes, in m/s²."""
    x, y, z = ca.vertsplit(airspeed_body)
    rotor_speed, speed = _rotor_speed(thrust), length(airspeed_body)
    lift = air[THRUST_SCALE] * thrust - air[INFLOW] * rotor_speed * z
    lift += air[EDGEWISE] * (x * x + y * y)
    rotor_drag = air[ROTOR_DRAG] * rotor_speed
    return (
        ca.vertcat(-rotor_drag * x, -rotor_drag * y, lift) - speed * air[BODY_DRAG] * airspeed_body
    )


def regressors(thrusts: Array, airspeeds_body: Array) -> Array:
    """For n samples, the matrices (n, 3, SIZE) that turn the coefficients into `specific_force`."""
    columns = _regressor_function()(thrusts[None], airspeeds_body.T).full()
    matrices: Array = columns.reshape(3, -1, SIZE).transpose(1, 0, 2)
    return matrices


@lru_cache(maxsize=None)
def _regressor_function() -> Any:
    thrust, airspeed, air = ca.SX.sym("thrust"), ca.SX.sym("airspeed", 3), ca.SX.sym("air", SIZE)
    jacobian = ca.jacobian(specific_force(thrust, airspeed, air), air)
    return ca.Function("regressors", [thrust, airspeed], [ca.densify(jacobian)])


def required_thrust(acceleration: Any, airspeed: Any, air: Any) -> tuple[Any, Any, Any]:
    """The inverse model: what it takes to accelerate at an airspeed, at any heading.

    Returns the thrust command (m/s²), a vector along the thrust axis, and the rate (1/s) at which
    drag in the rotor plane grows with airspeed. The command is negative where even idle rotors
    give too much thrust.
    """
    force, speed = acceleration + GRAVITY * UP, length(airspeed)
    body_drag = air[BODY_DRAG] * speed
    thrust = length(force) / air[THRUST_SCALE]
    for _ in range(2):  # the drag depends on the rotor speed, and that depends on the axis
        rotor_speed = _rotor_speed(thrust)
        drag = air[ROTOR_DRAG] * rotor_speed + (body_drag[0] + body_drag[1]) / 2
        tilted = force + drag * airspeed
        axis = tilted / length(tilted)
        axial = ca.dot(airspeed, axis)
        lift = ca.dot(force, axis) + body_drag[2] * axial - air[EDGEWISE] * (speed**2 - axial**2)
        # scale g s² - inflow axial s = lift, solved for the rotor speed s.
        half = air[INFLOW] * axial / (2 * air[THRUST_SCALE] * GRAVITY)
        square = half**2 + lift / (air[THRUST_SCALE] * GRAVITY)
        rotor_speed = half + ca.sqrt(ca.fmax(square, 0.01))
        thrust = (lift + air[INFLOW] * axial * ca.fmax(rotor_speed, 0.1)) / air[THRUST_SCALE]
    return thrust, tilted, drag


def length(vector: Any) -> Any:
    """A norm that can be differentiated at zero."""
    return ca.sqrt(ca.sumsqr(vector) + 1e-4)


def _rotor_speed(thrust: Any) -> Any:
    return ca.sqrt(ca.fmax(thrust, 0.1) / GRAVITY)
