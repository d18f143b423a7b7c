"""How a node ends, and how it ends the launch that started it."""

from __future__ import annotations

import hashlib
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Callable

import rospy
from std_msgs.msg import Bool

from racing_common.priority import drop_priority

_ENDS_LAUNCH = "RACING_ENDS_LAUNCH"  # a launch file sets this where no real vehicle depends on it
_EXIT_TIME = 12.0  # s; after 15, roslaunch escalates to SIGTERM and SIGKILL
_SIGNAL_TIME = 5.0  # s for roslaunch to answer with a signal
_OTHERS_TIME = 1.0  # s in which it announces the end of the other nodes
_LANDING_TIME = 60.0  # s for which a node outstays a signal while the aircraft is in flight
_POLL = 0.1  # s
_signalled, _interrupted, _in_flight = threading.Event(), threading.Event(), threading.Event()
_while_landing: list[Callable[[], object]] = []


def handle_signals() -> None:
    """Shuts down from another thread, because the main one may hold a lock that rospy needs.

    An aircraft is landed first. When its terminal hangs up, roslaunch interrupts every node just
    as it does for Ctrl-C, so all signals are answered alike.
    """

    def on_signal(number: int, _: object) -> None:
        if not _signalled.is_set():
            _signalled.set()
            threading.Thread(target=_shut_down, args=(f"signal {number}",)).start()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, on_signal)


def watch_flight() -> None:
    """Listens for whether an aircraft is in flight, which only its output node says."""
    rospy.Subscriber(
        "in_flight", Bool, lambda it: (_in_flight.set if it.data else _in_flight.clear)()
    )


def while_landing(callback: Callable[[], object]) -> None:
    """Has this called again and again, from a signal in flight until the aircraft is down."""
    _while_landing.append(callback)


def _shut_down(reason: str) -> None:
    deadline = time.monotonic() + _LANDING_TIME
    while _in_flight.is_set() and time.monotonic() < deadline:
        for callback in _while_landing:
            callback()
        time.sleep(_POLL)
    _interrupted.set()
    drop_priority()
    watchdog = threading.Timer(_EXIT_TIME, os._exit, (1,))
    watchdog.daemon = True
    watchdog.start()
    rospy.signal_shutdown(reason)


def is_ending() -> bool:
    """Whether shutdown has begun. rospy closes its topics before ``is_shutdown`` turns true."""
    return _interrupted.is_set() or bool(rospy.core.is_shutdown_requested())


def end_launch() -> bool:
    """Asks roslaunch to shut down, as Ctrl-C would, if the launch file allows that.

    roslaunch reports the end of a required node as a death, in red, even after a good flight.
    """
    if _ENDS_LAUNCH not in os.environ:
        return False
    with suppress(OSError):
        words = Path(f"/proc/{os.getppid()}/cmdline").read_bytes().split(b"\0")
        if any(word.endswith(b"roslaunch") for word in words[:3]):
            if _in_flight.is_set() and not is_ending():  # a simulated flight that is over
                rospy.Publisher("in_flight", Bool, queue_size=1, latch=True).publish(False)
            if not is_ending():
                os.kill(os.getppid(), signal.SIGINT)
            deadline = time.monotonic() + _SIGNAL_TIME
            while not _interrupted.is_set() and time.monotonic() < deadline:
                time.sleep(0.02)
            return True
    return False


def fail(reason: str, status: int) -> None:
    """Exits. If that ends the launch, the reason is printed once, among its last lines."""
    is_first = _is_first_to_say(reason)
    if end_launch():
        time.sleep(_OTHERS_TIME)
        if is_first:
            print(f"error: {reason}", file=sys.stderr, flush=True)
    else:
        rospy.logfatal("%s", reason)
    sys.exit(status)


def _is_first_to_say(reason: str) -> bool:
    """Several nodes read the same files. They agree through this launch's log folder."""
    logs = [word.partition(":=")[2] for word in sys.argv if word.startswith("__log:=")]
    name = (
        f"error-{os.getppid()}-{hashlib.sha256(reason.encode(errors='replace')).hexdigest()[:12]}"
    )
    try:
        with Path(logs[0]).with_name(name).open("x", errors="replace") as file:
            file.write(reason)
    except FileExistsError:
        return False
    except (OSError, IndexError):
        pass
    return True
