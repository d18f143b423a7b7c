"""Writes a first vehicle file for a Betaflight quadrotor. It needs no thrust stand."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from racing_bringup.flag_types import bounded
from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.formats.atomic import check_new, write_text
from racing_common.formats.calibration import load_camera
from racing_common.formats.document import parse_document
from racing_common.geometry import GRAVITY
from racing_common.mission import parse_vehicle
from racing_replay.first_flight.airframe import Airframe, vehicle_text
from racing_replay.first_flight.betaflight_diff import default_tuning, read_tuning

_USUAL_LENS = Camera.pinhole(320, 240, 100)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""

    def number(flag: str, unit: str, low: float, high: float, text: str, needed: bool) -> None:
        add(flag, type=bounded(float, low, high), metavar=unit, help=text, required=needed)

    add = parser.add_argument
    number("--mass", "KG", 0.02, 25, "ready to fly, with the battery and the computer", True)
    number("--rotor", "INCHES", 1, 30, "the propellers' diameter", True)
    number("--hover", "PERCENT", 1, 2000, "the throttle at hover, as the OSD shows it, or µs", True)
    number("--tilt", "DEG", -30, 70, "the camera's, upwards", True)
    add("--diff", type=Path, metavar="FILE", help="what Betaflight's `diff` prints (its defaults)")
    add("--camera", type=Path, metavar="FILE", help="a calibration, for the field of view (100°)")
    number("--wheelbase", "MM", 40, 2000, "between opposite motors (1.75 rotors)", False)
    number("--thrust-to-weight", "RATIO", 1.5, 20, "if you know it (from the hover)", False)
    add("--out", type=Path, default=Path("drone.yaml"), metavar="FILE", help="(drone.yaml)")
    add("--force", action="store_true", help="overwrite that file")


def run(args: argparse.Namespace) -> int:
    """Writes the file, and says what follows from the owner's figures."""
    if not args.force:
        check_new(args.out)
    if any(given and given.resolve() == args.out.resolve() for given in (args.diff, args.camera)):
        raise InputError(f"{args.out}: that is an input; choose another --out")
    airframe = Airframe(
        args.out.stem,
        args.mass,
        args.rotor,
        args.hover,
        args.tilt,
        read_tuning(args.diff) if args.diff else default_tuning(),
        load_camera(args.camera) if args.camera else _USUAL_LENS,
        args.wheelbase and args.wheelbase / 1000,
        args.thrust_to_weight,
    )
    text = vehicle_text(airframe)
    vehicle = parse_vehicle(parse_document(text, "the new vehicle"))
    write_text(args.out, text)
    if not args.diff:
        print(
            "warning: with no --diff, Betaflight's default rates and throttle curve are assumed; "
            "another curve makes the thrust wrong",
            file=sys.stderr,
        )
    print(f"the mixer's throttle at hover  {airframe.hover_throttle:.2f}")
    print(f"thrust-to-weight               {vehicle.max_thrust / (vehicle.mass * GRAVITY):.1f}")
    print(f"centre to rotor tip            {vehicle.radius:.2f} m")
    print(f"wrote {args.out}; correct its lines that say 'measure it'")
    return 0
