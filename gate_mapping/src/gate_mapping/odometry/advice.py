"""What the estimate's uncertainty means for the flight: how fast to fly, and when to land."""

from __future__ import annotations

import math

from gate_mapping.odometry.estimator import GateOdometry
from gate_mapping.odometry.filter import GYRO_SCALE, VELOCITY
from racing_common.advice import OdometryAdvice, gyro_scale_fault
from racing_common.speed_limit import SpeedLimit, least

_IN_VIEW = 1.0  # s since a gate was last recognised, for a take-off
_FULL_SPEED_DRIFT = 0.3  # m, the sigma of the position relative to the gates up to which it races
_SPEED_AT_A_METRE = 4.0  # m/s; the limit is inversely proportional to that sigma
_LEAST_LIMIT = 8.0  # m/s; flying slower between gates only lengthens the time without one
_BRIEF = 0.3  # s without a gate in view; that is usual at a pass, and sets no limit
_BLIND_RUN = 6.0  # m; the limit after a longer time without a gate is this divided by that time
_STRIDE = 1.25  # m between two images, at most; with more, a gate in a turn is seen too seldom
_IMU_STRIDES = 0.17, 0.25  # m between two IMU samples, at most: in the first lap, and later
_SETTLING_SPEED, _CRAWL = 1.6, 2.0  # m/s: the limit after a correction of a metre, and the least
_MAX_DRIFT = 1.5  # m, at which it lands
_MAX_SINK_SIGMA = 0.45  # m/s of vertical speed; much later, a landing would no longer be soft


def advise(odometry: GateOdometry, is_idle: bool, speed_cap: float) -> OdometryAdvice:
    """The advice for a vehicle that flies, or is about to fly, on this odometry."""
    estimate = odometry.estimate
    if estimate is None or (is_idle and not odometry.is_resting):
        if odometry.now == -math.inf:
            return OdometryAdvice(fault="no IMU: check its topic and its clock")
        if not odometry.has_moved:
            return OdometryAdvice(fault="waiting for the IMU to show that the vehicle is at rest")
        return OdometryAdvice(fault="the IMU is not at rest: put the vehicle down at the start")
    belief, landmarks = estimate.belief, estimate.landmarks
    scale, variance = 1 / (1 - GYRO_SCALE.of(belief.mean)), GYRO_SCALE.variance(belief.covariance)
    if fault := gyro_scale_fault(scale, math.sqrt(variance)):
        return OdometryAdvice(fault=fault)
    if is_idle:
        if odometry.now - estimate.trust.last_recognised < _IN_VIEW:
            return OdometryAdvice()
        return OdometryAdvice(fault="no gate in view: face the first gate from the start")

    covariances = landmarks.relative_covariances(belief)
    variances = covariances[:, (0, 1, 2), (0, 1, 2)].max(axis=1)
    drift = math.sqrt(max(variances.min(), 0.0))
    sink_variance = VELOCITY.block(belief.covariance)[2, 2]
    if not (drift < _MAX_DRIFT and sink_variance < _MAX_SINK_SIGMA**2):
        return OdometryAdvice(fault="no gate in view for too long")
    limits = [SpeedLimit(_STRIDE * odometry.image_rate, "too few images for more speed")]
    limits.append(
        SpeedLimit(
            _IMU_STRIDES[not odometry.is_first_lap] * odometry.imu_rate,
            "too few IMU samples for more speed",
        )
    )
    if drift > _FULL_SPEED_DRIFT:
        limits.append(SpeedLimit(max(_SPEED_AT_A_METRE / drift, _LEAST_LIMIT), "no gate in view"))
    blind = odometry.now - landmarks.last_seen.max()
    if blind > _BRIEF:
        limits.append(SpeedLimit(max(_BLIND_RUN / blind, _LEAST_LIMIT), "no gate in view"))
    if odometry.unsettled:
        speed = max(_SETTLING_SPEED / odometry.unsettled, _CRAWL)
        limits.append(SpeedLimit(speed, "the estimate is settling"))
    limit = least(*limits)
    return OdometryAdvice(*limit) if limit.speed < speed_cap else OdometryAdvice()
