"""Shared by all nodes: start-up, subscribers, publishers and diagnostics."""

from __future__ import annotations

import gc
import logging
import os
import threading
import time
import traceback
from functools import lru_cache
from pathlib import Path
from typing import Any, Callable

import rospy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from racing_msgs import msg
from std_msgs.msg import String

from racing_common.errors import InputError
from racing_common.messages.conversions import header, mission_from
from racing_common.mission import Mission
from racing_common.plugins import describe_error
from racing_common.ros import ending
from racing_common.ros.background_log import BackgroundHandler
from racing_common.ros.connection import DirectConnection

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

_IMAGE_BUFFER = 2**24  # bytes; with less than a few images' worth, old ones pile up in TCP
_BUFFER = 2**16  # bytes; each read allocates this, and much more costs system calls every time
_DIAGNOSTICS_PERIOD = 0.5  # s
_START_TIME = 10.0  # s


def run_node(name: str, make: Callable[[], Any]) -> None:
    """Makes the node, and calls its ``run`` if it has one. Bad input ends it with one message."""
    ending.handle_signals()
    threading.excepthook = lambda raised: report_exception(raised.exc_value)
    try:
        rospy.init_node(name, disable_signals=True)
        for logger in logging.getLogger(), logging.getLogger("rosout"):
            BackgroundHandler(logger)
        _fault_outputs()  # advertising waits for the master, so it is not left until a fault
        ending.watch_flight()
        node = make()
        gc.freeze()  # keeps garbage collection from scanning every imported module during a tick
        getattr(node, "run", rospy.spin)()
    except InputError as error:
        ending.fail(str(error), 2)
    except Exception as error:
        if not (isinstance(error, rospy.ROSException) and ending.is_ending()):
            traceback.print_exc()
            ending.fail(f"the {name} node failed: {describe_error(error)}", 1)
    else:
        if not ending.is_ending():
            ending.end_launch()


def report_exception(error: BaseException | None) -> None:
    """Tells the log, /diagnostics and the supervisor, which would only see the node go silent."""
    if error is None or ending.is_ending():
        return
    fault = f"the {rospy.get_name().rpartition('/')[2]} node failed: {describe_error(error)}"
    diagnostics, publish = _fault_outputs()
    publish(String(fault))
    diagnostics.report(ERROR, fault)


@lru_cache(maxsize=None)
def _fault_outputs() -> tuple[Diagnostics, Callable[[Any], None]]:
    return Diagnostics(start_time=0.0), publisher("stage_fault", String, latch=True)


def launch_folder() -> Path:
    """Where the user ran roslaunch, which starts its nodes somewhere else."""
    return Path(os.environ.get("PWD", "."))


def file_parameter(name: str) -> Path | None:
    """The file or folder that a parameter names, as the user meant it; None if it is empty."""
    text = rospy.get_param(name, "")
    return launch_folder() / text if text else None


def wait_for_mission(topic: str = "mission") -> Mission:
    """Blocks until the mission is published."""
    return mission_from(rospy.wait_for_message(topic, msg.Mission))


def subscribe(topic: str, kind: Any, callback: Callable[[Any], None], queue: int = 1) -> Any:
    """With a queue of 1, a slow callback gets the newest message."""

    def reporting(message: Any) -> None:
        try:
            callback(message)
        except Exception as error:
            report_exception(error)

    size = _IMAGE_BUFFER if kind._type.endswith("Image") else _BUFFER
    return rospy.Subscriber(topic, kind, reporting, None, queue, size, tcp_nodelay=True)


def publisher(topic: str, kind: Any, latch: bool = False, queue: int = 2) -> Callable[[Any], None]:
    """A function that publishes, never blocks, and quietly stops at shutdown."""
    handle = rospy.Publisher(topic, kind, queue_size=queue, tcp_nodelay=True, latch=latch)
    implementation, add = handle.impl, type(handle.impl).add_connection
    implementation.add_connection = lambda it: add(implementation, DirectConnection(it, queue))
    implementation.set_queue_size(None)

    def publish(message: Any) -> None:
        try:
            handle.publish(message)
        except (rospy.ROSException, AttributeError):
            if not ending.is_ending():
                raise

    return publish


class Diagnostics:
    """One entry on ``/diagnostics``, repeated slowly. A change goes out at once, and to the log.

    Every node lacks its inputs at first, so until it has been well, the log gets no complaint for
    ``start_time`` seconds.
    """

    def __init__(self, start_time: float = _START_TIME) -> None:
        self._quiet_until = time.monotonic() + start_time
        self._logged: tuple[int, str] | None = None
        self._publish = publisher("/diagnostics", DiagnosticArray, queue=10)
        self._last: tuple[int, str] | None = None
        self._last_time = 0.0

    def report(self, level: int, text: str, **values: float) -> None:
        """Cheap enough to call at every tick."""
        now, changed = rospy.get_time(), (level, text) != self._last
        if not changed and 0 <= now - self._last_time < _DIAGNOSTICS_PERIOD:
            return
        if level == OK:
            self._quiet_until = 0.0
        if (level, text) != self._logged and time.monotonic() >= self._quiet_until:
            self._logged = level, text
            {OK: rospy.loginfo, WARN: rospy.logwarn, ERROR: rospy.logerr}[level](text)
        self._last, self._last_time = (level, text), now
        pairs = [KeyValue(key, f"{value:.4g}") for key, value in values.items()]
        status = DiagnosticStatus(int(level), rospy.get_name(), text, rospy.get_namespace(), pairs)
        self._publish(DiagnosticArray(header(now, ""), [status]))
