"""Runs the adjustment, and states what it found in the terms of the user's files."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from racing_common.camera import Mount
from racing_common.geometry import Array, wrap_angle
from racing_common.track import Gate
from racing_replay.adjustment import projection as columns
from racing_replay.adjustment.alignment import Alignment
from racing_replay.adjustment.drift import LEVELS, inertial_drift, odometry_drift
from racing_replay.adjustment.landmarks import Landmark, View, usual_size
from racing_replay.adjustment.observations import Detections, Observations, Path
from racing_replay.adjustment.solver import ASPECT, SCALE, SHARED, Posterior, Solver
from racing_replay.adjustment.tracking import Trail, follow, same_gates

_MIN_INTERVAL, _MAX_IMAGES = 0.06, 900  # s between the images that are used, and how many are
_MAX_RANGE_SHARE = 0.3  # a detection whose range is vaguer is not used
_MIN_TRAIL, _MAX_TRAILS = 0.15, 200  # s for which a trail must last, and the most that are fitted
_OPEN_LEVEL = 0.025  # of drift, which is allowed for until the laps are joined
_UPRIGHT = math.radians(35)  # a first guess of a gate's pitch that is smaller is taken for noise
_OUTLIER, _MAX_NOISE = 3.0, 3.0  # times the usual error, which may be so many stated sigmas
_SCALE_SIGMA = 0.7  # of the odometry, over its level of drift
_MAX_RESCALING = 1.0  # of the gates' size, in its logarithm, from the alignment's
_MATCHED = [0, 1, 2, 3, 6, 7]  # of a gate's columns: position, yaw and size


class Value(NamedTuple):
    """A fitted number."""

    mean: float
    sigma: float


@dataclass(frozen=True, eq=False)
class Fit:
    """Everything is in the odometry's frame as it was at the start."""

    landmarks: tuple[Landmark, ...]
    covariance: Array  # (3 n, 3 n) of their positions, if the odometry's scale is true
    stretch: Array  # (3 n,) m by which they move for one sigma of that scale
    path: Path  # without its drift
    mount: Mount
    mount_sigmas: Array  # degrees of tilt, pan and roll
    time_offset: Value  # s
    readout_time: Value  # s
    zoom: Value  # the true focal length over the calibration's
    size_share: float  # the sigma of the gates' usual size, over that size
    drift: float  # the likeliest of `LEVELS`
    error: float  # rad, the typical error of a detection's centre
    used: float  # the share of the detections that a gate explains

    def describe(self) -> list[str]:
        """What was found of the camera and the odometry, and how well it fits."""
        mount, (offset, sigma) = self.mount, self.time_offset
        angles = {"tilt": mount.tilt_deg, "pan": mount.pan_deg, "roll": mount.roll_deg}
        parts = [
            f"{name} {round(angle, 1) + 0.0:g}° ± {spread:.1f}"
            for (name, angle), spread in zip(angles.items(), self.mount_sigmas)
        ]
        timing = f"{round(offset, 3) + 0.0:.3f} s ± {max(sigma, 0.001):.3f}"
        drift = f"about {self.drift:.1%} of the distance" if self.drift > LEVELS[0] else "none"
        return [
            f"camera: {', '.join(parts)}, time offset {timing}",
            f"drift: {drift}; the fit explains {self.used:.0%} of the detections (over 70% is "
            f"normal), to {math.degrees(self.error):.2f}° (under 1° is)",
        ]

    def sigma(self, landmark: int) -> float:
        """The root mean square of a landmark's distance from its true place, in metres."""
        variances = self.covariance.diagonal() + self.stretch**2
        return math.sqrt(variances[3 * landmark :][:3].sum())


def adjust(observations: Observations, alignment: Alignment) -> Fit | None:
    """The fit that begins at an alignment; None if no gate was seen twice."""
    seen = usable_detections(observations, alignment.time_offset)
    trails = [
        trail
        for trail in (follow(observations, seen, alignment) if len(seen) else [])
        if np.ptp(seen.stamps[trail.members]) > _MIN_TRAIL
    ]
    if not trails:
        return None
    trails = sorted(trails, key=lambda trail: -len(trail.members))[:_MAX_TRAILS]
    members = np.concatenate([trail.members for trail in trails])
    labels = np.repeat(np.arange(len(trails)), [len(trail.members) for trail in trails])
    problem = _Problem(observations, alignment, seen[members], labels, trails)
    problem.solver.solve(_OPEN_LEVEL, is_first=True)
    problem.regroup(problem.same_gates())
    problem.solver.solve(_OPEN_LEVEL, is_first=True)
    is_real = np.array([each is not None for each in problem.landmarks(problem.solver.values)])
    if not is_real.any():
        return None
    used = problem.fitting().sum() / len(seen)
    problem.regroup(np.where(is_real, np.arange(len(is_real)), -1))
    problem.solver.solve(LEVELS[problem.solver.posterior().odds.argmax()])
    fit = problem.fit(used)
    if fit is None:
        return None
    # With little motion, an IMU's errors can explain a world that has shrunk to nothing.
    rescaling = usual_size(fit.landmarks) / observations.gate_size / alignment.scale
    return fit if np.abs(np.log(rescaling)).min() < _MAX_RESCALING else None


