"""Flight phases, fault detection, and the guard in front of the motors."""
