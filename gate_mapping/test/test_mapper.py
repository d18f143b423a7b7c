"""Assignment, gating and traversal, on made-up measurements."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gate_mapping.mapper import Mapper, Verdict
from gate_mapping.traversal import Traversal
from racing_common.geometry import wrap_angle
from racing_common.settings import Assignment
from racing_common.signals import GateMeasurements


def watch(bench, mapper, gates, start=0.0, frames=30, yaw=0.0):
    """Hovers before gates, or before a function of time that gives them; the last verdicts."""
    for stamp in start + np.arange(frames) / 30:
        state = bench.state(stamp, yaw=yaw)
        mapper.add_odometry(state)
        seen = tuple(
            bench.see(gate, state) for gate in (gates(stamp) if callable(gates) else gates)
        )
        sightings = mapper.add_measurements(GateMeasurements(stamp, seen))
        mapper.estimate()
    return [each.verdict for each in sightings]


def test_every_visible_gate_is_updated(bench):
    mapper = Mapper(bench.mission(bench.gate(6, 0), bench.gate(12, 5)))
    real = [bench.gate(6.5, 1), bench.gate(11, 4)]
    watch(bench, mapper, real)
    expected = np.array([gate.position for gate in real])
    assert mapper.estimate().poses[:, :3] == pytest.approx(expected, abs=0.1)


def test_the_papers_rule_updates_only_the_next_gate(bench):
    gates = bench.gate(6, 0), bench.gate(12, 5)
    mapper = Mapper(bench.mission(*gates, assignment=Assignment.NEXT_GATE, share_drift=False))
    verdicts = watch(bench, mapper, [bench.gate(6.5, 1), bench.gate(11, 4)])
    assert set(verdicts) == {Verdict.USED, Verdict.NOT_NEXT}
    assert mapper.estimate().poses[:, :2] == pytest.approx(np.array([[6.5, 1], [12, 5]]), abs=0.03)


def test_the_papers_rule_does_not_draw_a_gate_far_from_its_place(bench):
    gates = bench.gate(8, 0), bench.gate(8, 12)
    mapper = Mapper(bench.mission(*gates, assignment=Assignment.NEXT_GATE, share_drift=False))
    verdicts = watch(bench, mapper, lambda stamp: [bench.gate(8, min(stamp, 7))], frames=300)
    assert verdicts != [Verdict.USED]
    assert mapper.estimate().poses[0, 1] < 4.2


def test_a_heading_across_the_wrap_stays_near_180_degrees(bench):
    mapper = Mapper(bench.mission(bench.gate(-6, 0, yaw_deg=179)))
    watch(bench, mapper, [bench.gate(-6, 0, yaw_deg=-179)], yaw=math.pi)
    assert abs(wrap_angle(mapper.estimate().poses[0, 3] - math.pi)) < math.radians(1.1)


@pytest.mark.parametrize("frames_before", [1, 30])
def test_one_false_detection_moves_nothing(bench, frames_before):
    mapper = Mapper(bench.mission(bench.gate(6, 0)))
    watch(bench, mapper, [bench.gate(6, 0)], frames=frames_before)
    before = mapper.estimate().poses
    (verdict,) = watch(bench, mapper, [bench.gate(6, 1.5)], start=1.0, frames=1)
    assert verdict in (Verdict.UNCONFIRMED, Verdict.NO_GATE)
    assert mapper.estimate().poses == pytest.approx(before)


def test_a_gate_that_was_moved_by_three_metres_is_followed_within_0_4_s(bench):
    mapper = Mapper(bench.mission(bench.gate(6, 0)))
    watch(bench, mapper, [bench.gate(6, 0)], frames=60)
    watch(bench, mapper, [bench.gate(6, 3)], start=5.0, frames=12)
    assert mapper.estimate().poses[0, :2] == pytest.approx([6, 3], abs=0.05)


def sigmas(mapper):
    return np.sqrt(mapper.estimate().covariances[:, [0, 1], [0, 1]].max(axis=1))


def test_a_false_gate_that_lasts_a_few_images_does_not_replace_a_hidden_one(bench):
    mapper = Mapper(bench.mission(bench.gate(6, 0)))
    watch(bench, mapper, [bench.gate(6, 0.5)], frames=60)
    watch(bench, mapper, [bench.gate(6, -0.7)], start=2.0, frames=6)
    assert mapper.estimate().poses[0, 1] == pytest.approx(0.5, abs=0.05)


def test_heading_tells_neighbours_apart(bench):
    mapper = Mapper(bench.mission(bench.gate(6, -1.2, yaw_deg=-40), bench.gate(6, 1.2, yaw_deg=40)))
    watch(bench, mapper, [bench.gate(6, -0.2, yaw_deg=40)], frames=10)
    assert mapper.estimate().poses[:, 1] == pytest.approx([-1.2, -0.2], abs=0.1)


def test_an_ambiguous_identity_stays_in_doubt_until_another_gate_decides_it(bench):
    mapper = Mapper(bench.mission(bench.gate(8, -1.3), bench.gate(8, 1.3)))
    watch(bench, mapper, [bench.gate(8, -0.1)])
    assert mapper.estimate().poses[:, 1] == pytest.approx([-0.1, 1.3], abs=0.1)
    assert sigmas(mapper).min() > 0.7
    watch(bench, mapper, [bench.gate(8, -0.1), bench.gate(8, -2.5)], start=1.0)
    assert mapper.estimate().poses[:, 1] == pytest.approx([-2.5, -0.1], abs=0.1)
    assert sigmas(mapper).max() < 0.45


def test_two_estimates_never_settle_on_one_gate(bench):
    mapper = Mapper(bench.mission(bench.gate(6, -1), bench.gate(6, 1)))
    watch(bench, mapper, lambda time: [bench.gate(6, 0.1 + 0.3 * (time > 1))] * 2, frames=90)
    one, other = mapper.estimate().poses[:, :3]
    assert np.linalg.norm(one - other) > 1
    assert sigmas(mapper).max() > 1


def test_a_first_heading_that_was_flipped_is_overturned(bench):
    mapper = Mapper(bench.mission(bench.gate(6, 0, yaw_deg=25)))
    watch(bench, mapper, lambda time: [bench.gate(6, 0, yaw_deg=-25 if time < 0.2 else 25)])
    assert math.degrees(mapper.estimate().poses[0, 3]) == pytest.approx(25, abs=3)


def test_a_gate_that_is_missing_from_plain_view_is_kept_but_doubted(bench):
    mapper = Mapper(bench.mission(bench.gate(6, 0)))
    watch(bench, mapper, [bench.gate(6, 0.8)], frames=60)
    watch(bench, mapper, [], start=2.0, frames=60)
    assert mapper.estimate().poses[0, 1] == pytest.approx(0.8, abs=0.05)
    assert sigmas(mapper)[0] > 0.7


def test_a_detector_that_is_always_vague_still_finds_gates(bench):
    mapper = Mapper(bench.mission(bench.gate(6, 0)))
    for stamp in np.arange(120) / 30:
        state = bench.state(stamp)
        vague = replace(bench.see(bench.gate(6, 2), state), variance=np.array([1, 1e-3, 1e-3, 0.1]))
        mapper.add_odometry(state)
        mapper.add_measurements(GateMeasurements(stamp, (vague,)))
    assert mapper.estimate().poses[0, 1] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("offset", "sigma"), [(0.1, 0.2), (2, 1.4)])
def test_the_map_s_sigma_holds_for_unseen_gates_until_a_found_one_belies_it(bench, offset, sigma):
    mission = bench.mission(bench.gate(6, 0), bench.gate(0, 6))
    mapper = Mapper(replace(mission, track=replace(mission.track, map_sigma=0.15)))
    watch(bench, mapper, [bench.gate(6, offset)])
    expected = np.array([[6, offset], [0, 6]])
    assert mapper.estimate().poses[:, :2] == pytest.approx(expected, abs=0.05)
    assert sigmas(mapper)[1] == pytest.approx(sigma, rel=0.25)


def test_a_gate_that_moves_at_half_a_metre_a_second_is_followed(bench):
    mapper = Mapper(bench.mission(bench.gate(4, 0)))
    watch(bench, mapper, lambda time: [bench.gate(4, 0.5 * max(time - 1, 0))], frames=91)
    assert mapper.estimate().poses[0, 1] == pytest.approx(1.0, abs=0.2)


def test_stacked_gates_are_kept_apart(bench):
    mapper = Mapper(bench.mission(bench.gate(7, 0, 3.5), bench.gate(7, 0, 1.0, 180)))
    watch(bench, mapper, [bench.gate(7, 1, 3.5)])
    gate_map = mapper.estimate()
    assert np.isfinite(gate_map.last_seen).tolist() == [True, False]
    assert gate_map.poses[:, 1:3] == pytest.approx(np.array([[1, 3.5], [1, 1]]), abs=0.03)


def test_a_gate_of_its_own_size_gets_its_own_range(bench):
    mapper = Mapper(bench.mission(bench.gate(8, 0, size=2.5), bench.gate(0, 20)))
    watch(bench, mapper, [bench.gate(9, 0, size=2.5)])
    assert mapper.estimate().poses[0, 0] == pytest.approx(9, abs=0.1)


def test_repeated_errors_do_not_collapse_the_covariance(bench):
    mapper = Mapper(bench.mission(bench.gate(6, 0)))
    watch(bench, mapper, [bench.gate(6, 0)], frames=300)
    assert math.sqrt(mapper.estimate().covariances[0, 0, 0]) > bench.sigmas[0] / 5


def test_a_late_measurement_uses_the_pose_at_its_capture(bench):
    gate, mapper = bench.gate(9, 1), Mapper(bench.mission(bench.gate(9, 0)))
    states = [bench.state(t, (5 * t, 0, 2), yaw=t, velocity=(5, 0, 0)) for t in np.arange(20) / 30]
    for now, captured in zip(states, [None] * 5 + states):
        mapper.add_odometry(now)
        if captured:
            mapper.add_measurements(GateMeasurements(captured.stamp, (bench.see(gate, captured),)))
    assert mapper.estimate().poses[0, :3] == pytest.approx(gate.position, abs=0.04)


def test_a_measurement_that_is_not_finite_is_dropped(bench):
    mapper, state = Mapper(bench.mission(bench.gate(6, 0))), bench.state(0.0)
    mapper.add_odometry(state)
    broken = replace(bench.see(bench.gate(6, 0), state), variance=np.full(4, np.nan))
    (sighting,) = mapper.add_measurements(GateMeasurements(0.0, (broken,)))
    assert sighting.verdict is Verdict.INVALID
    assert np.isfinite(mapper.estimate().covariances).all()


def test_time_running_backwards_starts_afresh(bench):
    mapper = Mapper(bench.mission(bench.gate(6, 0)))
    watch(bench, mapper, [bench.gate(6, 1)], start=100.0)
    assert watch(bench, mapper, [bench.gate(6, -1)]) == [Verdict.USED]
    assert mapper.estimate().poses[0, 1] == pytest.approx(-1, abs=0.02)
    assert mapper.estimate().stamp < 1


@pytest.mark.parametrize("yaw_deg", [0, 77, 180, -120])
@pytest.mark.parametrize(
    ("xs", "y", "passes"),
    [
        ((-1, 1), 0.74, 1),
        ((-1, 1), 0.76, 0),
        ((1, -1), 0.0, 0),
        ((3, 2, 1), 0.0, 0),  # behind the plane after a hairpin, where the printed rule fires
        ((1, -1, 1), 0.0, 1),
    ],
)
def test_only_a_forward_crossing_inside_the_opening_counts(bench, yaw_deg, xs, y, passes):
    gate, traversal = bench.gate(3, 4, yaw_deg=yaw_deg), Traversal()
    for x in xs:
        traversal.advance(gate, gate.from_gate(np.array([x, y, 0.0])))
    assert traversal.passed == passes


@pytest.mark.parametrize(
    ("xs", "passes"),
    [((-1, 0.02, -0.2), 0), ((-1, 0.02, -0.2, -0.1, 0.1), 1), ((-1, 0.1, 0.4, -1), 1)],
)
def test_a_pass_is_taken_back_if_the_vehicle_backs_out_of_the_opening(bench, xs, passes):
    gates, traversal = (bench.gate(0, 0), bench.gate(9, 0)), Traversal()
    for x in xs:
        traversal.advance(gates[traversal.passed], np.array([x, 0.0, 2.0]))
    assert traversal.passed == passes


def test_so_is_the_last_pass_of_a_race(bench):
    mission = bench.mission(bench.gate(0, 0))
    mapper, counts = Mapper(replace(mission, track=replace(mission.track, closed=False))), []
    for step, x in enumerate((-1, 0.02, -0.2, -0.1, 1, -1, 1)):
        mapper.add_odometry(bench.state(step, (x, 0, 2)))
        counts.append(mapper.estimate().passed)
    assert counts == [0, 1, 0, 0, 1, 1, 1]


def test_a_pass_counts_when_an_update_moves_the_gate_across_the_vehicle(bench):
    traversal = Traversal()
    traversal.advance(bench.gate(0.1, 0), np.array([0.0, 0, 2]))
    assert traversal.advance(bench.gate(-0.1, 0), np.array([0.0, 0, 2]))


@pytest.mark.parametrize("place", [(14, 0), (8, 3)])
def test_vague_measurements_do_not_move_a_gate(bench, place):
    mapper = Mapper(bench.mission(bench.gate(8, 0)))
    watch(bench, mapper, [bench.gate(8, 0)])
    for stamp in 1 + np.arange(30) / 30:
        state = bench.state(stamp)
        vague = replace(bench.see(bench.gate(*place), state), variance=np.array([4, 1e-4, 1e-4, 1]))
        mapper.add_odometry(state)
        mapper.add_measurements(GateMeasurements(stamp, (vague,)))
    assert mapper.estimate().poses[0, :2] == pytest.approx([8, 0], abs=0.1)


def test_a_gate_beyond_the_range_limit_is_not_pulled_inside_it(bench):
    mapper = Mapper(bench.mission(bench.gate(18.3, 0)))
    verdicts = watch(bench, mapper, lambda time: [bench.gate(18.3 + 0.5 * math.cos(90 * time), 0)])
    assert verdicts == [Verdict.TOO_FAR]
    assert mapper.estimate().poses[0, 0] == pytest.approx(18.3, abs=0.3)


def test_an_estimate_that_went_far_wrong_comes_back(bench):
    mapper = Mapper(bench.mission(bench.gate(12, 0)))
    watch(bench, mapper, [bench.gate(8.5, 0)])
    watch(bench, mapper, [bench.gate(14, 0)], start=5.0)
    assert mapper.estimate().poses[0, 0] == pytest.approx(14, abs=0.35)


@pytest.mark.parametrize("assignment", list(Assignment))
@pytest.mark.parametrize("seed", range(3))
def test_absurd_measurements_leave_the_map_finite(bench, seed, assignment):
    rng, gates = np.random.default_rng(seed), (bench.gate(6, 0), bench.gate(7, 3, size=2.5))
    mapper = Mapper(bench.mission(*gates, assignment=assignment))

    def spoil(seen):
        name = rng.choice(["mean", "variance", "corners_body"])
        value = getattr(seen, name)
        factors = rng.choice([1, 1, 1, 0, -1, 1e-150, 1e-9, 1e9, 1e150], value.shape)
        return replace(seen, **{name: value * (factors if rng.random() < 0.7 else factors.flat[0])})

    for stamp in np.arange(100) / 30:
        state = bench.state(stamp, (0.01 * stamp, 0, 2), velocity=(0.01, 0, 0))
        seen = [bench.see(gate, state, rng) for gate in gates]
        seen += [spoil(seen[rng.integers(2)]) for _ in range(rng.choice([1, 3, 20]))]
        mapper.add_odometry(state)
        assert len(mapper.add_measurements(GateMeasurements(stamp, tuple(seen)))) == len(seen)
        gate_map = mapper.estimate()
        assert np.isfinite(gate_map.poses).all()
        assert np.linalg.eigvalsh(gate_map.covariances).min() > 0
