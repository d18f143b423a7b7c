"""A stage of the flight program: plain Python that is told the time, and does no I/O."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field
from typing import Any, Callable, ClassVar, Mapping, NamedTuple

from racing_common.plugins import describe_error
from racing_common.wiring import HANDLERS, STAGES

_REPORT_PERIOD = 0.5  # s after which an unchanged report is repeated
_START_TIME = 20.0  # s


class Wait(NamedTuple):
    """The seconds until the next round. The topic that wakes the stage ends the wait, but not
    before ``least``."""

    least: float
    most: float


class Level(enum.IntEnum):
    """The values are those of diagnostic_msgs."""

    OK = 0
    WARN = 1  # the crew should act
    ERROR = 2


@dataclass(frozen=True)
class Report:
    """How a stage is doing, for the crew."""

    level: Level
    text: str
    values: Mapping[str, float] = field(default_factory=dict)
    trouble: str = ""  # what is wrong, even if that is only to be expected and so no warning


class Stage:
    """A runner sets `send`, and then repeats rounds: `receive` for each message, and `step`.

    Every call to a stage comes from one thread, and none of them may block.
    """

    name: ClassVar[str]  # in `wiring.STAGES`

    def __init__(self) -> None:
        self.wiring = STAGES[self.name]
        self.takes = dict(self.wiring.takes)  # a stage removes what its mission has no use for
        self.send: Callable[[str, Any], None] = lambda topic, value: None
        self.now = 0.0  # s on the runner's clock, which may step
        self.sender = ""  # who sent the message that is being received
        self._done_at: dict[str, float] = {}
        self._patient_until: float | None = None
        self._reported: tuple[Level, str] | None = None

    def receive(self, topic: str, value: Any, sender: str) -> None:
        """Passes a message to the method that `wiring.HANDLERS` names."""
        self.sender = sender
        getattr(self, HANDLERS[topic])(value)

    def step(self) -> Wait:
        """Does whatever has fallen due."""
        return Wait(0.0, self.wiring.period)

    def request(self, name: str) -> str | None:
        """Carries out one of the requests that it serves. Returns None, or why it refuses."""
        return f"{self.name} does not serve '{name}'"

    def is_due(self, task: str, period: float, at_once: bool = False) -> bool:
        """True once in each ``period`` for each task, and whenever it is wanted ``at_once``."""
        if not at_once and 0 <= self.now - self._done_at.get(task, -math.inf) < period:
            return False
        self._done_at[task] = self.now
        return True

    def report(self, level: Level, text: str, trouble: str = "", **values: float) -> None:
        """Cheap enough to call in every round: a change is sent at once, and a repeat slowly."""
        if self.is_due("report", _REPORT_PERIOD, (level, text) != self._reported):
            self._reported = level, text
            trouble = trouble or ("" if level is Level.OK else text)
            self.send("diagnostics", Report(level, text, values, trouble))

    def report_input(self, fault: str | None, routine: str, has_landed: bool = False) -> None:
        """The fault of a sensor or a link is only a wait while that starts, and after a landing,
        where nothing is set up for the next flight yet."""
        if self._patient_until is None:
            self._patient_until = self.now + _START_TIME
        if not fault:
            self._patient_until = -math.inf
            self.report(Level.OK, routine)
        elif has_landed or self.now < self._patient_until:
            self.report(Level.OK, f"waiting: {fault}", fault)
        else:
            self.report(Level.ERROR, fault)

    def fail(self, fault: str) -> None:
        """Tells the crew and the supervisor, which would only see the stage go silent."""
        self.send("stage_fault", fault)
        self.report(Level.ERROR, fault)

    def contain(self, work: Callable[..., Any], *arguments: Any, otherwise: Any = None) -> Any:
        """Calls ``work``. An exception is reported as a fault, and gives ``otherwise``."""
        try:
            return work(*arguments)
        except Exception as error:
            self.fail(f"the {self.name} stage failed: {describe_error(error)}")
            return otherwise
