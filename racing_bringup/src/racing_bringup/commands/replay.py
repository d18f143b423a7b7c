"""Runs the stack on a recording. Writes map.yaml, report.png, video.mp4 and measurements.csv."""

from __future__ import annotations

import argparse
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from racing_common.anchor import estimated_track
from racing_common.errors import InputError
from racing_common.formats.atomic import replacing
from racing_common.formats.track_file import save_track
from racing_onboard.options import Parts
from racing_replay import outputs, summary
from racing_replay.bags.source import Changes, Source
from racing_replay.bags.topics import TopicNames, add_topic_arguments, lacking
from racing_replay.offline import Replay
from racing_replay.report import MAX_GATES, Account, draw_report, frames_to_show

_RESULTS = ("map.yaml", "report.png", "video.mp4", "measurements.csv")
_VIDEO_RATES = (1, 120)  # Hz, the least and the most
_INTERRUPTED = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    add = parser.add_argument
    add("bags", nargs="+", type=Path, metavar="BAG", help="a bag, or the parts of a split one")
    add("--out", type=Path, required=True, metavar="DIR", help="for the results")
    add("--every-image", action="store_true", help="also those that the flight had no time for")
    add("--no-video", dest="video", action="store_false")
    add("--memory", type=Path, metavar="FILE", help="add what the flight learnt to this memory")
    add("--gate", type=int, metavar="N", help=f"plot the {MAX_GATES} gates around this one")
    add = parser.add_argument_group("in place of what was recorded").add_argument
    add("--weights", type=Path, metavar="FILE", help="another network")
    add("--detector", metavar="NAME", help="corners, dronet or module:Class (corners)")
    add("--planner", metavar="CLASS", help="a plug-in, as module:Class")
    add("--controller", metavar="CLASS", help="a plug-in, as module:Class")
    add("--odometry-source", choices=("external", "gates"), help="gates: camera and IMU alone")
    add("--settings", type=Path, metavar="FILE", help="changes to the settings")
    add("--track", metavar="TRACK", help="the coarse map; a bag that isn't ours needs one")
    add("--vehicle", metavar="FILE", help="a vehicle file, for its camera's mounting")
    add("--camera", type=Path, metavar="FILE", help="a calibration")
    add("--keep-origin", action="store_true", help="don't move odometry to the track's start")
    add("--start-height", type=float, metavar="H", help="m above the floor as the bag begins")
    add_topic_arguments(parser, with_imu=True)


def run(args: argparse.Namespace) -> int:
    """Returns 0 however the recorded flight ended. Ctrl-C keeps the results so far."""
    files = args.track, args.vehicle, args.settings, args.camera
    changes = Changes(*files, args.keep_origin, args.start_height, args.odometry_source)
    source = Source(args.bags, TopicNames.from_arguments(args), changes)
    track = source.mission.track
    if args.gate is not None and not 1 <= args.gate <= len(track.gates):
        raise InputError(f"--gate: must be from 1 to {len(track.gates)}, not {args.gate}")
    _protect_files(args)

    parts = Parts.from_options({**vars(args), "memory": None})
    if args.memory:
        parts = replace(parts, memory=(args.memory, source.mission))
    replay = Replay(source, parts, args.every_image)
    is_complete = _run_to_files(replay, source, args)
    reason = replay.save_memory() if args.memory else None
    if reason:
        print(f"warning: {args.memory}: not written, as {reason}", file=sys.stderr)
    for warning in replay.warnings():
        print(f"warning: {warning}", file=sys.stderr)
    trace, debrief = replay.trace, replay.debrief
    findings, ending = debrief.findings(), debrief.ending()
    for finding in findings:
        print(f"warning: {finding.text}", file=sys.stderr)
    lines = [*filter(None, [ending]), *(finding.line for finding in findings)]
    account = Account(lines, debrief.fault_position, [finding.position for finding in findings])
    if trace.replayed.gate_map is None:
        raise lacking(source.recording.bag, "usable odometry")
    save_track(estimated_track(track, trace.replayed.gate_map), args.out / "map.yaml")
    frames = frames_to_show(trace, None if args.gate is None else args.gate - 1)
    with replacing(args.out / "report.png") as scratch:
        draw_report(args.bags[0].name, trace, frames, account).savefig(scratch)
    print(summary.table(summary.gate_rows(trace)), *summary.headlines(trace), sep="\n")
    print(*filter(None, [ending]), f"results are in {args.out}", sep="\n")
    return 0 if is_complete else _INTERRUPTED


def _protect_files(args: argparse.Namespace) -> None:
    if (args.out / "result.json").exists():
        raise InputError(f"{args.out}: it holds a flight's map and report; choose another --out")
    given = *args.bags, args.track, args.vehicle, args.settings, args.camera, args.memory
    inputs = {Path(path).resolve() for path in given if path}
    for result in (args.out / name for name in _RESULTS):
        if result.resolve() in inputs:
            raise InputError(f"{result}: this replay would overwrite it; choose another --out")


def _run_to_files(replay: Replay, source: Source, args: argparse.Namespace) -> bool:
    """Returns False if it was interrupted."""
    start, end = source.recording.span
    least, most = _VIDEO_RATES
    rate = min(max(round(replay.image_count / max(end - start, 1e-3)), least), most)
    with ExitStack() as stack:
        files = [outputs.measurement_table(args.out / "measurements.csv", source.mission)]
        if args.video:
            files.append(outputs.video(args.out / "video.mp4", source.mission, rate))
        writers = [stack.enter_context(file) for file in files]
        try:
            for image in tqdm(
                replay.images(), total=replay.image_count, unit=" images", disable=None
            ):
                for write in writers:
                    write(image)
        except KeyboardInterrupt:
            return False
    return True
