"""The links that need no ROS, by the text that names one."""

from __future__ import annotations

from racing_common.errors import InputError
from racing_common.formats.schema import suggestion
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.betaflight.link import BetaflightLink
from racing_onboard.autopilots.link import AutopilotLink, FilePort
from racing_onboard.autopilots.px4 import Px4Link
from racing_onboard.autopilots.serial_port import SerialPort
from racing_onboard.autopilots.udp_port import UdpPort

EXAMPLES = {"betaflight": "betaflight:/dev/ttyTHS1:115200", "px4": "px4:udpin:127.0.0.1:14540"}


def open_link(spec: str, vehicle: Vehicle) -> tuple[AutopilotLink, FilePort]:
    """The link and the port for ``KIND:ADDRESS``. Nothing is opened until the port is read.

    The address is ``DEVICE``, ``DEVICE:BAUD`` or ``tcp://HOST:PORT``, and for PX4 also
    ``udpin:HOST:PORT`` or ``udpout:HOST:PORT``.
    """
    kind, _, address = spec.partition(":")
    if kind not in EXAMPLES:
        raise InputError(f"link: '{kind}' is not a choice{suggestion(kind, EXAMPLES)}")
    is_udp = address.startswith("udp")
    if not address or (is_udp and kind != "px4"):
        raise InputError(f"link: '{spec}' needs a port, as in {EXAMPLES[kind]}")
    if kind == "betaflight":
        return BetaflightLink(vehicle), SerialPort(address)
    from racing_onboard.autopilots.px4_mavlink import MavlinkPort  # pymavlink is slow to import

    carrier = UdpPort(address) if is_udp else SerialPort(address)
    return Px4Link(vehicle, hands_over=True), MavlinkPort(carrier)
