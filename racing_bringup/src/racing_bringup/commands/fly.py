"""Races in the embedded simulator. With no TRACK: hall, displaced by 1 m, and realistic."""

from __future__ import annotations

import argparse
import json
import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from racing_bench.launcher import launch
from racing_bringup import flight_flags
from racing_bringup.flag_types import bounded
from racing_mpc.planning.feasibility import track_warnings
from racing_sim.progress import LIVE_VARIABLE, ProgressLine
from racing_sim.scenario import Scenario, make_scenario, options_in


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    flight_flags.add_flight_flags(parser, 20, "external")
    add = parser.add_argument
    add("--record", action="store_true", help="also write flight.bag")
    add("--lockstep", action="store_true", help="one process, no ROS, repeatable, and fast")
    add("--heats", type=bounded(int, 1, 100), metavar="N", help="fly a series with one memory")
    add("--camera", metavar="FILE", help="simulate the lens of this calibration")
    flight_flags.add_simulation_flags(parser)


def run(args: argparse.Namespace) -> int:
    """Flies, and returns 0 only if the referee saw the race finished."""
    flight_flags.take_demo_defaults(args)
    scenario, out = make_scenario(options_in(vars(args))), flight_flags.results_folder(args)
    flight_flags.warn(*track_warnings(scenario.mission))
    if args.heats:
        return _fly_series(args, out)
    return _fly(args, scenario, out)


def _fly(args: argparse.Namespace, scenario: Scenario, out: Path) -> int:
    if args.lockstep:
        _fly_in_lockstep(scenario, out, args.record)
    else:
        _fly_through_ros(args, out)
    return flight_flags.exit_status(out)


def _fly_series(args: argparse.Namespace, out: Path) -> int:
    """The same world and aircraft each time. The last heat's results are in ``out`` itself."""
    args.memory = args.memory or str(out / "memory.yaml")
    times, worst = [], 0
    for heat in range(1, args.heats + 1):
        print(f"heat {heat} of {args.heats}")
        args.out = out if heat == args.heats else out / f"heat_{heat}"
        folder = flight_flags.results_folder(args)
        worst = max(worst, _fly(args, make_scenario(options_in(vars(args))), folder))
        if worst == flight_flags.INTERRUPTED or not (folder / "result.json").exists():
            return worst
        result = json.loads((folder / "result.json").read_text())
        times.append(f"{result['heat_time']:.2f} s" if result["finished"] else result["outcome"])
    print(f"heat times: {', '.join(times)}")
    return worst


def _fly_in_lockstep(scenario: Scenario, out: Path, record: bool) -> None:
    # These load MuJoCo, acados and the network, which roslaunch's parent has no use for.
    from racing_replay.bags.writer import recording
    from racing_replay.diagnosis import Debrief
    from racing_sim.lockstep import Lockstep

    debrief = Debrief(scenario.mission)
    with ExitStack() as stack:
        write = stack.enter_context(recording(out / "flight.bag", scenario)) if record else None

        def listen(topic: str, now: float, value: Any) -> None:
            debrief.add(topic, value)
            if write is not None:
                write(topic, now, value)

        flight = Lockstep(scenario, listen)
        stack.callback(flight.simulator.close)
        progress = ProgressLine(flight.log)
        with suppress(KeyboardInterrupt):
            while flight.log.referee.outcome is None:
                flight.step()
                progress.update()
    flight.log.findings = debrief.findings()
    progress.finish()
    flight.log.save(out)
    flight.stack.save_memory()


def _fly_through_ros(args: argparse.Namespace, out: Path) -> None:
    arguments: dict[str, Any] = {"out": out, "record": args.record}
    for name, value in options_in(vars(args)).items():
        if value is not None:
            is_file = name in flight_flags.FILE_OPTIONS and Path(value).is_file()
            is_file |= name == "memory"  # which need not exist yet
            arguments[name] = Path(value) if is_file else value
    if sys.stdout.isatty():
        os.environ[LIVE_VARIABLE] = "1"
    with suppress(KeyboardInterrupt), launch("sim.launch", arguments, echo=True) as running:
        running.process.wait()
