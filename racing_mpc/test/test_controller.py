"""The supervisor and the guard, fed by hand. racing_bench's tests fly them."""

import math
from dataclasses import replace

import numpy as np
import pytest

from racing_common.advice import OdometryAdvice
from racing_common.geometry import UP, quaternion_from_euler
from racing_common.link_status import Battery
from racing_common.signals import Command, Phase
from racing_mpc.control.fallback import input_bounds
from racing_mpc.paths import TimedPolyline, heading_point
from racing_mpc.safety.battery_watch import BatteryWatch
from racing_mpc.safety.controller import ControlLoop
from racing_mpc.safety.guard import Guard


class Desk:
    """A controller whose vehicle is wherever the test says."""

    def __init__(self, rig, position=(0, 0, 0), now=0.0):
        self.rig, self.mission, self.now = rig, rig.mission(), now
        self.controller = ControlLoop(self.mission)
        self.supervisor = self.controller.supervisor
        self.position = np.array(position, float)
        self.tick()

    def tick(self, count=1, odometry=True, images=True, **changes):
        health = self.controller.health
        for _ in range(count):
            self.now = round(self.now + 0.01, 2)
            if odometry:
                state = replace(self.rig.state(self.now, self.position), **changes)
                self.controller.add_odometry(state)
            if images:
                health.add_gate_map(self.rig.gate_map(self.mission, self.now))
            stay = TimedPolyline(np.array([self.position] * 2), 1.0, 1.0)
            health.add_reference(stay.reference(self.now, heading_point(self.position, 0.0)))
            health.add_output_report(self.now, "")
            command = self.controller.tick(self.now)
            self.controller.prepare()
            assert command is None or math.isfinite(command.thrust + command.rates_body.sum())
        return command

    def racing(self):
        assert self.supervisor.start(self.now) is None
        while self.supervisor.phase is Phase.TAKEOFF:
            self.position = self.supervisor.follower.here()[:3]
            self.tick()
        assert self.supervisor.phase is Phase.RACE
        return self


def test_it_counts_as_airborne_when_the_odometry_has_drifted_below_the_floor(rig):
    desk = Desk(rig).racing()
    assert desk.supervisor.is_airborne(rig.state(desk.now, (9, 0, -1), (15, 0, 0)))
    hovering = rig.state(desk.now, (9, 0, -1))
    assert not desk.supervisor.is_airborne(hovering)
    drifted = replace(rig.gate_map(desk.mission, desk.now), start_pose=np.array([0, 0, -2.0, 0]))
    desk.controller.health.add_gate_map(drifted)
    assert desk.supervisor.is_airborne(hovering)


@pytest.mark.parametrize(("fault", "speeds"), [("", (0.6, 0.6, 0.6)), ("lost", (1.2, 0.6, 2.0))])
def test_on_failing_odometry_it_sinks_faster_when_high_or_overdue(rig, fault, speeds):
    desk = Desk(rig).racing()
    desk.controller.health.add_odometry_advice(OdometryAdvice(fault=fault))
    desk.supervisor._descend(desk.now, rig.state(desk.now, (0, 0, 5)))
    path = desk.supervisor.follower.reference
    sinking = np.interp([-3, -0.5, 3], -path.positions[:, 2], -path.velocities[:, 2])
    assert sinking == pytest.approx(speeds, abs=0.12)


def test_nothing_spins_until_the_operator_asks(rig):
    desk = Desk(rig)
    assert desk.tick(100) is None
    assert desk.supervisor.start(desk.now) is None
    assert desk.tick().thrust > 0


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ({"odometry": False}, "no odometry"),
        ({"images": False}, "no gate map"),
        ({"velocity": np.array([1.0, 0, 0])}, "is moving"),
        ({"orientation": quaternion_from_euler(roll=math.pi)}, "not level"),
        ({"orientation": np.zeros(4)}, "no odometry"),
        ({"position": np.array([0.0, 50, 0])}, "geofence"),
    ],
)
def test_the_pre_flight_check_refuses_and_says_why(rig, trouble, words):
    desk = Desk(rig)
    desk.tick(100, **trouble)
    assert words in desk.supervisor.start(desk.now)
    assert desk.tick() is None


