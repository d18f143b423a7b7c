"""The model of the air, the filters that learn it, and the governor that plans with it."""

import math
from collections import deque
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from racing_common.geometry import GRAVITY, UP
from racing_common.mission import load_vehicle
from racing_common.signals import State
from racing_common.speed_limit import SpeedLimit
from racing_mpc import aerodynamics
from racing_mpc.control.commands import CommandHistory
from racing_mpc.control.governor import Governor
from racing_mpc.control.prediction import Predictor
from racing_mpc.control.tracking import Tracking
from racing_mpc.follower import Follower
from racing_mpc.paths import TimedPolyline, heading_point

VEHICLE = load_vehicle()
FULL = VEHICLE.max_thrust / VEHICLE.mass
STEP = 0.0025


class Plant:
    """Its inflow loss is a share of the thrust, which is not the law that the flight code has."""

    def __init__(self, scale=1.0, loss=0.0, drag=0.0, delay=0.015, lag=0.035):
        self.scale, self.loss, self.drag, self.lag = scale, loss, drag, lag
        self.link = deque([np.array([GRAVITY / scale, 0, 0, 0])] * round(delay / STEP))
        self.now, self.attitude = 0.0, Rotation.identity()
        self.position, self.velocity, self.rates = 3 * UP, np.zeros(3), np.zeros(3)

    def force_body(self, thrust, airspeed):
        lift = self.scale * thrust * (1 - self.loss * airspeed[2])
        rotor_drag = 0.2 * math.sqrt(thrust / GRAVITY) * airspeed * (1, 1, 0)
        return lift * UP - rotor_drag - self.drag * np.linalg.norm(airspeed) * airspeed

    @property
    def state(self):
        orientation = np.roll(self.attitude.as_quat(), 1)
        return State(self.now, self.position, orientation, self.velocity, self.rates)

    def tick(self, command):
        for _ in range(4):
            self.link.append(command)
            thrust, *rates = self.link.popleft()
            self.rates = self.rates + (rates - self.rates) * (1 - math.exp(-STEP / self.lag))
            rotation = self.attitude.as_matrix()
            force = rotation @ self.force_body(thrust, self.velocity @ rotation)
            self.attitude = self.attitude * Rotation.from_rotvec(self.rates * STEP)
            self.velocity = self.velocity + (force - GRAVITY * UP) * STEP
            self.position, self.now = self.position + self.velocity * STEP, self.now + STEP


def fly(rig, plant, corners, speed, acceleration):
    """Tracks straight lines at a height of 3 m; returns the controller and the true states."""
    tracking = Tracking(rig.mission())
    line = TimedPolyline(np.array([[x, y, 3.0] for x, y in corners]), speed, acceleration, 0, 0.3)
    path, states = Follower(line.reference(0.0, heading_point(10 * UP, 0.0)), 0.0), []
    while plant.now < line.duration:
        states.append(plant.state)
        predicted = tracking.predict(plant.state, plant.now)
        path.advance(predicted.stamp, predicted.position)
        command = tracking.command(plant.now, predicted, path, np.zeros(3))
        tracking.prepare(plant.now, plant.state, path, True)
        plant.tick(command)
    return tracking._predictor, states


@pytest.mark.parametrize("seed", range(10))
def test_the_required_thrust_gives_the_acceleration(seed):
    rng = np.random.default_rng(seed)
    drag = rng.uniform(0, 0.015)
    air = np.array([*rng.uniform([0.8, 0, 0, 0.1], [1.1, 1, 0.02, 0.3]), drag, drag, drag / 2])
    acceleration, airspeed = rng.normal(0, [8, 8, 2]), rng.normal(0, [7, 7, 2])
    thrust, tilted, _ = aerodynamics.required_thrust(ca.DM(acceleration), ca.DM(airspeed), air)
    axis = tilted.full()[:, 0] / np.linalg.norm(tilted.full())
    across = np.cross(axis, [1, 0, 0]) / np.linalg.norm(np.cross(axis, [1, 0, 0]))
    rotation = np.column_stack([across, np.cross(axis, across), axis])
    terms = aerodynamics.regressors(thrust.full()[0], (airspeed @ rotation)[None])[0]
    assert rotation @ terms @ air - GRAVITY * UP == pytest.approx(acceleration, abs=0.25)


def test_the_mean_command_weighs_each_by_its_time():
    history = CommandHistory()
    for now, thrust in ((0.0, 1.0), (0.01, 2.0), (0.02, 6.0)):
        history.add(now, np.array([thrust, 0, 0, 0]))
    assert history.mean(0.005, 0.025)[0] == pytest.approx((1 + 2 * 2 + 6) / 4)
    assert history.mean(-1.0, -0.5)[0] == 1
    assert history.mean(1.0, 2.0)[0] == 6


