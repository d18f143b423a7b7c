"""Flies a real aircraft with no ROS, by camera and IMU. With --rehearse, a simulated one."""

from __future__ import annotations

import argparse
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

from racing_bringup import flight_flags
from racing_common.errors import InputError
from racing_common.formats.calibration import load_calibration
from racing_common.mission import Mission
from racing_common.signals import Phase
from racing_mpc.planning.feasibility import track_warnings
from racing_onboard.options import Parts, load_mission
from racing_onboard.runner.clock import Clock
from racing_onboard.runner.flight import OnboardProgram, sole_user_of, with_imu_of_link
from racing_onboard.runner.post import Post
from racing_onboard.runner.processes import Worker
from racing_onboard.runner.sensors import CameraReader, read_odometry
from racing_replay.diagnosis import Debrief

_SPEED = 2.0  # m/s, for a first flight
_OF_A_SIMULATION = "seed", "map", "conditions", "displace", "drift", "grey", "wind", "mass_factor"
_DEBRIEF_PERIOD = 0.05  # s between two batches of messages


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    add = parser.add_argument
    add(
        "--link",
        required=True,
        help="betaflight:DEVICE[:BAUD] or px4:ADDRESS; to rehearse, the name",
    )
    add("--video", metavar="SOURCE", help="a camera's number or device, a pipeline or module:Class")
    add("--camera", metavar="FILE", help="that camera's calibration")
    add("--odometry", metavar="PLUG-IN", help="module:Class that reads external odometry")
    add("--record", action="store_true", help="write flight.mcap")
    add("--rehearse", action="store_true", help="fly the simulator, over the link's real protocol")
    add("--no-real-time", dest="real_time", action="store_false", help="take no real-time priority")
    add("--real-time", action="store_true", default=True, help=argparse.SUPPRESS)
    flight_flags.add_flight_flags(parser, _SPEED, "gates")
    flight_flags.add_simulation_flags(parser)


def run(args: argparse.Namespace) -> int:
    """Returns the exit status of ``fly`` for a rehearsal, and otherwise 1 if a process died."""
    args.speed = args.speed or _SPEED
    is_external = args.odometry or args.vision is False
    args.odometry_source = args.odometry_source or ("external" if is_external else "gates")
    return _rehearse(args) if args.rehearse else _fly(args)


def _rehearse(args: argparse.Namespace) -> int:
    from racing_sim.rehearsal import rehearse  # loads MuJoCo
    from racing_sim.scenario import make_scenario, options_in

    args.vehicle = args.vehicle or "racer"
    flight_flags.take_demo_defaults(args)
    scenario, out = make_scenario(options_in(vars(args))), flight_flags.results_folder(args)
    flight_flags.warn(*track_warnings(scenario.mission))
    recording = out / "flight.mcap" if args.record else None
    crew = rehearse(
        scenario, args.link.partition(":")[0], out, recording, Debrief(scenario.mission)
    )
    status = flight_flags.exit_status(out)
    return flight_flags.INTERRUPTED if crew.was_interrupted else status


def _fly(args: argparse.Namespace) -> int:
    for name in _OF_A_SIMULATION:
        if getattr(args, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} describes a simulation: add --rehearse")
    if not (args.track and args.vehicle):
        raise InputError("a real flight needs a TRACK and --vehicle; see docs/first_flight.md")
    mission = with_imu_of_link(load_mission(vars(args)))
    flight_flags.warn(*track_warnings(mission))
    program = OnboardProgram(mission, Parts.from_options(vars(args)), args.link, args.real_time)
    workers = [
        *_sensors(args, program),
        Worker("debrief", Debrief.topics, partial(_debrief, mission)),
    ]
    recording = flight_flags.results_folder(args) / "flight.mcap" if args.record else None
    with sole_user_of(args.link):
        crew = program.fly(workers, recording)
    if recording:
        with suppress(OSError):
            print(f"the recording is {recording}", file=sys.stderr)
    return int(bool(crew.died))


def _sensors(args: argparse.Namespace, program: OnboardProgram) -> list[Worker]:
    mission, workers = program.mission, []
    if mission.settings.race.vision:
        if not (args.video and args.camera):
            raise InputError("give the camera with --video, and its calibration with --camera")
        calibration = load_calibration(Path(args.camera), warn=flight_flags.warn)
        if doubt := calibration.mount_disagreement(mission.vehicle):
            flight_flags.warn(doubt)
        camera = CameraReader(args.video, calibration, mission.vehicle.camera.rate, program.album)
        workers.append(Worker("camera", (), camera.run))
    if not mission.is_on_gates:
        if not args.odometry:
            raise InputError("external odometry needs --odometry module:Class; see docs/onboard.md")
        workers.append(Worker("odometry", (), partial(read_odometry, args.odometry, mission)))
    return workers


def _debrief(mission: Mission, post: Post, _: Clock) -> None:
    """After each flight, says where and why it ended, and what was wrong with the set-up."""
    debrief, has_flown = Debrief(mission), False
    post.send("ready", None)
    while not post.is_over:
        post.rest(_DEBRIEF_PERIOD)
        for topic, value, _sender, _time in post.receive():
            debrief.add(topic, value)
            if topic == "controller_status":
                if has_flown and value.phase is Phase.IDLE:
                    post.send("notice", "\n".join(debrief.account()))
                has_flown = value.phase is not Phase.IDLE
