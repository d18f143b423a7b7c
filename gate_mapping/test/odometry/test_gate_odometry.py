import math
import re
from dataclasses import replace

import numpy as np
import pytest

from gate_mapping.camera_errors import (
    CAMERA_TURN,
    GATE_SCALE,
    TIME_OFFSET,
)
from gate_mapping.odometry import filter as states
from gate_mapping.odometry.advice import advise
from gate_mapping.odometry.estimator import GateOdometry
from gate_mapping.odometry.landmarks import MAX_GATES
from gate_mapping.odometry.mapper import JointMapper
from racing_common.geometry import norm, wrap_angle, yaw_of
from racing_common.signals import ControllerStatus, GateMeasurements, Imu, Phase
from racing_common.track import Gate, Side

ACCURACY = 0.15  # m RMS, relative to the nearest gate


def blind(images, start, end):
    return [
        (time, replace(image, gates=()) if start < image.stamp < end else image)
        for time, image in images
    ]


def test_errors_are_small_and_the_covariance_is_honest(make_flight):
    errors, squares = [], []
    for seed in range(3):
        flight = make_flight(seed, mount_error=(0.02, -0.02, 0.02), gate_scale=0.97 + 0.03 * seed)
        for index, state in enumerate(flight.run()):
            if index % 20 == 0 and state.stamp > 3:
                belief, landmarks = (
                    flight.odometry.estimate.belief,
                    flight.odometry.estimate.landmarks,
                )
                error, frame = flight.gate_error(belief.state)
                covariance = landmarks.covariances(belief)[frame, :3, :3]
                squares.append(error @ np.linalg.solve(covariance, error))
                errors.append(norm(flight.gate_error(state)[0]))
    assert math.sqrt(np.mean(np.square(errors))) < ACCURACY
    assert 0.5 < np.mean(squares) < 3  # it expects the errors of successive images to repeat


def test_it_learns_the_calibration_and_the_drag(make_flight):
    flight = make_flight(mount_error=(0.02, -0.03, 0.025), time_offset=-0.02, gate_scale=1.05)
    assert flight.rms_error() < ACCURACY
    mean = flight.odometry.estimate.belief.mean
    assert mean[CAMERA_TURN.at] == pytest.approx(flight.mount_error, abs=0.01)
    assert mean[TIME_OFFSET.at] == pytest.approx(-0.02, abs=0.005)
    assert mean[GATE_SCALE.at] == pytest.approx(0.05, abs=0.02)
    found = JointMapper(flight.mission, flight.odometry).calibration
    assert (found.time_offset, found.odometry_scale) == (mean[TIME_OFFSET.at], 1)
    assert mean[states.WIND.at] == pytest.approx([1.5, -1.0], abs=0.7)
    assert mean[states.ROTOR_DRAG.at] == pytest.approx(0.3, abs=0.06)


@pytest.mark.parametrize("delay", [0.02, 0.15])
def test_a_polled_imu_will_do_and_a_plain_camera_s_delay_is_found(make_flight, delay):
    flight = make_flight(time_offset=-delay)
    assert flight.rms_error(flight.polled_imu(), flight.images(delay=0.02)) < 1.5 * ACCURACY
    odometry = flight.odometry
    assert TIME_OFFSET.of(odometry.estimate.belief.mean) == pytest.approx(-delay, abs=0.005)
    assert odometry.imu_rate == pytest.approx(40, abs=1)
    advice = advise(odometry, is_idle=False, speed_cap=30)
    assert (advice.fault, advice.reason) == ("", "too few IMU samples for more speed")


def test_a_wrong_gyroscope_scale_is_allowed_for_and_named(make_flight):
    flight = make_flight()
    imu = [replace(each, rates_body=each.rates_body * 0.061 / 0.070) for each in flight.imu()]
    assert flight.rms_error(imu, since=6) < ACCURACY
    fault = advise(flight.odometry, is_idle=False, speed_cap=30).fault
    assert re.match("the gyroscope reads 1[234]% too low", fault)


