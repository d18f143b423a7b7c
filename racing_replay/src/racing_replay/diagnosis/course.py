"""Compares the gates that were seen with the map."""

from __future__ import annotations

import math
from typing import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from racing_common.geometry import UP, Array, norm
from racing_common.mission import Mission
from racing_common.track import Track
from racing_replay.adjustment.fit import Fit
from racing_sim.findings import Finding, place

_MOVED_SIGMAS, _MIN_MOVE = 3.5, 0.4  # a gate is out of place if it is both so far, and so many m
_GATE_SIGMA = 0.04  # m that the fit may err by, beyond what it states
_START_SIGMA, _HEADING_SIGMA, _SCALE_SIGMA = 0.1, 0.02, 0.025  # m, rad, and of the odometry
_WELL_SEEN = 6  # images
_SAME_SIZE = 1.35  # the most by which a landmark's height differs from that of the gate that it is


def label(track: Track, frame: int) -> str:
    """A frame by the number of its first entry."""
    return f"gate {track.frame_of.index(frame) + 1}"


def match(fit: Fit, mission: Mission) -> dict[int, int]:
    """For each of the track's frames that was seen, which of the landmarks it is."""
    frames, reach = mission.track.frames, mission.settings.mapping.max_move
    costs = np.full((len(frames), len(fit.landmarks)), 1.0)
    for column, landmark in enumerate(fit.landmarks):
        for row, frame in enumerate(frames):
            gate, is_known = landmark.gate, len(landmark.times) >= _WELL_SEEN
            is_alike = abs(math.log(gate.size[1] / frame.size[1])) < math.log(_SAME_SIZE)
            if frame.is_detectable and is_known and is_alike:
                turn = 1 - abs(gate.normal @ frame.normal)
                costs[row, column] = min(norm(gate.position - frame.position) / reach + turn, 1.0)
    pairs = zip(*linear_sum_assignment(costs))
    return {int(row): int(column) for row, column in pairs if costs[row, column] < 1}


def moved_gates(fit: Fit, mission: Mission) -> list[Finding]:
    """Gates that stand further from their places than the map allows, given all the others."""
    track, matched = mission.track, match(fit, mission)
    sigmas = np.array(mission.settings.mapping.prior_sigma[:3])
    stated = sigmas if track.map_sigma is None else np.full(3, track.map_sigma)
    findings = []
    while matched:
        frames, found = list(matched), np.array(list(matched.values()))
        places = np.array([track.frames[frame].position for frame in frames])
        errors = np.array([fit.landmarks[each].gate.position for each in found]) - places
        chosen = (3 * found[:, None] + np.arange(3)).ravel()
        covariance = fit.covariance[np.ix_(chosen, chosen)] + _shared(places - track.start_position)
        covariance += np.diag(np.tile(stated**2 + _GATE_SIGMA**2, len(frames)))
        # Leaving one out: its error and that error's precision, given the rest.
        precision = np.linalg.inv(covariance)
        pulls, count = (precision @ errors.ravel()).reshape(-1, 3), len(frames)
        own = precision.reshape(count, 3, count, 3)[np.arange(count), :, np.arange(count)]
        shifts = np.linalg.solve(own, pulls[..., None])[..., 0]
        squares = (shifts * pulls).sum(axis=1) * (np.linalg.norm(shifts, axis=1) > _MIN_MOVE)
        worst = int(squares.argmax())
        if squares[worst] < _MOVED_SIGMAS**2 + 3:
            break
        position = places[worst] + shifts[worst]
        text = (
            f"{label(track, frames[worst])} stands {norm(shifts[worst]):.1f} m from its place on a "
            f"map that claims {stated[0]:g} m; in the track file, set its position to about "
            f"[{place(position)[1:-1]}], or raise map_sigma"
        )
        findings.append(Finding("gate moved", text, position))
        del matched[frames[worst]]
    return findings


def unfound_gates(frames: Sequence[int], fit: Fit | None, mission: Mission) -> list[Finding]:
    """For frames that the flight reached with no detection of them."""
    track, matched = mission.track, match(fit, mission) if fit else {}
    findings = []
    for frame in frames:
        position = track.frames[frame].position
        remedy = "no such gate was seen there; correct or remove its entry in the track file"
        if fit is None:
            remedy = "check that it stands there, and that the camera sees it"
        elif frame in matched:
            seen = fit.landmarks[matched[frame]].gate.position
            remedy = (
                f"the camera saw a gate at {place(seen)}, but the flight did not take it for this "
                "one; check the entry, the start's pose and the odometry"
            )
        text = f"{label(track, frame)} was not found at {place(position)}: {remedy}"
        findings.append(Finding("gate not found", text, position))
    return findings


def _shared(levers: Array) -> Array:
    """The covariance that all gates share, from the start's pose and the odometry's scale."""
    modes = [_HEADING_SIGMA * np.cross(UP, levers), _SCALE_SIGMA * levers]
    modes += [np.tile(_START_SIGMA * axis, (len(levers), 1)) for axis in np.eye(3)]
    rows = np.reshape(modes, (len(modes), -1))
    covariance: Array = rows.T @ rows
    return covariance
