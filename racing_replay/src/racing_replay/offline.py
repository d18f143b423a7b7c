"""The stack on a recording, in one process, repeatably and as fast as it will go."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Any, Iterator

import numpy as np

from gate_mapping.mapper import Sighting
from racing_common.errors import InputError
from racing_common.history import StateHistory
from racing_common.signals import (
    ControllerStatus,
    Frame,
    GateMap,
    GateMeasurement,
    GateMeasurements,
    Imu,
    Phase,
    State,
)
from racing_onboard.options import Parts
from racing_onboard.stack import FlightStack
from racing_replay.bags.source import Source, Truth
from racing_replay.demonstrations import START_HEIGHT_OPTION
from racing_replay.diagnosis import Debrief
from racing_replay.diagnosis.sensors import unusable_images
from racing_replay.guide import Guide
from racing_replay.trace import Trace

_MAX_HELD = 32  # images in each queue
_SAME_STAMP = 1e-4  # s
_HEIGHT_ERROR = 0.6  # m by which all gates may be lower than on the map without a warning


@dataclass(frozen=True, eq=False)
class ReplayedImage:
    """One image, and what the stack made of it."""

    time: float  # s from the bag's start
    frame: Frame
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
        self._flown = StateHistory()  # the same, or on gates the replayed stack's own odometry
        recording = source.recording
        was_on_gates = recording.mission is not None and recording.mission.is_on_gates
        is_on_gates = not source.has_odometry or (was_on_gates and recording.is_own_odometry)
        self.debrief = Debrief(self._mission, recording.axes, is_on_gates)
        self._processed_count = 0
        self._is_flight = source.count("controller_status") > 0
        self._flight, self._should_start = 0, False
        needs_guide = source.has_odometry and not self._stack.odometry.is_external
        self._guide = Guide(self._stack.odometry) if needs_guide else None
        self._time = 0.0  # s from the bag's start
        self._now = -np.inf  # the stamp of the latest odometry or, without any, of the IMU
        self._gates: tuple[GateMeasurement, ...] = ()  # of the last image
        self._held: deque[Frame] = deque(maxlen=_MAX_HELD)  # images awaiting measurements
        self._awaited: deque[float] = deque(maxlen=_MAX_HELD)  # stamps awaiting images
        self._due: deque[Frame] = deque()  # images awaiting odometry

    @property
    def image_count(self) -> int:
        """About how many `images` there will be."""
        if self._follows_flight:
            return self._source.count("gate_measurements")
        return self._source.recording.image_count

    def images(self) -> Iterator[ReplayedImage]:
        """Runs the replay, filling `trace`, and yields each image that was processed."""
        start = self._source.recording.span[0]
        for received, event in self._source.events():
            time = self._time = received - start
            if isinstance(event, State):
                self._on_odometry(time, event)
            elif isinstance(event, Imu):
                self._on_imu(event)
            elif isinstance(event, (Frame, GateMeasurements)):
                self._queue_image(time, received, event)
            else:
                self._on_recorded(time, event)
            while self._due and (len(self._due) > _MAX_HELD or self._due[0].stamp <= self._now):
                yield self._process(time, self._due.popleft())
        fault = unusable_images(self.debrief.observations())
        unusable = fault.text if fault and fault.kind == "stamps" else None
        if self._stack.perception and (unusable or not self._processed_count):
            cause = unusable or "none matches the flight's measurements; try --every-image"
            raise InputError(f"{self._source.recording.bag.name}: no image was used: {cause}")

    def save_memory(self) -> str | None:
        """Adds the replayed races to the stack's memory. Returns None, or why it does not."""
        phases = [status.phase for _, status in self.trace.replayed.phases]
        if Phase.RACE not in phases:
            return "the recording holds no race"
        if Phase.RACE not in phases[:-1]:
            return "the recording ends in mid-race, which would count as a crash"
        if phases[-1] is not Phase.RACE:  # or else the earlier flights were saved as they landed
            self._stack.save_memory()
        return None

    def warnings(self) -> list[str]:
        """What was wrong with the bag, or had to be assumed."""
        lines, path = [], self.debrief.observations().path
        heights = self.trace.height_errors
        drop = -float(np.median(heights.values)) if heights else 0.0
        if self._source.assumes_start_on_floor:
            advice = f"give the start's height with {START_HEIGHT_OPTION}"
            if drop > _HEIGHT_ERROR:
                lines.append(
                    f"the gates are seen {drop:.1f} m lower than on the map; if the bag begins "
                    f"above the floor, {advice}"
                )
            elif len(path.stamps) and path.begins_in_motion:
                lines.append(f"the bag begins in motion, yet is started on the floor; {advice}")
        lines += self._guide.warnings() if self._guide else []
        return [*self._source.recording.warnings(), *lines]

    def _on_odometry(self, time: float, state: State) -> None:
        self._history.add(state)
        self.debrief.add("odometry", state)
        if self._guide is None:
            self._on_topic("odometry", state)
        else:
            self._guide.add_recorded(self._time, state, self._flown.latest, self._is_flight)
            self._is_flight &= not self._guide.lacks_rest  # its start would be refused
            self._should_start &= self._is_flight
        self._stack.add_odometry(state)
        self._tick(state.stamp)

    def _on_imu(self, imu: Imu) -> None:
        self.debrief.add("imu", imu)
        if self._guide is None or self._guide.accepts(imu):
            self._stack.add_imu(imu)
        if not self._source.has_odometry:
            self._tick(imu.stamp)

    def _tick(self, now: float) -> None:
        self._now = now
        if self._should_start:
            self._start(now)
        if self._is_flight:
            self._stack.command(now)

    def _queue_image(self, time: float, received: float, event: Frame | GateMeasurements) -> None:
        if isinstance(event, GateMeasurements) == self._follows_flight:
            self.trace.image_age.add(time, received - event.stamp)
        if isinstance(event, Frame):
            is_awaited = any(abs(event.stamp - stamp) < _SAME_STAMP for stamp in self._awaited)
            is_due = is_awaited or not self._follows_flight
            (self._due if is_due else self._held).append(event)
        elif self._follows_flight:
            self._awaited.append(event.stamp)
            matches = [
                frame for frame in self._held if abs(frame.stamp - event.stamp) < _SAME_STAMP
            ]
            self._due.extend(matches[-1:])

    def _on_recorded(self, time: float, event: Any) -> None:
        if isinstance(event, Truth):
            self.trace.add_truth(time, event.state)
        elif isinstance(event, GateMap):
            self.trace.recorded.add_gate_map(time, event)
        elif isinstance(event, ControllerStatus):
            self.trace.recorded.add_status(time, event)
            self.debrief.add("controller_status", event)
            self._follow_take_offs(event)

    def _follow_take_offs(self, recorded: ControllerStatus) -> None:
        """The replayed stack takes off when the recorded one did, and then decides for itself."""
        self._should_start &= recorded.phase is Phase.TAKEOFF
        if recorded.flight != self._flight and self._is_flight:
            self._flight = recorded.flight
            self._stack.cut_motors(recorded.stamp)
            self._stack.mapper.reset()
            if recorded.phase is Phase.TAKEOFF:
                self._start(recorded.stamp)

    def _start(self, now: float) -> None:
        self._should_start = self._stack.start(now) is not None

    def _process(self, time: float, frame: Frame) -> ReplayedImage:
        self._processed_count += 1
        sightings, perception = self._stack.add_image(*frame), self._stack.perception
        if perception is not None and perception.fault:
            raise InputError(f"{self._source.recording.bag.name}: {perception.fault}")
        for sighting in sightings:
            self.trace.add_sighting(time, sighting)
        estimator = self._stack.odometry.estimator
        self.trace.odometry.add(time, estimator, self.trace.truth, self._history)
        state, gate_map = self._flown.at(frame.stamp), self.trace.replayed.gate_map
        return ReplayedImage(time, frame, state, self._gates, sightings, gate_map)

    def _on_topic(self, topic: str, value: Any) -> None:
        is_replayed = topic in ("gate_measurements", "gate_map", "stage_fault")
        if is_replayed or (topic == "odometry" and not self._source.has_odometry):
            self.debrief.add(topic, value)
        if topic == "gate_measurements":
            self._gates = value.gates
        elif topic == "odometry":
            self._flown.add(value)
            self.trace.add_odometry(self._time, value)
        elif topic == "gate_map":
            self.trace.add_gate_map(self._time, value)
        elif topic == "controller_status":
            self.trace.replayed.add_status(self._time, value)