def test_tilted_gates_a_stack_and_a_flag(make_flight):
    flight = make_flight()
    told, tilts = list(flight.mission.track.gates), {1: (0.5, 0.0), 2: (0.0, 0.7), 4: (-0.4, 0.3)}
    for index, (pitch, roll) in tilts.items():
        for gates in (told, flight.gates):
            gates[index] = replace(gates[index], pitch=pitch, roll=roll)
    above = told[3].moved_to(told[3].position + np.array([0, 0, 9]), told[3].yaw)  # never in view
    flag = Gate.flag(flight.gates[2].position[:2], 4.0, 0.0, Side.LEFT)
    track = replace(flight.mission.track, gates=(*told, above, flag))
    flight.mission = replace(flight.mission, track=track)
    assert flight.rms_error() < ACCURACY
    estimate = flight.odometry.estimate
    poses = estimate.landmarks.poses(estimate.belief)
    assert poses[-2] - poses[3] == pytest.approx([0, 0, 9, 0], abs=0.03)
    assert np.linalg.norm(poses[3, :3] - told[3].position) > 0.15
    assert poses[-1, :3].tolist() == flag.position.tolist()
    turns = wrap_angle(poses[:7, 3] - [gate.yaw for gate in flight.gates])
    assert turns - turns.mean() == pytest.approx(0, abs=0.05)


def test_it_stays_slow_until_a_large_correction_has_settled(make_flight):
    flight, limits = make_flight(), {}
    shove = np.array([0, 0, 0.5])  # m/s², which it can't notice while it is blind
    imu = [
        replace(each, specific_force_body=each.specific_force_body + shove * (6 < each.stamp < 8))
        for each in flight.imu()
    ]
    for index, state in enumerate(flight.run(imu, blind(flight.images(), 6, 8))):
        if index % 10 == 0 and state.stamp > 3:
            limits[state.stamp] = advise(flight.odometry, is_idle=False, speed_cap=20).speed_limit
    slow = [stamp for stamp, limit in limits.items() if limit < 5]
    assert 8 < min(slow) < 9
    assert 0.3 < max(slow) - min(slow) < 2


def test_the_biases_may_step_as_the_motors_start(make_flight):
    flight, step = make_flight(), np.array([1.0, -1.0, 1.0])
    imu = [
        Imu(each.stamp, each.rates_body + 0.01 * step, each.specific_force_body + 0.2 * step)
        if each.stamp > 0.6
        else each
        for each in flight.imu()
    ]
    assert flight.rms_error(imu) < ACCURACY


def test_the_output_has_no_steps_even_when_gates_come_back(make_flight):
    flight = make_flight()
    output = list(flight.run(images=blind(flight.images(), 5, 8)))
    stamps, positions, velocities = (
        np.array([getattr(state, name) for state in output])
        for name in ("stamp", "position", "velocity")
    )
    assert np.diff(stamps) == pytest.approx(0.01)
    assert np.abs(np.diff(positions, axis=0) - velocities[1:] * 0.01).max() < 0.035
    assert norm(flight.gate_error(output[-1])[0]) < 2 * ACCURACY


def test_the_order_in_which_images_arrive_hardly_matters(make_flight):
    flight = make_flight()
    imu, images = flight.imu(), flight.images()
    shuffled = [(time + flight.rng.uniform(0, 0.3) * (time < 11), image) for time, image in images]
    in_order, late = (list(flight.run(imu, each))[-1] for each in (images, shuffled + images[::9]))
    assert norm(late.position - in_order.position) < 0.1
    assert norm(late.velocity - in_order.velocity) < 0.05


def test_a_clipped_knock_and_lost_samples_are_recovered_from(make_flight):
    flight = make_flight()
    imu = flight.imu()
    for index in range(1000, 1003):
        imu[index] = replace(imu[index], specific_force_body=np.array([157.0, -157.0, 157.0]))
    imu[1400:1425] = [None] * 25
    assert flight.rms_error(imu, since=8) < ACCURACY


