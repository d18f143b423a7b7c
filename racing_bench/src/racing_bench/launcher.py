"""Runs a launch file under a private master on loopback, and leaves no process behind."""

from __future__ import annotations

import ctypes
import io
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from collections import deque
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Iterator, Mapping

import psutil

from racing_common.errors import InputError

_PR_SET_PDEATHSIG = 1
_PATIENCE = 25.0  # s; roslaunch itself gives its nodes 17
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_CHATTER = re.compile(  # what roslaunch and its nodes say when all is well
    r"^(\s*$|\.\.\. |started |auto-starting |process\[|process has finished|ROS_MASTER_URI="
    r"|setting /|shutting down |Initiating shutdown|log file: |done$|=+$|\[ ?INFO\])"
    r"|killing on exit$|waiting for valid time"
)


class Launch:
    """A running roslaunch."""

    def __init__(self, process: subprocess.Popen[bytes], environment: dict[str, str]) -> None:
        self.process = process
        self.environment = environment  # in which ROS tools reach its master
        self.output: deque[str] = deque(maxlen=500)  # its last lines

    def nodes(self) -> dict[str, psutil.Process]:
        """Its nodes' processes, by name."""
        found = {}
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                names = [word for word in child.cmdline() if word.startswith("__name:=")]
                found.update({name.split("=")[1]: child for name in names})
        return found

    def master(self) -> psutil.Process:
        """Its master's process."""
        children = psutil.Process(self.process.pid).children()
        return next(each for each in children if "--core" in each.cmdline())


@contextmanager
def launch(file: str, arguments: Mapping[str, Any], echo: bool = False) -> Iterator[Launch]:
    """Starts one of our launch files, and shuts it down when the block ends.

    With ``echo``, what it says is printed, less the routine of starting and stopping.
    roslaunch evaluates ``$(…)`` in its arguments, so each Path goes as a plainly named link.
    """
    if shutil.which("roslaunch") is None:
        raise InputError("roslaunch is not installed: add --lockstep, or see docs/install.md")
    port = _free_port()
    with tempfile.TemporaryDirectory(prefix="race_") as scratch:
        environment = {
            key: value
            for key, value in os.environ.items()
            if key not in ("ROS_HOSTNAME", "ROS_NAMESPACE")
        }
        environment.update(
            ROS_MASTER_URI=f"http://127.0.0.1:{port}", ROS_IP="127.0.0.1", ROS_HOME=scratch
        )
        words = [
            f"{name}:={_plain(name, value, Path(scratch))}" for name, value in arguments.items()
        ]
        options = ["--port", str(port), "--skip-log-check", "--no-summary", "--disable-title"]
        process = subprocess.Popen(
            ["roslaunch", *options, "racing_bringup", file, *words],
            env=environment,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
            preexec_fn=_end_with_parent,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        running = Launch(process, environment)
        listener = threading.Thread(target=_listen, args=(running, echo), daemon=True)
        listener.start()
        try:
            yield running
        finally:
            _shut_down(process)
            listener.join(_PATIENCE)


def _listen(running: Launch, echo: bool) -> None:
    assert running.process.stdout is not None
    for line in io.TextIOWrapper(running.process.stdout, errors="replace", newline=""):
        text = _COLOUR.sub("", line)
        running.output.append(text)
        if echo and not _CHATTER.search(text):
            print(text, end="", flush=True)


def _plain(name: str, value: Any, scratch: Path) -> str:
    if not isinstance(value, Path):
        return str(value).lower() if isinstance(value, bool) else str(value)
    link = scratch / (name + (value.suffix if value.suffix[1:].isalnum() else ""))
    link.symlink_to(value.absolute())
    return str(link)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _end_with_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs ignore it
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGINT)


def _shut_down(process: subprocess.Popen[bytes]) -> None:
    """Asks once, and waits through any further Ctrl-C, as the nodes have results to write."""
    if process.poll() is not None:
        return
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGINT)
    while process.poll() is None:
        try:
            process.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            process.kill()
        except KeyboardInterrupt:
            continue
    for member in family:
        with suppress(psutil.Error):
            member.kill()
