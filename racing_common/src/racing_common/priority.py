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
    GUARD = 11  # also for odometry; higher, so that a busy-looping MPC cannot starve them


def take_priority(priority: Priority) -> bool:
    """Sets it for all present and future threads. Returns False if that is not allowed."""
    done: set[str] = set()
    while threads := set(os.listdir("/proc/self/task")) - done:
        if not all(_schedule(int(thread), priority) for thread in threads):
            return False
        done |= threads
    return True


def is_priority_allowed() -> bool:
    """Tests it on a scratch thread, since rlimits, capabilities and cgroups all affect it."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(_schedule, 0, max(Priority)).result()


def _schedule(thread: int, priority: Priority) -> bool:
    try:
        with suppress(ProcessLookupError):  # it has ended since
            os.sched_setscheduler(thread, os.SCHED_RR, os.sched_param(priority))
    except OSError:
        return False
    return True
