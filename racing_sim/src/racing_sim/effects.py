"""The ways in which a real aircraft and its sensors differ from the vehicle file."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Tuple

from racing_common.camera import Camera
from racing_common.formats.schema import within
from racing_common.vehicle import Air, Vehicle

_NONE = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Effects:
    """The true size of each effect in one flight. All zeros is the ideal world.

    A relative error of 0.1 means that the true value is 1.1 times the vehicle file's.
    """

    inflow_loss: float = within(0, 0.2, default=0.0)  # of full thrust, per m/s along the axis
    edgewise_gain: float = within(0, 0.1, default=0.0)  # m/s² of thrust per (m/s)² across it
    rotor_drag: float = within(-1, 2, default=0.0)  # relative error
    body_drag: Tuple[float, float, float] = within(
        0, 0.1, default=_NONE
    )  # m/s² per (m/s)², along x, y and z
    mass: float = within(-0.5, 1, default=0.0)  # relative error
    battery_sag: float = within(0, 0.5, default=0.0)  # of thrust, lost over a race
    battery_dip: float = within(0, 0.2, default=0.0)  # of thrust, lost while at full power
    command_delay: float = within(0, 0.1, default=0.0)  # s more than the file's
    rate_lag: float = within(-0.9, 2, default=0.0)  # relative error
    thrust_lag: float = within(-0.9, 2, default=0.0)  # relative error
    wind: float = within(0, 20, default=0.0)  # m/s on average, with gusts

    mount_deg: Tuple[float, float, float] = within(
        -20, 20, default=_NONE
    )  # added to tilt, pan and roll
    focal_length: float = within(-0.1, 0.1, default=0.0)  # relative error
    gate_size: float = within(-0.2, 0.2, default=0.0)  # relative error
    time_offset: float = within(-0.3, 0.1, default=0.0)  # s; mid-exposure is at the stamp plus this
    stamp_jitter: float = within(0, 0.01, default=0.0)  # s, one sigma
    exposure: float = within(0, 0.03, default=0.0)  # s
    readout_time: float = within(0, 0.05, default=0.0)  # s from the top row to the bottom row
    image_noise: float = within(0, 30, default=0.0)  # grey levels, one sigma
    dropped_frames: float = within(0, 0.9, default=0.0)  # share of all frames
    scene: float = within(0, 4, default=0.0)  # density of clutter; above 0, gates look real too

    odometry_scale: float = within(-0.2, 0.2, default=0.0)  # odometry's distances are this too long
    odometry_drift: float = within(0, 20, default=0.0)  # m and degrees per 100 m, more at speed
    odometry_tilt_deg: float = within(0, 5, default=0.0)  # RMS of a slowly wandering error
    odometry_velocity: float = within(0, 0.1, default=0.0)  # RMS error as a share of the speed
    imu_bias_walk: float = within(0, 10, default=0.0)  # multiples of an ADIS16448's
    imu_vibration: float = within(0, 10, default=0.0)  # multiples of 2 m/s² and 0.05 rad/s at hover

    # These belong to a kind of link, so they have no range, and only a conditions file sets them.
    link_rate: float = within(0, 100, default=0.0)  # Hz of single IMU samples and of commands
    imu_delay: float = within(0, 0.05, default=0.0)  # s from a sample to its arrival and stamp
    accelerometer_cutoff: float = within(0, 500, default=0.0)  # Hz, of a second-order low-pass
    gyro_scale: float = within(-0.6, 1.2, default=0.0)  # the gyroscope reads this much too high


def uncalibrated(vehicle: Vehicle) -> Vehicle:
    """The vehicle as its owner's file described it before ``race calibrate`` corrected it."""
    camera = replace(vehicle.camera, time_offset=0.0, readout_time=0.0)
    plain = replace(vehicle, camera=camera, air=Air(), odometry_scale=1.0, uncalibrated=None)
    original = vehicle.uncalibrated
    if original is None:
        return plain
    return replace(
        plain,
        camera=replace(camera, mount=original.mount),
        drag=original.drag,
        rate_time_constants=original.rate_time_constants,
        command_delay=original.command_delay,
    )


def true_vehicle(vehicle: Vehicle, effects: Effects) -> Vehicle:
    """The aircraft that flies when the flight code is given ``vehicle``.

    Effects apply to the uncalibrated file, so a seed gives the same aircraft before and after
    calibration. Its ``air`` is unset, as `racing_sim.aerodynamics` models the air differently.
    """
    if effects == Effects() and vehicle.uncalibrated is None:
        return vehicle
    base = uncalibrated(vehicle)
    mount, (tilt, pan, roll) = base.camera.mount, effects.mount_deg
    mount = replace(
        mount,
        tilt_deg=mount.tilt_deg + tilt,
        pan_deg=mount.pan_deg + pan,
        roll_deg=mount.roll_deg + roll,
    )
    mass_factor, drag_factor = 1 + effects.mass, 1 + effects.rotor_drag
    # A heavier aircraft hovers at a higher rotor speed, which makes up half of its extra drag.
    rotors = replace(
        base.rotors,
        drag_coefficient=base.rotors.drag_coefficient * drag_factor * mass_factor**0.5,
        spin_up_time=base.rotors.spin_up_time * (1 + effects.thrust_lag),
        spin_down_time=base.rotors.spin_down_time * (1 + effects.thrust_lag),
    )
    # The simulated rate loop takes its gain from the file, as inertia over time constant. The
    # true inertia is the one with which that gain gives the true time constant.
    lx, ly, lz = (lag * (1 + effects.rate_lag) for lag in base.rate_time_constants)
    gx, gy, gz = (j / lag for j, lag in zip(vehicle.inertia, vehicle.rate_time_constants))
    camera = replace(
        base.camera, mount=mount, time_offset=effects.time_offset, readout_time=effects.readout_time
    )
    return replace(
        base,
        rotors=rotors,
        camera=camera,
        mass=base.mass * mass_factor,
        inertia=(gx * lx, gy * ly, gz * lz),
        drag=base.drag * drag_factor,
        rate_time_constants=(lx, ly, lz),
        command_delay=base.command_delay + effects.command_delay,
        odometry_scale=1 + effects.odometry_scale,
    )


def true_lens(calibrated: Camera, effects: Effects) -> Camera:
    """The lens that takes the images, when ``camera_info`` says ``calibrated``."""
    fx, fy = (focal * (1 + effects.focal_length) for focal in calibrated.focal)
    return replace(calibrated, focal=(fx, fy))
