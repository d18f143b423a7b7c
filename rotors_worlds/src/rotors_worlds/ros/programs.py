"""Starts Gazebo's server and window, and ends all of their processes afterwards."""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Iterator

import rospkg
from roslib.packages import find_node

from racing_common.errors import InputError
from rotors_worlds.ros.hummingbird import missing_for_urdf
from rotors_worlds.ros.loopback import on_loopback

_GRACE = 3.0  # s between asking Gazebo to stop and killing it
_SCREEN = "-screen 0 64x64x24"  # cameras render off screen, but need its 24-bit colour


def require_installation(gui: bool) -> None:
    """Raises an InputError that lists whatever is missing to start Gazebo here."""
    packages = rospkg.RosPack().list()
    missing = [] if shutil.which("gzserver") else ["Gazebo 11 (the gzserver command)"]
    missing += [
        f"the ROS package {name}"
        for name in ("gazebo_ros", "gazebo_plugins", "rotors_gazebo_plugins")
        if name not in packages
    ]
    missing += missing_for_urdf()
    if not os.environ.get("DISPLAY"):
        if gui:
            missing.append("a display for the window (or pass gui:=false)")
        elif not shutil.which("xvfb-run"):
            missing.append("a display or xvfb-run, without which the camera gives no images")
    if missing:
        raise InputError(
            "no Gazebo runs under this ROS master, and starting one needs:\n"
            + "".join(f"  - {item}\n" for item in missing)
            + "See docs/rotors.md. sim.launch races without Gazebo."
        )


@contextlib.contextmanager
def gazebo(world_sdf: str, gui: bool) -> Iterator[subprocess.Popen[bytes]]:
    """Runs a world until the block ends. Yields the server's process."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="race_world_")))
        world = folder / "race.world"
        world.write_text(world_sdf, encoding="utf-8")
        environment = {
            "LP_NUM_THREADS": "0",  # software rendering of small images is fastest on one thread
            **on_loopback(os.environ),
            "GAZEBO_MASTER_URI": f"http://127.0.0.1:{_free_port()}",
            # gazebo_ros would replace an empty address with the online database's.
            "GAZEBO_MODEL_DATABASE_URI": folder.as_uri(),
            "TMPDIR": str(folder),
        }
        environment.pop("ROS_NAMESPACE", None)  # RotorS adds the vehicle's namespace itself
        display = [] if os.environ.get("DISPLAY") else ["xvfb-run", "-a", "-s", _SCREEN]
        server = [*display, _script("gzserver"), str(world)]
        process = stack.enter_context(_running(server, environment))
        if gui:
            stack.enter_context(_running([_script("gzclient")], environment))
        yield process


def _script(name: str) -> str:
    found = find_node("gazebo_ros", name)
    if not found:
        raise InputError(f"gazebo_ros has no {name} script; is its workspace built and sourced?")
    return str(found[0])


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextlib.contextmanager
def _running(command: list[str], environment: dict[str, str]) -> Iterator[subprocess.Popen[bytes]]:
    """The scripts don't pass signals on, so each gets a process group, which is ended whole."""
    process = subprocess.Popen(command, env=environment, start_new_session=True)
    try:
        yield process
    finally:
        deadline = time.monotonic() + _GRACE
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)
            while time.monotonic() < deadline:
                process.poll()
                os.killpg(process.pid, 0)  # raises once the group is empty
                time.sleep(0.05)
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
