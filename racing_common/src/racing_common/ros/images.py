"""The former place of `racing_common.messages.images`."""

from racing_common.messages.images import *  # noqa: F403
