"""Makes a track file, and a picture of it, from a bag of one flight or walk through the track."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from gate_perception.stage import make_detector
from racing_common.errors import InputError
from racing_common.mission import load_settings, load_vehicle
from racing_common.poses.axes import AxesInDoubt
from racing_common.signals import GateMeasurements, State
from racing_replay.bags.recording import Recording
from racing_replay.bags.topics import TopicNames, add_topic_arguments
from racing_replay.demonstration.recorder import Demonstration
from racing_replay.diagnosis.sensors import UNEXPLAINED
from racing_replay.surveys import check_destination, save_surveyed_track

_USUAL_GATE = (1.5, 1.5)  # m


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    add = parser.add_argument
    add("bags", nargs="+", type=Path, metavar="BAG", help="a bag, or the parts of a split one")
    add("--out", type=Path, required=True, metavar="FILE", help="the track file to write")
    add("--force", action="store_true", help="replace FILE if it exists")
    add("--gate-size", type=float, nargs=2, metavar=("W", "H"), help="m (the bag's, or 1.5 1.5)")
    add("--vehicle", metavar="FILE", help="for the camera's mounting (the bag's, or hummingbird)")
    add("--settings", type=Path, metavar="FILE", help="changes to the settings")
    add("--camera", type=Path, metavar="FILE", help="a calibration, in place of the bag's")
    add("--start-height", type=float, metavar="H", help="m above the floor as the bag begins")
    add("--detector", default="corners", metavar="NAME", help="corners, dronet or module:Class")
    add("--weights", type=Path, metavar="FILE", help="another network")
    shape = parser.add_mutually_exclusive_group()
    shape.add_argument("--closed", action="store_true", default=None, help="the track is a loop")
    shape.add_argument("--open", dest="closed", action="store_false", help="it is flown once")
    add_topic_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Looks at every image, then writes the track. Returns 1 if the data fits badly."""
    check_destination(args.out, args.force, "add --force")
    recording, doubt = _open(args)
    mission, vehicle = recording.mission, recording.vehicle(args.vehicle) or load_vehicle()
    width, height = args.gate_size or (mission.track.gate_size if mission else _USUAL_GATE)
    if not (0.01 <= width <= 50 and 0.01 <= height <= 50):
        raise InputError(f"--gate-size: must be from 0.01 to 50 m, not {width:g} by {height:g}")
    detector, mount = make_detector(args.detector, args.weights), vehicle.camera.mount
    settings = load_settings(args.settings, mission.settings if mission else None).mapping
    size = width, height
    demonstration = Demonstration(vehicle, settings, size, args.start_height, recording.axes)
    with tqdm(total=recording.image_count, unit="image", disable=None) as progress:
        for item in recording.sensors():
            if isinstance(item, State):
                demonstration.add_odometry(item)
                continue
            gates = tuple(detector.detect(item.image, item.camera, mount, size))
            demonstration.add_measurements(GateMeasurements(item.stamp, gates))
            progress.update()
    for warning in recording.warnings():
        print(f"warning: {warning}", file=sys.stderr)
    stated = mission.track if mission and recording.is_own_odometry else None
    try:
        surveyed = demonstration.surveyed_track(args.out.stem, args.closed, stated)
    except InputError as error:
        raise doubt or InputError(f"{recording.bag.name}: {error}") from error
    if doubt and not surveyed.kinds & {"axes", "quaternion order"}:
        raise doubt
    if mission and not stated and (mission.track.room or mission.track.obstacles):
        print("warning: the bag's room is in another frame, and is left out", file=sys.stderr)
    print(save_surveyed_track(surveyed, args.out))
    return int(UNEXPLAINED in surveyed.kinds)


def _open(args: argparse.Namespace) -> tuple[Recording, AxesInDoubt | None]:
    """Poses whose axes are in doubt are read as they are, since the gates may settle it."""

    def recording(names: TopicNames) -> Recording:
        return Recording(args.bags, names, True, args.camera, args.start_height)

    names = TopicNames.from_arguments(args)
    try:
        return recording(names), None
    except AxesInDoubt as doubt:
        return recording(replace(names, odometry_axes="enu")), doubt
