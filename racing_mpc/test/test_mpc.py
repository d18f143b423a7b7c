"""The MPC's model, bounds and solver."""

import math
import os
import subprocess
import sys
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from racing_common.geometry import GRAVITY, UP, rotation_matrix, yaw_rotation
from racing_common.mission import load_settings, load_vehicle
from racing_common.signals import Command, State
from racing_mpc.control import model
from racing_mpc.control.fallback import input_bounds
from racing_mpc.control.mpc import Mpc
from racing_mpc.control.prediction import Predictor
from racing_mpc.control.rate_loop import RateLoop
from racing_mpc.follower import Follower
from racing_mpc.paths import hover

VEHICLE, SETTINGS = load_vehicle(), load_settings().mpc


def random_state(rng):
    quaternion = rng.normal(size=4)
    position, velocity, rates = rng.normal(0, 3, (3, 3))
    return State(0.0, position, quaternion / np.linalg.norm(quaternion), velocity, rates)


def answer(mpc, state, goal=UP, yaw=0.0, ticks=1):
    still = hover(goal, yaw)
    mpc.reset(state)
    for _ in range(ticks):
        mpc.prepare(Follower(still, 0.0).ahead(mpc.stage_times))
        command = mpc.solve(state)
    return command


@pytest.fixture(scope="module")
def mpc():
    return Mpc(VEHICLE, SETTINGS)


@pytest.mark.parametrize("seed", range(8))
def test_the_model_agrees_with_an_independent_integration(seed):
    rng = np.random.default_rng(seed)
    state, thrust, wanted = random_state(rng), rng.uniform(2, 30), rng.normal(0, 4, 3)

    def with_matrices(_, y):
        velocity, rates, rotation = y[3:6], y[6:9], y[9:].reshape(3, 3)
        in_plane = (velocity @ rotation) * (1, 1, 0)
        force = thrust * UP - VEHICLE.drag * math.sqrt(thrust / GRAVITY) * in_plane
        turning = rotation @ np.cross(np.eye(3), rates)
        lagging = (wanted - rates) / VEHICLE.rate_time_constants
        return [*velocity, *(rotation @ force - GRAVITY * UP), *lagging, *turning.ravel()]

    x = ca.SX.sym("x", model.STATE_SIZE)
    slope = model.dynamics(x, ca.DM([thrust, *wanted]), ca.DM(model.vehicle_parameters(VEHICLE)))
    ours = ca.Function("ours", [x], [slope])
    rotation = Rotation.from_quat(np.roll(state.orientation, -1)).as_matrix()
    start = [*state.position, *state.velocity, *state.rates_body, *rotation.ravel()]
    expected = solve_ivp(with_matrices, (0, 0.3), start, rtol=1e-8).y[:, -1]
    begun = model.state_vector(state)
    end = solve_ivp(lambda _, y: ours(y).full()[:, 0], (0, 0.3), begun, rtol=1e-8).y[:, -1]
    parts = [end[model.POSITION], end[model.VELOCITY], end[model.RATES]]
    parts.append(rotation_matrix(end[model.ORIENTATION]).ravel())
    assert np.concatenate(parts) == pytest.approx(expected, abs=1e-4)


