"""Measures the figures in docs/benchmarks.md. Run it again to resume."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from racing_bench import tables
from racing_bench.calibration import errors_table
from racing_bench.gates_only import estimation_table
from racing_bench.grids import draw_grids
from racing_bench.heats import heats_table
from racing_bench.journal import Journal
from racing_bench.page import read_page, update_page
from racing_bench.runner import fly_all
from racing_bench.suites import LIVE_SUITES, LOCKSTEP_SUITES
from racing_bench.timing import measure_timing
from racing_bringup.flag_types import SEED, bounded
from racing_common.errors import InputError
from racing_common.formats.atomic import write_text
from racing_common.formats.schema import suggestion

_TIMING = "timing"
_SUITES = (_TIMING, *LOCKSTEP_SUITES, *LIVE_SUITES)
_TABLES = {
    "heats": heats_table,
    "realistic": tables.against_limits,
    "pace": tables.against_limits,
    "slow": tables.slowdowns,
    "sensitivity": tables.sensitivity,
    "calibration": errors_table,
    "gates_only": estimation_table,
    "faults": tables.faults,
}
_ON_REQUEST = ("grid", "endurance", "rotors")  # they take long, or need Gazebo
_FIRST_SEED = 7000  # settings are tuned on those below


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    add = parser.add_argument
    names = f"{', '.join(_SUITES)} (all but {', '.join(_ON_REQUEST)})"
    add("suites", nargs="*", metavar="SUITE", help=names)
    add("--page", type=Path, metavar="FILE", help="to put the tables in, as docs/benchmarks.md")
    add("--more", type=bounded(int, 1, 1000), default=1, metavar="N", help="times as many seeds")
    add("--out", type=Path, default=Path("runs/bench"), metavar="DIR", help="(%(default)s)")
    add("--seeds", type=bounded(int, 1, 10_000), metavar="N", help="at most so many to a row")
    add("--first-seed", type=SEED, default=_FIRST_SEED, metavar="S", help="(%(default)s)")
    cores = len(os.sched_getaffinity(0))
    add("--jobs", type=bounded(int, 1, 1024), default=cores, metavar="N", help="(%(default)s)")


def run(args: argparse.Namespace) -> int:
    """Prints a table for each suite, and writes it as SUITE.md."""
    for name in args.suites:
        if name not in _SUITES:
            raise InputError(f"'{name}' is not a suite{suggestion(name, _SUITES)}")
    if args.page:
        read_page(args.page)
    journal = Journal(args.out / "flights.jsonl")
    for name in args.suites or [name for name in _SUITES if name not in _ON_REQUEST]:
        text = measure_timing() if name == _TIMING else _fly_suite(name, journal, args)
        write_text(args.out / f"{name}.md", text)
        if args.page and not update_page(args.page, name, text):
            print(f"{args.page} has no place for {name}")
        print(f"## {name}\n\n{text}", flush=True)
    print(f"the tables, and every flight's result, are in {args.out}")
    return 0


def _fly_suite(name: str, journal: Journal, args: argparse.Namespace) -> str:
    is_live = name in LIVE_SUITES
    seeds = {
        case: range(args.first_seed, args.first_seed + args.more * case.seeds)[: args.seeds]
        for case in (LIVE_SUITES if is_live else LOCKSTEP_SUITES)[name]
    }
    flights = sorted(((case, s) for case in seeds for s in seeds[case]), key=lambda each: each[1])
    fly_all(name, flights, journal, None if is_live else args.jobs)
    rows = [(case, [journal.get(case, seed) or {} for seed in seeds[case]]) for case in seeds]
    if is_live:
        return "\n".join([tables.races(rows), tables.graph(rows), tables.nodes(rows[-1][1][0])])
    if name == "grid":
        draw_grids(rows, args.out / "grid.png")
    print(tables.lockstep_speed(rows))
    return _TABLES.get(name, tables.races)(rows)
