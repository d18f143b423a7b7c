"""Works out from a source's poses which of its axes points up, so that NED is never mirrored."""

from __future__ import annotations

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import GRAVITY, Array, norm, rotation_matrix
from racing_common.poses.axes import AxesInDoubt, PoseAxes
from racing_common.poses.motion import Pose

_INTERVAL, _STEP = 0.045, 0.01  # s and m between the poses that are kept
_MAX_POSES = 2000
_MIN_POSES = 5
_REACH = 3  # poses to either side that give an acceleration
_MAX_SPAN = 1.5  # s across those
_MAX_RESIDUAL = 10.0  # m/s²; a larger one is a jump
_CLEAR_RATIO, _CLEAR_MARGIN = 0.4, 0.5  # between the two best mean squares, and in (m/s²)²
_MAX_SPEED = 100.0  # m/s
_SINKING = 0.5  # m below the floor
_AXES = dict(zip(("+x", "+y", "+z", "-x", "-y", "-z"), np.vstack([np.eye(3), -np.eye(3)])))
_USUAL = {"+z": "flu", "-z": "frd", "+y": "fur", "-y": "rdf", "+x": "urf", "-x": "dlf"}  # by up
_OPTION = "--odometry-axes (odometry_axes:= in a launch file)"


class VerticalCheck:
    """Collects the first poses in which a source moves, along its own axes."""

    def __init__(self) -> None:
        self._poses: list[Pose] = []

    @property
    def is_full(self) -> bool:
        """Whether more poses would add nothing."""
        return len(self._poses) >= _MAX_POSES

    def add(self, pose: Pose) -> None:
        """Takes the next pose."""
        if self.is_full or not pose.is_finite():
            return
        last = self._poses[-1] if self._poses else None
        if last is None or (
            pose.stamp - last.stamp > _INTERVAL and norm(pose.position - last.position) > _STEP
        ):
            self._poses.append(pose)

    def axes(self, stated: PoseAxes | None, start_height: float = 0.0) -> PoseAxes:
        """The axes that a flight's dynamics show, or else those stated, or else ROS's.

        Raises AxesInDoubt if the poses contradict these and don't show what is right.
        """
        assumed = stated or PoseAxes()
        if len(self._poses) < _MIN_POSES:
            return assumed
        stamps = np.array([pose.stamp for pose in self._poses])
        positions = np.array([pose.position for pose in self._poses])
        rotations = np.array([rotation_matrix(pose.orientation) for pose in self._poses])
        speed = np.median(np.linalg.norm(np.diff(positions, axis=0), axis=1) / np.diff(stamps))
        if speed > _MAX_SPEED:
            raise InputError(f"its poses move at {speed:,.0f} m/s; positions must be in metres")
        ups = _ups_from_thrust(stamps, positions, rotations)
        if ups is not None:
            found = PoseAxes(*(_USUAL[up] for up in ups))
            if not all(up.endswith("z") for up in ups):  # then it is unclear which is forward
                raise AxesInDoubt(
                    f"its axes are not ROS's: up is {ups[0]} in its reference frame and {ups[1]} "
                    f"on its body; say where x, y and z point with {_OPTION}, such as {found}"
                )
            return found
        _check_upright(assumed.ros_from_reference @ rotations.mean(0) @ assumed.ros_from_body.T)
        if stated is None:
            _check_heights(positions[:, 2], start_height)
        return assumed


def _ups_from_thrust(stamps: Array, positions: Array, rotations: Array) -> tuple[str, str] | None:
    """The reference's and the body's upward axes, if it flew: acceleration less gravity then
    lies along the body's upward axis. None if it was carried, or flew too gently to tell."""
    centre = np.arange(_REACH, len(stamps) - _REACH)
    centre = centre[stamps[centre + _REACH] - stamps[centre - _REACH] < _MAX_SPAN]
    if len(centre) < 4 * _REACH:
        return None
    before, after = (
        (positions[side] - positions[centre]) / (stamps[side] - stamps[centre])[:, None]
        for side in (centre - _REACH, centre + _REACH)
    )
    spans = stamps[centre + _REACH] - stamps[centre - _REACH]
    accelerations = 2 * (after - before) / spans[:, None]
    attitudes = (rotations[centre - 1] + rotations[centre] + rotations[centre + 1]) / 3
    mean_squares = {}
    for name, up in _AXES.items():
        body = _nearest_axis(up @ attitudes.mean(0))
        across = np.cross(accelerations + GRAVITY * up, attitudes @ _AXES[body])
        mean_squares[name, body] = np.mean(np.minimum((across**2).sum(1), _MAX_RESIDUAL**2))
    best, second = sorted(mean_squares, key=mean_squares.__getitem__)[:2]
    limit = min(_CLEAR_RATIO * mean_squares[second], mean_squares[second] - _CLEAR_MARGIN)
    return best if mean_squares[best] < limit else None


def _check_upright(mean_rotation: Array) -> None:
    """A body that turns leaves only the axis of its turns in its mean rotation."""
    reference_axes, lengths, _ = np.linalg.svd(mean_rotation)
    turning_axis = _nearest_axis(reference_axes[:, 0])[1]
    if lengths[1] < 0.85 and turning_axis != "z":
        raise AxesInDoubt(
            f"its body turns about {turning_axis}, so z is not the vertical axis; say where x, y "
            f"and z point with {_OPTION}, such as fur for y up, or optical"
        )
    if mean_rotation[2, 2] < 0.3:
        raise AxesInDoubt(
            f"its body's z axis doesn't point up; say where x, y and z point with {_OPTION}, "
            "such as enu/frd or ned/flu (reference frame/body)"
        )


def _check_heights(heights: Array, start_height: float) -> None:
    fall, rise = heights[0] - heights.min(), heights.max() - heights[0]
    if fall > start_height + _SINKING and fall > 2 * rise and heights.min() < -_SINKING:
        raise AxesInDoubt(
            f"its z falls {fall:.1f} m below the start, as in north-east-down (NED) axes; "
            f"set {_OPTION} to ned, or to enu if it really began that high"
        )


def _nearest_axis(vector: Array) -> str:
    return max(_AXES, key=lambda name: float(_AXES[name] @ vector))
