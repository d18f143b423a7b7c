"""Which flights each benchmark is made of."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Mapping

from racing_sim.realism import EFFECTS

TRACKS = ("oval", "figure8", "hall", "split_s")
LARGEST = TRACKS[:2]
# The pace (m/s) of a point mass with the Hummingbird's thrust, a true map and no drag.
IDEAL_LIMITS = {"oval": 22.8, "figure8": 20.3, "hall": 17.2, "split_s": 12.2}
# The same with each vehicle's thrust and drag in realistic conditions.
LIMITS = {
    "hummingbird": {"hall": 15.4, "oval": 17.7, "split_s": 11.6},
    "racer": {"hall": 24.2, "oval": 32.4, "split_s": 16.7},
}
GRID_SPEEDS, GRID_DISPLACEMENTS = (4, 8, 20), (1, 2, 3)
RANDOM, SMALL_ROOM = "random", "small_room"  # in place of a track: a new one for each seed
ROOM_TRACKS = ("iros2018", "lab")
SLOWDOWNS = {1: 2, 3: 2, 6: 10, 12: 2}  # multiples of the processor time, and the seeds for each


@dataclass(frozen=True, eq=False)
class Case:
    """One row of a table: the same flight on several seeds."""

    label: str
    options: Mapping[str, Any]  # of `make_scenario`
    seeds: int
    variant: str = "full"  # one of `VARIANTS`, or for a live flight its launch file
    limit: float | None = None  # m/s, the pace of a point mass


def _case(
    track: str,
    speed: float,
    displace: float,
    seeds: int,
    note: str = "",
    variant: str = "full",
    **more: Any,
) -> Case:
    label = ", ".join(filter(None, [track, f"cap {speed:g} m/s", f"{displace:g} m off", note]))
    return Case(label, dict(track=track, speed=speed, displace=displace, **more), seeds, variant)


def _waypoints(*arguments: Any, **options: Any) -> Case:
    return _case(*arguments, planner="waypoints", **options)


def _hardware(seeds: int, note: str, variant: str = "hardware", **options: Any) -> Case:
    return _case("hall", 3, 1, seeds, note, variant, vehicle="upboard", **options)


def _rotors(track: str, speed: float, displace: float, seeds: int) -> Case:
    return _case(track, speed, displace, seeds, "", "rotors.launch", gui=False)


def _realistic(vehicle: str, track: str, seeds: int, variant: str = "full") -> Case:
    case = _case(track, 35, 0.5, seeds, "", variant, vehicle=vehicle, conditions="realistic")
    return replace(case, label=f"{track}, {vehicle}", limit=LIMITS.get(vehicle, {}).get(track))


def _ideal(track: str, displace: float, seeds: int, note: str = "", variant: str = "full") -> Case:
    case = _case(track, 35, displace, seeds, "", variant)
    label = ", ".join(filter(None, [track, f"{displace:g} m off", note]))
    return replace(case, label=label, limit=IDEAL_LIMITS[track])


def _on_gates(vehicle: str, track: str, seeds: int, variant: str = "gates_only") -> Case:
    """A variant is a spell without gates, or without the external odometry: two laps at most."""
    options = {**_realistic(vehicle, track, seeds).options, "odometry_source": "gates"}
    if variant == "gates_only":
        return Case(f"{track}, {vehicle}", options, seeds, variant)
    options["laps"] = 1 if variant == "long_legs" else 2
    options["odometry_source"] = "external" if variant == "odometry_loss" else "gates"
    return Case(f"{variant.replace('_', ' ')}, {vehicle}", options, seeds, variant)


def _alone(effect: str, vehicle: str, times: int) -> Case:
    options: dict[str, Any] = {"vehicle": vehicle, "laps": 2, "effect": effect, "times": times}
    return _case("hall", 35, 0.5, 1, f"{vehicle}, {times}× {effect}", **options)


def _faulty(track: str, vehicle: str, source: str) -> Case:
    case = _realistic(vehicle, track, 5, "faults")
    options = {**case.options, "odometry_source": source, "laps": 3}
    return replace(case, label=f"{case.label}, {source}", options=options)


def _heats(track: str, seeds: int) -> Case:
    options = {**_realistic("racer", track, seeds).options, "odometry_source": "gates"}
    return Case(track, {**options, "speed": 100, "displace": 0.3, "laps": 2}, seeds, "heats")


LOCKSTEP_SUITES = {
    "heats": [_heats(track, 3) for track in LIMITS["racer"]],
    "realistic": [_realistic(vehicle, track, 5) for vehicle in LIMITS for track in LIMITS[vehicle]],
    "sensitivity": [_alone(effect, "hummingbird", times) for effect in EFFECTS for times in (1, 2)],
    "calibration": [_realistic(vehicle, "hall", 2, "calibrated") for vehicle in LIMITS],
    "gates_only": [
        *(_on_gates(each, track, 5) for each in LIMITS for track in ("hall", "oval", "split_s")),
        *(
            _on_gates(each, "hall", seeds, variant)
            for variant, seeds in (("long_legs", 5), ("blackout", 5), ("odometry_loss", 2))
            for each in LIMITS
        ),
    ],
    "rooms": [
        _case(SMALL_ROOM, 4, 0.5, 20, laps=1),
        *(_case(track, speed, 0.5, 3) for track in ROOM_TRACKS for speed in (4, 35)),
        *(_case(track, 4, 0.5, 2, "demonstrated", "demonstrated", laps=1) for track in ROOM_TRACKS),
    ],
    "walls": [_case("hall", 20, 0.5, 3, "in a room, with a pillar", "walled")],
    "pace": [
        *(_ideal(track, 0.5, 10) for track in TRACKS),
        *(_ideal(track, 0.5, 2, "`map_sigma: 0.3`", "surveyed") for track in TRACKS),
        *(_ideal(track, 2, 3) for track in LARGEST),
    ],
    "paper": [
        *(
            _waypoints(each, 4, 2, 10, "dronet", "paper_rule", detector="dronet")
            for each in LARGEST
        ),
        *(_waypoints(track, 4, 2, 2, "corners") for track in LARGEST),
        _waypoints("hall", 3.5, 0, 3, "a gate moved 3 m after lap 1", "moved_gate", laps=2),
        _waypoints("hall", 3.5, 0, 2, "a gate sways at 0.5 m/s", "swaying_gate", laps=1),
    ],
    "slow": [
        replace(_realistic("upboard", "hall", seeds, f"slower_{times}"), label=f"{times}×")
        for times, seeds in SLOWDOWNS.items()
    ],
    "vision": [
        _case("oval", 20, 1.5, 3, "no vision", vision=False),
        _case("hall", 6, 1, 2, "640×480 grey fisheye", "grey_fisheye", laps=1),
    ],
    "demonstration": [_case(track, 20, 1, 1, "", "demonstrated", laps=2) for track in TRACKS],
    "random": [_case(RANDOM, 8, 1, 6, laps=1)],
    "hardware": [
        _hardware(1, "20% heavier, 3 m/s wind", laps=1, mass_factor=1.2, wind=3),
        _hardware(1, "20% lighter, 3 m/s wind", laps=1, mass_factor=0.8, wind=3),
    ],
    "faults": [
        _faulty("hall", "racer", "external"),
        _faulty("split_s", "hummingbird", "external"),
        _faulty("split_s", "racer", "gates"),
        _faulty("hall", "hummingbird", "gates"),
    ],
    "ablations": [
        _case("split_s", 20, 2, 3, note, variant, laps=2, **options)
        for note, variant, options in (
            ("", "full", {}),
            ("the paper's assignment", "paper_rule", {}),
            ("fixed variance", "fixed_variance", {}),
            ("no filter", "no_filter", {}),
            ("no vision", "full", {"vision": False}),
        )
    ],
    "grid": [
        _case(track, speed, displace, 5, note, variant)
        for note, variant in (("", "full"), ("line of sight", "baseline"))
        for track in TRACKS
        for speed in GRID_SPEEDS
        for displace in GRID_DISPLACEMENTS
    ],
}

LIVE_SUITES = {
    "live": [_case("hall", 35, 0.5, 1, variant="sim.launch")],
    "outputs": [
        _case("hall", 35, 0.5, 1, output, "stand_in.launch", vehicle="upboard", output=output)
        for output in ("rate_thrust", "px4", "sbus")
    ],
    "endurance": [_case("hall", 8, 1, 1, "30 minutes", "sim.launch", laps=175)],
    "rotors": [
        _rotors("oval", 20, 0.5, 1),
        _rotors("oval", 3, 1, 3),
        _rotors("hall", 3, 1, 3),
    ],
}
