"""Makes a track file, and a picture of it, from a bag of one flight or walk through the track."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from tqdm import tqdm

from gate_mapping.demonstration.recorder import Demonstration
from gate_perception.detector import GateDetector
from racing_common.errors import InputError
from racing_common.formats.calibration import load_camera
from racing_common.mission import load_settings, load_vehicle
from racing_common.signals import GateMeasurements
from racing_replay.bags.recording import Frame, Recording
from racing_replay.bags.topics import TopicNames, add_topic_arguments
from racing_replay.surveys import check_destination, save_surveyed_track

_USUAL_GATE = (1.5, 1.5)  # m


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    add = parser.add_argument
    add("bag", type=Path, metavar="BAG")
    add("--out", type=Path, required=True, metavar="FILE", help="the track file to write")
    add("--force", action="store_true", help="replace FILE if it exists")
    add("--gate-size", type=float, nargs=2, metavar=("W", "H"), help="m (the bag's, or 1.5 1.5)")
    add("--vehicle", metavar="FILE", help="for the camera's mounting (the bag's, or hummingbird)")
    add("--camera", type=Path, metavar="FILE", help="a calibration, in place of the bag's")
    add("--weights", type=Path, metavar="FILE", help="another network")
    shape = parser.add_mutually_exclusive_group()
    shape.add_argument("--closed", action="store_true", default=None, help="the track is a loop")
    shape.add_argument("--open", dest="closed", action="store_false", help="it is flown once")
    add_topic_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Looks at every image, then writes the track."""
    check_destination(args.out, args.force, "add --force")
    recording = Recording(args.bag, TopicNames.from_arguments(args))
    mission = recording.mission
    vehicle = (
        mission.vehicle
        if mission and not args.vehicle
        else load_vehicle(args.vehicle or "hummingbird")
    )
    width, height = args.gate_size or (mission.track.gate_size if mission else _USUAL_GATE)
    if not (0.01 <= width <= 50 and 0.01 <= height <= 50):
        raise InputError(f"--gate-size: must be from 0.01 to 50 m, not {width:g} by {height:g}")
    calibration = load_camera(args.camera) if args.camera else None
    detector = GateDetector(args.weights)

    demonstration = Demonstration(vehicle, load_settings().mapping, (width, height))
    with tqdm(total=recording.image_count, unit="image", disable=None) as progress:
        for item in recording.sensors():
            if not isinstance(item, Frame):
                demonstration.add_odometry(item)
                continue
            camera = calibration or item.camera
            if camera is None:
                raise InputError(f"{args.bag}: holds no calibration; give one with --camera")
            gates = detector.detect(item.image, camera, vehicle.camera.mount, (width, height))
            demonstration.add_measurements(GateMeasurements(item.stamp, gates))
            progress.update()
    for warning in recording.warnings():
        print(f"warning: {warning}", file=sys.stderr)
    try:
        surveyed = demonstration.surveyed_track(args.out.stem, args.closed)
    except InputError as error:
        raise InputError(f"{args.bag}: {error}") from error
    print(save_surveyed_track(surveyed, args.out))
    return 0
