"""Real-time scheduling, so that the control loop never queues behind an image or a plan."""

from __future__ import annotations

import enum
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

HOW_TO_ALLOW = "add the line 'USER - rtprio 20' to /etc/security/limits.conf, and log in again"


class Priority(enum.IntEnum):
    """Under SCHED_RR: above every ordinary process, and below the kernel's interrupt threads."""

    CONTROL = 10
    GUARD = 11  # and its odometry, which a controller that spins must not starve


def take_priority(priority: Priority) -> bool:
    """For every thread of this process, and those that they start. False if it is not allowed."""
    done: set[str] = set()
    while threads := set(os.listdir("/proc/self/task")) - done:
        if not all(_schedule(int(thread), priority) for thread in threads):
            return False
        done |= threads
    return True


def is_priority_allowed() -> bool:
    """Tries it on a thread of its own, as limits, capabilities and cgroups all have a say."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(_schedule, 0, max(Priority)).result()


def _schedule(thread: int, priority: Priority) -> bool:
    try:
        with suppress(ProcessLookupError):  # it has ended since
            os.sched_setscheduler(thread, os.SCHED_RR, os.sched_param(priority))
    except OSError:
        return False
    return True
