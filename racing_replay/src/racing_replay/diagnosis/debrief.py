"""Collects a flight's topics, and says afterwards what went wrong."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from racing_common.geometry import Array, norm
from racing_common.mission import Mission
from racing_common.plugins import describe_error
from racing_common.poses.axes import PoseAxes
from racing_common.signals import ControllerStatus, GateMap, Phase
from racing_replay.adjustment.fit import Fit
from racing_replay.adjustment.observations import Collector, Observations
from racing_replay.diagnosis import course
from racing_replay.diagnosis.sensors import UNEXPLAINED, examine
from racing_sim.findings import Finding, place, why_it_stopped

_THRUST_SCALES = (0.75, 1.3)  # outside these, the battery and the air are no excuse
_MIN_THRUST_SAMPLES = 10  # statuses, which may come as slowly as ten a second
_REACHED = 6.0  # m from a gate's place, within which a flight should have found it
_STALE = 4.0  # s since a gate was seen
_MAX_FAULTS = 3


class Pass(NamedTuple):
    """A pass that the map counted."""

    stamp: float
    entry: int
    is_confirmed: bool  # whether a detection of that gate was used since it was last passed


def _stage(status: ControllerStatus) -> tuple[int, Phase, str]:
    return status.flight, status.phase, status.reason


class Debrief:
    """Of the latest flight, or of everything if there was none. It needs no ground truth.

    ``axes`` are those along which a recording's poses were read. ``is_on_gates`` says whether
    the odometry was estimated from the gates, if that differs from what the mission says.
    """

    topics = (
        *("odometry", "imu", "gate_measurements"),
        *("gate_map", "controller_status", "stage_fault"),
    )

    def __init__(
        self, mission: Mission, axes: PoseAxes | None = None, is_on_gates: bool | None = None
    ) -> None:
        self._is_on_gates = mission.is_on_gates if is_on_gates is None else is_on_gates
        self._mission, self._axes = mission, axes
        self._faults: dict[str, None] = {}  # in order
        self._begin()

    def _begin(self) -> None:
        mission = self._mission
        self._collector = Collector(
            mission.vehicle, mission.settings.mapping, mission.track.gate_size
        )
        self.passes: list[Pass] = []
        self._passed = 0  # their number, which a track with no map has too
        self._events: list[ControllerStatus] = []  # each change of phase
        self._thrust_scales: list[float] = []
        self._gate_map: GateMap | None = None
        self._position: Array | None = None
        self._nearest = math.inf  # m from the next gate, so far

    def add(self, topic: str, value: Any) -> None:
        """Takes what a topic carries. Topics that say nothing of a cause are ignored."""
        if topic == "controller_status":
            self._add_status(value)
        elif self._events and self._events[-1].flight and self._events[-1].phase is Phase.IDLE:
            return
        elif topic == "odometry":
            self._collector.add_odometry(value)
            self._position = value.position
        elif topic == "imu":
            self._collector.add_imu(value)
        elif topic == "gate_measurements":
            self._collector.add_measurements(value)
        elif topic == "gate_map":
            self._add_gate_map(value)
        elif topic == "stage_fault" and value and len(self._faults) < _MAX_FAULTS:
            self._faults[value] = None

    def findings(self) -> list[Finding]:
        """What contradicts the user's files, with the likeliest cause first. It takes seconds."""
        findings = [Finding("exception", fault) for fault in self._faults]
        try:
            findings += self._diagnosed()
        except (ValueError, ArithmeticError) as error:  # it must not cost a flight its results
            findings.append(
                Finding(UNEXPLAINED, f"the data can't be fitted: {describe_error(error)}")
            )
        return findings + self._unconfirmed()

    def observations(self) -> Observations:
        """What the sensors have reported."""
        return replace(self._collector.observations(), is_on_gates=self._is_on_gates)

    def _diagnosed(self) -> list[Finding]:
        mission = self._mission
        examined = examine(self.observations(), mission.track, self._axes)
        fit = None if examined.is_unexplained else examined.fit
        unfound = course.unfound_gates(self._unfound(fit), fit, mission)
        if examined.findings:  # a wrong thrust or a moved gate would only be their symptom
            return [*examined.findings, *unfound]
        return [*self._wrong_thrust(), *(course.moved_gates(fit, mission) if fit else []), *unfound]

    @property
    def fault_position(self) -> Array | None:
        """Where an unfinished flight ended, in the odometry's frame."""
        has_flown = bool(self._events and self._events[-1].flight)
        return self._position if has_flown and self._passed < self._mission.passes else None

    def ending(self) -> str | None:
        """Where and why the flight ended, by its own map; None if it finished, or never began."""
        position, gates = self.fault_position, self._mission.track.gates
        if position is None:
            return None
        where = f", on the way to gate {len(self.passes) % len(gates) + 1}" if gates else ""
        text = f"The flight ended at {place(position)}{where}."
        return " ".join(filter(None, [text, why_it_stopped(self._events)]))

    def account(self) -> list[str]:
        """The `ending` and the `findings`, as lines for a crew."""
        return [*filter(None, [self.ending()]), *(it.line for it in self.findings())]

    def _add_status(self, status: ControllerStatus) -> None:
        last = self._events[-1] if self._events else None
        if last and status.flight != last.flight:
            self._faults.clear()
            self._begin()
        if last is None or _stage(status) != _stage(last):
            self._events.append(status)
        if status.phase is Phase.RACE:
            self._thrust_scales.append(status.thrust_scale)

    def _add_gate_map(self, gate_map: GateMap) -> None:
        track, self._passed = self._mission.track, gate_map.passed
        if not track.gates or len(gate_map.last_seen) != len(track.frames):
            return
        self._gate_map = gate_map
        del self.passes[gate_map.passed :]  # a pass may be taken back
        for number in range(len(self.passes), min(gate_map.passed, self._mission.passes)):
            entry, self._nearest = number % len(track.gates), math.inf
            frame = track.frame_of[entry]
            earlier = [each.stamp for each in self.passes if track.frame_of[each.entry] == frame]
            is_seen = gate_map.last_seen[frame] > max(earlier, default=-math.inf)
            is_expected = self._mission.settings.race.vision and track.gates[entry].is_detectable
            self.passes.append(Pass(gate_map.stamp, entry, bool(is_seen or not is_expected)))
        if self._position is not None and (not self._events or self._events[-1].flight):
            gate = gate_map.poses[track.frame_of[gate_map.passed % len(track.gates)], :3]
            self._nearest = min(self._nearest, norm(gate - self._position))

    def _unfound(self, fit: Fit | None) -> list[int]:
        """The frames that the flight reached, but never matched with a detection; and the next
        one, if only a glimpse long ago was taken for it."""
        track, gate_map = self._mission.track, self._gate_map
        if gate_map is None or not self._mission.settings.race.vision:
            return []
        count = min(len(self.passes) + (self._nearest < _REACHED), self._mission.passes)
        is_unfound = ~np.isfinite(gate_map.last_seen)
        if fit and count > len(self.passes):
            frame = track.frame_of[len(self.passes) % len(track.gates)]
            is_stale = gate_map.last_seen[frame] < gate_map.stamp - _STALE
            is_unfound[frame] |= is_stale and frame not in course.match(fit, self._mission)
        reached = dict.fromkeys(track.frame_of[:count])
        return [each for each in reached if track.frames[each].is_detectable and is_unfound[each]]

    def _unconfirmed(self) -> list[Finding]:
        track = self._mission.track
        entries = [each.entry for each in self.passes if not each.is_confirmed]
        return [
            Finding(
                "unconfirmed pass",
                f"{'a pass' if count == 1 else f'{count} passes'} of gate {entry + 1} "
                f"{'is' if count == 1 else 'are'} unconfirmed: counted by the map, with no "
                "detection in support",
                track.gates[entry].position,
            )
            for entry, count in zip(*np.unique(entries, return_counts=True))
        ]

    def _wrong_thrust(self) -> list[Finding]:
        if len(self._thrust_scales) < _MIN_THRUST_SAMPLES:
            return []
        scale, vehicle = float(np.median(self._thrust_scales)), self._mission.vehicle
        low, high = _THRUST_SCALES
        if low < scale / vehicle.air.thrust_scale < high:
            return []
        text = (
            f"the rotors gave {scale:.2f} of the acceleration that was asked for, which suits a "
            f"mass of {vehicle.mass / scale:.2f} kg, not {vehicle.mass:g}; correct mass or the "
            "thrust in the vehicle file, or check the battery and the propellers"
        )
        return [Finding("mass", text)]
