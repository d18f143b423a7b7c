"""Calibration and association in made-up flights, with every error at once."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gate_mapping.calibration import PRIOR_SIGMAS
from gate_mapping.camera_errors import READOUT, TIME_OFFSET
from gate_mapping.mapper import Mapper
from racing_common.anchor import frame_poses
from racing_common.geometry import rotation_matrix

ROOM = [(3, 0, 1.5, 0), (6, 0, 2, 0), (8, 2.4, 1.4, 90), (6, 4.8, 2, 180), (3, 4.8, 1.4, 180)]
ROOM += [(0.5, 2.6, 1.8, -90)]


def circuit(bench):
    angles = np.radians(np.arange(25, 360, 40))
    places = zip(25 * np.sin(angles), 25 - 25 * np.cos(angles), 2.5 + np.sin(3 * angles))
    return bench.mission(*(bench.gate(*at, math.degrees(yaw)) for at, yaw in zip(places, angles)))


def displaced(track, radius, seed):
    bearings = np.random.default_rng(seed).uniform(0, 2 * math.pi, len(track.frames))
    poses = frame_poses(track)
    poses[:, :2] += radius * np.column_stack([np.cos(bearings), np.sin(bearings)])
    return track.with_frames(poses)


def approaches(flight, mapper, span):
    """The error and the sigma of the next gate, for ``span`` seconds before each pass."""
    errors, sigmas = [], []
    for time, gate_map, relative in flight.run(mapper):
        number = np.searchsorted(flight.pass_times, time)
        if number < len(flight.pass_times) and flight.pass_times[number] - time < span:
            frame = number % len(gate_map.poses)
            errors.append(np.linalg.norm(relative[frame]))
            sigmas.append(math.sqrt(gate_map.covariances[frame, :3, :3].trace()))
    return np.array(errors), np.array(sigmas)


def test_calibration_at_race_pace(bench, flight):
    angles = np.array([1.5, -2.0, 2.0])
    errors = flight.Errors(angles, -0.02, 0.012, 1.05, 1.03, drift=2)
    mission = circuit(bench)
    mapper = Mapper(mission)
    offsets, sigmas = approaches(
        flight(displaced(mission.track, 0.5, 0), 20, errors, laps=2), mapper, 0.5
    )
    assert math.sqrt(np.square(offsets[len(offsets) // 2 :]).mean()) < 0.1
    assert (offsets < 3 * sigmas).all()

    found = mapper.calibration
    turn = rotation_matrix(found.mount.orientation).T
    turn = turn @ Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    assert math.degrees(math.acos((turn.trace() - 1) / 2)) < 0.3
    assert found.time_offset == pytest.approx(errors.time_offset, abs=0.002)
    assert found.readout_time == pytest.approx(0.012, abs=3 * found.readout_time_sigma)
    assert found.readout_time_sigma < 0.9 * READOUT.of(PRIOR_SIGMAS)
    scale = errors.gate_scale * errors.odometry_scale
    assert found.gate_scale * found.odometry_scale == pytest.approx(scale, abs=0.015)
    assert found.drift_rate[3] == pytest.approx(math.radians(0.02), rel=0.3)


def test_what_a_flight_cannot_show_keeps_the_vehicle_files_value(bench):
    mission = circuit(bench)
    camera = replace(mission.vehicle.camera, time_offset=0.012, readout_time=0.01)
    vehicle = replace(mission.vehicle, camera=camera, odometry_scale=1.02)
    found = Mapper(replace(mission, vehicle=vehicle)).calibration
    values = found.time_offset, found.readout_time, found.odometry_scale, found.time_offset_sigma
    assert values == pytest.approx((0.012, 0.01, 1.02, TIME_OFFSET.of(PRIOR_SIGMAS)))


def test_the_covariance_grows_with_odometry_that_is_worse_than_its_setting(bench, flight):
    mission, variances = circuit(bench), []
    for walk in (0.0, 0.08):
        race = flight(mission.track, 20, flight.Errors(walk=walk), laps=2)
        mapper = Mapper(mission)
        offsets, sigmas = approaches(race, mapper, 0.5)
        assert (offsets < 3 * sigmas).mean() > 0.97
        variances.append(mapper.estimate().covariances[:, 0, 0].mean())
    assert variances[1] > 1.5 * variances[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_small_room_with_false_missed_and_flipped_detections(bench, flight, seed):
    errors = flight.Errors((1, -2, 2), 0.015, drift=2, missed=0.25, flipped=0.15, false=5)
    mission = bench.mission(*(bench.gate(*each) for each in ROOM))
    race, mapper = flight(displaced(mission.track, 0.5, seed), 3, errors, seed), Mapper(mission)
    offsets, _ = approaches(race, mapper, 0.3)
    assert offsets.max() < 0.3
    assert mapper.estimate().passed == len(ROOM) + 1
