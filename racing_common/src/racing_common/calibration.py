"""The public names of `racing_common.formats.calibration`."""

from racing_common.formats.calibration import load_camera

__all__ = ["load_camera"]
