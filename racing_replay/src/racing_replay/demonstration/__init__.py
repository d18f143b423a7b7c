"""A track file from one flight or walk through the track."""
