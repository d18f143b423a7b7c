"""Tests how well the sensors agree, and names the reading of the data that restores the fit.

The IMU is tested against the odometry first, and then the camera against both.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Mapping

import numpy as np

from racing_common.geometry import norm, quaternion_from_euler, wrap_angle, yaw_of
from racing_common.poses.axes import PoseAxes
from racing_common.track import Track
from racing_replay.adjustment.alignment import Alignment, align
from racing_replay.adjustment.drift import without_corrections
from racing_replay.adjustment.fit import Fit, adjust
from racing_replay.adjustment.observations import Observations, Path
from racing_replay.diagnosis.contradictions import contradictions, wrong_scale
from racing_replay.diagnosis.inertial import agreement
from racing_replay.diagnosis.readings import Reading, camera_readings, imu_readings, pose_readings
from racing_sim.findings import Finding

UNEXPLAINED = "unexplained"  # the kind of finding for a bad fit that no reading restores
_GOOD_MOTION, _BAD_MOTION = 1.5, 2.5  # misfits of the IMU; it is under 1 when all is well
_GOOD_VIEW, _BAD_VIEW = 1.0, 3.5  # those of the camera, likewise
_RESTORED = 0.6  # of the misfit may be left by a reading that is named
_AS_GOOD = 1.1  # times the best misfit, within which the data can't tell two readings apart
_UPSIDE_DOWN = 10.0  # added to the misfit of a path that can't be one
_STILL, _MOVED = 0.3, 1.0  # m flown
_WRONG_WAY = math.radians(60)  # from the start's heading
_INERTIAL_SPAN = 40.0  # s of a flight on gates that are fitted
_TIME_UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}


@dataclass(frozen=True, eq=False)
class Examination:
    """The findings, with the likeliest cause first; and the fit to the data as they mend it."""

    findings: tuple[Finding, ...]
    fit: Fit | None  # None if too little was seen, or nothing fits
    path: Path

    @property
    def is_unexplained(self) -> bool:
        """Whether the sensors disagree for no reason that was found."""
        return any(finding.kind == UNEXPLAINED for finding in self.findings)


def examine(
    observations: Observations, track: Track | None = None, axes: PoseAxes | None = None
) -> Examination:
    """``track`` is the map, if there is one. ``axes`` are those along which the poses were read."""
    told, findings = observations.camera, []
    poses = [] if observations.is_on_gates else pose_readings(axes or PoseAxes())
    fault = _frozen_attitude(observations)
    if fault:
        return Examination((fault,), None, observations.path)

    observations, found, is_checked = _examine_motion(observations, poses, track)
    findings += found
    fault = unusable_images(observations)
    if fault or not _has_moved(observations.path, _STILL):
        return Examination((*findings, *filter(None, [fault])), None, observations.path)

    readings = [*([] if is_checked else poses), *camera_readings(told.mount)]
    observations, alignment, found = _examine_view(observations, readings)
    findings += found
    fit = adjust(observations, alignment)
    if fit and alignment.misfit is not None and all(it.kind != UNEXPLAINED for it in findings):
        is_scaled = any(it.kind == "units" and "odometry" in it.text for it in findings)
        findings += contradictions(fit, told, observations.gate_size, track, not is_scaled)
    findings.sort(key=lambda finding: finding.kind == UNEXPLAINED)
    return Examination(tuple(findings), fit, fit.path if fit else observations.path)


def _examine_motion(
    observations: Observations, poses: list[Reading], track: Track | None
) -> tuple[Observations, list[Finding], bool]:
    """The mended observations, the findings, and whether an IMU now vouches for the poses."""
    given, imu = observations.path, observations.inertial
    if observations.is_on_gates and _has_moved(given, _STILL) and len(imu.stamps) > 1:
        path = without_corrections(given.until(given.stamps[0] + _INERTIAL_SPAN), imu)
        return replace(observations, path=path), [], True
    if observations.is_on_gates or not len(given.stamps):  # it never left the ground
        level = quaternion_from_euler(yaw=track.start_yaw if track else 0.0)
        rest = Path(
            imu.stamps, np.zeros((len(imu.stamps), 3)), np.tile(level, (len(imu.stamps), 1))
        )
        observations, poses = replace(observations, path=rest, is_on_gates=False), []

    def misfit(it: Observations) -> float:
        agreed = agreement(it.path, it.inertial)
        return (agreed.misfit if agreed else 0.0) + _UPSIDE_DOWN * _is_askew(it.path, track)

    def with_view(it: Observations) -> float:
        return misfit(it) + (align(it).misfit or 0.0)

    agreed, before = agreement(observations.path, observations.inertial), misfit(observations)
    findings: list[Finding] = []
    if before > _GOOD_MOTION:
        readings = [*poses, *(imu_readings(observations) if agreed else [])]
        limit = min(_RESTORED * before, _GOOD_MOTION)
        readings = [each for each in readings if misfit(each.apply(observations)) < limit]
        if readings:
            misfits = {each: with_view(each.apply(observations)) for each in readings}
            observations, findings = _choose(observations, misfits)
            agreed = agreement(observations.path, observations.inertial)
    findings += wrong_scale(agreed.scale) if agreed and agreed.turn_misfit < _GOOD_MOTION else []
    if before > _BAD_MOTION and not findings:
        findings.append(Finding(UNEXPLAINED, _unexplained_motion(observations.path, track, before)))
    is_checked = agreed is not None and agreed.misfit < _GOOD_MOTION
    return observations if poses else replace(observations, path=given), findings, is_checked


def _examine_view(
    observations: Observations, readings: list[Reading]
) -> tuple[Observations, Alignment, list[Finding]]:
    def misfit(it: Observations) -> float:
        return math.inf if _is_askew(it.path, None) else align(it).misfit or math.inf

    alignment = align(observations)
    if alignment.misfit is None or alignment.misfit < _GOOD_VIEW:
        return observations, alignment, []
    if alignment.misfit < _BAD_VIEW / 2:  # only a mirror can fit so nearly
        readings = [each for each in readings if each.kind == "mirror"]
    # A path from the gates is spoilt by the mistake itself, so no reading makes it fit well.
    limit = min(_RESTORED * alignment.misfit, math.inf if observations.is_on_gates else _BAD_VIEW)
    misfits: dict[Reading, float] = {}
    for reading in readings:
        misfits[reading] = misfit(reading.apply(observations))
        if misfits[reading] < min(limit, _GOOD_VIEW):  # the rest are less likely, and no better
            break
    if min(misfits.values()) < limit:
        observations, findings = _choose(observations, misfits)
        return observations, align(observations), findings
    text = (
        f"the detections fit the odometry badly (a misfit of {alignment.misfit:.1f}, where under "
        f"{_BAD_VIEW / 2:.1f} is normal), and no gate size, mount, delay, mirror, axes or "
        "quaternion order restores the fit; check the calibration, and that the poses are this "
        "camera's"
    )
    return observations, alignment, [Finding(UNEXPLAINED, text)] * (alignment.misfit > _BAD_VIEW)


def _choose(
    observations: Observations, misfits: Mapping[Reading, float]
) -> tuple[Observations, list[Finding]]:
    """The likeliest of the readings that fit best. One of another kind is named beside it."""
    first, *rest = (each for each, it in misfits.items() if it <= _AS_GOOD * min(misfits.values()))
    others = [each.text for each in rest if each.kind != first.kind and each.text]
    text = ". Or, which fits as well, ".join([first.text, *others[:1]])
    return first.apply(observations), [Finding(first.kind, text)] if first.text else []


def _has_moved(path: Path, distance: float) -> bool:
    return len(path.stamps) > 1 and norm(np.ptp(path.positions, axis=0)) > distance


def _is_askew(path: Path, track: Track | None) -> bool:
    """Whether it is mostly upside down, or stands facing away from its track's start."""
    if len(path.stamps) < 2:
        return False
    _, x, y, _ = path.orientations.T
    is_inverted = np.median(1 - 2 * (x * x + y * y)) < 0.2
    if track is None or _has_moved(path, _STILL):
        return bool(is_inverted)
    return (
        is_inverted or abs(wrap_angle(yaw_of(path.orientations[-1]) - track.start_yaw)) > _WRONG_WAY
    )


