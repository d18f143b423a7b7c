"""What the map's expectation adds to the detector, and that it never confirms itself."""

import math
from dataclasses import replace

import numpy as np
import pytest
from drawn_gates import picture

from gate_perception import quads
from gate_perception.detector import GateDetector
from gate_perception.expectation import Expectations, expected_gates
from gate_perception.runtime import OnnxNetworks
from gate_perception.stage import PerceptionStage
from gate_perception.weights_file import SHIPPED
from racing_common.camera import Camera, Mount
from racing_common.gate import Gate, Shape, Side
from racing_common.gate_pose import NO_HEADING
from racing_common.geometry import from_spherical, norm, quaternion_from_euler
from racing_common.signals import GateMap, State
from racing_common.track import Track
from racing_onboard.options import load_mission

SIZE = (1.5, 1.5)
SMALL, LARGE = Camera.pinhole(320, 240, 100), Camera.pinhole(1280, 720, 100)
AT_REST = State(0.0, np.zeros(3), np.array([1.0, 0, 0, 0]), np.zeros(3), np.zeros(3))
SEEDS = range(10)


@pytest.fixture(scope="module")
def detector():
    return GateDetector()


def track_of(*gates):
    return Track("test", True, np.zeros(3), 0.0, SIZE, gates)


def map_of(track, passed=0):
    poses = np.array([[*frame.position, frame.yaw] for frame in track.frames])
    covariances = np.tile(0.3**2 * np.eye(4), (len(poses), 1, 1))
    return GateMap(0.0, poses, covariances, np.zeros(len(poses)), np.zeros(4), passed, 0.0)


def expecting(camera, *gates):
    track = track_of(*gates)
    return expected_gates(map_of(track), AT_REST, track, camera, Mount())


def true_and_mapped(seed, distance, **options):
    """A gate ahead, and the same as a map has it: 0.4 m and up to 9° off."""
    rng = np.random.default_rng(seed)
    position = distance * np.array([1, *rng.uniform(-0.25, 0.25, 2)])
    gate, error = Gate(position, rng.uniform(-0.5, 0.5), SIZE, **options), rng.normal(size=3)
    yaw = gate.yaw + rng.uniform(-0.15, 0.15)
    return gate, replace(gate, position=position + 0.4 * error / norm(error), yaw=yaw)


def test_gates_in_view_are_expected_in_the_order_of_flight():
    ahead, from_behind = (
        Gate(np.array([1.0, 7, 2]), 1.5, SIZE),
        Gate(np.array([3.0, 9, 2]), -1.5, SIZE),
    )
    track = track_of(
        ahead,
        Gate(np.array([1.0, -5, 2]), 1.5, SIZE),  # behind the camera
        Gate(np.array([1.0, 9, 2]), 0.0, SIZE),  # edge-on
        Gate(np.array([1.0, 60, 2]), 1.5, SIZE),  # too small
        Gate.flag(np.array([0.0, 6]), 3.0, 1.5, Side.LEFT),
        from_behind,
    )
    state = replace(
        AT_REST, position=np.array([1.0, 1, 2]), orientation=quaternion_from_euler(yaw=math.pi / 2)
    )
    mount = Mount((1.0, 0, 0), tilt_deg=10)
    first, second = expected_gates(map_of(track, passed=7), state, track, SMALL, mount)
    np.testing.assert_allclose(first.gate.position, from_behind.position)
    below_centre = SMALL.focal[1] * math.tan(math.radians(10))
    np.testing.assert_allclose(second.corners.mean(axis=0), (159.5, 119.5 + below_centre), atol=1)
    assert second.size == pytest.approx(1.5 / 5 * SMALL.focal[0], rel=0.04)
    assert second.sigma > 0.3 / 5 * SMALL.focal[0] > first.sigma
    assert (quads.thickness(np.array([first.corners, second.corners])) > 0).all()


def test_a_late_image_is_expected_from_where_it_was_taken():
    track = track_of(Gate(np.array([8.0, 0, 0]), 0.0, SIZE))
    expectations = Expectations(track, Mount())
    for stamp in np.arange(21) / 100:
        expectations.add_odometry(
            replace(AT_REST, stamp=stamp, position=np.array([10 * stamp, 0, 0]))
        )
    assert expectations.at(0.05, SMALL) == ()
    expectations.add_gate_map(map_of(track))
    for stamp, distance in (0.055, 7.45), (0.21, 6):
        assert expectations.at(stamp, SMALL)[0].corners_optical[0, 2] == pytest.approx(distance)
    assert expectations.at(-1.0, SMALL) == expectations.at(1.0, SMALL) == ()
    for unfit in np.full((1, 4), np.nan), np.ones((2, 4)):
        expectations.add_gate_map(replace(map_of(track), poses=unfit))
        assert expectations.at(0.05, SMALL) == ()


