"""Flying a Betaflight 4.5 flight controller over MSP. See docs/betaflight.md."""
