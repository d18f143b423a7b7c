"""All that a calibration says of one camera."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import Sequence

import numpy as np

from racing_common.camera import Camera, Mount
from racing_common.formats.calibration.lens import (
    camera_from_info,
    check_fit,
    looks_cropped,
    looks_like_fisheye,
)
from racing_common.geometry import Array, norm, rotation_matrix
from racing_common.poses.axes import PoseAxes
from racing_common.vehicle import Vehicle

_RECTIFIED = re.compile(r"(^|[/_])(rect|rectified|undistorted)([/_]|$)", re.IGNORECASE)
_MOUNT_ANGLE = math.radians(3)  # between two mounts that count as the same
_MAX_OFF_FORWARD = math.radians(70)
_MOUNT_DISTANCE = 0.15  # m; generous, since the IMU is rarely at the body's centre


@dataclass(frozen=True)
class Readout:
    """The part of the sensor that a driver reads, and how it bins it (REP 104)."""

    binning: tuple[int, int] = (1, 1)
    offset: tuple[int, int] = (0, 0)  # px of the full sensor
    size: tuple[int, int] = (0, 0)  # likewise; zero means all of it

    @classmethod
    def from_info(cls, *fields: float) -> Readout:
        """From a CameraInfo's two binnings, and its region's offsets, width and height."""
        bin_x, bin_y, left, top, width, height = (max(int(field), 0) for field in fields)
        return cls((bin_x or 1, bin_y or 1), (left, top), (width, height))

    def apply(self, full: Camera) -> Camera:
        """The lens of the images that result."""
        if self == Readout():
            return full
        (bin_x, bin_y), (left, top) = self.binning, self.offset
        return replace(
            full,
            width=(self.size[0] or full.width) // bin_x,
            height=(self.size[1] or full.height) // bin_y,
            focal=(full.focal[0] / bin_x, full.focal[1] / bin_y),
            centre=(
                (full.centre[0] - left + 0.5) / bin_x - 0.5,
                (full.centre[1] - top + 0.5) / bin_y - 0.5,
            ),
        )


@dataclass(frozen=True, eq=False)
class Calibration:
    """A lens, and whatever else its file or its CameraInfo holds."""

    source: str  # names it in messages
    camera: Camera  # of the full sensor
    has_size: bool = True  # if not, the camera's size is a guess
    readout: Readout = Readout()
    projection: tuple[float, ...] = ()  # P, the 3×4 matrix of rectified images
    topic: str = ""  # of the images that were calibrated
    time_shift: float = 0.0  # s to add to the images' stamps
    imu_from_optical: Array | None = None  # 4×4: the camera's pose relative to the IMU
    doubts: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        """What the user should know before trusting it."""
        lines = list(self.doubts)
        if looks_cropped(self.camera):
            lines.append(
                "the principal point ({:.0f}, {:.0f}) is far from the image's middle; that is "
                "right only if the images are cropped".format(*self.camera.centre)
            )
        if looks_like_fisheye(self.camera):
            lines.append(
                "the model is plumb_bob, but the coefficients look like a fisheye's; "
                "if the lens was calibrated as one, set distortion_model to equidistant"
            )
        return [f"{self.source}: {line}" for line in lines]

    def for_topic(self, topic: str) -> Calibration:
        """The calibration of a topic's images. Those of image_rect and the like obey P alone."""
        if not _RECTIFIED.search(topic) or _RECTIFIED.search(self.topic):
            return self
        camera, doubts = replace(self.camera, model="plumb_bob", distortion=()), self.doubts
        if any(self.projection):
            matrix = np.reshape(self.projection, (3, 4))[:, :3].ravel().tolist()
            source = f"{self.source}, projection matrix"
            camera = camera_from_info(camera.width, camera.height, matrix, "", (), source)
        elif camera != self.camera:
            doubts += (
                f"{topic} is named as rectified, but there is no projection matrix; "
                "using the camera matrix without distortion",
            )
        return replace(self, camera=camera, doubts=doubts)

    def lens_for(self, image: Array, image_name: str = "the image") -> Camera:
        """The lens of an image. Raises InputError if the calibration doesn't fit its size."""
        camera, (height, width) = self.camera, image.shape[:2]
        if not self.has_size:
            matrix = camera.matrix.ravel().tolist()
            lens = camera.model, camera.distortion
            return camera_from_info(width, height, matrix, *lens, self.source)
        if (width, height) != (camera.width, camera.height):  # some drivers bin K themselves
            camera = self.readout.apply(camera)
        check_fit(camera, image, image_name, f"the calibration {self.source}")
        return camera

    def mount(
        self, body_from_imu: Array, imu_position: Sequence[float] = (0, 0, 0)
    ) -> Mount | None:
        """The mount that the file states, if the IMU has these axes and this place."""
        if self.imu_from_optical is None:
            return None
        pose = body_from_imu @ self.imu_from_optical[:3]
        forward, left, up = pose[:, 2], -pose[:, 0], -pose[:, 1]
        tilt = math.atan2(forward[2], math.hypot(*forward[:2]))
        angles = np.degrees([tilt, math.atan2(forward[1], forward[0]), math.atan2(left[2], up[2])])
        x, y, z = (np.round(pose[:, 3] + imu_position, 4) + 0.0).tolist()
        return Mount((x, y, z), *(np.round(angles, 2) + 0.0).tolist())

    def usable_mount(self, body_from_imu: Array) -> tuple[Mount | None, str | None]:
        """`mount`, for want of a vehicle file, unless it doesn't look forward; and what to tell
        the user. An IMU inside a camera, for one, has the camera's axes and not the body's."""
        mount = self.mount(body_from_imu)
        if mount is None:
            return None, None
        stated = f"the camera-to-IMU transform of {self.source}"
        if mount.body_from_optical[0, 2] < math.cos(_MAX_OFF_FORWARD):
            return None, f"{stated} doesn't look forward, and is ignored; give a vehicle file"
        return mount, f"with no vehicle file, {stated} gives the mount: {_described(mount)}"

    def mount_disagreement(self, vehicle: Vehicle) -> str | None:
        """A warning, if the file states another mount than the vehicle file's."""
        hardware, used = vehicle.hardware, vehicle.camera.mount
        if hardware is None:
            stated = self.mount(np.eye(3))
        else:
            axes = PoseAxes.parse(hardware.imu_axes.value).ros_from_body
            turn = rotation_matrix(hardware.imu_mount.orientation)
            stated = self.mount(turn @ axes, hardware.imu_mount.position)
        if stated is None:
            return None
        cosine = (np.sum(stated.body_from_optical * used.body_from_optical) - 1) / 2
        angle = math.acos(np.clip(cosine, -1.0, 1.0))
        distance = norm(np.subtract(stated.position, used.position))
        if angle < _MOUNT_ANGLE and distance < _MOUNT_DISTANCE:
            return None
        return (
            f"{self.source}: its camera-to-IMU transform disagrees with the vehicle file's "
            f"camera.mount by {math.degrees(angle):.0f}° and {distance:.2f} m. The vehicle file is "
            f"used; if that is the IMU in use, it should say {_described(stated)}"
        )


def _described(mount: Mount) -> str:
    """A mount as a vehicle file would have it."""
    return (
        f"{{position: {list(mount.position)}, tilt_deg: {mount.tilt_deg:g}, "
        f"pan_deg: {mount.pan_deg:g}, roll_deg: {mount.roll_deg:g}}}"
    )
