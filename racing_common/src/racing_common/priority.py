"""Real-time scheduling, so that the control loop never queues behind an image or a plan."""

from __future__ import annotations

import os
import re
import resource
import signal
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterator

from racing_common.wiring import Group

HOW_TO_ALLOW = "add the line 'USER - rtprio 20' to /etc/security/limits.conf, and log in again"

# Above every ordinary process, and below the kernel's interrupt threads. The output is the higher,
# so that a controller in a busy loop cannot starve the guard.
PRIORITIES = {Group.CONTROL: 10, Group.OUTPUT: 11}
_BUSY_LIMITS = 300_000, 2_000_000  # µs without sleeping: it loses its priority, then it is killed
_CAP_SYS_NICE = 23


@contextmanager
def real_time(group: Group) -> Iterator[bool]:
    """Gives the main thread its group's priority within the block. Yields whether it has it.

    No other thread gets it, and no thread or process that is started meanwhile inherits it.
    """
    has_it = group in PRIORITIES and _bound_busy_time()
    has_it = has_it and _schedule(os.SCHED_RR, PRIORITIES[group])
    try:
        yield has_it
    finally:
        if has_it:
            drop_priority()


def drop_priority() -> None:
    """Returns the main thread to ordinary scheduling. Any thread may call it."""
    _schedule(os.SCHED_OTHER, 0)


def is_priority_allowed() -> bool:
    """By the user's limit or the process's capability; a control group may still forbid it."""
    limit = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
    if limit == resource.RLIM_INFINITY or limit >= max(PRIORITIES.values()):
        return True
    found = re.search(r"CapEff:\s*(\w+)", Path("/proc/self/status").read_text())
    return found is not None and bool(int(found[1], 16) >> _CAP_SYS_NICE & 1)


def _bound_busy_time() -> bool:
    signal.signal(signal.SIGXCPU, lambda *_: drop_priority())
    with suppress(ValueError):  # the limit is tighter already
        resource.setrlimit(resource.RLIMIT_RTTIME, _BUSY_LIMITS)
    return resource.getrlimit(resource.RLIMIT_RTTIME)[1] != resource.RLIM_INFINITY


def _schedule(policy: int, priority: int) -> bool:
    try:
        os.sched_setscheduler(
            os.getpid(), policy | os.SCHED_RESET_ON_FORK, os.sched_param(priority)
        )
    except OSError:
        return False
    return True
