"""Finds out why detections and odometry disagree, so that a message can name the cause.

A gate that was detected in one image must reappear in a later one where the odometry predicts.
Each usual mistake is tried in turn, and one that explains most of the error is reported.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from racing_common.camera import Mount
from racing_common.geometry import Array, from_spherical, norm
from racing_common.signals import GateMeasurements, State
from racing_common.vehicle import OnboardCamera

_MAX_STATES, _STATE_INTERVAL = 15_000, 0.018  # so many are kept, so many seconds apart
_MAX_IMAGES, _IMAGE_INTERVAL = 600, 0.09  # likewise
_MAX_RANGE = 15.0  # m
_PAIR_SPAN = (0.45, 1.0)  # s between the two images of a pair
_MIN_BASELINE = 0.2  # m between them
_MIN_PAIRS = 10
_RANGE_WEIGHT = 0.3  # rad of error that a relative range error of 1 counts as
_MAX_ERROR = 0.3  # rad, beyond which the gate did not reappear
_SHARE_LEFT, _MIN_GAIN = 0.5, 0.015  # of the error, and in rad, for a cause to be reported
_MOVING = 0.4  # m/s
_START_SPAN = 0.2  # s over which the first speed is measured


@dataclass(frozen=True)
class _Guess:
    mount: Mount
    time_shift: float = 0.0  # s to add to the images' stamps
    scale: float = 1.0  # true ranges over measured ones
    zoom: float = 1.0  # the true focal length over the calibration's


class Diagnosis:
    """Keeps a bounded sample of a recording's start. ``gate_size`` is None if sizes vary."""

    def __init__(self, camera: OnboardCamera, gate_size: tuple[float, float] | None) -> None:
        self._camera, self._gate_size = camera, gate_size
        self._states: list[State] = []
        self._images: list[tuple[float, Array]] = []  # stamps, and gate centres (n, 3), optical
        self._image_count = self._detection_count = 0
        self._image_span = np.inf, -np.inf
        self._last_stamp = -np.inf  # of the odometry

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        self._last_stamp = state.stamp
        is_due = not self._states or state.stamp - self._states[-1].stamp > _STATE_INTERVAL
        if is_due and len(self._states) < _MAX_STATES and state.is_finite():
            self._states.append(state)

    def add_measurements(self, measurements: GateMeasurements) -> None:
        """Takes an image's gates."""
        stamp = measurements.stamp + self._camera.time_offset
        self._image_count += 1
        self._detection_count += len(measurements.gates)
        self._image_span = min(self._image_span[0], stamp), max(self._image_span[1], stamp)
        near = [gate for gate in measurements.gates if gate.mean[0] < _MAX_RANGE]
        is_due = not self._images or stamp - self._images[-1][0] > _IMAGE_INTERVAL
        is_moving = self._states and norm(self._states[-1].velocity) > _MOVING
        if near and is_due and is_moving and len(self._images) < _MAX_IMAGES:
            centres = np.array([from_spherical(gate.mean) for gate in near])
            self._images.append((stamp, centres @ self._camera.mount.body_from_optical))

    @property
    def begins_in_motion(self) -> bool:
        """Whether the first poses can't be those of a vehicle at rest on the floor."""
        for state in self._states:
            if (span := state.stamp - self._states[0].stamp) >= _START_SPAN:
                return norm(state.position - self._states[0].position) > _MOVING * span
        return False

    def unusable_images(self) -> str | None:
        """Why none of the images can have been used, if that is so."""
        if not self._image_count or not self._states:
            return None
        first, last = self._image_span
        gap = max(first - self._last_stamp, self._states[0].stamp - last)
        if gap <= 0:
            return None
        return f"no image has odometry at its stamp: the two are {gap:,.1f} s apart"

    def cause(self) -> str | None:
        """The mistake that the data shows, if it shows one."""
        if self._image_count and not self._detection_count:
            return f"no gate was detected in any of the {self._image_count} images"
        pairs = _Pairs(self._states, self._images) if len(self._states) > 1 else None
        if pairs is None or pairs.count < _MIN_PAIRS:
            return self.unusable_images()
        given = _Guess(self._camera.mount)
        best = min(self._alternatives(given), key=pairs.error)
        error = pairs.error(given)
        if pairs.error(best) > min(_SHARE_LEFT * error, error - _MIN_GAIN):
            return None
        return f"detections and odometry disagree: {self._advice(best)}"

    def _alternatives(self, given: _Guess) -> list[_Guess]:
        mount = given.mount
        mounts = [replace(mount, roll_deg=roll) for roll in (0, 90, 180, -90)]
        mounts += [replace(mount, tilt_deg=tilt) for tilt in range(-45, 76, 3)]
        mounts += [replace(mount, pan_deg=pan) for pan in (*range(-45, 46, 3), -90, 90, 180)]
        guesses = [_Guess(each) for each in mounts]
        guesses += [replace(given, time_shift=step / 100) for step in range(-100, 101, 2)]
        guesses += [replace(given, zoom=1.03**step) for step in range(-25, 26)]
        if self._gate_size:
            guesses += [replace(given, scale=1.03**step) for step in range(-40, 41)]
        return guesses

    def _advice(self, guess: _Guess) -> str:
        if guess.time_shift:
            return (
                f"the images are stamped about {abs(guess.time_shift):.2f} s too "
                f"{'early' if guess.time_shift > 0 else 'late'}; fix the camera's clock, or add "
                f"{guess.time_shift:+.2f} to timeshift_cam_imu in a calibration file"
            )
        if guess.zoom != 1:
            return (
                f"the focal length seems to be about {guess.zoom:.2f} times the calibration's; is "
                "it for this camera and resolution, and are the images rectified already?"
            )
        if guess.scale != 1 and self._gate_size:
            width, height = self._gate_size
            return (
                f"ranges are about {1 / guess.scale:.2f} times what they should be, which suits a "
                f"gate size of {guess.scale * width:.2f} by {guess.scale * height:.2f} m, not "
                f"{width:g} by {height:g}; if that size is right, the odometry's scale is wrong"
            )
        name = next(
            name
            for name in ("roll_deg", "tilt_deg", "pan_deg")
            if getattr(guess.mount, name) != getattr(self._camera.mount, name)
        )
        return (
            f"the camera's mounting seems to have a {name} of about {getattr(guess.mount, name):g}"
            f", not {getattr(self._camera.mount, name):g}; correct camera.mount in a vehicle file"
        )