@pytest.mark.parametrize(("delay", "lag"), [(0.005, 0.03), (0.035, 0.045)])
def test_forces_and_delay_are_learnt_from_a_file_that_has_none(rig, delay, lag):
    plant = Plant(scale=0.88, loss=0.03, drag=0.012, delay=delay, lag=lag)
    predictor, _ = fly(rig, plant, [(0, 0), (20, 0), (20, 20), (0, 5), (15, -5)], 12, 9)
    # A few turns show the sum of delay and lag well, and its split less well.
    response = predictor.response
    assert response.delay + response.lags[0] == pytest.approx(delay + lag, abs=0.003)
    assert response.delay == pytest.approx(delay, abs=0.008)
    thrust, airspeed = 0.7 * FULL, np.array([9.0, 0, 6])
    learnt = aerodynamics.regressors(np.array([thrust]), airspeed[None])[0] @ predictor.forces.air
    assert np.linalg.norm(learnt - plant.force_body(thrust, airspeed)) < 1.0  # the file's: 7


def test_running_out_of_thrust_costs_speed_and_not_height(rig):
    _, states = fly(rig, Plant(scale=0.8, loss=0.05, drag=0.02), [(0, 0), (90, 0)], 25, 18)
    assert 8 < max(state.velocity[0] for state in states) < 18
    assert min(state.position[2] for state in states) > 2.6


def test_odometry_that_slips_sideways_is_no_tracking_error(rig):
    class Slipping(Plant):
        @property
        def state(self):
            slip = np.array([0, 0.04 * self.position[0], 0])
            return replace(super().state, position=self.position + slip)

    predictor, states = fly(rig, Slipping(), [(0, 0), (110, 0)], 18, 9)
    late = next(state for state in states if state.position[0] > 80)
    slip = 0.04 * late.velocity[0]
    assert late.position[1] == pytest.approx(
        predictor.slip.plan_age * slip, abs=0.04
    )  # where the gates slip to
    assert predictor.slip.velocity(late)[1] == pytest.approx(slip, rel=0.1)


def governed(rig, errors, thrust=21.0):
    """The envelope after flying each leg of a three-gate track for 1 s at an error."""
    mission = rig.mission(rig.gate(9, 0), rig.gate(18, 0), rig.gate(27, 0))
    mission = replace(mission, track=replace(mission.track, closed=True))
    governor, target = Governor(mission, Predictor(VEHICLE, 3.0)), np.zeros(15)
    target[3] = 10.0
    for tick in range(100 * len(errors)):
        state = rig.state(tick / 100, (0.5, errors[tick // 100], 0))  # lag is no error
        governor.update(state, target, thrust, (tick + 1) // 100)
    return governor.envelope(len(errors), rig.gate_map(mission, 0, len(errors)), SpeedLimit())


def test_effort_is_earned_by_good_tracking_and_lost_by_bad(rig):
    good, bad = governed(rig, [0.03] * 6), governed(rig, [0.3] * 6)
    assert (good.efforts.min(), good.margin, good.limited_by) == (1, 0, "thrust")
    assert bad.efforts.max() < 0.4
    assert (bad.margin > 0.2, bad.limited_by) == (True, "tracking error")
    assert good.thrust_share > 0.9 > 0.4 > bad.thrust_share


def test_a_bad_leg_is_remembered_and_saturation_is_named(rig):
    efforts = governed(rig, [0.03, 0.25, 0.03] * 2).efforts
    assert efforts[1] < 0.9 * min(efforts[0], efforts[2])
    saturated = governed(rig, [0.03] * 3, thrust=FULL)
    assert (saturated.efforts.max() < 0.6, saturated.limited_by) == (True, "thrust reserve")


@pytest.mark.parametrize(
    ("distance", "cap", "reason"),
    [(5, 35, "the first lap"), (90, 35, "thrust"), (90, 4, "the speed cap")],
)
def test_limited_by_names_the_limit_that_holds_where_the_vehicle_is(rig, distance, cap, reason):
    mission = rig.mission(rig.gate(distance, 0), speed=cap)
    governor, target = Governor(mission, Predictor(VEHICLE, 3.0)), np.zeros(15)
    target[3] = min(9.0, cap / 2)  # below a low cap, as in a turn
    for tick in range(400):
        governor.update(rig.state(tick / 100), target, 25.0, 0)
    assert governor.envelope(4, rig.gate_map(mission, 4), SpeedLimit()).limited_by == reason
