"""Mistakes that leave a track file well-formed: unclear tilts, and numbers in the wrong unit."""

from __future__ import annotations

import logging
import math
import re
from dataclasses import replace

import numpy as np

from racing_common.formats.document import Node
from racing_common.track import Track

_TILT = re.compile(r"(?:pitch|roll|tilt)(_deg|_rad)?")
_MAX_TILT_DEG = 3.0  # as a survey may find in a gate that was meant to be upright
_LARGE_GATE = 4.0  # m; race gates of 5 by 5 feet are common, and of 5 by 5 metres unheard of
_HIGH_GATE = 4.5  # m
_UNITS_ADVICE = "lengths must be in metres, unless a spreadsheet has a row such as 'units,ft'"

_log = logging.getLogger(__name__)


def without_survey_tilts(document: Node) -> Node:
    """The document without tilts of about zero, which mean upright unless it states format 3."""
    version = document.mapping().get("format")
    if version is not None and version.number() >= 3:
        return document
    gates = document.mapping().get("gates")
    if gates is None or not isinstance(gates.value, list):
        return document
    upright = replace(gates, value=[_upright(gate) for gate in gates.value])
    return replace(document, value={**document.mapping(), "gates": upright})


def question_units(track: Track, source: str) -> None:
    """Warns of angles that seem to be radians, and of lengths that can't be metres."""
    gates = [gate for gate in track.gates if not gate.is_flag]
    width, height = max((gate.size for gate in gates), key=min, default=(0.0, 0.0))
    lowest = min((gate.position[2] for gate in gates), default=0.0)
    if min(width, height) >= _LARGE_GATE:
        _log.warning(
            "%s: is an opening really %g by %g m? %s", source, width, height, _UNITS_ADVICE
        )
    elif lowest > _HIGH_GATE:
        _log.warning("%s: is the lowest gate really %g m up? %s", source, lowest, _UNITS_ADVICE)
    if _seems_in_radians(track):
        _log.warning("%s: every yaw_deg is under 6.3; they look like radians, not degrees", source)


def _upright(gate: Node) -> Node:
    if not isinstance(gate.value, dict):
        return gate
    kept = dict(gate.value)
    for key, node in gate.value.items():
        if found := _TILT.fullmatch(key):
            limit = _MAX_TILT_DEG if found[1] == "_deg" else math.radians(_MAX_TILT_DEG)
            if node.value == "" or abs(node.number()) <= limit:
                del kept[key]
            elif key not in ("pitch_deg", "roll_deg"):
                raise node.error(
                    "give a tilt as pitch_deg, by which the direction of flight climbs, "
                    "or as roll_deg, about that direction"
                )
    return replace(gate, value=kept)


def _seems_in_radians(track: Track) -> bool:
    """Whether the numbers are fractions of π, or as radians follow the course more closely."""
    written = np.degrees([gate.yaw for gate in track.gates])
    if not 0.3 < np.abs(written).max() < 6.3:
        return False
    eighths = written[np.abs(written) > 0.3] / (math.pi / 4)
    if np.allclose(eighths, np.round(eighths), atol=0.01, rtol=0):
        return True
    points = np.array([track.start_position, *(gate.position for gate in track.gates)])
    ahead = np.vstack([points[2:], points[1 if track.closed else -1]]) - points[:-1]
    course = np.arctan2(ahead[:, 1], ahead[:, 0])
    return bool(np.cos(written - course).mean() > np.cos(np.radians(written) - course).mean() + 0.1)
