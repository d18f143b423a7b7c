"""Conditions: how they are drawn and read, and that the simulator obeys them."""

import math
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pytest

from racing_common.anchor import Anchor
from racing_common.errors import InputError
from racing_common.formats.document import parse_document
from racing_common.geometry import GRAVITY, UP, quaternion_from_euler
from racing_common.mission import load_vehicle
from racing_common.signals import Command, Imu, State
from racing_common.track import Gate, Track
from racing_common.vehicle import Air, Uncalibrated
from racing_mpc.control.rate_loop import RateLoop
from racing_sim.aerodynamics import Aerodynamics, nominal_inflow_loss
from racing_sim.conditions import Conditions
from racing_sim.effects import Effects, true_vehicle
from racing_sim.physics import STEP, Quadrotor
from racing_sim.realism import EFFECTS, IDEAL, REALISTIC, Realism, parse_realism
from racing_sim.scenario import make_scenario
from racing_sim.sensors import DriftingOdometry, NoisyImu
from racing_sim.simulator import Simulator

HUMMINGBIRD, RACER = load_vehicle(), load_vehicle("racer")
FIELD = Track("field", False, np.zeros(3), 0.0, (1.5, 1.5), (Gate(np.full(3, 9e3), 0, (2, 2)),))


def parse(text):
    return parse_realism(parse_document(text, "my.yaml"))


def test_ideal_conditions_have_no_effects():
    assert IDEAL.draw(RACER, 3) == Effects() == make_scenario({"seed": 3}).conditions.effects


@pytest.mark.parametrize("name", EFFECTS)
def test_an_effect_alone_is_at_the_end_of_what_seeds_draw(name):
    drawn = np.abs([getattr(REALISTIC.draw(RACER, seed), name) for seed in range(25)])
    end, twice = (Realism.alone(name, times).draw(RACER, 1) for times in (1, 2))
    assert replace(end, **{name: getattr(Effects(), name)}) == Effects()
    assert 0.7 < drawn.max() / np.abs(getattr(end, name)).max() <= 1
    np.testing.assert_allclose(getattr(twice, name), np.multiply(2, getattr(end, name)))


def test_inflow_loss_follows_the_rotors():
    assert nominal_inflow_loss(RACER) == pytest.approx(0.021, abs=1e-3)
    assert nominal_inflow_loss(HUMMINGBIRD) == pytest.approx(0.05, abs=1e-3)
    assert REALISTIC.draw(replace(RACER, name="hummingbird"), 1) == REALISTIC.draw(RACER, 1)


def test_a_file_fixes_or_scales_effects_and_leaves_the_other_draws_alone():
    drawn = REALISTIC.draw(RACER, 5)
    effects = parse("wind: 2\nmass: {scale: 0.5}\nmount_deg: [1, 0, 0]\nexposure: {end: 2}")
    changes = {"wind": 2, "mass": drawn.mass / 2, "mount_deg": (1, 0, 0), "exposure": 0.01}
    assert effects.draw(RACER, 5) == replace(drawn, **changes)
    assert parse("others: {scale: 0}\nwind: 2").draw(RACER, 5) == Effects(wind=2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("wnd: 2", "did you mean 'wind'"),
        ("mass: 10", "from -0.5 to 1"),
        ("wind: {scale: 1, end: 1}", "either 'scale' or 'end'"),
        ("others: 0", "either 'scale' or 'end'"),
        ("body_drag: 0.01", "expected a list"),
    ],
)
def test_a_bad_conditions_file_is_refused(text, cause):
    with pytest.raises(InputError, match=f"my.yaml, line 1: .*{cause}"):
        parse(text)


def test_a_damaged_conditions_file_is_refused_or_gives_a_possible_aircraft():
    text = "others: {scale: 2.5}\nmass: -0.1\nmount_deg: [1, 0, 2]\nrate_lag: {end: 2}\n"
    rng, accepted = np.random.default_rng(0), 0
    for seed in range(300):
        letters = list(text)
        letters[rng.integers(len(text))] = rng.choice([*"019-.e,:{}[] \n#", ""])
        with suppress(InputError):
            truth = true_vehicle(RACER, parse("".join(letters)).draw(RACER, seed))
            assert min(truth.mass, truth.rotors.spin_up_time, *truth.inertia) > 0
            assert truth.rotors.drag_coefficient >= 0
            accepted += 1
    assert 20 < accepted < 200


def test_the_median_racer_has_the_published_thrust():
    effects = Effects(inflow_loss=nominal_inflow_loss(RACER), edgewise_gain=0.019)
    air, rng = Aerodynamics(RACER, effects), np.random.default_rng(0)
    for speed, u, h in rng.uniform((800, -5, 0), (3100, 25, 30), (20, 3)):
        t, static = 0.0486 * speed, 1.55e-6 * 4 * speed**2
        published = static * (1 - 3.145 * math.atan(u / t) + 7.245 * math.atan(h**2 / t**2))
        change = air.force_body([speed] * 4, np.array([0, h, u]))[2] / RACER.mass
        assert static + change == pytest.approx(published, abs=0.03)


