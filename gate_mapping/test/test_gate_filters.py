"""The filter and its measurement model against the textbook's equations and finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from gate_mapping import ekf
from gate_mapping.calibration import PRIOR_SIGMAS
from gate_mapping.camera_errors import (
    READOUT,
    TIME_OFFSET,
)
from gate_mapping.view import View
from racing_common.camera import Camera, Mount
from racing_common.geometry import wrap_angle

LENS, SIZE = Camera.pinhole(320, 240, 100), (1.5, 1.5)


def random_covariance(rng):
    factor = rng.normal(0, 0.3, (4, 4))
    return factor @ factor.T + 0.01 * np.eye(4)


def random_filters(rng, count=5):
    """Correlated landmarks, their state vector's columns, and the covariance of those."""
    filters = ekf.GateFilters(np.zeros(ekf.SHARED), PRIOR_SIGMAS)
    for _ in range(count):
        jacobian = rng.normal(0, 5, (4, ekf.SHARED))
        filters.add(rng.normal(0, 0.5, 4), random_covariance(rng), jacobian)
    columns = ekf.columns_of(np.arange(count))
    return filters, columns, filters.covariance_of(columns)


def observed(bench, gate, state, shared):
    view = View(state.stamp, state, shared, Mount(), LENS, 0.8)
    settings = bench.mission(gate).settings.mapping
    return view, view.observe([bench.see(gate, state)], [SIZE], settings)[0][0, 0]


@pytest.mark.parametrize("seed", range(10))
def test_an_exact_measurement_gives_the_gate_from_any_attitude(bench, seed):
    rng = np.random.default_rng(seed)
    gate = bench.gate(*rng.uniform(3, 9, 3), rng.uniform(-180, 180))
    state = bench.state(0.0, rng.normal(size=3), *rng.uniform(-1, 1, 3) * (3, 0.8, 0.8))
    _, pose = observed(bench, gate, state, np.zeros(ekf.SHARED))
    assert pose[:3] == pytest.approx(gate.position, abs=1e-6)
    assert wrap_angle(pose[3] - gate.yaw, np.pi) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_jacobian_against_finite_differences(bench, seed):
    rng = np.random.default_rng(seed)
    gate = bench.gate(*rng.uniform((7, -3, 1), (10, 3, 4)), 35)
    state = bench.state(0.0, (0, 0, 2), *rng.normal(0, 0.15, 3), velocity=rng.normal(0, 9, 3))
    state = replace(state, rates_body=rng.normal(0, 1, 3))
    view, pose = observed(bench, gate, state, np.zeros(ekf.SHARED))
    steps = 1e-5 * np.eye(ekf.SHARED)
    differences = np.transpose([observed(bench, gate, state, h)[1] - pose for h in steps]) / 1e-5
    errors = view.jacobians(gate.position[None])[0] - differences
    # The model leaves out that a rolling shutter stretches a gate, which changes its range.
    sight = (gate.position - state.position) / np.linalg.norm(gate.position - state.position)
    errors[:3, READOUT.at] -= sight * sight.dot(errors[:3, READOUT.at])
    errors[:, [TIME_OFFSET.at, READOUT.at]] *= 0.02  # m in so many seconds
    assert errors[:3] == pytest.approx(0, abs=0.01)
    assert errors[3, [2, ekf.DRIFT[3].at]] == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("only", [-1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_the_update_is_the_textbooks(seed, only):
    rng = np.random.default_rng(seed)
    filters, columns, prior = random_filters(rng)
    before = np.append(filters.shared, filters.poses[:5])
    h, noise = rng.normal(size=(4, len(columns))), random_covariance(rng)
    innovation = rng.normal(0, 0.3, 4)

    filters.update(columns, h, innovation, noise, only)

    gain = prior @ h.T @ np.linalg.inv(h @ prior @ h.T + noise)
    if only >= 0:
        gain[(columns - ekf.SHARED) // 4 != only] = 0
    rest = np.eye(len(columns)) - gain @ h
    assert np.append(filters.shared, filters.poses[:5]) == pytest.approx(before + gain @ innovation)
    joseph = rest @ prior @ rest.T + gain @ noise @ gain.T
    assert filters.covariance_of(columns) == pytest.approx(joseph)


def test_the_prediction_is_the_textbooks():
    rng = np.random.default_rng(0)
    filters, columns, prior = random_filters(rng)
    pivot, variances, distance = rng.normal(size=3), rng.uniform(0, 0.1, 4), 2.0
    effect = ekf.rigid_motion(filters.poses[:5, :3] - pivot).reshape(-1, 4)
    transition = np.eye(len(columns))[ekf.SHARED :]
    transition[:, ekf.DRIFT.at] = effect * distance

    filters.predict(0.1, distance, pivot, variances)

    expected = transition @ prior @ transition.T + (effect * variances * distance) @ effect.T
    assert filters.covariance_of(columns[ekf.SHARED :]) == pytest.approx(expected)
    shared = np.diag(filters.covariance_of(columns[: ekf.SHARED]))
    assert shared == pytest.approx(PRIOR_SIGMAS**2, rel=1e-3)


def test_a_freed_slot_keeps_nothing_of_its_landmark():
    filters, columns, _ = random_filters(np.random.default_rng(0))
    filters.remove(2)
    filters.predict(0.1, 1.0, np.zeros(3), np.ones(4))
    assert filters.add(np.zeros(4), np.eye(4)) == 2
    assert np.abs(filters.covariance_of(columns)[ekf.SHARED + 8 : ekf.SHARED + 12]).sum() == 4


@pytest.mark.parametrize(("shared", "expected"), [(True, 1.0), (False, 0.0)])
def test_drift_seen_at_one_gate_corrects_another_only_if_shared(shared, expected):
    filters = ekf.GateFilters(np.zeros(ekf.SHARED), np.zeros(ekf.SHARED), shared)
    for pose in ([5.0, 0, 2, 0], [20, 9, 2, 0]):
        filters.add(np.array(pose), 1e-6 * np.eye(4))
    filters.predict(1.0, 1.0, np.zeros(3), np.array([1.0, 1, 1, 0]))
    filters.update(ekf.SHARED + np.arange(4), np.eye(4), np.array([0, 1, 0, 0]), 1e-6 * np.eye(4))
    assert filters.poses[:2, 1] - (0, 9) == pytest.approx([1.0, expected], abs=1e-3)
