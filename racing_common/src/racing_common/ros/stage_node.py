"""Runs a stage of the flight program as a ROS node."""

from __future__ import annotations

from collections import deque
from concurrent.futures import Future
from functools import partial
from typing import Any, Callable, Mapping, cast

import rospy
from std_srvs.srv import Trigger, TriggerRequest, TriggerResponse

from racing_common.priority import HOW_TO_ALLOW, PRIORITIES, real_time
from racing_common.ros import node
from racing_common.ros.inbox import Inbox
from racing_common.ros.topics import TOPICS, Topic
from racing_common.stage import Report, Stage, Wait

_CLOCK_SKEW = 0.02  # s by which a simulator's /clock may arrive after the odometry that it stamped
_AFTER_ERROR = Wait(0.0, 0.01)


def wants_real_time() -> bool:
    """Only drone.launch asks for it, and never gets it against a simulator."""
    return bool(rospy.get_param("real_time", False) and not rospy.get_param("/use_sim_time", False))


class StageNode:
    """Subscribes, publishes and serves as the stage's wiring says, all in the thread of `run`.

    ``names`` gives topics other names in ROS, and ``topics`` other messages. A topic whose name is
    empty, or that has no message, is left to the subclass.
    """

    def __init__(
        self,
        stage: Stage,
        names: Mapping[str, str] | None = None,
        topics: Mapping[str, Topic] | None = None,
    ) -> None:
        self.stage, self.inbox = stage, Inbox()
        self._names, self._topics = names or {}, {**TOPICS, **(topics or {})}
        self._is_simulated = rospy.get_param("/use_sim_time", False)
        self._odometry_stamp = 0.0
        self._requests: deque[tuple[str, Future[str | None]]] = deque()
        self._services: dict[str, rospy.Service] = {}
        self._diagnostics = node.Diagnostics()
        self.outputs: dict[str, Callable[[Any], None]] = {"diagnostics": self._report}
        for topic in filter(self._is_carried, (*stage.wiring.gives, "stage_fault")):
            self.outputs[topic] = self._publisher(topic)
        stage.send = self._send

    def run(self) -> None:
        """Until shutdown."""
        wiring = self.stage.wiring
        for topic in filter(self._is_carried, self.stage.takes):
            kind, callback = self._topics[topic].kind, partial(self._on_message, topic)
            name, queue = self._names.get(topic, topic), self.stage.takes[topic]
            self.inbox.subscribe(name, kind, callback, queue, self.is_urgent(topic))
        self.begin()
        if not (wiring.group in PRIORITIES and wants_real_time()):
            self.inbox.spin(self._round)
            return
        with real_time(wiring.group) as has_it:
            if not has_it:
                rospy.loginfo(f"runs at ordinary priority; for real time, {HOW_TO_ALLOW}")
            self.inbox.spin(self._round)

    def begin(self) -> None:
        """Offers the stage's services."""
        for name in self.stage.wiring.serves:
            self.offer(name)

    def offer(self, name: str) -> None:
        """Offers a request as a service, in place of any other node that has. It may block."""
        if name in self._services:
            self._services[name].shutdown()
        self._services[name] = rospy.Service(name, Trigger, partial(self._serve, name))

    def ask(self, name: str) -> Future[str | None]:
        """Has the stage take a request in its next round. Any thread may call it."""
        answer: Future[str | None] = Future()
        self._requests.append((name, answer))
        return answer

    def is_urgent(self, topic: str) -> bool:
        """Whether a message on this topic starts a round."""
        return topic == self.stage.wiring.wakes_on

    def deliver(self, topic: str, value: Any, sender: str = "") -> None:
        """Gives the stage a message."""
        self.stage.now = self._now()
        self.stage.contain(self.stage.receive, topic, value, sender)

    def step(self) -> Wait:
        """Steps the stage."""
        return self.stage.step()

    def acceptance(self) -> str:
        """What a service answers when the stage has accepted its request."""
        return "idle"

    def _round(self) -> Wait:
        stage = self.stage
        stage.now = self._now()
        while self._requests:
            name, answer = self._requests.popleft()
            answer.set_result(
                stage.contain(stage.request, name, otherwise="it failed: see the log")
            )
        return cast(Wait, stage.contain(self.step, otherwise=_AFTER_ERROR))

    def _now(self) -> float:
        clock: float = rospy.get_time()
        return min(max(self._odometry_stamp, clock), clock + _CLOCK_SKEW * self._is_simulated)

    def _is_carried(self, topic: str) -> bool:
        return topic in self._topics and self._names.get(topic) != ""

    def _publisher(self, topic: str) -> Callable[[Any], None]:
        form = self._topics[topic]
        publish = node.publisher(
            self._names.get(topic, topic), form.kind, form.is_latched, form.queue
        )
        return lambda value: publish(form.to_message(value))

    def _send(self, topic: str, value: Any) -> None:
        if topic in self.outputs:
            self.outputs[topic](value)

    def _report(self, report: Report) -> None:
        self._diagnostics.report(report.level, report.text, **report.values)

    def _on_message(self, topic: str, message: Any) -> None:
        sender = message._connection_header["callerid"]
        if sender != rospy.get_name() or topic not in self.outputs:
            value = self._topics[topic].to_value(message)
            if topic == "odometry":
                self._odometry_stamp = value.stamp
            self.deliver(topic, value, sender)

    def _serve(self, name: str, _: TriggerRequest) -> TriggerResponse:
        refusal = self.ask(name).result()
        return TriggerResponse(refusal is None, refusal or self.acceptance())
