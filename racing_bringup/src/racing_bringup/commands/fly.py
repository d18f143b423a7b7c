"""Races in the embedded simulator. With no TRACK: hall, displaced by 1 m, and realistic."""

from __future__ import annotations

import argparse
import json
import os
import sys
import time
from contextlib import ExitStack, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from racing_bench.launcher import launch
from racing_common.catalogue import shipped_tracks
from racing_common.errors import InputError
from racing_onboard.options import OPTION_NAMES
from racing_sim.progress import LIVE_VARIABLE, ProgressLine
from racing_sim.scenario import Options, Scenario, make_scenario

_RESULTS = ("result.json", "flight.csv", "world.yaml", "map.yaml", "report.png", "flight.bag")
_FILE_OPTIONS = ("track", "map", "vehicle", "settings", "weights", "camera", "conditions")
_INTERRUPTED = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags. Their values are checked with the launch arguments', in `scenario`."""
    add = parser.add_argument
    add("track", nargs="?", metavar="TRACK", help=f"a file, or {', '.join(shipped_tracks())}")
    add("--speed", metavar="V", help="a cap in m/s (20)")
    add("--laps", metavar="N", help="(3); an open track is flown once")
    add("--detector", metavar="NAME", help="corners, dronet or module:Class (corners)")
    add("--planner", metavar="NAME", help="racing, waypoints or module:Class (racing)")
    add("--controller", metavar="NAME", help="mpc or module:Class (mpc)")
    add("--odometry-source", metavar="NAME", help="external, or gates: camera and IMU (external)")
    add("--seed", metavar="S", help="of displacement, noise and scenery (0)")
    add("--map", metavar="FILE", help="all that the drone is told; TRACK is what stands there")
    add("--conditions", metavar="NAME", help="ideal, realistic or a file (ideal with a TRACK)")
    add("--displace", metavar="R", help="move each real gate by R/2 to R metres (0)")
    add("--drift", metavar="D", help="odometry error in percent of the distance flown (0.5)")
    add("--no-vision", dest="vision", action="store_false", default=None, help="trust the map")
    add("--record", action="store_true", help="also write flight.bag")
    add("--lockstep", action="store_true", help="one process, no ROS, repeatable, and fast")
    add("--out", type=Path, metavar="DIR", help="for the results (runs/DATE-TIME)")
    add("--vehicle", metavar="FILE", help="a vehicle file, hummingbird, racer or upboard")
    add("--settings", metavar="FILE", help="changes to the default settings")
    add("--weights", metavar="FILE", help="another network")
    add("--camera", metavar="FILE", help="simulate the lens of this calibration")
    add("--grey", action="store_true", default=None, help="simulate a camera without colour")
    add("--wind", metavar="V", help="m/s, from a random direction (0)")
    add("--mass-factor", metavar="F", help="the true mass over the vehicle file's (1)")


def run(args: argparse.Namespace) -> int:
    """Flies, and returns 0 only if the referee saw the race finished."""
    if args.track is None:
        args.displace = "1" if args.displace is None else args.displace
        args.conditions = args.conditions or "realistic"
    scenario = make_scenario(vars(args))
    out = args.out or Path("runs") / time.strftime("%Y%m%d-%H%M%S")
    _prepare_folder(out, args)
    if args.lockstep:
        _fly_in_lockstep(scenario, out, args.record)
    else:
        _fly_through_ros(args, out)
    if not (out / "result.json").exists():
        print("error: the flight ended before it began; see the messages above", file=sys.stderr)
        return 1
    print(f"results are in {out}")
    outcome = json.loads((out / "result.json").read_text())["outcome"]
    return {"finished": 0, "interrupted": _INTERRUPTED}.get(outcome, 1)


def _prepare_folder(out: Path, args: argparse.Namespace) -> None:
    """Clears an earlier flight's results, unless this one reads them."""
    inputs = {Path(value).resolve() for name in _FILE_OPTIONS if (value := getattr(args, name))}
    for name in _RESULTS:
        if (out / name).resolve() in inputs:
            raise InputError(f"{out / name}: this flight would overwrite it; choose another --out")
    try:
        out.mkdir(parents=True, exist_ok=True)
        (out / "result.json").unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{out}: can't hold the results: {error.strerror}") from error


def _fly_in_lockstep(scenario: Scenario, out: Path, record: bool) -> None:
    from racing_sim.lockstep import Lockstep  # loads MuJoCo, acados and the network

    with ExitStack() as stack:
        listener = None
        if record:
            from racing_replay.bags.writer import recording  # needs ROS's libraries

            listener = stack.enter_context(recording(out / "flight.bag", scenario))
        flight = Lockstep(scenario, listener)
        stack.callback(flight.simulator.close)
        progress = ProgressLine(flight.log)
        with suppress(KeyboardInterrupt):
            while flight.log.referee.outcome is None:
                flight.step()
                progress.update()
    progress.finish()
    flight.log.save(out)


def _fly_through_ros(args: argparse.Namespace, out: Path) -> None:
    arguments: dict[str, Any] = {"out": out, "record": args.record}
    for name in (*OPTION_NAMES, "conditions", *(field.name for field in fields(Options))):
        value = getattr(args, name)
        if value is not None:
            is_file = name in _FILE_OPTIONS and Path(value).is_file()
            arguments[name] = Path(value) if is_file else value
    if sys.stdout.isatty():
        os.environ[LIVE_VARIABLE] = "1"
    with suppress(KeyboardInterrupt), launch("sim.launch", arguments, echo=True) as running:
        running.process.wait()
