"""command/rate_thrust in; out, the protocol of the flight controller that ``~output`` names."""

from __future__ import annotations

import importlib

import rospy

from racing_common.errors import InputError
from racing_common.formats.schema import suggestion
from racing_common.priority import Priority
from racing_common.ros import node
from racing_onboard.nodes.link_output import LinkOutput

# Each is imported only when it is chosen, as it needs its flight controller's packages.
OUTPUTS = {
    "rate_thrust": "racing_onboard.nodes.rate_thrust_output:RateThrustOutput",
    "sbus": "racing_onboard.nodes.sbus_output:SbusOutput",
    "px4": "racing_onboard.nodes.px4_output:Px4Output",
    "betaflight": "racing_onboard.nodes.betaflight_output:BetaflightOutput",
}


def _make() -> LinkOutput:
    name = rospy.get_param("~output")
    if name not in OUTPUTS:
        raise InputError(f"output: '{name}' is not a choice{suggestion(name, OUTPUTS)}")
    module, _, kind = OUTPUTS[name].partition(":")
    output: LinkOutput = getattr(importlib.import_module(module), kind)(node.wait_for_mission())
    return output


def main() -> None:
    """Runs the node."""
    node.run_node("command_output", _make, Priority.GUARD)
