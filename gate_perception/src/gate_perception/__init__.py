"""Finds gates in images."""
