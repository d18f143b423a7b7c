"""What every node does alike: start, connect, report its health and end."""

from __future__ import annotations

import gc
import os
import sys
import warnings
from pathlib import Path
from typing import Any, Callable

import rospy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from racing_msgs import msg

from racing_common.errors import InputError
from racing_common.mission import Mission
from racing_common.priority import HOW_TO_ALLOW, Priority, take_priority
from racing_common.ros.conversions import header, mission_from

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

_IMAGE_BUFFER = 2**24  # bytes; with less than a few images' worth, old ones pile up in TCP
_BUFFER = 2**16  # bytes; each read allocates this, and much more costs system calls every time
_DIAGNOSTICS_PERIOD = 0.5  # s


def run_node(name: str, make: Callable[[], Any], priority: Priority | None = None) -> None:
    """Makes the node, and calls its ``run`` if it has one. Bad input ends it with one message."""
    rospy.init_node(name)
    try:
        node = make()
        gc.freeze()  # or a full collection walks every imported module in the middle of a tick
        if priority and not take_priority(priority):
            rospy.loginfo(f"runs at ordinary priority; for real time, {HOW_TO_ALLOW}")
        getattr(node, "run", rospy.spin)()
    except InputError as error:
        rospy.logfatal(str(error))
        sys.exit(2)
    except rospy.ROSException:
        if not _is_ending():
            raise


def _is_ending() -> bool:
    """rospy closes its topics before ``is_shutdown`` turns true."""
    return bool(rospy.core.is_shutdown_requested())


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
    """Subscribes without batching. With a queue of 1, a slow callback gets the newest message."""
    size = _IMAGE_BUFFER if kind._type.endswith("Image") else _BUFFER
    return rospy.Subscriber(topic, kind, callback, None, queue, size, tcp_nodelay=True)


def publisher(
    topic: str, kind: Any, latch: bool = False, queue: int | None = 2
) -> Callable[[Any], None]:
    """A function that publishes, and quietly stops at shutdown.

    With no queue it is much cheaper, but a subscriber that hangs blocks it in the end: that
    will do in a simulation, and never on a real vehicle.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SyntaxWarning)  # rospy's, about having no queue
        handle = rospy.Publisher(topic, kind, queue_size=queue, tcp_nodelay=True, latch=latch)

    def publish(message: Any) -> None:
        try:
            handle.publish(message)
        except (rospy.ROSException, AttributeError):
            if not _is_ending():
                raise

    return publish


class Diagnostics:
    """One entry on ``/diagnostics``, repeated slowly. A change goes out at once, and to the log."""

    def __init__(self) -> None:
        self._publish = publisher("/diagnostics", DiagnosticArray, queue=10)
        self._last: tuple[int, str] | None = None
        self._last_time = 0.0

    def report(self, level: int, text: str, **values: float) -> None:
        """Cheap enough to call at every tick."""
        now, changed = rospy.get_time(), (level, text) != self._last
        if not changed and 0 <= now - self._last_time < _DIAGNOSTICS_PERIOD:
            return
        if changed:
            {OK: rospy.loginfo, WARN: rospy.logwarn, ERROR: rospy.logerr}[level](text)
        self._last, self._last_time = (level, text), now
        pairs = [KeyValue(key, f"{value:.4g}") for key, value in values.items()]
        status = DiagnosticStatus(level, rospy.get_name(), text, rospy.get_namespace(), pairs)
        self._publish(DiagnosticArray(header(now, ""), [status]))
