"""Connects the stages of one process as `wiring` says."""

from __future__ import annotations

from collections import defaultdict, deque
from functools import partial
from typing import Any, Callable, Mapping

from racing_common.stage import Stage, Wait

Listener = Callable[[str, Any, str], None]  # takes a topic, its value and the sender's name


class Bus:
    """Delivers each message to every stage that takes its topic, in the order of sending.

    The listener hears a stage's message at once. The other stages get it when the sender's call
    has returned, so no stage is ever entered twice.
    """

    def __init__(self, stages: Mapping[str, Stage], listener: Listener) -> None:
        self.stages = dict(stages)
        self._listener = listener
        self._queue: deque[tuple[str, Any, str]] = deque()
        self._takers: dict[str, list[tuple[str, Stage]]] = defaultdict(list)
        for name, stage in stages.items():
            stage.send = partial(self._send, name)
            for topic in stage.takes:
                self._takers[topic].append((name, stage))

    def set_time(self, now: float) -> None:
        """Tells every stage the time."""
        for stage in self.stages.values():
            stage.now = now

    def publish(self, topic: str, value: Any, sender: str = "") -> None:
        """Delivers a message from outside, and all that follow from it."""
        self._queue.append((topic, value, sender))
        self._deliver()

    def step(self, name: str) -> Wait:
        """Steps one stage, and delivers what it sends."""
        stage = self.stages[name]
        return self.run(stage, stage.step) or Wait(0.0, stage.wiring.period)

    def run(self, stage: Stage, work: Callable[..., Any], *arguments: Any) -> Any:
        """Calls a stage's method, and delivers what it sends."""
        result = self.call(stage, work, *arguments)
        self._deliver()
        return result

    def call(self, stage: Stage, work: Callable[..., Any], *arguments: Any) -> Any:
        """Every call to a stage goes through here."""
        return work(*arguments)

    def _send(self, sender: str, topic: str, value: Any) -> None:
        self._queue.append((topic, value, sender))
        self._listener(topic, value, sender)

    def _deliver(self) -> None:
        while self._queue:
            topic, value, sender = self._queue.popleft()
            for name, stage in self._takers.get(topic, ()):
                if name != sender:
                    self.call(stage, stage.receive, topic, value, sender)
