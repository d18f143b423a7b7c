"""The former place of `racing_common.messages.camera_input`."""

from racing_common.messages.camera_input import *  # noqa: F403
