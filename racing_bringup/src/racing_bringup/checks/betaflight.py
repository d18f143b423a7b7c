"""The pre-flight check of Betaflight. It only asks, though old firmware reboots to answer."""

from __future__ import annotations

import contextlib
import time

from racing_common.link_status import Battery
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.betaflight.checks import check_configuration
from racing_onboard.autopilots.betaflight.client import Client
from racing_onboard.autopilots.betaflight.link import NO_REPLY, UNREAD
from racing_onboard.autopilots.serial_port import SerialPort
from racing_onboard.findings import Finding, Grade

_PATIENCE = 8.0  # s; at the factory's serial rate, reading everything takes a few
_SENSOR_PATIENCE = 2.0  # s more, for readings of the accelerometer and the battery
_POLL_PERIOD = 0.005  # s


def check_betaflight(address: str, vehicle: Vehicle) -> list[Finding]:
    """Reads the settings at a `SerialPort`'s address, and judges them."""
    client = Client()
    with contextlib.closing(SerialPort(address, exclusive=True)) as port:
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            if client.configuration:
                deadline = min(deadline, time.monotonic() + _SENSOR_PATIENCE)
            is_missing = port.error and not client.cli.has_rebooted  # USB goes during a reboot
            has_sensors = client.one_g and client.battery is not Battery.UNKNOWN
            if (client.configuration and has_sensors) or client.refusal or is_missing:
                break
            for message in port.read(time.monotonic()):
                if isinstance(message, bytes):
                    client.receive(time.monotonic(), message)
            port.write(client.requests(time.monotonic()))
            time.sleep(_POLL_PERIOD)
    if client.configuration is None or client.status is None:
        cause = client.refusal or port.error or (UNREAD if client.status else NO_REPLY)
        return [Finding("betaflight", cause, Grade.FAILED)]

    is_measured = client.battery is not Battery.UNKNOWN
    battery = f"the battery has {client.voltage:.1f} V" if is_measured else "no battery is measured"
    return [
        *check_configuration(client.configuration, vehicle),
        Finding("betaflight", battery).unless(
            client.battery is Battery.GOOD,
            Grade.WARNING,
            "charge it" if is_measured else "connect one, and set up the Power & Battery tab",
        ),
        Finding("betaflight", f"the radio is {'on' if client.status.has_radio else 'off'}").unless(
            client.status.has_radio, Grade.WARNING, "turn the transmitter on before you fly"
        ),
        Finding("betaflight", f"gravity is {'felt' if client.one_g else 'not felt'}").unless(
            client.one_g is not None,
            Grade.WARNING,
            "to use its IMU, turn the accelerometer on, calibrate it and keep the aircraft still",
        ),
    ]
