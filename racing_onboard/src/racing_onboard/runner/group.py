"""Runs the stages of one group in one thread, with the rounds that they have as ROS nodes."""

from __future__ import annotations

import time
from collections import deque
from functools import partial
from typing import Any, Callable, Iterable, Mapping

from racing_common.stage import Stage, Wait
from racing_onboard.runner.clock import Clock
from racing_onboard.runner.post import Post

_AFTER_ERROR = Wait(0.0, 0.01)
_ALIASES = {"link_imu": "imu"}  # the flight controller's IMU is the only one


class _Mailbox:
    """What waits for a stage, and when its next round may and must begin."""

    def __init__(self, name: str, stage: Stage) -> None:
        self.name, self.stage = name, stage
        self.queues: dict[str, deque[tuple[Any, str]]] = {
            topic: deque(maxlen=backlog) for topic, backlog in stage.takes.items()
        }
        self.earliest = self.latest = 0.0  # s on the monotonic clock

    @property
    def due(self) -> float:
        return self.earliest if self.queues.get(self.stage.wiring.wakes_on) else self.latest


class GroupRunner:
    """``unpack`` has a function for each topic whose messages only point to their value. It gives
    None for one that is gone. ``files`` start a round of every stage when they can be read."""

    def __init__(
        self,
        stages: Mapping[str, Stage],
        post: Post,
        unpack: Mapping[str, Callable[[Any], Any]] | None = None,
        files: Callable[[], Iterable[int]] = tuple,
    ) -> None:
        self._post, self._unpack, self._files = post, unpack or {}, files
        self._boxes = [_Mailbox(name, stage) for name, stage in stages.items()]
        for box in self._boxes:
            box.stage.send = partial(self._send, box.name)

    def run(self, clock: Clock, slack: float) -> None:
        """Until the post says that it is over. A round may be ``slack`` seconds late."""
        post, has_data = self._post, False
        while not post.is_over:
            for topic, value, sender, _ in post.receive():
                self._route(topic, value, sender)
            if post.told_to_end_at is not None:
                self._route("request", "land", "")
            self.do_rounds(has_data)

            now = time.monotonic()
            rest = max(min(box.earliest for box in self._boxes) - now, 0.0)
            patience = min(box.due for box in self._boxes) - now
            clock.promise(post.name, post.now() + max(patience, 0.0) + slack)
            if rest:
                time.sleep(rest)
            files = set(self._files())
            has_data = not files.isdisjoint(post.wait(patience - rest, files))

    def do_rounds(self, for_all: bool = False) -> None:
        """Messages go downstream through the stages that are due, which then step from the last to
        the first. So a command leaves before any stage does work that can wait."""
        due = []
        for box in self._boxes:
            if for_all or time.monotonic() >= box.due:
                due.append(box)
                self._deliver(box)
        for box in reversed(due):
            began, box.stage.now = time.monotonic(), self._post.now()
            wait = box.stage.contain(box.stage.step, otherwise=_AFTER_ERROR)
            box.earliest, box.latest = began + wait.least, began + max(wait)

    def _deliver(self, box: _Mailbox) -> None:
        stage = box.stage
        stage.now = self._post.now()
        for topic, queue in box.queues.items():
            while queue:
                value, sender = queue.popleft()
                if topic in self._unpack and (value := self._unpack[topic](value)) is None:
                    continue
                stage.contain(stage.receive, topic, value, sender)

    def _send(self, sender: str, topic: str, value: Any) -> None:
        topic = _ALIASES.get(topic, topic)
        self._post.send(topic, value, sender)
        self._route(topic, value, sender)

    def _route(self, topic: str, value: Any, sender: str) -> None:
        for box in self._boxes:
            is_own = box.name == sender and topic in box.stage.wiring.gives
            if topic in box.queues and not is_own:
                box.queues[topic].append((value, sender))
