"""What a program may give FlightStack by mistake, on the ground and in flight."""

import math
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from flying_field import Field

from racing_bringup.scenario import make_scenario
from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.geometry import quaternion_from_euler
from racing_common.signals import Imu, State
from racing_onboard.stack import FlightStack

LENS = Camera.pinhole(32, 32)
AT_REST = State(0.0, [0, 0, 0.06], [1, 0, 0, 0], [0, 0, 0], [0, 0, 0])
BAD_CALLS = {
    "now must be finite": lambda stack: stack.command(math.inf),
    "now must be a number": lambda stack: stack.command(None),
    "expected a State, not NoneType": lambda stack: stack.add_odometry(None),
    "State.velocity must be 3": lambda it: it.add_odometry(replace(AT_REST, velocity=[1, 2])),
    "Imu.rates_body must be 3": lambda stack: stack.add_imu(Imu(0, "abc", [0, 0, 9.8])),
    "expected GateMeasurements": lambda stack: stack.add_measurements([]),
}


def refusal(track, orientation=(1, 0, 0, 0), unit=1.0):
    options = {"track": track, "vision": False, "planner": "waypoints"}
    stack = FlightStack.from_options(options, ".")
    for now in np.arange(60) * 0.01 * unit:
        stack.add_imu(Imu(now, [0, 0, 0], [0, 0, 9.81]))
        stack.add_odometry(replace(AT_REST, stamp=now, orientation=list(orientation)))
        stack.command(now)
    return stack.start(now)


def test_lists_and_strings_are_taken(sprint):
    assert refusal(str(sprint)) is None


def test_on_the_ground_a_bad_argument_is_named():
    stack = FlightStack.from_options({"planner": "waypoints"})
    for cause, call in BAD_CALLS.items():
        with pytest.raises(InputError, match=cause):
            call(stack)
    with pytest.raises(InputError, match=r"image must be an array.*not NoneType"):
        stack.add_image(0.0, None, LENS)
    with pytest.raises(InputError, match=r"'lapz' is not an option.*laps"):
        make_scenario({"lapz": 2})


def test_in_flight_it_is_dropped_and_refilled_arrays_do_no_harm(sprint):
    field = Field(sprint).take_off()
    stack, reused = field.stack, deepcopy(AT_REST)
    for bad_time in math.inf, math.nan, None:
        repeated = stack.command(bad_time)
        assert repeated.thrust == field.acting.thrust > 0
        assert repeated.rates_body == pytest.approx(field.acting.rates_body)
    for call in BAD_CALLS.values():
        call(stack)

    def refill(state, add=stack.add_odometry):
        for name in "position", "orientation", "velocity", "rates_body":
            getattr(reused, name)[:] = getattr(state, name)
        add(replace(reused, stamp=state.stamp))

    stack.add_odometry = refill
    assert field.run(1.5).min() > 0
    assert field.phase == "race"
    assert stack.cut_motors(math.nan) is None
    assert stack.command(field.now).thrust == 0


@pytest.mark.parametrize("yaw_deg", [0, 40, 90, -135, 180])
def test_a_quaternion_in_the_other_order_is_refused(tmp_path, sprint, yaw_deg):
    track = tmp_path / "turned.yaml"
    track.write_text(sprint.read_text().replace("0], yaw_deg: 0}", f"0], yaw_deg: {yaw_deg}}}", 1))
    right = quaternion_from_euler(yaw=math.radians(yaw_deg))
    assert "w, x, y, z" in refusal(track, np.roll(right, -1))
    assert refusal(track, right) is None


def test_stamps_in_milliseconds_are_named(sprint):
    assert "in seconds, not in milliseconds" in refusal(sprint, unit=1000)
