"""Stand-ins for the sensors and autopilots of a real vehicle."""
