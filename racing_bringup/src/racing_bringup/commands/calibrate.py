"""Fits thrust, drag, delays and the camera's mount to bags of slow laps. Writes a vehicle file."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any, Iterator

from tqdm import tqdm

from gate_perception.stage import Detector, PerceptionStage, make_detector
from racing_common.errors import InputError
from racing_common.formats.atomic import replacing, write_text
from racing_common.mission import load_vehicle
from racing_common.signals import Frame, GateMeasurements
from racing_replay.bags.source import Changes, Source
from racing_replay.bags.topics import TopicNames, add_topic_arguments
from racing_replay.calibration import outputs
from racing_replay.calibration.evidence import Evidence
from racing_replay.surveys import check_destination


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    add = parser.add_argument
    add("bags", type=Path, nargs="+", metavar="BAG", help="flights of one vehicle")
    add("--vehicle", required=True, metavar="FILE", help="the file to correct, or a shipped name")
    add("--out", type=Path, required=True, metavar="FILE", help="the vehicle file to write")
    add("--force", action="store_true", help="replace FILE and its plot if they exist")
    add("--track", metavar="TRACK", help="the map (the bag's own)")
    add("--camera", type=Path, metavar="FILE", help="a calibration of the lens (the bag's own)")
    add("--weights", type=Path, metavar="FILE", help="another network")
    add_topic_arguments(parser, with_imu=True)


def run(args: argparse.Namespace) -> int:
    """Prints each value with its uncertainty, and draws the fit beside the new file."""
    if args.out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{args.out}: a vehicle is written as YAML; end its name in .yaml")
    check_destination(args.out, args.force, "add --force")
    vehicle = load_vehicle(args.vehicle)
    changes = Changes(args.track, args.vehicle, camera=args.camera, needs_images=False)
    bags = dict.fromkeys(bag.resolve() for bag in args.bags)  # one named twice says no more
    sources = [Source(bag, TopicNames.from_arguments(args), changes) for bag in bags]
    evidence, detector = Evidence(vehicle), make_detector("corners", args.weights)
    for bag, source in zip(bags, sources):
        events = tqdm(_detected(source, detector), bag.name, unit=" messages", disable=None)
        try:
            found = evidence.add(events, source.mission, source.has_track, source.recording.axes)
        except InputError as error:
            is_named = str(error).startswith(source.recording.bag.name)
            raise error if is_named else InputError(f"{bag}: {error}") from None
        for warning in (*source.recording.warnings(), *(f"{bag.name}: {it}" for it in found)):
            print(f"warning: {warning}", file=sys.stderr)

    findings = evidence.findings()
    for warning in findings.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if not any(estimate.is_shown for estimate in findings.estimates):
        raise InputError(f"{args.bags[0]}: no flight in it shows anything; record a lap or more")
    write_text(args.out, outputs.vehicle_text(vehicle, findings.estimates))
    print(*outputs.table(findings.estimates), *findings.notes, f"wrote {args.out}", sep="\n")
    if findings.fits is not None:
        with replacing(args.out.with_suffix(".png")) as scratch:
            outputs.draw_fits(*findings.fits).savefig(scratch)
        print(f"the fit is drawn in {args.out.with_suffix('.png')}")
    return 0


def _detected(source: Source, detector: Detector) -> Iterator[Any]:
    """The bag's events, with each image's gates detected anew for the mount being corrected."""
    perception = PerceptionStage(source.mission, detector)
    for _, event in source.events():
        if isinstance(event, Frame):
            yield perception.process(*event)
            if perception.fault:
                raise InputError(perception.fault)
        elif not isinstance(event, GateMeasurements):
            yield event