@pytest.mark.parametrize(
    ("camera", "distance", "shape", "gain"),
    [(LARGE, 36, Shape.RECTANGLE, 4), (SMALL, 5, Shape.ROUND, 8), (LARGE, 20, Shape.ROUND, 8)],
)
def test_an_expected_gate_is_measured_where_it_is_and_only_if_there(
    detector, camera, distance, shape, gain
):
    def near(gate, image, expected=()):
        found = detector.detect(image, camera, Mount(), SIZE, expected)
        return [it for it in found if norm(from_spherical(it.mean) - gate.position) < distance / 5]

    unaided, aided = 0, 0
    for seed in SEEDS:
        gate, mapped = true_and_mapped(seed, distance, shape=shape)
        expected, clutter = expecting(camera, mapped), camera.width // 10
        assert not near(gate, picture([], camera, seed=seed, clutter=clutter), expected)
        image = picture([gate], camera, seed=seed, clutter=clutter)
        unaided += len(near(gate, image))
        for found in near(gate, image, expected):
            aided += 1
            direction = from_spherical(found.mean) / found.mean[0]
            assert norm(np.cross(direction, gate.position)) < 0.4 / 3  # of the map's error
            assert abs(found.mean[0] - norm(gate.position)) < 3 * math.sqrt(found.variance[0])
            assert (found.variance[3] == NO_HEADING) == (shape is Shape.ROUND)
    assert len(SEEDS) >= aided >= max(9, unaided + gain)


def test_a_square_gate_is_no_hoop_and_one_hoop_is_not_two(detector):
    for seed in SEEDS:
        hoop, mapped = true_and_mapped(seed, 5, shape=Shape.ROUND)
        expected = expecting(SMALL, mapped, hoop)
        square = picture([replace(hoop, shape=Shape.RECTANGLE)], SMALL, seed=seed)
        for image, is_hoop in (square, False), (picture([hoop], SMALL, seed=seed), True):
            (found,) = detector.detect(image, SMALL, Mount(), SIZE, expected)
            assert (found.variance[3] == NO_HEADING) == is_hoop


def test_an_expected_gate_needs_no_bottom_bar(detector):
    unaided, aided = 0, 0
    for seed in range(20):
        gate, mapped = true_and_mapped(seed, 6)
        image = picture([gate], SMALL, seed=seed, floor=gate.position[2] - 0.75)
        unaided += len(detector.detect(image, SMALL, Mount(), SIZE))
        for found in detector.detect(image, SMALL, Mount(), SIZE, expecting(SMALL, mapped)):
            aided += 1
            assert abs(found.mean[0] - norm(gate.position)) < 3 * math.sqrt(found.variance[0])
    assert aided >= max(16, unaided + 2)


def test_any_expected_gate_gets_a_second_look_if_the_overview_shows_none():
    class BlindInTheOverview(OnnxNetworks):
        def find(self, overview):
            rows = super().find(overview)
            return rows - 100 if overview.shape[1] == 320 else rows

    detector, (gate, mapped) = (
        GateDetector(networks=BlindInTheOverview(SHIPPED)),
        true_and_mapped(0, 4),
    )
    image = picture([gate], SMALL)
    assert detector.detect(image, SMALL, Mount(), SIZE) == ()
    (found,) = detector.detect(image, SMALL, Mount(), SIZE, expecting(SMALL, mapped))
    np.testing.assert_allclose(from_spherical(found.mean), gate.position, atol=0.15)


def test_the_stage_tells_only_a_detector_that_asks():
    class Plain:
        def detect(self, image, camera, mount, gate_size):
            return ()

    class Curious:
        def detect(self, image, camera, mount, gate_size, expected):
            self.expected = expected
            return ()

    mission, curious, image = load_mission({"track": "oval"}), Curious(), picture([], SMALL)
    plain = PerceptionStage(mission, Plain())
    assert list(plain.takes) == ["camera/image_raw"]
    assert plain.process(0.0, image, SMALL).gates == ()

    stage, gate = PerceptionStage(mission, curious), mission.track.gates[0]
    before = replace(AT_REST, position=gate.position - 4 * gate.normal, orientation=gate.quaternion)
    stage.receive("odometry", before, "")
    stage.receive("gate_map", map_of(mission.track), "")
    assert stage.process(0.0, image, SMALL).gates == ()
    np.testing.assert_allclose(curious.expected[0].gate.position, gate.position)
