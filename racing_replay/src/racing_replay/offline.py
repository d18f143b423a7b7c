"""The stack on a recording, in one process, repeatably and as fast as it will go."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Iterator

from gate_mapping.mapper import Mapper, Sighting
from gate_perception.detector import GateDetector
from racing_common.errors import InputError
from racing_common.history import StateHistory
from racing_common.signals import (
    ControllerStatus,
    GateMap,
    GateMeasurement,
    GateMeasurements,
    State,
)
from racing_replay.bags.source import Source, Truth, View
from racing_replay.shadow import Shadow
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
    """Feeds the stack as the flight did.

    Where the bag holds the flight's measurements, only the images that gave them are used, each
    when its measurements arrived, unless ``every_image`` is set.
    """

    def __init__(self, source: Source, weights: Path | None, every_image: bool = False) -> None:
        self._source, self._mission = source, source.mission
        self.trace = Trace(self._mission, source.recording.world)
        self._follows_flight = source.count("gate_measurements") > 0 and not every_image
        self._detector = GateDetector(weights) if self._mission.settings.race.vision else None
        self._mapper, self._history = Mapper(self._mission), StateHistory()
        self._shadow = Shadow(self._mission) if source.count("controller_status") else None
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
            time = received - start
            if isinstance(event, State):
                self._on_odometry(time, event)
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
        if self._mapper.add_odometry(state):
            self._share_map(time)
        status = self._shadow.add_odometry(state) if self._shadow else None
        if status is not None:
            self.trace.replayed.add_status(time, status)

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
        elif isinstance(event, ControllerStatus) and self._shadow:
            self.trace.recorded.add_status(time, event)
            self._shadow.add_recorded_status(event)
            self._mapper.add_status(event)

    def _process(self, time: float, view: View) -> Look:
        gates = self._detect(view)
        sightings = self._mapper.add_measurements(GateMeasurements(view.stamp, gates))
        for sighting in sightings:
            self.trace.add_sighting(time, sighting)
        state = self._history.at(view.stamp)
        return Look(time, view, state, gates, sightings, self._share_map(time))

    def _detect(self, view: View) -> tuple[GateMeasurement, ...]:
        if self._detector is None:
            return ()
        mount, size = self._mission.vehicle.camera.mount, self._mission.track.gate_size
        try:
            return self._detector.detect(view.image, view.camera, mount, size)
        except InputError as error:
            raise InputError(f"{self._source.recording.bag.path}: {error}") from error

    def _share_map(self, time: float) -> GateMap | None:
        gate_map = self._mapper.estimate()
        if gate_map is not None:
            self.trace.add_gate_map(time, gate_map)
            if self._shadow:
                self._shadow.add_gate_map(gate_map)
        return gate_map
