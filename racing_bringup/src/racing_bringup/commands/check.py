"""The pre-flight check: files, network, solver and timing; with a ROS master, the sensors too."""

from __future__ import annotations

import argparse
import importlib.util
from pathlib import Path
from typing import Callable, Iterable, Iterator

from racing_bringup.checks.betaflight import check_betaflight
from racing_bringup.checks.computer import (
    Timings,
    check_network,
    check_planner,
    check_priority,
    check_solver,
    check_speed,
)
from racing_common.errors import InputError
from racing_common.geometry import GRAVITY
from racing_mpc.planning.feasibility import track_warnings
from racing_onboard.findings import Finding, Grade
from racing_sim.scenario import Scenario, make_scenario, options_in

_TOPICS = ("odometry", "imu", "image", "camera_info")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    add = parser.add_argument
    add("track", nargs="?", metavar="TRACK", help="a file, or a shipped name (hall)")
    add("--vehicle", metavar="FILE", help="a vehicle file, or a shipped name")
    add("--settings", metavar="FILE", help="changes to the default settings")
    add("--weights", metavar="FILE", help="another network")
    add("--camera", metavar="FILE", help="a calibration, in place of camera_info")
    add("--odometry-source", metavar="SOURCE", help="external, or gates to do without odometry")
    add("--body-frame", default="", metavar="FRAME", help="the vehicle's frame in tf")
    add("--betaflight", metavar="PORT", help="check its settings: DEVICE[:BAUD] or tcp://HOST:PORT")
    add("--offline", action="store_true", help="don't look for a ROS master")
    for name in _TOPICS:
        flag = f"--{name.replace('_', '-')}-topic"
        add(flag, dest=name, metavar="TOPIC", help="(every topic of its type)")


def run(args: argparse.Namespace) -> int:
    """Returns 1 if anything failed. Warnings don't count."""
    scenario = make_scenario(options_in(vars(args)))
    timings: Timings = {}
    checks: dict[str, Callable[[], Iterable[Finding]]] = {
        "files": lambda: _describe_files(scenario),
        "network": lambda: check_network(scenario.mission, scenario.parts.weights, timings),
        "solver": lambda: check_solver(scenario.mission, timings),
        "planner": lambda: check_planner(scenario.mission, timings),
        "speed": lambda: check_speed(scenario.mission, timings),
        "priority": check_priority,
        "sensors": lambda: _check_sensors(args, scenario),
    }
    if args.betaflight:
        checks["betaflight"] = lambda: check_betaflight(args.betaflight, scenario.mission.vehicle)
    failures = 0
    for subject, check in checks.items():
        for finding in _attempt(subject, check):
            print(finding, flush=True)
            failures += finding.grade is Grade.FAILED
    print(f"{failures} failed: don't fly" if failures else "passed")
    return int(failures > 0)


def _attempt(subject: str, check: Callable[[], Iterable[Finding]]) -> Iterator[Finding]:
    try:
        yield from check()
    except InputError as error:
        yield Finding(subject, str(error), Grade.FAILED)


def _describe_files(scenario: Scenario) -> Iterator[Finding]:
    track, vehicle = scenario.mission.track, scenario.mission.vehicle
    ratio = vehicle.max_thrust / (vehicle.mass * GRAVITY)
    yield Finding("track", f"{track.name}: {len(track.gates)} gates in {track.length:.0f} m")
    for warning in track_warnings(scenario.mission):
        yield Finding("track", warning, Grade.WARNING)
    yield Finding("vehicle", f"{vehicle.name}: {vehicle.mass:g} kg, thrust-to-weight {ratio:.1f}")
    yield Finding("settings", f"valid; the {scenario.mission.settings.race.planner.value} planner")


def _check_sensors(args: argparse.Namespace, scenario: Scenario) -> Iterable[Finding]:
    if args.offline or not all(map(importlib.util.find_spec, ("rospy", "racing_msgs"))):
        return [Finding("sensors", "not checked")]
    from racing_bringup.nodes.sensor_check import check_sensors

    named = {name: getattr(args, name) for name in _TOPICS}
    calibration = Path(args.camera) if args.camera else None
    return check_sensors(scenario.mission, named, calibration, args.body_frame)
