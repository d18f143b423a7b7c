"""Shares out the few messages that the flight controller serves, and matches up its replies.

It serves one message in each cycle of its serial task: 100 a second, as it comes from the factory.
So nearly every question travels inside an MSP_MULTIPLE_MSP, beside the IMU's.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from racing_onboard.autopilots.betaflight.configuration import IDENTITY, SETTINGS
from racing_onboard.autopilots.betaflight.msp import Code, Frame, unbundle

FACTORY_RATE = 100  # Hz

_CYCLES = 2.5  # between two sets of sticks, or two queries: together they take 80% of all
_QUERY_PERIOD = 0.0049  # s at the least
_BURST = 0.002  # s of the firmware's work that may be written at once
_STATUS_PERIOD = 0.019  # s
_PERIODS: dict[int, float] = {  # s between the other questions, of which a query holds one
    Code.RC: 0.1,
    Code.BATTERY_STATE: 0.2,
    **dict.fromkeys((code for code in (*IDENTITY, *SETTINGS) if code != Code.BOXIDS), 1.0),
    Code.RC_TUNING: 0.2,  # a switch can change the rates in flight
}
_REPLY_TIMEOUT = 0.1  # s
# A reply does not say what was asked. So each query asks 0 to 3 times over for a setting of one
# byte, and no more than 3 queries are under way.
_TAG, _TAGS = Code.RSSI_CONFIG, 4


class Pace:
    """Keeps messages from queueing up in the flight controller, where they would grow old."""

    def __init__(self) -> None:
        self.cycle = 1 / FACTORY_RATE  # s
        self._busy_until = -math.inf
        self._due: dict[int, float] = {}

    def clear(self) -> None:
        """Forgets the turns that were taken."""
        self._busy_until, self._due = -math.inf, {}

    def take_turn(self, now: float, code: int, least_period: float = 0.0) -> bool:
        """Whether a message of this kind may go now. If so, it must."""
        due = self._due.get(code, -math.inf)
        if now < due - 1e-6 or now < self._busy_until - _BURST:
            return False
        period = max(_CYCLES * self.cycle, least_period)
        self._due[code] = max(due, now - period / 2) + period
        self._busy_until = max(self._busy_until, now) + self.cycle
        return True


@dataclass(frozen=True)
class _Query:
    codes: tuple[int, ...]
    tag: int
    asked_at: float


class Questions:
    """What to ask next, and what each reply answers."""

    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self._due = dict.fromkeys((Code.STATUS_EX, *_PERIODS), -math.inf)
        self._unanswered: deque[_Query] = deque()
        self._count = 0

    def repeat(self, code: int) -> None:
        """Asks again as soon as it can."""
        if code in self._due:
            self._due[code] = -math.inf

    def ask(self, now: float, alone: tuple[int, ...]) -> Frame | None:
        """The next query, if it is due. While there are questions to ask ``alone``, they go."""
        while self._unanswered and now - self._unanswered[0].asked_at > _REPLY_TIMEOUT:
            self._unanswered.popleft()
        if len(self._unanswered) >= _TAGS - 1:
            return None
        if not self._pace.take_turn(now, Code.MULTIPLE_MSP, _QUERY_PERIOD):
            return None
        self._count += 1
        if alone:
            return Frame(alone[self._count % len(alone)])
        codes: list[int] = [Code.RAW_IMU]
        longest_due = min(_PERIODS, key=self._due.__getitem__)
        for code in (Code.STATUS_EX, longest_due):
            if self._due[code] <= now:
                self._due[code] = now + _PERIODS.get(code, _STATUS_PERIOD)
                codes.append(code)
        tag = self._count % _TAGS
        self._unanswered.append(_Query(tuple(codes), tag, now))
        return Frame(Code.MULTIPLE_MSP, bytes(codes + [_TAG] * tag))

    def answers(self, payload: bytes, began_at: float) -> tuple[float, list[tuple[int, bytes]]]:
        """When the flight controller made a reply, and its parts with their codes.

        ``began_at`` is when it began to arrive. That is late if USB has held it back, so it
        counts only within the cycle in which the query must have been served.
        """
        parts = unbundle(payload)
        is_tag = [len(part) == 1 for part in parts]
        for index, query in enumerate(self._unanswered):
            if is_tag == [False] * len(query.codes) + [True] * query.tag:
                for _ in range(index + 1):  # replies keep their order, so the others were lost
                    self._unanswered.popleft()
                wait = min(max(began_at - query.asked_at, 0.0), self._pace.cycle)
                return query.asked_at + wait, list(zip(query.codes, parts))
        return began_at, []
