"""A demonstration with checks on its inputs, for ``race map`` and for the live node."""

from __future__ import annotations

from dataclasses import replace

from racing_common.errors import InputError
from racing_common.settings import MappingSettings
from racing_common.signals import GateMeasurements, State
from racing_common.vehicle import Vehicle
from racing_replay.demonstration.recorder import Demonstration, SurveyedTrack
from racing_replay.diagnosis import Diagnosis

MAX_START_HEIGHT = 100.0  # m
START_HEIGHT_OPTION = "--start-height (start_height:= in a launch file)"


def checked_start_height(height: float | None) -> float | None:
    """Refuses what can't be a height above the floor."""
    if height is not None and not 0 <= height <= MAX_START_HEIGHT:
        raise InputError(f"start height: must be from 0 to {MAX_START_HEIGHT:g} m, not {height:g}")
    return height


def parse_start_height(text: str | None) -> float | None:
    """A launch argument, which is empty by default."""
    try:
        return float(text) if text else None
    except ValueError as error:
        raise InputError(f"start_height: {text!r} is not a number of metres") from error


class CheckedDemonstration(Demonstration):
    """Its warnings and its refusal name the mistake that the data shows."""

    def __init__(
        self,
        vehicle: Vehicle,
        settings: MappingSettings,
        gate_size: tuple[float, float],
        start_height: float | None = None,
    ) -> None:
        super().__init__(vehicle, settings, gate_size, checked_start_height(start_height))
        self._diagnosis = Diagnosis(vehicle.camera, gate_size)

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        super().add_odometry(state)
        self._diagnosis.add_odometry(state)

    def add_measurements(self, measurements: GateMeasurements) -> None:
        """Takes an image's gates."""
        super().add_measurements(measurements)
        self._diagnosis.add_measurements(measurements)

    def surveyed_track(self, name: str, closed: bool | None = None) -> SurveyedTrack:
        """The track so far."""
        cause = self._diagnosis.cause()
        try:
            surveyed = super().surveyed_track(name, closed)
        except InputError as error:
            raise InputError(f"{error}; {cause}" if cause else str(error)) from error
        doubts = [cause] if cause else []
        if self._diagnosis.begins_in_motion and self.assumes_start_on_floor:
            doubts.append(
                "the demonstration begins in motion, yet its start is taken to be on the floor; "
                f"give the start's height with {START_HEIGHT_OPTION}"
            )
        return replace(surveyed, warnings=(*doubts, *surveyed.warnings))
