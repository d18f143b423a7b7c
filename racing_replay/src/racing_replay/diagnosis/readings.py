"""The usual mistakes, each as another way to read the data. Likelier ones come first."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import partial
from typing import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from racing_common.camera import Mount
from racing_common.geometry import GRAVITY, Array
from racing_common.poses.axes import PoseAxes
from racing_replay.adjustment.observations import Inertial, Observations, Path
from racing_replay.diagnosis.inertial import lag_behind

_POSE_AXES = ("ned", "enu/frd", "ned/flu", "enu/rfu", "fur", "optical", "enu/optical", "enu")
_CLOCK_SHIFTS = (-2.0, 2.0, -4.0, 4.0)  # s; an alignment searches a second to either side of each


@dataclass(frozen=True)
class Reading:
    """``text`` names the mistake and what to change. It is empty if the fit will say that."""

    kind: str
    text: str
    apply: Callable[[Observations], Observations]


def pose_readings(axes: PoseAxes) -> list[Reading]:
    """Mistakes in the odometry, whose source was read along ``axes``."""

    def reread(other: PoseAxes, change: Callable[[Array], Array], it: Observations) -> Observations:
        turns = axes.ros_from_reference.T @ it.path.at(it.path.stamps)[1] @ axes.ros_from_body
        quaternions = change(np.roll(Rotation.from_matrix(turns).as_quat(), 1, axis=1))
        turns = Rotation.from_quat(np.roll(quaternions, -1, axis=1)).as_matrix()
        turns = other.ros_from_reference @ turns @ other.ros_from_body.T
        positions = it.path.positions @ axes.ros_from_reference @ other.ros_from_reference.T
        orientations = np.roll(Rotation.from_matrix(turns).as_quat(), 1, axis=1)
        return replace(it, path=Path(it.path.stamps, positions, orientations))

    order = "the odometry's quaternions are in the wrong order: {}; reorder them at their source"
    changes: dict[str, Callable[[Array], Array]] = {
        order.format("w, x, y, z was copied into x, y, z, w"): lambda q: np.roll(q, -1, axis=1),
        order.format("x, y, z, w was given for w, x, y, z"): lambda q: np.roll(q, 1, axis=1),
        "the odometry's quaternions are inverted: they must turn body vectors into the reference "
        "frame; negate their x, y and z at their source": lambda q: q * (1, -1, -1, -1),
    }
    readings = [
        Reading("quaternion order", text, partial(reread, PoseAxes(), change))
        for text, change in changes.items()
    ]
    for other in (each for each in map(PoseAxes.parse, _POSE_AXES) if each != axes):
        text = (
            f"the odometry's axes are {other}, not {axes}; give --odometry-axes {other} for a "
            "recording, and correct hardware.odometry_axes in the vehicle file for a flight"
        )
        readings.append(Reading("axes", text, partial(reread, other, lambda q: q)))
    return readings


def imu_readings(observations: Observations) -> list[Reading]:
    """Mistakes in the IMU's units, axes and stamps."""

    def reread(rates: Array, forces: Array, shift: float, it: Observations) -> Observations:
        imu = it.inertial
        mended = Inertial(imu.stamps + shift, imu.rates @ rates.T, imu.forces @ forces.T)
        return replace(it, inertial=mended)

    same, radians = np.eye(3), np.radians(np.eye(3))
    gyroscope = "the gyroscope is in deg/s, and must be in rad/s"
    accelerometer = "the accelerometer is in g, and must be in m/s²"
    readings = [
        Reading(
            "units", f"{text}; convert it in the IMU's driver", partial(reread, turn, push, 0.0)
        )
        for text, turn, push in (
            (gyroscope, radians, same),
            (accelerometer, same, GRAVITY * same),
            (f"{gyroscope}, and {accelerometer}", radians, GRAVITY * same),
        )
    ]
    directions = dict(zip("flubrd", np.vstack([same, -same])))
    for letters in dict.fromkeys(["frd", *map("".join, itertools.permutations(directions, 3))]):
        turn = np.column_stack([directions[letter] for letter in letters])
        if letters != "flu" and np.linalg.det(turn) > 0.5:
            text = (
                f"the IMU's x, y and z point {letters} (forward, back, left, right, up, down), and "
                "not flu; correct hardware.imu_axes or hardware.imu_mount in the vehicle file"
            )
            readings.append(Reading("axes", text, partial(reread, turn, turn, 0.0)))
    text = "the accelerometer's sign is wrong: at rest it must read +9.8 m/s² upwards; negate it"
    readings.append(Reading("axes", text, partial(reread, same, -same, 0.0)))
    lag = lag_behind(observations.path, observations.inertial.stamps, observations.inertial.rates)
    if lag:
        text = (
            f"the IMU is stamped {abs(lag):.2f} s {'earlier' if lag > 0 else 'later'} than the "
            "odometry; stamp both when they are measured, on one clock"
        )
        readings.append(Reading("stamps", text, partial(reread, same, same, lag)))
    return readings


def camera_readings(mount: Mount) -> list[Reading]:
    """Mistakes in the camera that are too large for an alignment to find by itself."""

    def flipped(signs: tuple[int, int, int], it: Observations) -> Observations:
        seen = it.detections
        seen = replace(seen, centres=seen.centres * signs, corners=seen.corners * signs)
        return replace(it, detections=seen)

    def remounted(other: Mount, it: Observations) -> Observations:
        return replace(it, camera=replace(it.camera, mount=other))

    def shifted(shift: float, it: Observations) -> Observations:
        return replace(it, camera=replace(it.camera, time_offset=it.camera.time_offset + shift))

    mirror = "the images are mirrored, {}; turn off the flip in the camera's driver"
    mounts = [replace(mount, roll_deg=mount.roll_deg + turn) for turn in (180, 90, -90)]
    mounts += [replace(mount, tilt_deg=mount.tilt_deg + turn) for turn in (-45, 45)]
    mounts += [replace(mount, pan_deg=mount.pan_deg + turn) for turn in (90, -90, 180)]
    return [
        Reading("mirror", mirror.format("left for right"), partial(flipped, (-1, 1, 1))),
        Reading("mirror", mirror.format("top for bottom"), partial(flipped, (1, -1, 1))),
        *(Reading("mount", "", partial(remounted, other)) for other in mounts),
        *(Reading("delay", "", partial(shifted, shift)) for shift in _CLOCK_SHIFTS),
    ]
