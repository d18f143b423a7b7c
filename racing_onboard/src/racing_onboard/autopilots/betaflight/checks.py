"""Pre-flight checks of Betaflight's settings. A fix in backticks is a command for its CLI."""

from __future__ import annotations

import math
from typing import Iterator

import numpy as np

from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.betaflight.configuration import Configuration, Feature
from racing_onboard.autopilots.betaflight.sensors import Gyroscope
from racing_onboard.autopilots.betaflight.sticks import Sticks
from racing_onboard.autopilots.betaflight.telemetry import Mode
from racing_onboard.findings import Finding, Grade
from racing_onboard.odometry import hardware_of

_MIN_THRUST = 0.9  # of the vehicle file's, which the throttle must reach
_SWITCH_POSITIONS = range(1000, 2001, 25)  # µs
_AXES = ("roll", "pitch", "yaw")


def check_configuration(configuration: Configuration, vehicle: Vehicle) -> list[Finding]:
    """Whether the pilot stays in charge, and whether our commands will be flown as they are."""
    return [
        _finding(f"version {configuration.version}"),
        _finding(f"it serves {configuration.serial_rate} messages a second"),
        _check_gyroscope(configuration.gyroscope),
        *_check_radio(configuration),
        *_check_switches(configuration, hardware_of(vehicle).request_channel),
        *_check_sticks(configuration, vehicle),
    ]


def _finding(text: str) -> Finding:
    return Finding("betaflight", text)


def _check_gyroscope(gyroscope: Gyroscope) -> Finding:
    if not gyroscope.name:
        return _finding("it does not name its gyroscope, whose scale is therefore unknown").unless(
            False, Grade.WARNING, "to use its IMU, flash an official build"
        )
    return _finding(f"its gyroscope is the {gyroscope.name}").unless(
        gyroscope.unit is not None,
        Grade.FAILED,
        "we can't tell that chip's scale; use a flight controller with another",
    )


def _check_radio(configuration: Configuration) -> Iterator[Finding]:
    mask = sum(1 << channel for channel in configuration.channels)
    yield _finding(f"the override mask is {configuration.override_mask}").unless(
        configuration.override_mask == mask,
        Grade.FAILED,
        f"it must cover the four sticks and no switch; `set msp_override_channels_mask = {mask}`",
    )
    if configuration.override_replaces_radio:
        yield _finding("our commands would hide the loss of the radio").unless(
            False, Grade.FAILED, "`set msp_override_failsafe = OFF`"
        )
    if Feature.RX_MSP in configuration.features:  # as in the firmware's own simulator
        yield _finding("the receiver is MSP, so no radio can arm a real aircraft").unless(
            False, Grade.WARNING, "`feature -RX_MSP`, `feature RX_SERIAL`"
        )


def _check_switches(configuration: Configuration, request_channel: int) -> Iterator[Finding]:
    taken: set[int] = set()
    for mode in (Mode.ARM, Mode.MSP_OVERRIDE):
        switches = [switch for switch in configuration.switches if switch.mode == mode]
        channels = {switch.aux for switch in switches}
        is_on = [any(s.low <= at < s.high for s in switches) for at in _SWITCH_POSITIONS]
        if any(switch.is_linked for switch in switches):
            fault = "follows another mode"
        elif not any(is_on):
            fault = "has no switch"
        elif is_on[0] and is_on[-1]:
            fault = "is on at both ends of its switch"
        elif channels & taken:
            fault = "shares its switch with ARM"
        else:
            fault = ""
        taken |= channels
        where = " and ".join(f"AUX{channel}" for channel in sorted(channels))
        yield _finding(f"{mode.label} {fault or f'is on {where}'}").unless(
            not fault, Grade.FAILED, "in the Modes tab, give it one end of a switch of its own"
        )
    if request_channel:
        aux = request_channel - len(configuration.channels)
        yield _finding(f"requests come on channel {request_channel}").unless(
            aux > 0 and aux not in taken,
            Grade.FAILED,
            "set request_channel in the vehicle file to a switch that is not ARM or MSP OVERRIDE",
        )


def _check_sticks(configuration: Configuration, vehicle: Vehicle) -> Iterator[Finding]:
    if Feature.REVERSIBLE_MOTORS in configuration.features:
        yield _finding("3D mode would reverse the motors at low throttle").unless(
            False, Grade.FAILED, "`feature -3D`"
        )
    if Feature.AIRMODE not in configuration.features:
        yield _finding("without air mode it follows rates poorly at low thrust").unless(
            False, Grade.WARNING, "`feature AIRMODE`"
        )
    sticks = Sticks(configuration)
    for axis, reach, needed in zip(_AXES, sticks.max_rates, vehicle.max_rates):
        yield _finding(f"full {axis} stick gives {math.degrees(reach):.0f}°/s").unless(
            reach >= needed,
            Grade.FAILED,
            f"raise its rate and {axis}_rate_limit to {math.ceil(math.degrees(needed))}°/s, "
            "or lower max_rates in the vehicle file",
        )
    curve = hardware_of(vehicle).thrust_curve
    thrust = float(np.polyval(curve[::-1], sticks.max_throttle))
    is_limited = sticks.max_throttle < 0.99
    yield _finding(f"full throttle gives {thrust:.1f} N of {vehicle.max_thrust:.1f} N").unless(
        thrust >= _MIN_THRUST * vehicle.max_thrust,
        Grade.FAILED,
        ("`set throttle_limit_type = OFF`, or " if is_limited else "")
        + "make thrust_curve and rotors agree in the vehicle file",
    )
