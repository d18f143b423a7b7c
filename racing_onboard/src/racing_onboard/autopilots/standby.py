"""Which of the two output processes drives the motors."""

from __future__ import annotations

import math
from dataclasses import replace

from racing_common.link_status import LinkStatus
from racing_mpc.safety.guard import Guard

RELIEF_TIME = 0.12  # s without a report from the primary, after which the standby sends
_RELIEVED = "the command output has died, and its standby has taken over"


class Twin:
    """Both twins run a guard and a link on the same inputs. The standby's messages are dropped
    for as long as the primary reports."""

    def __init__(self, guard: Guard, is_standby: bool) -> None:
        self._guard, self._is_standby = guard, is_standby
        self._heard_at = math.inf

    def hear(self, now: float, status: LinkStatus) -> None:
        """Takes the other twin's report. Motors that it has stopped stay off."""
        self._heard_at = now
        if status.stop_reason:
            self._guard.stop(status.stop_reason)

    def has_lost_other(self, now: float) -> bool:
        """Whether the other twin has reported, and then fallen silent."""
        return now - self._heard_at > RELIEF_TIME

    def is_active(self, now: float) -> bool:
        """Whether this twin's messages go out."""
        return not self._is_standby or self.has_lost_other(now)

    def status(self) -> LinkStatus:
        """What to report while active. With no twin left to cover it, a standby ends the race."""
        status = self._guard.status()
        return replace(status, fault=_RELIEVED) if self._is_standby else status
