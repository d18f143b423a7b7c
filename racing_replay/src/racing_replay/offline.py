"""The stack on a recording, in one process, repeatably and as fast as it will go."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Any, Iterator

from gate_mapping.mapper import Sighting
from racing_common.errors import InputError
from racing_common.history import StateHistory
from racing_common.signals import (
    ControllerStatus,
    GateMap,
    GateMeasurement,
    GateMeasurements,
    Imu,
    Phase,
    State,
)
from racing_onboard.options import Parts
from racing_onboard.stack import FlightStack
from racing_replay.bags.source import Source, Truth, View
from racing_replay.trace import Trace

_MAX_HELD = 32  # images that wait for their turn


@dataclass(frozen=True, eq=False)
class Look:
    """One image, and what the stack made of it."""

    time: float  # s from the bag's start
    view: View
    state: State | None  # at the capture time, if the odometry covers it
    gates: tuple[GateMeasurement, ...]
    sightings: list[Sighting]
    gate_map: GateMap | None  # afterwards


class Replay:
    """Feeds a `FlightStack` as the flight did. Its commands go nowhere.

    Where the bag holds the flight's measurements, only the images that gave them are used, each
    when its measurements arrived, unless ``every_image`` is set.
    """

    def __init__(self, source: Source, parts: Parts | None, every_image: bool = False) -> None:
        self._source, self._mission = source, source.mission
        self.trace = Trace(self._mission, source.recording.world)
        self._follows_flight = source.count("gate_measurements") > 0 and not every_image
        self._stack = FlightStack(self._mission, parts, self._on_topic)
        self._history = StateHistory()
        self._is_flight = source.count("controller_status") > 0
        self._flight, self._should_start = 0, False
        self._time = 0.0  # s from the bag's start
        self._gates: tuple[GateMeasurement, ...] = ()  # of the last image
        self._held: deque[View] = deque(maxlen=_MAX_HELD)  # their measurements may yet come
        self._awaited: deque[float] = deque(maxlen=_MAX_HELD)  # stamps; the images may yet come
        self._due: deque[View] = deque()  # their odometry may yet come

    @property
    def image_count(self) -> int:
        """About how many `looks` there will be."""
        if self._follows_flight:
            return self._source.count("gate_measurements")
        return self._source.recording.image_count

    def looks(self) -> Iterator[Look]:
        """Runs the replay, filling `trace`, and yields each image that was processed."""
        start = self._source.recording.bag.span[0]
        for received, event in self._source.events():
            time = self._time = received - start
            if isinstance(event, State):
                self._on_odometry(time, event)
            elif isinstance(event, Imu):
                self._stack.add_imu(event)
            elif isinstance(event, (View, GateMeasurements)):
                self._queue_image(time, received, event)
            else:
                self._on_recorded(time, event)
            latest = self._history.latest
            while self._due and (
                len(self._due) > _MAX_HELD or (latest and self._due[0].stamp <= latest.stamp)
            ):
                yield self._process(time, self._due.popleft())

    def _on_odometry(self, time: float, state: State) -> None:
        self._history.add(state)
        self.trace.add_odometry(time, state)
        self._stack.add_odometry(state)
        if self._should_start:
            self._start(state.stamp)
        if self._is_flight:
            self._stack.command(state.stamp)

    def _queue_image(self, time: float, received: float, event: View | GateMeasurements) -> None:
        if isinstance(event, GateMeasurements) == self._follows_flight:
            self.trace.image_age.add(time, received - event.stamp)
        if isinstance(event, View):
            is_due = not self._follows_flight or event.stamp in self._awaited
            (self._due if is_due else self._held).append(event)
        elif self._follows_flight:
            self._awaited.append(event.stamp)
            self._due.extend([view for view in self._held if view.stamp == event.stamp][-1:])

    def _on_recorded(self, time: float, event: Any) -> None:
        if isinstance(event, Truth):
            self.trace.truth.add(event.state)
        elif isinstance(event, GateMap):
            self.trace.recorded.add_gate_map(time, event)
        elif isinstance(event, ControllerStatus):
            self.trace.recorded.add_status(time, event)
            self._follow_take_offs(event)

    def _follow_take_offs(self, recorded: ControllerStatus) -> None:
        """The replayed stack takes off when the recorded one did, and then decides for itself."""
        self._should_start &= recorded.phase is Phase.TAKEOFF
        if recorded.flight != self._flight:
            self._flight = recorded.flight
            self._stack.cut_motors(recorded.stamp)
            self._stack.mapper.reset()
            if recorded.phase is Phase.TAKEOFF:
                self._start(recorded.stamp)

    def _start(self, now: float) -> None:
        self._should_start = self._stack.start(now) is not None

    def _process(self, time: float, view: View) -> Look:
        sightings, perception = self._stack.add_image(*view), self._stack.perception
        if perception is not None and perception.fault:
            raise InputError(f"{self._source.recording.bag.path}: {perception.fault}")
        for sighting in sightings:
            self.trace.add_sighting(time, sighting)
        state, gate_map = self._history.at(view.stamp), self.trace.replayed.gate_map
        return Look(time, view, state, self._gates, sightings, gate_map)

    def _on_topic(self, topic: str, value: Any) -> None:
        if topic == "gate_measurements":
            self._gates = value.gates
        elif topic == "gate_map":
            self.trace.add_gate_map(self._time, value)
        elif topic == "controller_status":
            self.trace.replayed.add_status(self._time, value)
