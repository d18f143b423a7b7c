"""The former place of `racing_common.messages.conversions`."""

from racing_common.messages.conversions import *  # noqa: F403