class _Pairs:
    """Each detection, with the detections of an earlier image that may be the same gate."""

    def __init__(self, states: list[State], images: list[tuple[float, Array]]) -> None:
        self._times = np.array([state.stamp for state in states])
        self._positions = np.array([state.position for state in states])
        quaternions = np.roll([state.orientation for state in states], -1, axis=1)
        self._attitudes = Slerp(self._times, Rotation.from_quat(quaternions))
        images = [image for image in images if self._times[0] < image[0] < self._times[-1]]
        stamps = np.array([stamp for stamp, _ in images])
        counts = np.array([len(centres) for _, centres in images], int)
        firsts, places = np.cumsum(counts) - counts, self._position(stamps)
        earlier: list[int] = []
        later: list[int] = []
        self._starts: list[int] = []  # of each later detection's candidates
        for new, old in enumerate(np.searchsorted(stamps, stamps - _PAIR_SPAN[0]) - 1):
            if old < 0 or stamps[new] - stamps[old] > _PAIR_SPAN[1]:
                continue
            if norm(places[new] - places[old]) > _MIN_BASELINE:
                nearest = firsts[new] + np.linalg.norm(images[new][1], axis=1).argmin()
                self._starts.append(len(later))
                earlier += range(firsts[old], firsts[old] + counts[old])
                later += [nearest] * counts[old]
        self.count = len(self._starts)
        self._earlier, self._later = earlier, later
        self._stamps = np.repeat(stamps, counts)
        self._centres = np.vstack([np.zeros((0, 3)), *(centres for _, centres in images)])

    def error(self, guess: _Guess) -> float:
        """The typical error of a gate's predicted place in the later image, in radians."""
        stamps = np.clip(self._stamps + guess.time_shift, self._times[0], self._times[-1])
        attitudes = self._attitudes(stamps)
        cameras = self._position(stamps) + attitudes.apply(guess.mount.position)
        centres = self._centres * guess.scale * (1, 1, guess.zoom)
        rays = attitudes.apply(centres @ guess.mount.body_from_optical.T)
        seen = rays[self._later]
        predicted = (cameras + rays)[self._earlier] - cameras[self._later]
        ranges = np.linalg.norm([seen, predicted], axis=2) + 1e-9
        bearing = np.linalg.norm(seen / ranges[0, :, None] - predicted / ranges[1, :, None], axis=1)
        errors = np.hypot(bearing, _RANGE_WEIGHT * np.log(ranges[0] / ranges[1]))
        errors = np.sort(np.minimum(np.minimum.reduceat(errors, self._starts), _MAX_ERROR))
        return float(errors[: len(errors) * 4 // 5].mean())  # the rest may be newly seen gates

    def _position(self, stamps: Array) -> Array:
        return np.column_stack([np.interp(stamps, self._times, x) for x in self._positions.T])
