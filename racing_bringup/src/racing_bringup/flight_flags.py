"""What the commands that fly have in common: their flags, their results folder and exit status."""

from __future__ import annotations

import argparse
import json
import sys
import time
from contextlib import suppress
from pathlib import Path

from racing_common.catalogue import shipped_tracks
from racing_common.errors import InputError

FILE_OPTIONS = ("track", "map", "vehicle", "settings", "weights", "camera", "conditions", "memory")
INTERRUPTED = 130
_RESULTS = ("result.json", "flight.csv", "world.yaml", "map.yaml", "report.png", "flight.bag")


def add_flight_flags(parser: argparse.ArgumentParser, speed: float, odometry: str) -> None:
    """Their values are checked with the launch arguments'. The last two are the defaults."""
    add = parser.add_argument
    add("track", nargs="?", metavar="TRACK", help=f"a file, or {', '.join(shipped_tracks())}")
    add("--speed", metavar="V", help=f"a cap in m/s ({speed:g})")
    add("--laps", metavar="N", help="(3); an open track is flown once")
    add("--vehicle", metavar="FILE", help="a vehicle file, hummingbird, racer or upboard")
    add("--settings", metavar="FILE", help="changes to the default settings")
    add("--weights", metavar="FILE", help="another network")
    add("--detector", metavar="NAME", help="corners, dronet or module:Class (corners)")
    add("--planner", metavar="NAME", help="racing, waypoints or module:Class (racing)")
    add("--controller", metavar="NAME", help="mpc or module:Class (mpc)")
    add(
        "--odometry-source", metavar="NAME", help=f"external, or gates: camera and IMU ({odometry})"
    )
    add("--memory", metavar="FILE", help="what earlier heats have learnt; each landing adds to it")
    add("--no-vision", dest="vision", action="store_false", default=None, help="trust the map")
    add("--out", type=Path, metavar="DIR", help="for the results (runs/DATE-TIME)")


def add_simulation_flags(parser: argparse.ArgumentParser) -> None:
    """What the flight program is not told."""
    add = parser.add_argument_group("the simulation").add_argument
    add("--seed", metavar="S", help="of displacement, noise and scenery (0)")
    add("--map", metavar="FILE", help="all that the drone is told; TRACK is what stands there")
    add("--conditions", metavar="NAME", help="ideal, realistic or a file (ideal with a TRACK)")
    add("--displace", metavar="R", help="move each real gate by R/2 to R metres (0)")
    add("--drift", metavar="D", help="odometry error in percent of the distance flown (0.5)")
    add("--grey", action="store_true", default=None, help="simulate a camera without colour")
    add("--wind", metavar="V", help="m/s, from a random direction (0)")
    add("--mass-factor", metavar="F", help="the true mass over the vehicle file's (1)")


def take_demo_defaults(args: argparse.Namespace) -> None:
    """With no TRACK, a simulation is of hall, displaced by 1 m, in realistic conditions."""
    if args.track is None:
        args.displace = "1" if args.displace is None else args.displace
        args.conditions = args.conditions or "realistic"


def warn(*warnings: str) -> None:
    """Prints each."""
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def results_folder(args: argparse.Namespace) -> Path:
    """Makes the folder, and clears an earlier flight's results unless this one reads them."""
    out: Path = args.out or Path("runs") / time.strftime("%Y%m%d-%H%M%S")
    inputs = {Path(value).resolve() for name in FILE_OPTIONS if (value := getattr(args, name))}
    for name in _RESULTS:
        if (out / name).resolve() in inputs:
            raise InputError(f"{out / name}: this flight would overwrite it; choose another --out")
    try:
        out.mkdir(parents=True, exist_ok=True)
        (out / "result.json").unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{out}: can't hold the results: {error.strerror}") from error
    return out


def exit_status(out: Path) -> int:
    """Of a simulated flight: 0 only if the referee saw the race finished."""
    if not (out / "result.json").exists():
        print("error: the flight ended before it began; see the messages above", file=sys.stderr)
        return 1
    with suppress(OSError):  # the terminal may have gone
        print(f"results are in {out}")
    outcome = json.loads((out / "result.json").read_text())["outcome"]
    return {"finished": 0, "interrupted": INTERRUPTED}.get(outcome, 1)
