"""Ways to lose the aircraft through a flight controller: each link against its strict stand-in."""

import numpy as np
import pytest
from linked_field import LinkedField

from racing_common.link_status import Authority
from racing_onboard.autopilots import px4_messages as px4
from racing_onboard.autopilots.px4_parameters import Parameters
from racing_onboard.autopilots.thrust_curve import throttle
from racing_sim.stand_in import px4 as stand_in
from racing_sim.stand_in.autopilot import Radio


def requests(field):
    asked = [message for _, message in field.sent if isinstance(message, px4.Request)]
    return [request for request in asked if request is not px4.Request.HEARTBEAT]


def refusal(field):
    field.run(1.3)
    return field.stack.start(field.now) or ""


def started(sprint, output="px4"):
    field = LinkedField(sprint, output)
    assert not refusal(field)
    return field


@pytest.mark.parametrize("output", ["sbus", "px4"])
def test_a_low_battery_warns_and_an_empty_one_lands(sprint, output):
    field = LinkedField(sprint, output).take_off()
    field.charge = 0.18
    field.run(2.3)
    assert (field.phase, field.stack.control.concern(field.now)) == ("race", "the battery is low")
    field.charge = 0.05
    field.run(15, until=lambda: field.autopilot.authority is Authority.NOBODY)
    assert (field.height, field.stack.status().reason) == (0, "the battery is empty")
    assert "battery" in refusal(field)


@pytest.mark.parametrize("radio", [Radio(), Radio(is_on=False)], ids=["disarmed", "lost"])
def test_the_bridge_does_not_go_back_to_our_thrust_in_a_net(sprint, radio):
    """The pilot eases it into the net, so there is no impact to go by: only the closed throttle."""
    field = LinkedField(sprint, "sbus").take_off()
    field.take_over([0, 0, 2])
    field.run(3)
    field.is_in_net = True
    field.take_over(None)
    field.run(0.8)
    field.radio = radio
    assert field.run(0.15).max() < 0.2  # N: the pilot's last frame, until the bridge times out
    assert field.run(2).max() == 0


@pytest.mark.parametrize(
    "radio", [Radio(is_on=False), Radio(takes_over=True)], ids=["off", "armed from the start"]
)
def test_a_radio_that_can_not_take_over_forbids_the_start(sprint, radio):
    field = LinkedField(sprint, "sbus")
    field.radio = radio
    assert "the radio can't take over" in refusal(field)
    field.radio = Radio()
    assert not refusal(field)


def test_a_radio_that_is_lost_in_flight_ends_the_race(sprint):
    field = LinkedField(sprint, "sbus").take_off()
    field.radio = Radio(is_on=False)
    field.run(1)
    assert (field.phase, "radio" in field.stack.status().reason) == ("hold", True)


@pytest.mark.parametrize("moment", ["streaming", "switched", "armed"])
def test_px4_is_not_armed_again_after_the_pilot_has_stopped_the_start(sprint, moment):
    field = started(sprint)
    autopilot = field.autopilot
    reached = {
        "streaming": lambda: True,
        "switched": lambda: autopilot.mode == px4.OFFBOARD,
        "armed": lambda: autopilot.is_armed,
    }
    field.run(6, until=reached[moment])
    field.run(0.1)
    autopilot.commander.intended, autopilot.commander.is_armed, field.sent = "ALTCTL", False, []
    assert field.run(5).max() == 0
    assert (requests(field), field.phase) == ([], "idle")


def test_px4_is_asked_to_arm_once_and_its_refusal_is_reported(sprint):
    field = started(sprint)
    field.autopilot.passes_arming_checks = False
    field.run(8)
    assert requests(field) == [px4.Request.OFFBOARD, px4.Request.ARM]
    assert (field.phase, "did not arm" in field.stack.status().reason) == ("idle", True)


def test_the_take_off_begins_once_px4_has_armed(sprint):
    field = started(sprint)
    thrusts = field.run(10, until=lambda: field.height > 0.5)
    assert field.height > 0.5
    assert thrusts.max() < 1.5 * field.vehicle.mass * 9.81


def test_a_cut_in_the_air_disarms_px4(sprint):
    field = LinkedField(sprint, "px4").take_off()
    field.cut_motors()
    field.run(0.03)
    assert (field.autopilot.is_armed, field.height > 1) == (False, True)


def test_releasing_the_kill_switch_does_not_restart_the_motors(sprint):
    field = LinkedField(sprint, "px4").take_off()
    field.radio = Radio(kills=True)
    field.run(1.2)
    field.radio = Radio()
    assert field.run(2).max() == 0
    assert (field.phase, "kill switch" in field.stack.status().reason) == ("idle", True)


def test_a_stop_of_our_own_never_disarms_px4_under_a_pilot_who_is_not_known_of_yet(sprint):
    field = LinkedField(sprint, "px4").take_off()
    field.take_over([0, 0, 1.2])
    field.step()
    field.stack.guard.stop("mistaken")
    field.run(2)
    assert field.autopilot.authority is Authority.PILOT


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(
            item
            for item in stand_in.DEFAULTS.items()
            if item[0] not in ("COM_OBL_RC_ACT", "COM_RCL_EXCEPT")
        ),
        ("COM_OBL_RC_ACT", 2),
        ("COM_OBL_RC_ACT", 3),
    ],
)
def test_a_px4_parameter_that_breaks_a_promise_forbids_the_start(sprint, name, value):
    field = LinkedField(sprint, "px4")
    field.autopilot.parameters = Parameters({**stand_in.DOCUMENTED, name: value}, 1.0)
    assert f"{name} is {value:g}: set it to" in refusal(field)


@pytest.mark.parametrize(
    ("parameters", "mode"), [(stand_in.DEFAULTS, "OFFBOARD"), (stand_in.DOCUMENTED, "ALTCTL")]
)
def test_the_stand_in_obeys_the_sticks_only_with_the_documented_parameters(
    sprint, parameters, mode
):
    field = LinkedField(sprint, "px4").take_off()
    field.autopilot.parameters, field.radio = Parameters(parameters, 1.0), Radio(throttle=0.6)
    field.step()
    assert field.autopilot.mode == mode


def test_a_thrust_scaling_that_mavros_has_not_read_forbids_the_start(sprint):
    field = LinkedField(sprint, "px4")
    field.autopilot.parameters = Parameters(stand_in.DOCUMENTED, 0.0)
    assert "restart MAVROS" in refusal(field)
    field.autopilot.parameters = Parameters(stand_in.DOCUMENTED, 1.0)
    assert "restart MAVROS" in refusal(field)


@pytest.mark.parametrize("curve", [(0, 8, 20), (0.5, 25, 0), (0, 0, 30), (0, 40, -10)])
def test_the_throttle_inverts_the_thrust_curve(curve):
    for share in np.linspace(0, 1, 7):
        assert throttle(curve, np.polyval(curve[::-1], share)) == pytest.approx(share)
    assert (throttle(curve, -1), throttle(curve, 1e3)) == (0, pytest.approx(1))
