"""The command line. Exit status: 0 done, 1 a flight or a check failed, 2 bad input."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import signal
import sys
from typing import Sequence

from racing_bringup import __version__
from racing_common.errors import InputError

_COMMANDS = {
    "fly": "race in the embedded simulator",
    "onboard": "fly a real aircraft without ROS, or rehearse that",
    "track": "check a track, and draw it with the planned line",
    "detect": "find gates in images",
    "map": "make a track file from a demonstration",
    "replay": "run the stack on a recording",
    "lens": "calibrate a camera from a video of a chessboard",
    "vehicle": "write a first vehicle file",
    "calibrate": "fit a vehicle file to recorded flights",
    "dataset": "make training data",
    "train": "train or fine-tune the network",
    "evaluate": "score a network",
    "bench": "measure the figures in the docs",
    "check": "the pre-flight check",
}
_ROS_MODULES = ("ros", "genpy", "racing_msgs", "sensor_msgs", "nav_msgs", "mav_msgs")
_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs one command. Only its own module is imported, as some need torch, ROS or MuJoCo."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow matrices this small
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal can't show is no error
    for number in (signal.SIGINT, signal.SIGTERM):  # a shell's background jobs start deaf to one
        signal.signal(number, signal.default_int_handler)
    words = list(sys.argv[1:] if arguments is None else arguments)
    parser = argparse.ArgumentParser(
        prog="race",
        description="Autonomous drone racing by camera.",
        epilog="In a checkout, ./race also has: setup, test, and exec COMMAND.",
    )
    parser.add_argument("--version", action="version", version=f"race {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parsers = {name: commands.add_parser(name, help=text) for name, text in _COMMANDS.items()}
    name = parser.parse_args(words[:1]).command
    try:
        command = importlib.import_module(f"racing_bringup.commands.{name}")
        parsers[name].description = command.__doc__
        command.add_arguments(parsers[name])
        status: int = command.run(parsers[name].parse_args(words[1:]))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except ModuleNotFoundError as error:
        module = (error.name or "").split(".")[0]
        missing = "ROS" if module.startswith(_ROS_MODULES) else f"the Python package {module}"
        print(f"error: '{name}' needs {missing} for this; see docs/install.md", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return _INTERRUPTED
    return status
