"""Judges what was heard of the sensors: rates, delays, and the IMU's axes."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import median
from typing import Sequence

import numpy as np

from racing_common.hardware import Hardware
from racing_common.inertial.sensor_frame import SensorFrame
from racing_common.signals import Imu
from racing_onboard.findings import Finding, Grade
from racing_onboard.sensor_agreement import gravity_fault

_MAX_LEAD = 0.02  # s by which stamps may lie in the future
_OTHER_CLOCK = 3600.0  # s of age that no drifting clock explains
_HIGHRES_IMU, _ATTITUDE_QUATERNION = 105, 31  # the MAVLink messages behind MAVROS's IMU topics


@dataclass(frozen=True)
class Needs:
    """What a flight needs of one sensor."""

    min_rate: float  # Hz
    max_age: float  # s


NEEDS = {"odometry": Needs(20, 0.15), "imu": Needs(90, 0.05), "image": Needs(8, 0.3)}


def judge_timing(sensor: str, topic: str, times: Sequence[tuple[float, float]]) -> Finding:
    """``times`` holds each message's arrival and its stamp."""
    if len(times) < 2 or times[-1][0] <= times[0][0]:
        fix = "check its driver, and that ROS_IP is set on both computers"
        return Finding(sensor, f"{topic} is silent: {fix}", Grade.FAILED)
    needs, rate = NEEDS[sensor], (len(times) - 1) / (times[-1][0] - times[0][0])
    age = median(arrived - stamp for arrived, stamp in times)
    clock_fix = (
        f"it must be 0 to {1000 * needs.max_age:.0f} ms old; synchronise the clocks (chrony)"
    )
    if age > _OTHER_CLOCK:
        clock_fix = "its stamps count from boot or are unset; its driver must stamp with ROS time"
    return (
        Finding(sensor, f"{topic} comes at {rate:.0f} Hz, {1000 * age:.0f} ms old")
        .unless(rate >= needs.min_rate, Grade.FAILED, _rate_fix(sensor, topic))
        .unless(-_MAX_LEAD < age < needs.max_age, Grade.FAILED, clock_fix)
    )


def judge_gravity(topic: str, samples: Sequence[Imu], hardware: Hardware) -> Finding:
    """The vehicle must stand level and still, and the samples are as the driver sent them."""
    frame = SensorFrame(hardware.imu_axes, hardware.imu_mount)
    force_body = np.mean([frame.imu_to_body(each).specific_force_body for each in samples], axis=0)
    fault = gravity_fault(force_body)
    text = f"{topic} reads {force_body[2]:+.1f} m/s² along the body's z"
    return Finding("imu", text).unless(fault is None, Grade.FAILED, fault or "")


def _rate_fix(sensor: str, topic: str) -> str:
    if sensor == "imu" and "mavros" in topic:
        message = _HIGHRES_IMU if topic.endswith("data_raw") else _ATTITUDE_QUATERNION
        return (
            f"ask PX4 for 200 Hz with 'rosrun mavros mavcmd long 511 {message} 5000 0 0 0 0 0' "
            "after each boot, over a link of 921600 baud or more"
        )
    return f"raise it to {NEEDS[sensor].min_rate:g} Hz or more in its driver"
