"""Each output's link and stand-in. The invariants test and the fault flights use these."""

from __future__ import annotations

from pathlib import Path
from typing import Callable

from racing_common.errors import InputError
from racing_common.formats.schema import suggestion
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.betaflight.link import BetaflightLink
from racing_onboard.autopilots.link import AutopilotLink
from racing_onboard.autopilots.px4 import Px4Link
from racing_onboard.autopilots.rate_thrust import RateThrustLink
from racing_onboard.autopilots.registry import EXAMPLES
from racing_onboard.autopilots.sbus import SbusLink
from racing_sim.stand_in.autopilot import Server, StandInAutopilot
from racing_sim.stand_in.betaflight import BetaflightStandIn
from racing_sim.stand_in.betaflight_server import BetaflightServer
from racing_sim.stand_in.px4 import Px4
from racing_sim.stand_in.rate_thrust import RateThrustReceiver
from racing_sim.stand_in.sbus import SbusBridge

AUTOPILOTS: dict[
    str, tuple[Callable[[Vehicle], AutopilotLink], Callable[[Vehicle], StandInAutopilot]]
] = {
    "rate_thrust": (RateThrustLink, RateThrustReceiver),
    "sbus": (SbusLink, SbusBridge),
    "px4": (Px4Link, Px4),
    "betaflight": (BetaflightLink, BetaflightStandIn),
}


def serve(name: str, vehicle: Vehicle, folder: Path) -> Server:
    """The stand-in for a link that needs no ROS, behind its real protocol.

    A serial port gets a name in ``folder``.
    """
    if name not in EXAMPLES:
        raise InputError(f"link: '{name}' is not a choice{suggestion(name, EXAMPLES)}")
    if name == "betaflight":
        return BetaflightServer(vehicle, folder / "betaflight")
    from racing_sim.stand_in.px4_server import Px4Server  # pymavlink is slow to import

    return Px4Server(vehicle)
