"""Ways to lose the aircraft through the flight logic, flown through FlightStack's public calls."""

from dataclasses import replace

import numpy as np
import pytest
from flying_field import Field

from racing_common.geometry import norm, quaternion_from_euler

SOFT = 1.5  # m/s


def assert_holds(field):
    place = field.position
    field.hand_back()
    lowest = []
    assert field.run(2, until=lambda: lowest.append(field.position[2])).min() > 0
    assert field.phase == "hold"
    assert place[2] - min(lowest) < 0.25
    assert norm(field.position - place) < 0.2


def assert_lands(field, within=15):
    field.run(within, until=lambda: field.acting.thrust == 0)
    assert (field.acting.thrust, field.height) == (0, pytest.approx(0, abs=0.02))
    assert field.hardest_landing < SOFT
    assert field.run(0.7).max() == 0
    assert field.phase == "idle"


@pytest.mark.parametrize("thrust_scale", [0.8, 1.25])
def test_a_hand_back_after_a_take_off_by_hand_holds(sprint, thrust_scale):
    field = Field(sprint, thrust_scale=thrust_scale, vibration=2.0)
    field.run(0.3)
    field.take_over([0, 0, 2])
    field.run(3.5)
    assert_holds(field)


@pytest.mark.parametrize(("height", "pause", "then"), [(0.6, 3, 2.0), (0.6, 3, 0.6), (2, 15, 2)])
def test_a_hand_back_after_a_still_hover_holds(sprint, height, pause, then):
    field = Field(sprint).take_off()
    field.take_over([0, 0, height])
    field.run(pause)
    field.pilot_goal[2] = then
    field.run(3 * (then != height))
    assert_holds(field)


@pytest.mark.parametrize(("height_error", "most_time"), [(0.0, 0.0), (-0.5, 0.0), (0.5, 1.0)])
def test_a_hand_back_on_the_floor_leaves_the_motors_off(sprint, height_error, most_time):
    """Where drift hides the floor, the thrust is lowered to find it, and never lifts."""
    field = Field(sprint).take_off()
    field.take_over([0, 0, -1])
    field.odometry_error[2] = height_error
    field.run(4, until=lambda: field.height == 0)
    field.pilot_goal = None
    field.run(0.6)
    field.hand_back()
    assert (field.run(2) > 0).sum() <= 100 * most_time
    assert (field.phase, field.height) == ("idle", 0)


def test_a_cut_under_the_pilot_neither_ends_the_takeover_nor_is_forgotten(sprint):
    field = Field(sprint).take_off()
    field.take_over([0, 0, 1.5])
    field.stack.cut_motors(field.now)
    field.run(1)
    assert field.phase == "manual"
    assert field.stack.start(field.now)
    field.hand_back()
    assert field.run(0.5).max() == 0


@pytest.mark.parametrize("step", [-3600, -1, -0.3, -0.02, 0.3, 1.5, 31])
def test_a_step_of_the_clock_does_not_stop_the_motors(sprint, step):
    field = Field(sprint).take_off()
    field.run(0.8)
    field.clock_offset += step
    assert field.run(1.5).min() > 0
    assert field.phase == "race" or step > 0
    field.stack.land(field.now)
    assert_lands(field)


def test_the_guard_is_not_overruled_while_it_flies_on_frozen_odometry(sprint):
    field = Field(sprint).take_off()
    field.run(1.5)
    add, last = field.stack.add_odometry, field.stack.control.health.state
    field.stack.add_odometry = lambda state: add(
        type(last)(state.stamp, *list(vars(last).values())[1:5])
    )
    field.run(15, until=lambda: field.acting.thrust == 0)
    assert (field.height, field.hardest_landing < SOFT) == (pytest.approx(0, abs=0.02), True)


@pytest.mark.parametrize("lost", ["has_odometry", "has_imu"])
def test_a_landing_ends_with_either_sensor_alone(sprint, lost):
    field = Field(sprint, vibration=3.0, thrust_scale=1.2).take_off()
    field.run(2)
    setattr(field, lost, False)
    field.stack.land(field.now)
    assert_lands(field)


