"""The flight software as a whole, and its links to sensors and autopilots."""
