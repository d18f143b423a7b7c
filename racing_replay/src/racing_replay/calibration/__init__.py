"""Fits a vehicle file to recorded flights."""
