"""The stages that join the others to a real aircraft: its sensors and its flight controller."""