def usable_detections(observations: Observations, time_offset: float) -> Detections:
    """Those that have odometry and are near enough, from as many images as are worth the time."""
    seen = observations.detections
    seen = seen[(seen.ranges < observations.settings.max_range)]
    seen = seen[seen.range_shares < _MAX_RANGE_SHARE]
    seen = seen[observations.path.covers(seen.stamps + time_offset)]
    stamps = np.unique(seen.stamps)
    if len(stamps) < 2:
        return seen
    interval = max(_MIN_INTERVAL, np.median(np.diff(stamps)) * len(stamps) / _MAX_IMAGES)
    chosen = np.unique((stamps - stamps[0]) // interval, return_index=True)[1]
    return seen[np.isin(seen.stamps, stamps[chosen])]


def _first_guess(
    observations: Observations,
    seen: Detections,
    labels: Array,
    trails: list[Trail],
    alignment: Alignment,
) -> Array:
    """Opposite sides of a gate meet at a vanishing point, and the two points give its normal."""
    rotations = observations.path.at(seen.stamps + alignment.time_offset)[1]
    rays = seen.corners @ (rotations @ alignment.body_from_optical).transpose(0, 2, 1)
    sides: Array = np.cross(rays, np.roll(rays, -1, axis=1))
    normals = np.cross(np.cross(sides[:, 0], sides[:, 2]), np.cross(sides[:, 1], sides[:, 3]))
    guess = np.zeros(SHARED + columns.GATE_COLUMNS * len(trails))
    guess[[columns.DELAY, columns.READOUT]] = (
        alignment.time_offset,
        observations.camera.readout_time,
    )
    guess[[columns.ZOOM, SCALE]] = np.log([alignment.zoom, alignment.scale])
    for label, (trail, row) in enumerate(zip(trails, guess[SHARED:].reshape(len(trails), -1))):
        own = normals[labels == label]  # the nearer the gate, the longer these are
        x, y, z = np.linalg.svd(own)[2][0]
        pitch = math.atan2(z, math.hypot(x, y))
        row[:5] = *trail.mean[:3], math.atan2(y, x), pitch * (abs(pitch) > _UPRIGHT)
        row[6:] = math.log(max(trail.mean[3], 0.3))
    return guess


class _Problem:
    """The solver, with the detections and their gates as these are sorted out."""

    def __init__(
        self,
        observations: Observations,
        alignment: Alignment,
        seen: Detections,
        labels: Array,
        trails: list[Trail],
    ) -> None:
        self._observations, self._seen, self._labels = observations, seen, labels
        self._mount = alignment.body_from_optical
        if observations.is_on_gates:
            self._drift = inertial_drift(observations.path, observations.inertial)
        else:
            self._drift = odometry_drift(observations.path, observations.settings.drift)
        guess = _first_guess(observations, seen, labels, trails, alignment)
        self.solver = self._solver(np.pad(guess, (0, self._drift.size)))

    def regroup(self, targets: Array) -> None:
        """Gives each gate's detections to another gate, or to itself; or drops them, for -1."""
        solver, labels = self.solver, targets[self._labels]
        self._seen = self._seen[labels >= 0]
        kept, self._labels = np.unique(labels[labels >= 0], return_inverse=True)
        parts = solver.values[:SHARED], *solver.gates(solver.values)[kept]
        self.solver = self._solver(np.concatenate([*parts, solver.values[solver.drift_part]]))

    def same_gates(self) -> Array:
        solver, images = self.solver, np.unique(self._seen.stamps, return_inverse=True)[1]
        shown = np.zeros((solver.gate_count, images.max() + 1))
        shown[self._labels, images] = 1.0
        chosen = solver.gates(np.arange(len(solver.values)))[:, _MATCHED]
        covariance = solver.covariance(_OPEN_LEVEL)[np.ix_(chosen.ravel(), chosen.ravel())]
        return same_gates(solver.values[chosen], covariance, shown @ shown.T > 0)

    def fitting(self) -> Array:
        """Which detections their gate explains."""
        errors = self.solver.errors() / np.clip(self.solver.noise, 1.0, _MAX_NOISE)
        fits: Array = np.square(errors).mean(axis=1) < _OUTLIER**2
        return fits

    def landmarks(self, values: Array) -> list[Landmark | None]:
        """Each gate, or None if it is not a real one."""
        observations, fits = self._observations, self.fitting()
        path = self._drift.removed(values[self.solver.drift_part])
        mount = self._mount @ Rotation.from_rotvec(values[columns.TURN]).as_matrix()
        view = View(observations, path, mount, values[columns.DELAY])
        usual = np.exp(values[SCALE] + values[ASPECT] * np.array([0.5, -0.5]))
        landmarks = []
        for label, row in enumerate(self.solver.gates(values)):
            width, height = (usual * np.exp(row[6:]) * observations.gate_size).tolist()
            yaw, pitch, roll = wrap_angle(row[3:6]).tolist()
            gate = Gate(row[:3], yaw, (width, height), pitch=pitch, roll=roll)
            is_own = self._labels == label
            times = np.sort(self._seen.stamps[fits & is_own]) + values[columns.DELAY]
            is_real = fits[is_own].mean() > 0.5 and view.supports(gate, times)
            landmarks.append(Landmark(gate, times) if is_real else None)
        return landmarks

    def fit(self, used: float) -> Fit | None:
        solver, posterior = self.solver, self.solver.posterior()
        values, sigmas = posterior.mean, np.sqrt(posterior.covariance.diagonal())
        found = self.landmarks(values)
        landmarks = tuple(each for each in found if each)
        if not landmarks:
            return None
        places = solver.gates(np.arange(len(values)))[[bool(each) for each in found], :3].ravel()
        path = self._drift.removed(values[solver.drift_part])
        # Nothing here shows the odometry's scale. It is taken to be about as good as its drift.
        scale_sigma = _SCALE_SIGMA * math.sqrt(posterior.odds @ LEVELS**2)
        stretch = scale_sigma * (values[places] - np.tile(path.positions[0], len(landmarks)))
        zoom = math.exp(values[columns.ZOOM])
        return Fit(
            landmarks,
            posterior.covariance[np.ix_(places, places)],
            stretch,
            path,
            *_mount(self._observations.camera.mount, self._mount, posterior),
            time_offset=Value(values[columns.DELAY], sigmas[columns.DELAY]),
            readout_time=Value(values[columns.READOUT], sigmas[columns.READOUT]),
            zoom=Value(zoom, zoom * sigmas[columns.ZOOM]),
            size_share=math.hypot(sigmas[SCALE], scale_sigma),
            drift=float(LEVELS[posterior.odds.argmax()]),
            error=float(np.median(np.hypot(*(solver.errors() * solver.sigmas)[:, :2].T))),
            used=used,
        )

    def _solver(self, guess: Array) -> Solver:
        return Solver(self._observations, self._seen, self._labels, self._drift, self._mount, guess)


def _mount(told: Mount, aligned: Array, posterior: Posterior) -> tuple[Mount, Array]:
    """The mount as angles near those of the file, and their sigmas."""
    given = np.array([told.tilt_deg, told.pan_deg, told.roll_deg])

    def angles(turn: Array) -> Array:
        link = aligned @ Rotation.from_rotvec(turn).as_matrix() @ Mount().body_from_optical.T
        (x, y, z), (left, up) = link[:, 0], link[2, 1:]
        found = math.atan2(z, math.hypot(x, y)), math.atan2(y, x), math.atan2(left, up)
        near: Array = given + wrap_angle(np.degrees(found) - given, 360.0)
        return near

    turn = posterior.mean[columns.TURN]
    tilt, pan, roll = centre = angles(turn)
    slopes = np.array([wrap_angle(angles(turn + 1e-5 * it) - centre, 360.0) for it in np.eye(3)])
    spread = slopes.T @ posterior.covariance[columns.TURN, columns.TURN] @ slopes / 1e-10
    mount = replace(told, tilt_deg=float(tilt), pan_deg=float(pan), roll_deg=float(roll))
    return mount, np.sqrt(spread.diagonal())
