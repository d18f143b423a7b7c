"""Whether the network, the planner and the solver work on this computer, and in time."""

from __future__ import annotations

import math
import time
from pathlib import Path
from statistics import median
from typing import Callable, Dict, Iterator

import cv2
import numpy as np

from gate_mapping.mapper import Mapper
from gate_perception.detector import GateDetector
from racing_common.camera import Camera, Mount
from racing_common.geometry import GRAVITY, UP, Array, quaternion_from_euler
from racing_common.mission import Mission
from racing_common.priority import HOW_TO_ALLOW, is_priority_allowed
from racing_common.signals import ControllerStatus, State
from racing_mpc.acados_install import load_acados
from racing_mpc.control.mpc import Mpc
from racing_mpc.follower import Follower
from racing_mpc.paths import hover
from racing_mpc.planning.planner import GatePlanner
from racing_onboard.findings import Finding, Grade

_REPEATS = 5
_BUSY_SHARE = 0.6  # of its period, beyond which a stage leaves too little for the rest
_OPENING, _BAR = 64, 8  # px, of the test picture's gate
_RANGE_TOLERANCE = 0.15
_REACTION_DISTANCE = 3.0  # m that may be flown between a gate showing and the answer to it
_SOLVES_PER_TICK = 2.5  # a tick's whole cost in the MPC node, in solves
_IMAGE, _PLAN, _SOLVE = "an image", "a plan", "a solve"

Timings = Dict[str, float]  # s, by what was timed


def check_network(mission: Mission, weights: Path | None, timings: Timings) -> Iterator[Finding]:
    """Finds a gate in a drawn picture."""
    detector, camera = GateDetector(weights), Camera.pinhole(320, 240)
    image, expected = _test_picture(), camera.focal[0] / _OPENING
    gates = detector.detect(image, camera, Mount(), (1.0, 1.0))
    error = abs(gates[0].mean[0] / expected - 1) if gates else 1.0
    text = f"finds a drawn gate, {error:.1%} off in range" if gates else "misses a drawn gate"
    # Weights that were tuned to one kind of gate may rightly ignore this one.
    grade = Grade.WARNING if weights else Grade.FAILED
    yield Finding("network", text).unless(
        error < _RANGE_TOLERANCE, grade, "score the weights with race evaluate"
    )
    yield _timed(
        timings,
        _IMAGE,
        lambda: detector.detect(image, camera, Mount(), (1.0, 1.0)),
        mission.vehicle.camera.rate,
        "frames will be dropped; lower the camera's rate",
    )


def check_solver(mission: Mission, timings: Timings) -> Iterator[Finding]:
    """Solves a return to hover. Every digit of the answer is printed, to compare computers by."""
    mpc, state = Mpc(mission.vehicle, mission.settings.mpc), _hovering(np.array([-0.2, 0.1, 0.9]))
    targets = Follower(hover(UP, 0.0), 0.0).ahead(mpc.stage_times)

    def tick() -> Array | None:
        mpc.prepare(targets)
        return mpc.solve(state)

    mpc.reset(state)
    answer = [tick() for _ in range(_REPEATS)][-1]
    is_right = answer is not None and answer[0] > GRAVITY and answer[1] > 0 and answer[2] > 0
    numbers = "nothing" if answer is None else " ".join(f"{each:.9f}" for each in answer)
    text = f"answers {numbers}, on {load_acados().blasfeo}"
    yield Finding("solver", text).unless(
        is_right, Grade.FAILED, "it should climb, roll right and pitch down; check mpc.weights"
    )
    yield _timed(timings, _SOLVE, tick, mission.settings.mpc.rate, "lower mpc.steps or mpc.rate")


def check_planner(mission: Mission, timings: Timings) -> Iterator[Finding]:
    """Plans from the start, with the map taken as certain."""
    state = _hovering(mission.track.start_position + mission.settings.safety.takeoff_height * UP)
    mapper = Mapper(mission)
    mapper.add_odometry(state)
    gate_map = mapper.estimate()
    assert gate_map is not None
    gate_map.covariances[:] = 0.0

    def plan() -> None:
        GatePlanner(mission).plan(state, gate_map, ControllerStatus.before_flight())

    yield _timed(timings, _PLAN, plan, mission.settings.planning.rate, "lower racing.iterations")


def check_speed(mission: Mission, timings: Timings) -> Iterator[Finding]:
    """Turns the other checks' timings into a speed cap. Each stage takes its time, after a wait of
    up to its period, or of that time again if it can't keep up."""
    settings = mission.settings
    if timings.keys() != {_IMAGE, _PLAN, _SOLVE}:
        return
    stages = (
        (timings[_IMAGE], mission.vehicle.camera.rate),
        (timings[_PLAN], settings.planning.rate),
        (timings[_SOLVE] * _SOLVES_PER_TICK, settings.mpc.rate),
    )
    reaction = sum(seconds + max(seconds, 1 / rate) for seconds, rate in stages)
    cap = math.floor(10 * _REACTION_DISTANCE / reaction) / 10
    text = f"it reacts to a gate within {1000 * reaction:.0f} ms: fly with speed:={cap:g} at most"
    yield Finding("speed", text)


def check_priority() -> Iterator[Finding]:
    """Without it, a command can wait for an image or a plan to be done."""
    is_allowed = is_priority_allowed()
    text = f"real-time priority is {'allowed' if is_allowed else 'not allowed'}"
    yield Finding("timing", text).unless(is_allowed, Grade.WARNING, HOW_TO_ALLOW)


def _hovering(position: Array) -> State:
    return State(0.0, position, quaternion_from_euler(), np.zeros(3), np.zeros(3))


def _test_picture() -> Array:
    stains = np.random.default_rng(0).integers(70, 150, (12, 16, 1), np.uint8)
    image: Array = cv2.resize(stains.repeat(3, axis=2), (320, 240))
    rows, columns = np.abs(np.indices((240, 320)) - np.reshape([119.5, 159.5], (2, 1, 1)))
    beyond = np.maximum(rows, columns) - _OPENING / 2
    image[(beyond > 0) & (beyond < _BAR)] = 240, 110, 20
    return image


def _timed(
    timings: Timings, what: str, work: Callable[[], object], rate: float, fix: str
) -> Finding:
    seconds = []
    for _ in range(_REPEATS):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    timings[what] = median(seconds)
    text = f"{what} takes {1000 * timings[what]:.1f} ms of its {1000 / rate:.0f} ms"
    return Finding("timing", text).unless(timings[what] * rate < _BUSY_SHARE, Grade.WARNING, fix)