@pytest.mark.parametrize("where", ["odometry", "reference", "solver"])
def test_one_nan_gives_a_finite_command_and_recovery_within_five_ticks(rig, where):
    desk = Desk(rig).racing()
    usual = desk.tick(50)
    if where == "reference":
        reference = desk.controller.health.reference
        broken = replace(reference, positions=reference.positions * np.nan)
        desk.controller.health.add_reference(broken)
        assert desk.controller.health.reference is reference
    elif where == "solver":
        mpc = desk.controller.tracking.mpc
        mpc.prepare(np.full((len(mpc.stage_times), 15), np.nan))
    assert desk.tick(**{"velocity": np.full(3, np.nan)} if where == "odometry" else {}).thrust > 0
    assert desk.controller.tracking.failures == (where == "solver")
    assert desk.tick(5).thrust == pytest.approx(usual.thrust, rel=0.05)
    assert (desk.supervisor.phase, desk.controller.tracking.failures) == (Phase.RACE, 0)


def test_slow_odometry_warns_and_none_hands_over_to_the_guard(rig):
    desk = Desk(rig).racing()
    assert desk.controller.concern(desk.now) is None
    for _ in range(5):
        assert desk.tick(9, odometry=False).thrust > 0
        assert "odometry is slow" in desk.controller.concern(desk.now)
        desk.tick()
    assert desk.tick(25, odometry=False) is None
    assert desk.supervisor.phase is Phase.FAILSAFE


def test_commands_keep_streaming_while_perception_stalls(rig):
    desk = Desk(rig).racing()
    assert all(desk.tick(images=False).thrust > 0 for _ in range(200))
    assert desk.supervisor.phase is Phase.HOLD
    desk.tick(5)
    assert desk.supervisor.phase is Phase.RACE
    assert desk.controller.status().envelope.speed_limit == 3  # it may stand just before a frame
    desk.tick(120)
    assert desk.controller.status().envelope.speed_limit == math.inf


def test_the_geofence_lands_the_vehicle(rig):
    desk = Desk(rig).racing()
    while desk.supervisor.phase is Phase.RACE and desk.position[2] < 9:
        desk.position = desk.position + 0.03 * UP
        desk.tick()
    assert (desk.supervisor.phase, "geofence" in desk.supervisor.reason) == (Phase.LAND, True)


def test_the_guard_bounds_commands_and_ignores_those_that_are_not_finite(rig):
    mission = rig.mission()
    guard, (_, upper) = Guard(mission), input_bounds(mission.vehicle, mission.settings.mpc)
    guard.add_command(0.0, Command(0.0, 1e6, np.full(3, 1e6)))
    guard.add_command(0.0, Command(0.0, math.nan, np.zeros(3)))
    passed = guard.command(0.0)
    assert [passed.thrust / mission.vehicle.mass, *passed.rates_body] == pytest.approx(upper)


def test_neither_starting_up_nor_an_advised_speed_limit_is_a_warning(rig):
    desk = Desk(rig)
    desk.tick(100, odometry=False)
    assert desk.controller.concern(desk.now) is None
    assert "no odometry" in desk.controller.concern(desk.now + 21)
    desk.tick()
    desk.racing().controller.health.add_odometry_advice(OdometryAdvice(8.0, "no gate in view"))
    desk.tick(20)
    assert desk.controller.concern(desk.now) is None
    assert desk.controller.status().envelope.speed_limit == 8


@pytest.mark.parametrize(("last", "warning"), [(0.75, None), (0.68, "the thrust is fading")])
def test_an_early_overestimate_of_the_thrust_is_not_taken_for_fading(rig, last, warning):
    watch = BatteryWatch(rig.mission().vehicle)
    for now in np.arange(0, 40, 0.1):
        scale = np.interp(now, (0, 3, 4, 35), (1.0, 1.15, 0.95, last))
        watch.update(now, Battery.UNKNOWN, scale)
    assert (watch.warning, watch.fault) == (warning, None)


def test_near_the_floor_a_landing_does_not_chase_a_corrected_estimate(rig):
    desk = Desk(rig).racing()
    desk.supervisor.land(desk.now)
    while desk.position[2] > 0.6:
        desk.position = desk.supervisor.follower.here()[:3]
        desk.tick(velocity=desk.supervisor.follower.here()[3:6])
    for _ in range(20):
        desk.position = desk.position + np.array([0.04, 0, -0.006])
        desk.tick(velocity=-0.6 * UP)
    assert abs(desk.supervisor.follower.here()[0] - desk.position[0]) < 0.3
