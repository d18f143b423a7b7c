from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from gate_mapping.odometry import filter as states
from gate_mapping.odometry.corners import CornerModel
from gate_mapping.odometry.filter import ErrorStateFilter
from gate_mapping.odometry.smoothing import Smoother
from gate_mapping.states import laid_out
from racing_common.geometry import rotation_matrix
from racing_common.inertial.preintegration import Preintegrator
from racing_common.signals import Imu, State


def integrate(samples):
    imu = Preintegrator()
    for sample in samples:
        imu.add(sample)
    return imu


def exact_imu(flight, start, end):
    for stamp in np.arange(start, end, 0.005).tolist():
        before, state, after = (flight.truth(stamp + offset) for offset in (-0.005, 0, 0.005))
        force = (after.velocity - before.velocity) / 0.01 + [0, 0, 9.81]
        yield Imu(stamp, state.rates_body, force @ state.rotation)


def test_increments_between_any_two_stamps_follow_the_flight_despite_known_biases(make_flight):
    flight = make_flight()
    gyro_bias, force_bias = np.array([0.02, -0.03, 0.01]), np.array([0.3, 0.2, -0.4])
    imu = integrate(
        Imu(each.stamp, each.rates_body + gyro_bias, each.specific_force_body + force_bias)
        for each in exact_imu(flight, 4, 5.2)
    )
    for start, span in zip(flight.rng.uniform(4.2, 5, 20), flight.rng.uniform(-0.15, 0.15, 20)):
        belief = ErrorStateFilter(flight.truth(start), flight.mission.vehicle, 1)
        belief.mean[states.GYRO_BIAS.at], belief.mean[states.FORCE_BIAS.at] = gyro_bias, force_bias
        state = belief.extrapolate(start + span, imu.between(start, start + span))
        truth = flight.truth(start + span)
        assert state.position == pytest.approx(truth.position, abs=5e-4)
        assert state.velocity == pytest.approx(truth.velocity, abs=2e-3)
        assert state.rotation == pytest.approx(truth.rotation, abs=2e-4)


@pytest.mark.parametrize("rate", [40, 100, 200, 1000])
def test_vibration_is_measured_at_any_rate(rate):
    rng, sigmas = np.random.default_rng(rate), np.array([0.05, 0.05, 0.05, 1, 1, 3])
    rows = rng.normal(0, sigmas, (int(2.5 * rate), 6))
    imu = integrate(Imu(index / rate, row[:3], row[3:]) for index, row in enumerate(rows))
    expected = 2 * np.square([0.05, 1, 3]) / rate
    assert imu.between(0.4, 2.4).variances == pytest.approx(expected, rel=0.35)


def test_a_manoeuvre_is_no_noise_and_a_slow_link_has_no_gaps():
    stamps = np.cumsum([0.02, 0.03] * 30)
    imu = integrate(Imu(t, np.full(3, 3 * np.sin(8 * t)), np.array([0, 0, 9.8])) for t in stamps)
    assert np.sqrt(imu.between(0.4, 1.4).variances) == pytest.approx(0, abs=0.001)


def test_a_low_pass_filter_does_not_hide_vibration():
    rng, found = np.random.default_rng(0), []
    for _ in range(10):
        forces = lfilter([0.45**2], np.poly([0.55, 0.55]), rng.normal(0, 2, (300, 3)), axis=0)
        imu = integrate(Imu(index / 200, np.zeros(3), row) for index, row in enumerate(forces))
        found.append(imu.between(0.9, 1.4).variances[1:] / (2**2 * 0.5 / 200))
    assert np.mean(found, axis=0) == pytest.approx(0.7, abs=0.35)


@pytest.mark.parametrize("seed", range(4))
def test_the_corners_jacobian_is_the_derivative_in_any_order_of_corners(make_flight, seed):
    flight = make_flight(seed)
    state, camera = flight.truth(3.5 + seed), flight.mission.vehicle.camera
    gate = min(
        flight.gates,
        key=lambda each: np.linalg.norm(each.position - state.position - state.velocity),
    )
    gate = replace(gate, pitch=-0.3 * seed, roll=0.4 * seed)
    belief = ErrorStateFilter(state, flight.mission.vehicle, 1)
    belief.gates[0], belief.image_stamp = [*gate.position, gate.yaw], state.stamp
    sights = (gate.corners() - state.position) @ state.rotation - camera.mount.position
    rays = np.roll(sights, seed, axis=0)[:: (-1) ** seed] @ camera.mount.body_from_optical
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)

    def linearise(correction):
        mean, orientation = belief.corrected(correction)
        rotation = rotation_matrix(orientation)
        return CornerModel(camera)._linearise(belief, mean, rotation, rays, 0, gate)

    residual, jacobian = linearise(np.zeros(len(belief.mean)))
    slopes = [(residual - linearise(step)[0]) / 1e-6 for step in 1e-6 * np.eye(len(belief.mean))]
    assert residual == pytest.approx(0, abs=1e-9)
    assert jacobian == pytest.approx(np.transpose(slopes), abs=0.02)


def test_the_covariance_is_carried_as_errors_are(make_flight):
    flight = make_flight()
    increment = integrate(exact_imu(flight, 4, 4.2)).between(4.1, 4.15)
    increment.variances[:] = 0
    nominal = ErrorStateFilter(flight.truth(4.1), flight.mission.vehicle, 1)
    inertial = states.POSITION.through(states.FORCE_BIAS)
    error = laid_out(len(nominal.mean), {inertial: flight.rng.normal(0, 0.02, 15)})
    exact, wrong = nominal.copy(), nominal.copy()
    wrong.mean, wrong.orientation = nominal.corrected(error)
    wrong.rotation = rotation_matrix(wrong.orientation)
    nominal.covariance, exact.covariance = np.outer(error, error), 0 * exact.covariance
    for belief in (nominal, exact, wrong):
        belief.predict(4.15, increment)
    carried = wrong.mean - nominal.mean
    carried[states.ATTITUDE.at] = Rotation.from_matrix(
        wrong.rotation @ nominal.rotation.T
    ).as_rotvec()
    grown = nominal.covariance - exact.covariance
    assert grown == pytest.approx(np.outer(carried, carried), abs=1.5e-5)


def test_a_correction_of_the_position_can_be_held_back_while_the_velocity_s_fades_in():
    smoother, before = Smoother(), State(0.0, np.zeros(3), np.eye(4)[0], np.zeros(3), np.zeros(3))
    after = replace(before, position=np.ones(3), velocity=np.ones(3))
    smoother.absorb(before, after)
    for step in range(100):
        state = smoother.smooth(replace(after, stamp=step / 100), corrects_position=False)
    assert (state.position, state.velocity) == (
        pytest.approx([0] * 3),
        pytest.approx([1] * 3, abs=1e-3),
    )