def test_clutter_never_moves_the_vehicle(make_flight):
    flight = make_flight()
    posters = [
        replace(gate, position=gate.position + np.array([0, 0, 2.5])) for gate in flight.gates[::2]
    ]
    images = [
        (time, replace(image, gates=image.gates + flight.see(image.stamp, posters).gates))
        for time, image in flight.images()
    ]
    assert flight.rms_error(images=images) < ACCURACY


@pytest.mark.parametrize(("range_sigma", "is_taken"), [(1.5, False), (0.85, False), (0.1, True)])
def test_only_precise_detections_claim_a_new_gate(make_flight, range_sigma, is_taken):
    flight, images = make_flight(), []
    flight.mission = replace(flight.mission, track=replace(flight.mission.track, map_sigma=1.0))
    told = flight.mission.track.gates[0]
    poster = replace(told, position=told.position + np.array([1.0, -3.0, 0.0]))
    for time, image in flight.images()[:45]:
        [seen] = flight.see(image.stamp, [poster]).gates
        seen = replace(seen, variance=np.array([range_sigma**2, *seen.variance[1:]]))
        images.append((time, replace(image, gates=(seen,))))
    for _ in flight.run(imu=flight.imu()[:320], images=images):
        pass
    assert (flight.odometry.estimate.landmarks.last_seen[0] > 0) == is_taken


def test_precise_detections_soon_undo_a_run_of_biased_ones(make_flight):
    flight, images = make_flight(), []
    gate = flight.gates[2]
    for time, image in flight.images():
        state = flight.truth(image.stamp)
        sight = gate.position - state.position
        if 4.5 < norm(sight) < 16 and image.stamp < 6:
            wrong = replace(gate, position=gate.position + np.array([0, 0, 0.9]))
            image = flight.see(image.stamp, [wrong])
        images.append((time, image))
    for state in flight.run(images=images):
        if norm(gate.position - flight.truth(state.stamp).position) < 1:
            break
    believed = flight.odometry.estimate.belief.gates[2, 2] - state.position[2]
    real = gate.position[2] - flight.truth(state.stamp).position[2]
    assert believed == pytest.approx(real, abs=0.2)


def test_a_ghost_that_moves_with_the_vehicle_moves_no_gate(make_flight):
    flight, images = make_flight(), []
    for time, image in flight.images():
        if 7 < image.stamp < 8.5:
            state = flight.truth(image.stamp)
            ahead = state.position + 2 * state.rotation[:, 0] + 0.7 * state.rotation[:, 2]
            ghost = replace(flight.gates[0], position=ahead, yaw=yaw_of(state.orientation))
            image = flight.see(image.stamp, [ghost])
            assert image.gates
        images.append((time, image))
    for _ in flight.run(images=images):
        assert all(
            each.sighting.verdict.name != "MOVED" for each in flight.odometry.take_outcomes()
        )
    assert norm(flight.gate_error(flight.odometry.estimate.belief.state)[0]) < 2 * ACCURACY


def test_a_gate_that_is_far_from_its_place_is_found(make_flight):
    flight = make_flight()
    flight.gates[3] = replace(
        flight.gates[3], position=flight.gates[3].position + np.array([2, 1, 0])
    )
    assert flight.rms_error(since=9) < ACCURACY
    believed = flight.odometry.estimate.belief.gates[:, :3]
    real_leg = norm(flight.gates[3].position - flight.gates[2].position)
    assert norm(believed[3] - believed[2]) == pytest.approx(real_leg, abs=0.25)


def test_a_long_track_keeps_only_the_nearest_gates_in_the_filter(make_flight):
    flight = make_flight(gate_count=18)
    assert flight.rms_error() < ACCURACY
    estimate = flight.odometry.estimate
    assert len(estimate.belief.gates) == MAX_GATES
    assert np.isfinite(estimate.landmarks.last_seen).all()


