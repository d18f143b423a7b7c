"""`LinkStatus` to and from its ROS message."""

from __future__ import annotations

from racing_msgs import msg

from racing_common.link_status import Authority, Battery, LinkStatus


def link_status_from(message: msg.OutputStatus) -> LinkStatus:
    """The guard's report."""
    return LinkStatus(
        Authority(message.authority),
        message.fault,
        message.stop_reason,
        Battery(message.battery),
        message.is_throttle_closed,
    )


def link_status_message(status: LinkStatus) -> msg.OutputStatus:
    """The inverse of `link_status_from`."""
    return msg.OutputStatus(
        status.authority.value,
        status.fault,
        status.stop_reason,
        status.battery.value,
        status.is_throttle_closed,
    )
