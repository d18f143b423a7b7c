"""Camera calibrations, from the files of the usual tools and from CameraInfo."""

from racing_common.formats.calibration.lens import camera_from_info, check_fit
from racing_common.formats.calibration.loading import load_calibration, load_camera
from racing_common.formats.calibration.model import Calibration

__all__ = ["Calibration", "camera_from_info", "check_fit", "load_calibration", "load_camera"]
