"""Filters that integrate the IMU."""
