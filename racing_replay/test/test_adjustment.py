"""The batch fit, and the maps that it gives."""

from dataclasses import replace

import numpy as np
import pytest
from made_up_flight import MOUNT, PASS_TIMES, SETTINGS, SIZE, TRACK, VEHICLE, Flight, gate_at

from racing_common.errors import InputError
from racing_common.geometry import UP
from racing_common.signals import GateMeasurements
from racing_replay.adjustment.observations import Collector
from racing_replay.adjustment.projection import COLUMNS, DELAY, POSITION, READOUT, YAW, Projection
from racing_replay.demonstration.recorder import Demonstration


def fed(taker, states, images):
    for state in states:
        taker.add_odometry(state)
    for image in images:
        taker.add_measurements(image)
    return taker


def surveyed(flight, states=None, images=None, **options):
    demonstration = Demonstration(VEHICLE, SETTINGS.mapping, SIZE, **options)
    fed(demonstration, states or flight.states(), images or flight.images())
    return demonstration.surveyed_track("weave")


def errors(track, gates):
    assert len(track.gates) == len(gates)
    return np.array([np.linalg.norm(a.position - b.position) for a, b in zip(track.gates, gates)])


def test_the_jacobians_are_the_errors_slopes():
    flight = Flight(gates=TRACK.gates[:1])
    collector = fed(Collector(VEHICLE, SETTINGS.mapping, SIZE), flight.states(), flight.images())
    observations = collector.observations()
    projection = Projection(observations, observations.detections, MOUNT.body_from_optical)
    values = np.zeros((len(observations.detections), COLUMNS))
    values[:, POSITION], values[:, YAW] = TRACK.gates[0].position, TRACK.gates[0].yaw
    values[:, YAW : YAW + 5] += 0.1
    jacobians = projection.linearised(values)[1]
    for column, step in enumerate(np.eye(COLUMNS)):
        size, tolerance = (0.015, 0.05) if column in (DELAY, READOUT) else (1e-6, 1e-4)
        slope = projection.errors(values + size * step) - projection.errors(values - size * step)
        np.testing.assert_allclose(jacobians[..., column], slope / (2 * size), atol=tolerance)


def test_a_slow_late_and_askew_camera_maps_gates_of_several_widths():
    gates = tuple(gate_at(t, (width, 1.5)) for t, width in zip(PASS_TIMES, (1.1, 1.5, 2.0)))
    mount = replace(MOUNT, tilt_deg=5, pan_deg=8)
    found = surveyed(Flight(gates, mount, late=0.45, rate=2.5, times=np.arange(0, 9, 0.02)))
    assert errors(found.track, gates).max() < 0.05
    assert [gate.size[0] for gate in found.track.gates] == pytest.approx([1.1, 1.5, 2.0], rel=0.03)
    assert found.fit.time_offset.mean == pytest.approx(-0.45, abs=0.01)
    assert (found.fit.mount.tilt_deg, found.fit.mount.pan_deg) == pytest.approx((5, 8), abs=0.5)
    assert found.kinds == {"delay", "mount"}


def test_tilted_gates_keep_their_tilt_and_upright_ones_have_none():
    gates = gate_at(3.0, pitch=-0.7), gate_at(5.2), gate_at(7.3, roll=0.5)
    found = surveyed(Flight(gates)).track.gates
    tilts = [(gate.pitch, gate.roll) for gate in found]
    np.testing.assert_allclose(tilts, [(-0.7, 0), (0, 0), (0, 0.5)], atol=0.03)
    assert found[1].is_upright


def test_drift_is_found_only_where_there_is_some_and_widens_the_sigma():
    exact, drifting = surveyed(Flight()), surveyed(Flight(slip=(0.0, 0.03, 0.02)))
    assert exact.warnings == ()
    assert exact.fit.drift < 0.003 < drifting.fit.drift
    assert exact.track.map_sigma < 0.06 < drifting.track.map_sigma
    assert errors(drifting.track, TRACK.gates).mean() < 2 * drifting.track.map_sigma


def test_the_sigma_holds_when_errors_stay_with_a_gate():
    ratios = []
    for seed in range(4):
        fit = surveyed(Flight(lasting=0.02, seed=seed)).fit
        for number, landmark in enumerate(fit.landmarks):
            error = min(np.linalg.norm(landmark.gate.position - it.position) for it in TRACK.gates)
            ratios.append(error / fit.sigma(number))
    assert 0.3 < np.sqrt(np.mean(np.square(ratios))) < 1.4


def test_a_map_that_nothing_explains_says_so_and_claims_no_precision():
    flight, rng = Flight(), np.random.default_rng(0)
    states = flight.states()
    steps = np.repeat(rng.normal(0, 0.6, (20, 3)) * (0, 1, 1), 20, axis=0)
    states = [replace(it, position=it.position + step) for it, step in zip(states, steps)]
    demonstration = fed(Demonstration(VEHICLE, SETTINGS.mapping, SIZE), states, flight.images())
    demonstration.mark()
    found = demonstration.surveyed_track("weave")
    assert "fit the odometry badly" in found.warnings[0]
    assert found.track.map_sigma > 1


def test_one_pose_is_enough_to_mark_a_gate():
    state = replace(Flight().states()[0], position=np.array([4.0, 0.0, 2.0]))
    demonstration = fed(Demonstration(VEHICLE, SETTINGS.mapping, SIZE), [state], [])
    demonstration.mark()
    (gate,) = demonstration.surveyed_track("walk").track.gates
    assert gate.position == pytest.approx(state.position)


def test_a_blind_camera_is_named():
    blind = [GateMeasurements(image.stamp, ()) for image in Flight().images()]
    with pytest.raises(InputError, match="no gate was detected in any of the 80 images"):
        surveyed(Flight(), images=blind)


def test_a_start_in_the_hand_is_named_and_can_be_given():
    flight = Flight(times=np.arange(2.0, 8, 0.02))
    height = flight.states()[0].position[2]
    states = [replace(state, position=state.position - height * UP) for state in flight.states()]
    message = "\n".join(surveyed(flight, states).warnings)
    assert "begins in motion" in message and "under the floor" in message
    assert "--start-height" in message and "size" not in message
    mended = surveyed(flight, states, start_height=height)
    assert mended.warnings == ()
    assert errors(mended.track, TRACK.gates).max() < 0.05