def test_fading_thrust_warns_and_then_lands(sprint):
    field = Field(sprint).take_off()
    field.stack.hold(field.now)
    warnings = []
    while field.phase == "hold" and field.thrust_scale > 0.5:
        field.thrust_scale -= 0.01
        field.run(0.4)
        warnings.append(field.stack.control.concern(field.now))
    assert "the thrust is fading" in warnings
    assert_lands(field)


def test_a_hold_does_not_go_on_for_ever(sprint, tmp_path):
    (tmp_path / "short.yaml").write_text("format: 1\nsafety: {stall_time: 3}\n")
    field = Field(sprint, settings=tmp_path / "short.yaml").take_off()
    field.stack.hold(field.now)
    field.run(2.8)
    assert "will soon end" in (field.stack.control.concern(field.now) or "")
    assert_lands(field)


def test_a_path_through_the_geofence_is_stopped_inside_it(sprint, tmp_path):
    (tmp_path / "tight.yaml").write_text("format: 1\nsafety: {fence_margin: 4}\n")
    field, ys = Field(sprint, settings=tmp_path / "tight.yaml").take_off(), []
    field.run(5, until=lambda: ys.append(field.position[1]))
    assert -4 < min(ys) < -2
    assert "geofence" in field.stack.status().reason
    assert_lands(field)


@pytest.mark.parametrize(
    ("position", "velocity"), [((0, 9, 2.5), (-14, 0, -4)), ((4, -8, 1.6), (0, 15, -3))]
)
def test_a_hand_back_in_a_fast_dive_stays_off_the_floor_and_inside_the_fence(
    sprint, position, velocity
):
    field, places = Field(sprint).take_off(), []
    field.take_over([0, 0, 2])
    field.position, field.velocity = np.array(position, float), np.array(velocity, float)
    field.run(0.02)
    field.hand_back()
    field.run(3.5, until=lambda: places.append(field.position))
    assert np.min(places, axis=0)[0] > -12
    assert np.min(places, axis=0)[2] > 0.2
    assert field.phase == "hold"


@pytest.mark.parametrize("tilt", [0.0, 1.2, 3.0])
def test_an_aircraft_that_is_caught_in_a_net_stops_its_motors(sprint, tilt):
    field = Field(sprint).take_off()
    field.run(1)
    field.is_in_net = True
    for share in np.linspace(0, 1, 20):
        field.orientation = quaternion_from_euler(roll=share * tilt)
        field.step()
    field.run(2.5)
    assert field.run(1).max() == 0
    assert field.phase == "idle"


def test_a_hand_back_in_a_net_gives_no_thrust(sprint):
    field = Field(sprint).take_off()
    field.take_over([0, -9, 2])
    field.run(1.5)
    field.is_in_net, field.pilot_goal = True, None
    field.run(1)
    field.hand_back()
    assert field.run(2).max() == 0


def test_a_mixer_that_adds_thrust_while_the_attitude_rings_is_not_taken_for_the_ground(sprint):
    field = Field(sprint).take_off()
    field.take_over([0, 0, 2])
    field.run(3)
    field.hand_back()
    drive, wanted = field.drive, []

    def ringing(command):
        wanted.append(command.thrust)
        field.rates = np.array([4 * np.cos(20 * field.time), 0, 0])
        return replace(command, thrust=max(command.thrust, 9.81 * field.vehicle.mass))

    field.drive = ringing
    field.run(1.2)
    field.drive = drive
    assert min(*wanted, *field.run(1.5)) > 0
    assert field.height > 1


def test_a_graze_in_the_air_ends_in_a_landing_and_not_in_a_fall(sprint):
    field = Field(sprint).take_off()
    field.run(2)
    add = field.stack.add_imu
    field.stack.add_imu = lambda imu: add(type(imu)(imu.stamp, imu.rates_body, np.full(3, 90.0)))
    field.run(0.02)
    field.stack.add_imu = add
    field.run(0.1)
    assert field.stack.status().reason == "the vehicle hit something"
    assert_lands(field)


@pytest.mark.parametrize("signs", [(1, -1, -1), (1, 1, 1 / 9.81)])
def test_an_imu_that_does_not_read_gravity_upwards_is_refused(sprint, signs):
    field = Field(sprint)
    field.imu_signs = np.array(signs)
    field.run(1)
    assert "gravity" in (field.stack.start(field.now) or "")