def _unexplained_motion(path: Path, track: Track | None, misfit: float) -> str:
    fault = f"the IMU fits the odometry badly (a misfit of {misfit:.1f}, where under 1 is normal)"
    if _is_askew(path, track):
        fault = "the odometry has the vehicle on its side or back, or facing away from the start"
    return f"{fault}, and no units, axes, quaternion order or delay restores the fit"


def _frozen_attitude(observations: Observations) -> Finding | None:
    """A camera on a rail never turns either, but then the other sensors agree."""
    path = observations.path
    if not _has_moved(path, _MOVED) or np.ptp(path.orientations, axis=0).max() > 1e-9:
        return None
    agreed, seen = agreement(path, observations.inertial), align(observations).misfit
    if max(agreed.turn_misfit if agreed else 0.0, seen or 0.0) < _GOOD_VIEW:
        return None
    return Finding(
        "no attitude",
        "the poses move but never turn, as from a single marker or a radio tag; use a source that "
        "gives the attitude too",
    )


def unusable_images(observations: Observations) -> Finding | None:
    """Why no image can have been of any use, if that is so."""
    images = observations.image_stamps + observations.camera.time_offset
    clock = max(observations.path.stamps, observations.inertial.stamps, key=len)
    if min(len(images), len(clock)) < 2:
        return None
    pace = np.ptp(images) / np.ptp(clock)
    for factor, unit in _TIME_UNITS.items():
        if 0.1 < pace / factor < 10:
            return Finding("stamps", f"the images' stamps are in {unit}; give them in seconds")
    gap = max(images[0] - clock[-1], clock[0] - images[-1])
    if gap > 0:
        text = f"no image has odometry at its stamp: the two are {gap:,.1f} s apart"
        return Finding("stamps", f"{text}; put the camera on the odometry's clock")
    if not len(observations.detections):
        text = f"no gate was detected in any of the {len(images)} images"
        return Finding(
            "no detections", f"{text}; check that the camera faces one, and its exposure"
        )
    return None
