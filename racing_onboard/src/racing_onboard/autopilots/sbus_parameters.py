"""The SBUS bridge's parameters. Its defaults are those of one aircraft, with a 3S pack."""

from __future__ import annotations

import math
from dataclasses import dataclass

from racing_common.vehicle import Vehicle

CHANNEL_RANGE = 192, 1792

_CELL_VOLTAGES = 3.5, 4.2  # V, between which the bridge corrects the thrust
_MAX_CELL_VOLTAGE = 4.45  # V, of any lithium cell
_CORRECTIONS = 0.7, 1.45  # a pack's sag calls for no more
_THRUST_RATIOS = 0.75, 1.5  # of the bridge's full thrust to the vehicle file's
_MASS_TOLERANCE = 0.1


@dataclass(frozen=True)
class BridgeParameters:
    """By the bridge's own names. Rates are in °/s, and its thrust map gives newtons."""

    mass: float
    disable_thrust_mapping: bool
    thrust_map_a: float
    thrust_map_b: float
    thrust_map_c: float
    max_roll_rate: float
    max_pitch_rate: float
    max_yaw_rate: float
    perform_thrust_voltage_compensation: bool
    thrust_ratio_voltage_map_a: float
    thrust_ratio_voltage_map_b: float
    n_lipo_cells: int

    def fault(self, vehicle: Vehicle) -> str:
        """The first that does not suit the vehicle, with its fix; empty if all do."""
        full, cells = CHANNEL_RANGE[1], self.n_lipo_cells
        thrust = (self.thrust_map_a * full + self.thrust_map_b) * full + self.thrust_map_c
        if self.disable_thrust_mapping:
            return "the bridge takes our thrust for a channel: set disable_thrust_mapping to false"
        if abs(self.mass / vehicle.mass - 1) > _MASS_TOLERANCE:
            return f"the bridge's mass is {self.mass:g} kg: set it to {vehicle.mass:g}"
        if not _THRUST_RATIOS[0] <= thrust / vehicle.max_thrust <= _THRUST_RATIOS[1]:
            return (
                f"the bridge's thrust map ends at {thrust:.1f} N, and the vehicle file at "
                f"{vehicle.max_thrust:.1f} N: fit thrust_map_a, _b and _c to this aircraft"
            )
        for volts in _CELL_VOLTAGES if self.perform_thrust_voltage_compensation else ():
            ratio = (
                self.thrust_ratio_voltage_map_a * cells * volts + self.thrust_ratio_voltage_map_b
            )
            if not _CORRECTIONS[0] <= ratio <= _CORRECTIONS[1]:
                return (
                    f"the bridge would give {max(ratio, 0):.0%} of the thrust at "
                    f"{cells * volts:.1f} V: fit thrust_ratio_voltage_map_a and _b to this pack"
                )
        limits = self.max_roll_rate, self.max_pitch_rate, self.max_yaw_rate
        for axis, limit, needed in zip(("roll", "pitch", "yaw"), limits, vehicle.max_rates):
            if limit < math.degrees(needed) - 1:
                return (
                    f"the bridge's max_{axis}_rate is {limit:g}°/s: lower max_rates in the vehicle "
                    "file, or raise it together with the flight controller's"
                )
        return ""

    def pack_fault(self, voltage: float) -> str:
        """Whether the battery has more cells than the thrust map was fitted to."""
        if voltage <= self.n_lipo_cells * _MAX_CELL_VOLTAGE:
            return ""
        return (
            f"the pack has {voltage:.1f} V, and the bridge expects {self.n_lipo_cells} cells: set "
            "n_lipo_cells, and fit its thrust map to this pack"
        )
