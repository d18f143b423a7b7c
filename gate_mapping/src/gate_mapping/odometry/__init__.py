"""Odometry from an IMU and the gates alone."""
