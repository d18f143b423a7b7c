"""Estimates the IMU's biases by comparing dead reckoning with odometry."""

from __future__ import annotations

import numpy as np

from racing_common.geometry import GRAVITY, UP, clip_norm
from racing_common.signals import State

# The state: the accelerometer's bias (m/s²), the gyroscope's (rad/s), and gravity (m/s²).
_PRIOR_SIGMA = np.array([0.3, 0.3, 0.3, 0.02, 0.02, 0.02, 0.3, 0.3, 0.0])
_WANDER = _PRIOR_SIGMA / 30  # random walk, per √s
_NOISE = np.diag(np.repeat([0.15, 0.015], 3) ** 2)  # of one comparison
_MAX_FORCE, _MAX_RATE = 1.0, 0.05  # m/s² and rad/s; a larger residual is an impact or a jump


class ImuCalibration:
    """A Kalman filter. Gravity is a state, because an odometry frame is never quite level.

    At a fixed heading that tilt can't be told from accelerometer bias; turning separates them.
    """

    def __init__(self) -> None:
        self._state = np.append(np.zeros(6), -GRAVITY * UP)
        self._covariance = np.diag(_PRIOR_SIGMA**2)
        self.force_bias_body, self.rate_bias_body, self.gravity = self._state.reshape(3, 3)

    def learn(self, reckoned: State, odometry: State, span: float) -> None:
        """Takes the outcome of ``span`` seconds of dead reckoning with the present values."""
        gained = (reckoned.velocity - odometry.velocity) @ odometry.rotation
        turn = odometry.rotation.T @ reckoned.rotation
        turned = np.asarray(turn - turn.T)[(2, 0, 1), (1, 2, 0)] / 2
        excess = np.append(
            clip_norm(gained / span, _MAX_FORCE), clip_norm(turned / span, _MAX_RATE)
        )

        effect = np.eye(6, 9)
        effect[:3, 6:] = -odometry.rotation.T
        prior = self._covariance + np.diag(_WANDER**2 * span)
        gain = prior @ effect.T @ np.linalg.inv(effect @ prior @ effect.T + _NOISE)
        self._state += gain @ excess
        kept = np.eye(9) - gain @ effect
        self._covariance = kept @ prior @ kept.T + gain @ _NOISE @ gain.T