def test_hovering_takes_the_weight_and_no_rates(rig):
    level_view = replace(VEHICLE.camera.mount, tilt_deg=0)
    vehicle = replace(VEHICLE, camera=replace(VEHICLE.camera, mount=level_view))
    command = answer(Mpc(vehicle, SETTINGS), rig.state(0.0, UP), ticks=3)
    assert command == pytest.approx([GRAVITY, 0, 0, 0], abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_the_solver_itself_keeps_to_the_bounds(mpc, seed):
    assert answer(mpc, random_state(np.random.default_rng(seed)), ticks=2) is not None
    lower, upper = input_bounds(VEHICLE, SETTINGS)
    inputs = np.array([mpc._solver.get(stage, "u") for stage in range(SETTINGS.steps)])
    slack = np.minimum(inputs - lower, upper - inputs)
    assert -1e-4 < slack.min() < 1e-2  # some bound is reached, and none is broken


@pytest.mark.parametrize("yaw", [1.0, math.pi, -2.0])
def test_turning_the_world_changes_no_command(mpc, rig, yaw):
    def command(angle):
        turn = yaw_rotation(angle)
        state = rig.state(0.0, turn @ (0.3, -0.2, 0.9), turn @ (1, 0.5, 0), angle + 0.2)
        return answer(mpc, state, yaw=angle, ticks=3)

    assert command(yaw) == pytest.approx(command(0.0), abs=1e-4)


def test_negated_quaternions_and_three_full_turns_change_no_command(mpc, rig):
    def commands(flips):
        mpc.reset(rig.state(0.0, UP))
        for tick, yaw in enumerate(np.linspace(0, 6 * math.pi, 300)):
            state = rig.state(0.0, UP, yaw=yaw)
            state = replace(state, orientation=state.orientation * (-1) ** (tick * flips))
            still = hover(UP, yaw + 0.3)
            mpc.prepare(Follower(still, 0.0).ahead(mpc.stage_times))
            yield mpc.solve(state)

    plain = np.array(list(commands(False)))
    assert np.array(list(commands(True))) == pytest.approx(plain, abs=1e-6)
    assert (plain[:, 3] > 0).all()  # never the long way round


def test_two_solvers_keep_their_own_horizons(mpc, rig):
    other = Mpc(VEHICLE, replace(SETTINGS, steps=8, step=0.02))
    state = rig.state(0.0, UP, (5, 0, 0))
    for solver, steps, step in ((other, 8, 0.02), (mpc, SETTINGS.steps, SETTINGS.step)):
        answer(solver, state, ticks=2)
        assert len(solver.horizon()) == steps + 1
        assert solver.horizon()[1] - UP == pytest.approx([5 * step, 0, 0], abs=0.03)


def test_it_starts_in_a_clean_shell_with_nowhere_to_write(tmp_path):
    (tmp_path / "file").touch()  # under which not even root can make a folder
    script = (
        "from racing_common.mission import *; from racing_mpc.control.mpc import Mpc;"
        "print(len(Mpc(load_vehicle(), load_settings().mpc).horizon()))"
    )
    environment = {
        "PATH": "/usr/bin:/bin",
        "HOME": str(tmp_path / "file"),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    result = subprocess.run(
        [sys.executable, "-c", script],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert result.stdout.split() == [str(SETTINGS.steps + 1)], result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize("scale", [0.8, 1.25])
def test_the_observer_finds_the_thrust_scale(rig, scale):
    predictor = Predictor(VEHICLE, SETTINGS.observer_bandwidth)
    for stamp in np.arange(400) / 100:
        predictor.sent(stamp, np.array([GRAVITY / scale, 0, 0, 0]))
        predictor.learn(rig.state(stamp, UP))
    assert predictor.thrust_scale == pytest.approx(scale, abs=0.01)


@pytest.mark.parametrize("seed", range(20))
def test_the_mixer_stays_in_range_and_keeps_the_direction_of_roll_and_pitch(seed):
    rng = np.random.default_rng(seed)
    command = Command(0.0, rng.uniform(0.5, 24), rng.normal(0, 5, 3))
    speeds = RateLoop(VEHICLE).rotor_speeds(command, np.zeros(3))
    assert ((speeds > 0) & (speeds <= VEHICLE.rotors.max_speed + 1e-9)).all()
    front, left, back, right = speeds**2
    roll, pitch, _ = command.rates_body
    assert math.atan2(left - right, back - front) == pytest.approx(math.atan2(roll, pitch))


def test_a_qp_that_stops_far_from_its_solution_is_a_failure(mpc):
    verdicts = []
    for seed in range(30):
        state = random_state(np.random.default_rng(seed))
        state = replace(state, position=30 * state.position, velocity=10 * state.velocity)
        command, solver = answer(mpc, state), mpc._solver
        if solver.get_stats("statistics")[1, -1] == 2:  # the iteration limit
            verdicts.append((solver.get_residuals()[3], command is None))
    assert any(gap > 10 for gap, _ in verdicts)
    assert all(has_failed for gap, has_failed in verdicts if gap > 10)
    assert not any(has_failed for gap, has_failed in verdicts if gap < 0.1)
