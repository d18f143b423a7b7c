"""Each output's link and stand-in. The invariants test and the fault flights use these."""

from __future__ import annotations

from typing import Callable

from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.betaflight.link import BetaflightLink
from racing_onboard.autopilots.link import AutopilotLink
from racing_onboard.autopilots.px4 import Px4Link
from racing_onboard.autopilots.rate_thrust import RateThrustLink
from racing_onboard.autopilots.sbus import SbusLink
from racing_sim.stand_in.autopilot import StandInAutopilot
from racing_sim.stand_in.betaflight import BetaflightStandIn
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
