"""Where a good fit contradicts the user's files by more than a flight can absorb."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import Array, wrap_angle
from racing_common.track import Track
from racing_common.vehicle import OnboardCamera
from racing_replay.adjustment.alignment import MAX_DELAY
from racing_replay.adjustment.fit import Fit, Value
from racing_replay.adjustment.landmarks import Landmark, usual_size
from racing_sim.findings import Finding

# A value is named if it is off by its tolerance and two sigmas more.
_MOUNT_TOLERANCE = 3.5  # degrees
_DELAY_TOLERANCE = 0.035  # s
_ZOOM_TOLERANCE, _SIZE_TOLERANCE, _SCALE_TOLERANCE = 0.06, 0.11, 0.15  # of the logarithm
_NEAR_PATH = 3.0  # m, within which a landmark is one of the track's
_MIN_SIZE = 0.3  # of the usual size; what is smaller is no gate, however near
_LENGTH_UNITS = {"feet": 3.281, "inches": 39.37, "centimetres": 100.0, "millimetres": 1000.0}


def contradictions(
    fit: Fit, camera: OnboardCamera, size: tuple[float, float], track: Track | None, in_metres: bool
) -> list[Finding]:
    """The worst first. Unless the path is ``in_metres``, it says nothing of the gates' size."""
    found = [_mount(fit, camera), _delay(fit, camera), _zoom(fit)]
    found += [_size(fit, size, track)] if in_metres else []
    return [finding for excess, finding in sorted(found, key=lambda it: -it[0]) if excess > 1]


def wrong_scale(scale: Value) -> list[Finding]:
    """The finding, if any, for odometry whose accelerations are so many times the IMU's."""
    if scale.mean <= 6 * scale.sigma:
        return []
    if _excess(math.log(scale.mean), scale.sigma / scale.mean, _SCALE_TOLERANCE) <= 1:
        return []
    units = [name for name, it in _LENGTH_UNITS.items() if abs(math.log(scale.mean / it)) < 0.25]
    remedy = f"it seems to be in {units[0]}" if units else "calibrate it, or set odometry_scale"
    text = f"the odometry's distances are {scale.mean:.2f} times the IMU's, and must be in metres"
    return [Finding("units", f"{text}; {remedy}")]


def _excess(error: float, sigma: float, tolerance: float) -> float:
    return abs(error) / (tolerance + 2 * sigma)


def _mount(fit: Fit, camera: OnboardCamera) -> tuple[float, Finding]:
    found, told = (
        np.array([each.tilt_deg, each.pan_deg, each.roll_deg]) for each in (fit.mount, camera.mount)
    )
    found = told + wrap_angle(found - told, 360.0)
    excesses = np.abs(found - told) / (_MOUNT_TOLERANCE + 2 * fit.mount_sigmas)
    worst, names = int(excesses.argmax()), ("tilt_deg", "pan_deg", "roll_deg")
    shown = wrap_angle(found.round(1), 360.0) + 0.0
    keys = ", ".join(f"{name}: {angle:.1f}" for name, angle in zip(names, shown))
    return excesses[worst], Finding(
        "mount",
        f"the camera's {names[worst][:-4]} is {abs(found - told)[worst]:.0f}° off the vehicle "
        f"file's; under camera.mount, set {keys}",
    )


def _delay(fit: Fit, camera: OnboardCamera) -> tuple[float, Finding]:
    offset, sigma = fit.time_offset
    error = offset - camera.time_offset
    remedy = f"in the vehicle file, set camera.time_offset: {offset:.3f}"
    if abs(offset) > MAX_DELAY:
        remedy = "put the camera on the odometry's clock"
    way = "early" if error > 0 else "late"
    text = f"the images are stamped {abs(error):.2f} s too {way} for the odometry; {remedy}"
    return _excess(error, sigma, _DELAY_TOLERANCE), Finding("delay", text)


def _zoom(fit: Fit) -> tuple[float, Finding]:
    zoom, sigma = fit.zoom
    return _excess(math.log(zoom), sigma / zoom, _ZOOM_TOLERANCE), Finding(
        "focal length",
        f"the focal length is {zoom:.2f} times the calibration's; calibrate this camera at this "
        "resolution, and check whether its images are rectified already",
    )


def _size(fit: Fit, size: tuple[float, float], track: Track | None) -> tuple[float, Finding]:
    def told(landmark: Landmark) -> Array:
        frames = [frame for frame in track.frames if frame.is_detectable] if track else []
        gaps = [np.linalg.norm(frame.position - landmark.gate.position) for frame in frames]
        return np.array(frames[int(np.argmin(gaps))].size if frames else size)

    least = _MIN_SIZE * usual_size(fit.landmarks).min()
    gates = [each for each in fit.landmarks if min(each.gate.size) > least] or fit.landmarks
    gaps = [np.linalg.norm(fit.path.positions - it.gate.position, axis=1) for it in gates]
    near = [it for it, gap in zip(gates, gaps) if gap.min() < _NEAR_PATH] or gates
    ratios = [each.gate.size / told(each) for each in near]
    ratio = np.median(np.repeat(ratios, [len(each.times) for each in near], axis=0), axis=0)
    # Gates of several widths are usual, so the dimension that is nearer to the file's decides.
    error = np.abs(np.log(ratio)).min()
    width, height = ratio * size
    hint = "it is the opening, not the frame's outside" if ratio.max() < 1 else "it is in metres"
    line = "gate_size in the track file" if track else "--gate-size"
    return _excess(error, fit.size_share, _SIZE_TOLERANCE), Finding(
        "gate size",
        f"the gates' size is about {width:.2f} by {height:.2f} m, not {size[0]:.3g} by "
        f"{size[1]:.3g}; measure it ({hint}), and set {line}. If that size is right, the "
        "odometry's scale is wrong",
    )
