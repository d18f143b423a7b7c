"""The former place of `racing_common.messages.camera_info`."""

from racing_common.messages.camera_info import *  # noqa: F403
