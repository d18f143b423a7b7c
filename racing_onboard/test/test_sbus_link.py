"""What the SBUS link makes of the bridge's parameters, and of its copy of the radio's channels."""

from dataclasses import replace
from pathlib import Path

import pytest

from racing_common.link_status import Battery
from racing_onboard.autopilots.sbus import Feedback, RadioFrame, SbusLink
from racing_onboard.autopilots.sbus_parameters import BridgeParameters
from racing_onboard.options import load_mission

RACER = load_mission({"track": "hall", "vehicle": "racer"}, Path()).vehicle
VEHICLE = replace(RACER, mass=0.865, max_rates=(10.0, 10.0, 5.0))
THRUST_MAP = (VEHICLE.max_thrust / 29.7 * term for term in (6.912e-06, 0.007541, -6.017))
# The bridge's default.yaml, with its thrust map scaled to these rotors.
DEFAULT = BridgeParameters(0.865, False, *THRUST_MAP, 804.0, 804.0, 400.0, True, -0.1704, 3.105, 3)


def status(parameters=DEFAULT, voltage=12.0, frame=RadioFrame(0.5)):  # noqa: B008
    link = SbusLink(VEHICLE)
    for message in (parameters, Feedback(True, Battery.GOOD, voltage), frame):
        link.receive(0.0, message)
    return link.status(0.0)


@pytest.mark.parametrize(
    ("changes", "voltage", "text"),
    [
        ({"n_lipo_cells": 4}, 16.0, "24% of the thrust at 16.8 V"),
        ({"n_lipo_cells": 6}, 24.0, " 0% of the thrust"),
        ({}, 16.0, "expects 3 cells"),
        ({"mass": 1.2}, 12.0, "set it to 0.865"),
        ({"thrust_map_a": 0.0}, 12.0, "fit thrust_map_a"),
        ({"disable_thrust_mapping": True}, 12.0, "disable_thrust_mapping"),
        ({"max_yaw_rate": 200.0}, 12.0, "max_yaw_rate is 200"),
    ],
)
def test_parameters_of_another_aircraft_forbid_the_start(changes, voltage, text):
    assert status().fault == ""
    assert text in status(replace(DEFAULT, **changes), voltage).fault


@pytest.mark.parametrize(("channel", "is_closed"), [(0, False), (172, True), (992, False)])
def test_a_throttle_that_the_bridge_did_not_copy_is_not_a_closed_one(channel, is_closed):
    answer = status(frame=RadioFrame.from_channel(channel, is_failsafe=False))
    assert (answer.is_throttle_closed, answer.fault) == (is_closed, "")


def test_a_receivers_failsafe_frames_are_no_radio():
    answer = status(frame=RadioFrame(0.0, is_failsafe=True))
    assert "the radio can't take over" in answer.fault and not answer.is_throttle_closed
