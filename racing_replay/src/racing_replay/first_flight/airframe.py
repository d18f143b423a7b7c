"""A first vehicle file, from the few things that an aircraft's owner knows.

Only the thrust at hover is measured. The rest is scaled from the shipped 5-inch racer, on the
cautious side, for `race calibrate` to correct after a slow flight.
"""

from __future__ import annotations

import json
import math
from dataclasses import dataclass

import numpy as np

from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.geometry import GRAVITY
from racing_replay.first_flight.betaflight_diff import Tuning

_INCH = 0.0254  # m
_RACER_ROTOR = 5 * _INCH  # m
_FULL_STICK = 2000  # µs
# Thrust goes as (1 - e) m + e m² with the motors' output m. This is the model of ArduPilot's
# MOT_THST_EXPO, and its default.
_THRUST_EXPO = 0.65
_THRUST_TO_WEIGHT = (1.5, 20.0)
_THRUST_FACTOR = 0.15 * 1.225 / (2 * math.pi) ** 2  # kg/m³: C_T ρ, for a speed in rad/s
_TIP_SPEEDS = (30.0, 340.0)  # m/s at full thrust, outside which a unit must be wrong
_WHEELBASE = 1.75  # rotor diameters between opposite motors
_DRAG = 0.27  # 1/s
_MAX_RATES = (10.0, 10.0, 3.5)  # rad/s, with 5-inch rotors
_STICK_SHARE = 0.9  # of the rate at full stick
_SIMULATED_WIDTH = 320  # px


@dataclass(frozen=True)
class Airframe:
    """What the owner knows."""

    name: str
    mass: float  # kg
    rotor_inches: float
    hover: float  # the throttle stick: percent, as the on-screen display shows it, or µs
    tilt_deg: float
    tuning: Tuning
    lens: Camera
    wheelbase: float | None = None  # m between opposite motors
    thrust_to_weight: float | None = None

    @property
    def hover_throttle(self) -> float:
        """The mixer's throttle at hover, 0 to 1."""
        closed = self.tuning.throttle.min_check
        is_percent = self.hover <= 100
        stick = closed + (_FULL_STICK - closed) * self.hover / 100 if is_percent else self.hover
        return float(self.tuning.throttle(np.array(stick)))

    @property
    def full_throttle(self) -> float:
        """The mixer's throttle at full stick, which a throttle limit lowers."""
        return float(self.tuning.throttle(np.array(_FULL_STICK)))

    def thrust_curve(self) -> tuple[float, float, float]:
        """Newtons as a + b u + c u² in the mixer's throttle u, with the weight at hover."""
        idle, span = self.tuning.idle, self.tuning.output_limit - self.tuning.idle
        hover, full = idle + span * self.hover_throttle, idle + span * self.full_throttle
        if not idle < hover < full:
            raise InputError(f"--hover {self.hover:g} is a closed or a full throttle")
        expo = _THRUST_EXPO
        if self.thrust_to_weight is not None:
            ratio = self.thrust_to_weight
            if not full / hover <= ratio <= (full / hover) ** 2:
                raise InputError(
                    f"--thrust-to-weight {ratio:g} doesn't fit --hover {self.hover:g}, which "
                    f"allows {full / hover:.1f} to {(full / hover) ** 2:.1f}; if in doubt, omit it"
                )
            expo = (full - ratio * hover) / (full * (1 - full) - ratio * hover * (1 - hover))
        scale = self.mass * GRAVITY / ((1 - expo) * hover + expo * hover**2)
        return (
            scale * idle * (1 - expo + expo * idle),
            scale * span * (1 - expo + 2 * expo * idle),
            scale * expo * span**2,
        )


