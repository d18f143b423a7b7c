"""Labelled images: their files, and where they come from."""
