"""The stand-in Betaflight, behind a pseudo-terminal that is linked from ``~port``."""

from __future__ import annotations

from pathlib import Path

import rospy

from racing_common.vehicle import Vehicle
from racing_sim.stand_in.betaflight_server import BetaflightServer


def make_server(vehicle: Vehicle) -> BetaflightServer:
    """The link goes as the node ends. Its samples may still be arriving, so the line stays open."""
    path = Path(rospy.get_param("~port")).absolute()
    server = BetaflightServer(vehicle, path)
    rospy.on_shutdown(path.unlink)
    return server