def vehicle_text(airframe: Airframe) -> str:
    """The vehicle file. Raises InputError if the owner's figures can't all be right."""
    mass, diameter = airframe.mass, airframe.rotor_inches * _INCH
    size = diameter / _RACER_ROTOR
    arm = (airframe.wheelbase or _WHEELBASE * diameter) / 2
    if not diameter <= 2 * arm <= 5 * diameter:
        raise InputError(f"--wheelbase doesn't suit {airframe.rotor_inches:g}-inch rotors")
    curve = airframe.thrust_curve()
    full_thrust = float(np.polyval(curve[::-1], airframe.full_throttle))
    coefficient = _THRUST_FACTOR * diameter**4
    hover_speed, max_speed = np.sqrt(np.array([mass * GRAVITY, full_thrust]) / (4 * coefficient))
    _check_thrust(airframe, full_thrust / (mass * GRAVITY), max_speed * diameter / 2)
    slowness = max(math.sqrt(size), 0.8)
    rates = [
        min(usual / slowness, _STICK_SHARE * float(rate(np.array(_FULL_STICK))))
        for usual, rate in zip(_MAX_RATES, airframe.tuning.rates)
    ]
    lens, inertia = airframe.lens, mass * arm**2 * np.array([0.26, 0.26, 0.46])
    field_of_view = min(max(lens_width_deg(lens), 20), 180)
    rows = [
        ("format", 1, ""),
        ("name", json.dumps(airframe.name, ensure_ascii=False), ""),
        ("mass", mass, "kg, ready to fly"),
        ("inertia", inertia, "kg m², about x, y and z; simulation only"),
        ("radius", arm + diameter / 2, "m, centre to rotor tip; measure it, with any guards"),
        ("ground_clearance", 0.04 * size, "m, the centre's height at rest; measure it"),
        ("drag", _DRAG, "1/s, deceleration per airspeed in the rotor plane"),
        ("max_rates", rates, "rad/s, the most that is ever commanded"),
        ("rate_time_constants", slowness * np.array([0.04, 0.04, 0.12]), "s, of the rate loop"),
        ("command_delay", 0.035, "s, from sending a command to the rotors' response"),
        ("rotors", "", "in flight, only the full thrust that these give matters"),
        ("  arm_length", arm, "m"),
        ("  thrust_coefficient", coefficient, "N s², thrust = coefficient × speed²"),
        ("  torque_per_thrust", 0.11 * diameter, "m"),
        ("  drag_coefficient", _DRAG * mass / (4 * hover_speed), "kg"),
        ("  rolling_coefficient", 0, "kg m"),
        ("  max_speed", max_speed, "rad/s"),
        ("  spin_up_time", 0.025 * slowness, "s"),
        ("  spin_down_time", 0.025 * slowness, "s"),
        ("camera", "", ""),
        ("  mount", "", ""),
        ("    position", [0.55 * arm, 0, 0.03 * size], "m, forward, left and up; measure it"),
        ("    tilt_deg", airframe.tilt_deg, "upwards"),
        ("  width", _SIMULATED_WIDTH, "px; this and the rest describe the simulated camera"),
        ("  height", round(_SIMULATED_WIDTH * lens.height / lens.width), "px"),
        ("  field_of_view_deg", field_of_view, "horizontal"),
        ("  fisheye", json.dumps(lens.model == "equidistant"), "an equidistant lens"),
        ("  rate", 30, "Hz"),
        ("hardware", "", "for external odometry, add upboard.yaml's keys"),
        ("  imu_axes", "flu", "as Betaflight and MAVROS give them"),
        ("  thrust_curve", curve, "N: a + b u + c u² for all rotors, at throttle u, 0 to 1"),
    ]
    lines = [
        f"# Written by race vehicle, for {airframe.rotor_inches:g}-inch rotors that hover at a "
        f"throttle of {airframe.hover_throttle:.3f}.",
        "# Fly it slowly, and let race calibrate correct it.",
        *(_line(*row) for row in rows),
    ]
    return "\n".join(lines) + "\n"


def lens_width_deg(lens: Camera) -> float:
    """The horizontal field of view, through the principal point."""
    rays = lens.rays(np.array([[-0.5, lens.centre[1]], [lens.width - 0.5, lens.centre[1]]]))
    return float(np.degrees(np.diff(np.arctan2(rays[:, 0], rays[:, 2]))[0]))


def _check_thrust(airframe: Airframe, ratio: float, tip_speed: float) -> None:
    least, most = _THRUST_TO_WEIGHT
    if not least <= ratio <= most:
        raise InputError(
            f"--hover {airframe.hover:g} gives a thrust-to-weight of {ratio:.1f}, and the stack "
            f"flies {least:g} to {most:g}; is it the throttle stick's percentage at a steady hover?"
        )
    if not _TIP_SPEEDS[0] <= tip_speed <= _TIP_SPEEDS[1]:
        raise InputError(
            f"{airframe.rotor_inches:g}-inch rotors don't suit {airframe.mass:g} kg at --hover "
            f"{airframe.hover:g}: their tips would move at {tip_speed:,.0f} m/s; "
            "the mass is in kilograms, and the rotors' diameter in inches"
        )


def _line(key: str, value: object, comment: str) -> str:
    if not isinstance(value, str):
        numbers = ", ".join(f"{each:.4g}" for each in np.ravel(np.array(value, float)))
        value = f"[{numbers}]" if "," in numbers else numbers
    return f"{f'{key}: {value}':45} # {comment}" if comment else f"{key}: {value}".rstrip()
