"""The public names of `racing_common.formats.track_file`."""

from racing_common.formats.track_file import load_track, save_track

__all__ = ["load_track", "save_track"]