def climb(vehicle, effects, seconds):
    quadrotor = Quadrotor(true_vehicle(vehicle, effects), FIELD, effects)
    for _ in range(round(seconds / STEP)):
        quadrotor.step(np.full(4, vehicle.rotors.max_speed))
    return quadrotor


def test_inflow_loss_limits_the_climb_rate():
    hover_share = HUMMINGBIRD.mass * GRAVITY / HUMMINGBIRD.max_thrust
    rate = climb(HUMMINGBIRD, Effects(inflow_loss=0.05), 4).state.velocity[2]
    assert rate == pytest.approx((1 - hover_share) / 0.05, rel=0.03)


def test_the_battery_and_the_mass_cost_their_share_of_acceleration():
    imu = climb(RACER, Effects(battery_sag=0.15, mass=0.1), 13).exact_imu()
    force = imu.specific_force_body[2]
    assert force == pytest.approx(RACER.max_thrust / RACER.mass * 0.85 / 1.1, rel=1e-3)


@pytest.mark.parametrize("error", [-0.3, 0.3])
def test_the_rate_loop_has_the_true_time_constant(error):
    vehicle = replace(RACER, rate_time_constants=(0.1, 0.1, 0.1))
    quadrotor = Quadrotor(true_vehicle(vehicle, Effects(rate_lag=error)), FIELD)
    loop, lag = RateLoop(vehicle), 0.0
    for step in range(200):
        command = Command(0.0, 25.0, np.array([float(step >= 80), 0, 0]))
        lag += (command.rates_body[0] - quadrotor.state.rates_body[0]) * STEP
        quadrotor.step(loop.rotor_speeds(command, quadrotor.state.rates_body))
    assert lag == pytest.approx(0.1 * (1 + error), rel=0.05)


def test_odometry_has_its_errors_of_scale_and_tilt():
    effects = Effects(odometry_scale=0.03, odometry_tilt_deg=0.6)
    odometry = DriftingOdometry(0, Anchor(0.0, np.zeros(3)), np.random.default_rng(0), effects)
    velocity, level = np.array([5.0, 0, 0]), quaternion_from_euler()
    states = [
        odometry.measure(State(t, velocity * t, level, velocity, np.zeros(3))) for t in range(500)
    ]
    assert states[-1].position[0] == pytest.approx(1.03 * 5 * 499, abs=0.02)
    assert np.mean([state.velocity[0] for state in states]) == pytest.approx(5.15, abs=0.01)
    tilts = np.degrees([math.acos(state.rotation[2, 2]) for state in states])
    assert np.sqrt(np.mean(tilts**2)) == pytest.approx(0.6, rel=0.2)


def test_the_imu_vibrates_with_the_rotors_and_clips():
    imu = NoisyImu(STEP, np.random.default_rng(0), Effects(imu_vibration=1))
    for speed, sigma in ((0, 0.057), (1, 2), (2, 4)):
        readings = [imu.measure(Imu(0, UP, UP), speed).specific_force_body[0] for _ in range(500)]
        assert np.std(readings) == pytest.approx(sigma, rel=0.1)
    assert imu.measure(Imu(0, UP, UP * 500)).specific_force_body[2] == 16 * GRAVITY


def test_frames_are_stamped_early_and_some_are_dropped():
    effects = Effects(time_offset=0.02, stamp_jitter=0.002, dropped_frames=0.2)
    offsets = []
    with closing(Simulator(FIELD, HUMMINGBIRD, Conditions(effects=effects), 0)) as simulator:
        for _ in range(2000):
            simulator.step(np.zeros(4))
            if simulator.is_frame_due():
                offsets.append(simulator.truth.stamp - simulator.frame_stamp)
    assert len(offsets) == pytest.approx(240, abs=20)
    assert (np.mean(offsets), np.std(offsets)) == pytest.approx((0.02, 0.002), abs=4e-4)


def test_a_calibrated_file_flies_the_aircraft_that_it_was_calibrated_on():
    effects = REALISTIC.draw(RACER, 7)
    truth = true_vehicle(RACER, effects)
    before = Uncalibrated(
        RACER.camera.mount, RACER.drag, RACER.rate_time_constants, RACER.command_delay
    )
    measured = ("camera", "drag", "command_delay", "odometry_scale")
    corrections = {name: getattr(truth, name) for name in measured}
    calibrated = replace(RACER, air=Air(0.9, 0.02), uncalibrated=before, **corrections)
    assert true_vehicle(calibrated, REALISTIC.draw(calibrated, 7)) == truth