@pytest.mark.parametrize(("every", "limit"), [(1, math.inf), (3, 12.5), (6, 6.25)])
def test_a_slow_camera_limits_the_speed_and_a_dropout_does_not(make_flight, every, limit):
    flight = make_flight()
    images = [each for each in flight.images()[::every] if not 3.4 < each[0] < 3.8]
    for state in flight.run(images=images):
        if state.stamp > 4.5:
            break
    advice = advise(flight.odometry, is_idle=False, speed_cap=20)
    assert advice.speed_limit == pytest.approx(limit)


@pytest.mark.parametrize(("blind_for", "limits"), [(0.2, (20, math.inf)), (0.5, (9, 13))])
def test_it_slows_down_early_in_a_blackout(make_flight, blind_for, limits):
    flight = make_flight()
    for state in flight.run(images=blind(flight.images(), 4, 99)):
        if state.stamp > 4 + blind_for:
            break
    assert limits[0] <= advise(flight.odometry, False, speed_cap=20).speed_limit <= limits[1]


def test_without_gates_it_slows_down_and_then_lands_while_it_knows_its_speed(make_flight):
    flight, limits = make_flight(), []
    for state in flight.run(images=blind(flight.images(), 4, 99)):
        advice = advise(flight.odometry, is_idle=False, speed_cap=20)
        if advice.fault:
            break
        if state.stamp > 3:
            limits.append(advice.speed_limit)
    assert "no gate" in advice.fault
    assert state.stamp > 7
    assert limits[0] == math.inf and limits[-1] == 8
    assert abs(state.velocity[2] - flight.truth(state.stamp).velocity[2]) < 0.9


def test_the_map_counts_passes_and_its_sigmas_grow_without_gates(make_flight):
    flight, mapper, sigmas = make_flight(gate_count=5), None, {}
    flight.gates = list(flight.mission.track.gates)
    for state in flight.run(images=blind(flight.images(), 10, 99)):
        mapper = mapper or JointMapper(flight.mission, flight.odometry)
        if mapper.add_odometry(state):
            gate_map = mapper.estimate()
            sigmas[int(state.stamp)] = math.sqrt(gate_map.covariances[:, 2, 2].min())
    assert gate_map.passed == 8
    assert sigmas[11] > 3 * sigmas[9]


def stand(odometry, flight, start, end, rates=(0, 0, 0), force=(0, 0, 9.81), gates=None):
    """Returns the last output."""
    state = None
    for index, stamp in enumerate(np.arange(start, end, 0.005).tolist()):
        state = (
            odometry.add_imu(Imu(stamp, np.array(rates, float), np.array(force, float))) or state
        )
        if index % 7 == 0:
            odometry.add_measurements(replace(flight.see(0.1, gates), stamp=stamp - 0.04))
    return state


def test_take_off_needs_an_imu_at_rest_and_a_gate_in_view(make_flight):
    flight = make_flight()
    odometry = GateOdometry(flight.mission)
    assert "no IMU" in advise(odometry, is_idle=True, speed_cap=20).fault
    assert stand(odometry, flight, 0, 0.15) is None
    assert "waiting" in advise(odometry, is_idle=True, speed_cap=20).fault
    assert stand(odometry, flight, 0.15, 1, rates=(0, 0, 0.5)) is None
    assert "not at rest" in advise(odometry, is_idle=True, speed_cap=20).fault
    stand(odometry, flight, 1, 2, gates=[])
    assert "no gate in view" in advise(odometry, is_idle=True, speed_cap=20).fault
    stand(odometry, flight, 2, 2.5)
    assert not advise(odometry, is_idle=True, speed_cap=20).fault


