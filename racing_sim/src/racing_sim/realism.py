"""The range of each effect in realistic conditions, and how a seed draws from it."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Mapping, Optional

import numpy as np

from racing_common.errors import InputError
from racing_common.formats.document import Node, quoted, read_document
from racing_common.formats.schema import build, suggestion, within
from racing_common.vehicle import Vehicle
from racing_sim.aerodynamics import nominal_inflow_loss
from racing_sim.effects import Effects

FORMAT = 1  # of conditions files
_NAMES = tuple(each.name for each in fields(Effects))
_INFLOW_LOSSES = (0.01, 0.06)  # per m/s, from fast 5-inch rotors to slow 8-inch ones
_INFLOW_SPREAD = 0.2  # relative, about the loss that the rotors' size and speed imply
# Median inflow loss, edgewise gain, and body drag along x, y and z. Other aircraft lie in between.
_MEDIANS = np.array(
    [
        [0.021, 0.019, 0.0041, 0.0151, 0.006],  # TU Delft's 5-inch racer, but for z
        [0.050, 0.005, 0.0110, 0.0130, 0.012],  # a wider frame with slow 8-inch rotors
    ]
)
_DELAY_STEP = 0.005  # s; commands reach the simulated rate loop only on its ticks


@dataclass(frozen=True)
class Range:
    """Half of all draws are uniform from ``low`` to ``median``, and half from there to ``high``."""

    low: float
    median: float
    high: float

    @classmethod
    def between(cls, low: float, high: float) -> Range:
        """A uniform range."""
        return cls(low, (low + high) / 2, high)

    def draw(self, rng: np.random.Generator, at_end: bool) -> float:
        """A value, or the range's end: the upper one, or either if they differ in sign."""
        quantile = rng.uniform()
        if at_end:
            return self.low if self.low < 0 and quantile < 0.5 else self.high
        return float(np.interp(quantile, [0, 0.5, 1], [self.low, self.median, self.high]))


_RANGES: dict[str, Range | tuple[Range, ...]] = {
    "rotor_drag": Range.between(-0.4, 0.4),
    "mass": Range.between(-0.1, 0.1),
    "battery_sag": Range.between(0, 0.15),
    "battery_dip": Range.between(0, 0.04),
    "command_delay": Range.between(0, 0.015),
    "rate_lag": Range.between(-0.3, 0.3),
    "thrust_lag": Range.between(-0.3, 0.3),
    "wind": Range.between(0, 3),
    "mount_deg": (Range.between(-2, 2),) * 3,
    "focal_length": Range.between(-0.01, 0.01),
    "gate_size": Range.between(-0.05, 0.05),
    "time_offset": Range.between(-0.02, 0.02),
    "stamp_jitter": Range.between(0.002, 0.002),
    "exposure": Range.between(0, 0.005),
    "readout_time": Range.between(0, 0.015),
    "image_noise": Range.between(1, 5),
    "dropped_frames": Range.between(0.05, 0.05),
    "scene": Range.between(1, 1),
    "odometry_scale": Range.between(-0.03, 0.03),
    "odometry_drift": Range.between(1, 2),
    "odometry_tilt_deg": Range.between(0.6, 0.6),
    "odometry_velocity": Range.between(0.01, 0.01),
    "imu_bias_walk": Range.between(1, 1),
    "imu_vibration": Range.between(1, 1),
}
EFFECTS = ("inflow_loss", "edgewise_gain", "body_drag", *_RANGES)  # those that a seed draws


@dataclass(frozen=True)
class Scaling:
    """An effect as a multiple of the seed's draw (``scale``) or of its range's ``end``."""

    scale: Optional[float] = within(0, 2.5, default=None)
    end: Optional[float] = within(0, 2.5, default=None)


