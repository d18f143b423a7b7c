"""Checks a track, and draws it with the planned line and its lap time, without flying."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from racing_common.catalogue import shipped_tracks
from racing_common.errors import InputError
from racing_common.formats.atomic import replacing
from racing_common.mission import Mission
from racing_common.settings import OdometryKind, PlannerKind
from racing_common.track import Shape, Track
from racing_mpc.planning.feasibility import track_warnings
from racing_mpc.planning.preview import Preview, preview
from racing_onboard.options import load_mission
from racing_sim.track_picture import draw_track

_PICTURES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    add = parser.add_argument
    add("track", metavar="FILE", help=f"a track file, or {', '.join(shipped_tracks())}")
    add("--out", type=Path, metavar="FILE", help="the picture (runs/NAME_track.png)")
    add("--vehicle", metavar="FILE", help="a file, or a shipped vehicle (hummingbird)")
    add("--settings", metavar="FILE", help="changes to the default settings")
    add("--speed", metavar="V", help="m/s, a cap")
    add("--planner", choices=[kind.value for kind in PlannerKind])
    add("--odometry-source", choices=[kind.value for kind in OdometryKind])


def run(args: argparse.Namespace) -> int:
    """Prints what it finds, and writes the picture. The status is 1 if the planner finds no way."""
    out = args.out or Path("runs", f"{Path(args.track).stem}_track.png")
    if out.suffix.lower() not in _PICTURES:
        raise InputError(f"--out: {out} must end in one of {', '.join(_PICTURES)}")
    mission = load_mission({**vars(args), "laps": 1})
    for warning in track_warnings(mission):
        print(f"warning: {warning}", file=sys.stderr)
    track = mission.track
    print(f"{track.name}: {_contents(track)}; {track.length:.0f} m from entry to entry")

    line = preview(mission)
    for entry in sorted({number % len(track.gates) + 1 for number in line.stops}):
        print(f"warning: the planner has to stop on the way to entry {entry}", file=sys.stderr)
    verdict = _verdict(mission, line)
    print(verdict)
    with replacing(out) as scratch:
        draw_track(track, line, f"{track.name}: {verdict}").savefig(scratch)
    print(f"picture: {out}")
    return int(len(line.pass_times) < mission.passes)


def _contents(track: Track) -> str:
    shapes = [frame.shape for frame in track.frames]
    kinds = {"gate": Shape.RECTANGLE, "hoop": Shape.ROUND, "flag": Shape.FLAG}
    counts = {name: shapes.count(shape) for name, shape in kinds.items()}
    return ", ".join(f"{n} {name}{'s' * (n > 1)}" for name, n in counts.items() if n)


def _verdict(mission: Mission, line: Preview) -> str:
    times, track = line.pass_times, mission.track
    if len(times) < mission.passes:
        return f"the planner finds no way to entry {len(times) % len(track.gates) + 1}"
    top = np.linalg.norm(line.velocities, axis=1).max()
    what, time = ("a lap", times[-1] - times[0]) if track.closed else ("the run", times[-1])
    return f"{what} takes {mission.vehicle.name} about {time:.1f} s, at up to {top:.1f} m/s"