def test_a_long_wait_on_a_slope_neither_drifts_nor_makes_the_gate_certain(make_flight):
    flight = make_flight()
    odometry = GateOdometry(flight.mission)
    force, bias = 9.81 * np.array([0, math.sin(0.03), math.cos(0.03)]), (0.02, -0.01, 0.03)
    early = stand(odometry, flight, 0, 1, bias, force)
    sigma = odometry.estimate.landmarks.covariances(odometry.estimate.belief)[0].trace()
    late = stand(odometry, flight, 1, 8, bias, force)
    assert norm(late.position - early.position) < 0.02
    assert norm(late.orientation - early.orientation) < 0.005
    assert norm(late.rates_body) < 0.001
    assert odometry.estimate.landmarks.covariances(odometry.estimate.belief)[0].trace() > sigma / 2


def test_it_stays_where_it_landed_until_it_is_carried(make_flight):
    flight, idle = make_flight(), ControllerStatus.before_flight()
    odometry = GateOdometry(flight.mission)
    stand(odometry, flight, 0, 0.5, gates=[])
    odometry.add_status(replace(idle, phase=Phase.RACE))
    stand(odometry, flight, 0.5, 1.5, rates=(0, 0, 1), gates=[])
    odometry.add_status(idle)
    assert stand(odometry, flight, 1.5, 2.5, gates=[]).rotation[0, 0] == pytest.approx(
        0.54, abs=0.02
    )
    stand(odometry, flight, 2.5, 3.5, rates=(0, 0, 0.5), gates=[])
    assert stand(odometry, flight, 3.5, 4.5, gates=[]).rotation[0, 0] == pytest.approx(1)


@pytest.mark.parametrize("rate", [100, 125, 250, 833])
def test_the_output_comes_at_the_control_rate_from_any_imu(make_flight, rate):
    odometry = GateOdometry(make_flight().mission)
    samples = (Imu(index / rate, np.zeros(3), np.array([0, 0, 9.81])) for index in range(2 * rate))
    stamps = [state.stamp for state in map(odometry.add_imu, samples) if state is not None]
    assert sum(stamp >= 1 for stamp in stamps) == pytest.approx(100, abs=1)


def test_time_that_starts_again_starts_the_estimate_again(make_flight):
    flight = make_flight()
    odometry = GateOdometry(flight.mission)
    stand(odometry, flight, 50, 51)
    assert stand(odometry, flight, 0, 1).stamp == pytest.approx(0.99, abs=0.011)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_garbage_among_the_inputs_does_no_harm(make_flight):
    flight = make_flight()
    rng, imu, images = flight.rng, flight.imu(), flight.images()
    extremes = [math.nan, math.inf, -math.inf, 1e300, -1e300, 1e-300, 0.0, -1.0, 1e6]

    def spoil(array):
        spoilt = array.copy()
        spoilt.flat[rng.integers(array.size, size=rng.integers(1, 13))] = rng.choice(extremes)
        return spoilt

    for index in rng.integers(200, len(imu), 30):
        bad = np.array([rng.choice(extremes[:5]), 0, 0])
        name, value = [("rates_body", bad), ("specific_force_body", bad), ("stamp", bad[0])][
            index % 3
        ]
        imu[index] = replace(imu[index], **{name: value})
    for index in rng.integers(len(images), size=120):
        time, image = images[index]
        name = rng.choice(["mean", "variance", "corners_body"])
        gates = tuple(
            replace(gate, **{name: spoil(getattr(gate, name))}) for gate in image.gates[:1]
        )
        images[index] = time, replace(image, gates=gates)
        images.append((time, GateMeasurements(rng.choice(extremes), image.gates)))
    assert flight.rms_error(imu, images) < 2 * ACCURACY
    assert flight.odometry.now == pytest.approx(12, abs=0.02)


@pytest.mark.parametrize(("phase", "is_used"), [(Phase.RACE, True), (Phase.LAND, False)])
def test_a_landing_ignores_gates_after_a_long_spell_without_one(make_flight, phase, is_used):
    flown = make_flight()
    for state in flown.run(images=blind(flown.images(), 4, 8)):
        if state.stamp > 5:
            flown.odometry.add_status(replace(ControllerStatus.before_flight(), phase=phase))
    assert (flown.odometry.estimate.landmarks.last_seen.max() > 8) == is_used
