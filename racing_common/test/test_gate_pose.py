import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from racing_common.gate_pose import pose_error, solve_gate, solve_tilted_gate, yaw_period
from racing_common.geometry import (
    from_spherical,
    quaternion_from_euler,
    rotation_matrix,
    to_spherical,
    wrap_angle,
)
from racing_common.track import Gate


def random_view(rng, size, max_roll=0.6, distance=None):
    """Unit rays to a gate's corners, and its true pose."""
    bearing = rng.uniform(-math.pi, math.pi)
    position = from_spherical(np.array([distance or rng.uniform(1.5, 20), 1.4, bearing]))
    gate = Gate(position, bearing + rng.uniform(-1.1, 1.1), size)
    attitude = quaternion_from_euler(*rng.uniform(-1, 1, 2) * (max_roll, 0.4))
    rotation = rotation_matrix(attitude)
    corners, normal = gate.corners() @ rotation, gate.normal @ rotation
    truth = np.append(to_spherical(position @ rotation), math.atan2(normal[1], normal[0]))
    return corners / np.linalg.norm(corners, axis=1, keepdims=True), truth


@pytest.mark.parametrize("size", [(1.5, 1.5), (2.0, 1.0), (0.8, 1.1)])
def test_exact_rays_give_the_exact_pose(size):
    rng = np.random.default_rng(0)
    rays, truths = zip(*(random_view(rng, size) for _ in range(300)))
    np.testing.assert_allclose(pose_error(solve_gate(rays, size), np.array(truths)), 0, atol=1e-6)


def test_a_gate_straight_ahead():
    corners = Gate(np.array([4.0, 0, 0]), 0.0, (1.5, 1.5)).corners()
    np.testing.assert_allclose(solve_gate(corners, (1.5, 1.5)), [4, math.pi / 2, 0, 0], atol=1e-6)
    assert solve_gate(corners, (3.0, 3.0))[0] == pytest.approx(8)


@pytest.mark.parametrize("size", [(1.5, 1.5), (2.0, 1.0)])
def test_corners_may_start_anywhere(size):
    rng = np.random.default_rng(1)
    for shift in [1, 2, 3] * 20:
        rays, truth = random_view(rng, size, distance=3)
        error = pose_error(solve_gate(np.roll(rays, shift, axis=0), size), truth)
        np.testing.assert_allclose(error, 0, atol=1e-6)


def test_half_a_pixel_of_noise_at_six_metres():
    rng = np.random.default_rng(2)
    rays, truths = zip(*(random_view(rng, (1.5, 1.5), 1.4, 6) for _ in range(500)))
    noisy = np.array(rays) + rng.normal(0, 0.5 / 160, (500, 4, 3))
    errors = np.abs(pose_error(solve_gate(noisy, (1.5, 1.5)), np.array(truths)))
    assert (np.median(errors, axis=0) < [0.07, 0.002, 0.002, math.radians(2)]).all()
    assert np.percentile(errors[:, 3], 95) < math.radians(12)


def test_collapsed_rays_give_finite_numbers():
    assert np.isfinite(solve_gate(np.tile([1.0, 0, 0], (4, 1)), (1.5, 1.0))).all()


def tilt_of(pitch_deg, roll_deg):
    return Rotation.from_euler("YX", [-pitch_deg, roll_deg], degrees=True).as_matrix()


def tilted_views(size, tilt, count=300):
    """Rays from either side and from any first corner, with the true positions and yaws."""
    rng, views = np.random.default_rng(0), []
    outline = np.array([[0, 1, 1], [0, -1, 1], [0, -1, -1], [0, 1, -1]]) * (0, *size) / 2
    while len(views) < count:
        yaw, sight = rng.uniform(-math.pi, math.pi), rng.normal(size=3)
        axes = Rotation.from_euler("z", yaw).as_matrix() @ tilt
        sight /= np.linalg.norm(sight)
        if abs(facing := sight @ axes[:, 0]) > 0.35:
            position = sight * rng.uniform(2, 12)
            rays = np.roll(position + outline @ axes.T, rng.integers(4), 0)[:: int(np.sign(facing))]
            views.append((rays / np.linalg.norm(rays, axis=1, keepdims=True), position, yaw))
    return map(np.array, zip(*views))


TILTED = [  # size, pitch, roll and the yaw's period, in degrees
    ((1.5, 1.5), 0, 0, 180),
    ((1.5, 1.5), -90, 0, 90),
    ((2.0, 1.2), -90, 0, 180),
    ((1.5, 1.5), -45, 0, 360),
    ((1.5, 1.5), 0, 45, 180),
    ((2.0, 1.2), 0, 45, 360),
    ((2.0, 1.2), 30, -20, 360),
]


@pytest.mark.parametrize(("size", "pitch", "roll", "period"), TILTED)
def test_a_known_tilt_gives_the_yaw_of_any_gate(size, pitch, roll, period):
    tilt, period = tilt_of(pitch, roll), math.radians(period)
    rays, positions, yaws = tilted_views(size, tilt)
    assert yaw_period(size, tilt) == pytest.approx(period)
    fit = solve_tilted_gate(rays, size, tilt, np.full(len(rays), 0.01))
    np.testing.assert_allclose(fit.positions, positions, atol=0.005)
    np.testing.assert_allclose(wrap_angle(fit.yaws - yaws, period), 0, atol=0.003)

    noise = 0.003  # rad
    noisy = rays + np.random.default_rng(1).normal(0, noise, rays.shape)
    shares = noise * np.linalg.norm(positions, axis=1) / math.hypot(*size)
    fit = solve_tilted_gate(noisy, size, tilt, shares)
    assert 0.88 < np.mean(np.abs(wrap_angle(fit.yaws - yaws, period)) < 2 * fit.yaw_sigmas) < 0.99
    assert 2.5 < np.median(fit.misfits) < 5.5


def test_another_tilt_fits_badly():
    rays, _, _ = tilted_views((1.5, 1.5), tilt_of(0, 45))
    fit = solve_tilted_gate(rays, (1.5, 1.5), np.eye(3), np.full(len(rays), 0.01))
    assert np.mean(fit.misfits > 20) > 0.7
