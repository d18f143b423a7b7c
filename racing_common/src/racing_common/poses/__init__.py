"""Poses from any source: their velocities, their axes and their jumps."""