@dataclass(frozen=True)
class Realism:
    """What the ``conditions`` option asks for: a fixed value or a scaling for each effect."""

    named: Mapping[str, Any] = field(default_factory=dict)  # values or `Scaling`s, by effect
    others: Scaling = Scaling(scale=1.0)

    def __post_init__(self) -> None:
        for name, rule in self.named.items():
            if name not in (EFFECTS if isinstance(rule, Scaling) else _NAMES):
                raise InputError(f"{quoted(name)} is not an effect{suggestion(name, EFFECTS)}")

    @classmethod
    def alone(cls, effect: str, times_end: float = 1.0) -> Realism:
        """One effect at a multiple of its range's end, in an otherwise ideal world."""
        return cls({effect: Scaling(end=times_end)}, Scaling(scale=0.0))

    def draw(self, vehicle: Vehicle, seed: int) -> Effects:
        """The effects of one flight. Each has its own random stream, so none depends on another."""
        values = dict(self.named)
        for name, ranges in {**_air_ranges(vehicle), **_RANGES}.items():
            rule = self.named.get(name, self.others)
            rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
            values[name] = _scaled(ranges, rule, rng) if isinstance(rule, Scaling) else rule
        effects = Effects(**values)
        delay = round(effects.command_delay / _DELAY_STEP) * _DELAY_STEP
        return replace(effects, command_delay=delay)


IDEAL, REALISTIC = Realism(others=Scaling(scale=0.0)), Realism()


def load_realism(name_or_file: str, folder: Path = Path()) -> Realism:
    """``ideal``, ``realistic``, or a conditions file relative to ``folder``."""
    named = {"ideal": IDEAL, "realistic": REALISTIC}
    if name_or_file in named:
        return named[name_or_file]
    if not (folder / name_or_file).exists():
        raise InputError(f"conditions: {quoted(name_or_file)} is not ideal, realistic or a file")
    return parse_realism(read_document(folder / name_or_file))


def parse_realism(document: Node) -> Realism:
    """The content of a conditions file."""
    rules = dict(document.without_format(FORMAT).mapping())
    for name, node in rules.items():
        if name not in (*_NAMES, "others"):
            raise node.error(f"unknown effect{suggestion(name, (*_NAMES, 'others'))}")
        if name not in (*EFFECTS, "others") and isinstance(node.value, dict):
            raise node.error("has no range to scale: give it a number")
    others = _scaling(rules.pop("others")) if "others" in rules else REALISTIC.others
    scaled = {name: _scaling(node) for name, node in rules.items() if isinstance(node.value, dict)}
    fixed = {name: node for name, node in rules.items() if name not in scaled}
    values = build(Effects, replace(document, value=fixed))
    return Realism({**scaled, **{name: getattr(values, name) for name in fixed}}, others)


def _scaling(node: Node) -> Scaling:
    scaling = build(Scaling, node) if isinstance(node.value, dict) else Scaling()
    if (scaling.scale is None) == (scaling.end is None):
        raise node.error("needs either 'scale' or 'end', such as {scale: 0} or {end: 2}")
    return scaling


def _scaled(ranges: Range | tuple[Range, ...], scaling: Scaling, rng: np.random.Generator) -> Any:
    if isinstance(ranges, tuple):
        return tuple(_scaled(each, scaling, rng) for each in ranges)
    factor = scaling.end or scaling.scale or 0.0
    return factor * ranges.draw(rng, at_end=scaling.end is not None) + 0.0  # never -0.0


def _air_ranges(vehicle: Vehicle) -> dict[str, Range | tuple[Range, ...]]:
    """The ranges whose medians depend on the size and speed of the rotors."""
    loss = nominal_inflow_loss(vehicle)
    losses = loss * np.array([1 - _INFLOW_SPREAD, 1, 1 + _INFLOW_SPREAD])
    gain, *drags = (float(np.interp(loss, _MEDIANS[:, 0], column)) for column in _MEDIANS[:, 1:].T)
    return {
        "inflow_loss": Range(*np.clip(losses, *_INFLOW_LOSSES).tolist()),
        "edgewise_gain": Range(0, gain, 0.03),
        "body_drag": tuple(Range(0.004, drag, 0.02) for drag in drags),
    }
