"""The embedded simulator, its sensors, stand-in autopilots, the referee and training images."""
