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
# A reply does not say what was asked, and a late one must never pass for another's. So a query is
# marked by asking for a setting of one byte: 0 to 3 times first, which counts the queries, and
# then once more than its other question's place in `_PERIODS`, just before that question.
_MARK, _COUNT = Code.RSSI_CONFIG, 4
_MARKS = {code: [_MARK] * place for place, code in enumerate(_PERIODS, 1)}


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
    codes: bytes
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
        if len(self._unanswered) >= _COUNT - 1:
            return None
        if not self._pace.take_turn(now, Code.MULTIPLE_MSP, _QUERY_PERIOD):
            return None
        self._count += 1
        if alone:
            return Frame(alone[self._count % len(alone)])
        codes: list[int] = [*[_MARK] * (self._count % _COUNT), Code.RAW_IMU]
        longest_due = min(_PERIODS, key=self._due.__getitem__)
        for code in (Code.STATUS_EX, longest_due):
            if self._due[code] <= now:
                self._due[code] = now + _PERIODS.get(code, _STATUS_PERIOD)
                codes += [*_MARKS.get(code, ()), code]
        self._unanswered.append(_Query(bytes(codes), now))
        return Frame(Code.MULTIPLE_MSP, bytes(codes))

    def answers(self, payload: bytes, began_at: float) -> tuple[float, list[tuple[int, bytes]]]:
        """When the flight controller made a reply, and its parts with their codes.

        ``began_at`` is when it began to arrive. That is late if USB has held it back, so it
        counts only within the cycle in which the query must have been served.
        """
        parts = unbundle(payload)
        is_mark = [len(part) == 1 for part in parts]
        for index, query in enumerate(self._unanswered):
            if is_mark == [code == _MARK for code in query.codes]:
                for _ in range(index + 1):  # replies keep their order, so the others were lost
                    self._unanswered.popleft()
                wait = min(max(began_at - query.asked_at, 0.0), self._pace.cycle)
                answers = [pair for pair in zip(query.codes, parts) if pair[0] != _MARK]
                return query.asked_at + wait, answers
        return began_at, []
