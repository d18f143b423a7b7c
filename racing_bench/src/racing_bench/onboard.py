"""Rehearsals of ``race onboard``: what it costs at 1080p, and how its faults end.

Run it as ``python -m racing_bench.onboard cost``, or with the names of some mishaps.
"""

from __future__ import annotations

import enum
import json
import math
import os
import resource
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Callable, Collection, cast

import cv2
import numpy as np
import psutil

from racing_bench.hooks import wrap
from racing_common.camera import Camera
from racing_common.geometry import Array
from racing_common.signals import Command
from racing_onboard.runner.flight import OnboardProgram
from racing_onboard.stages.link_output import LinkStage
from racing_sim.rehearsal import Rehearsal, rehearse
from racing_sim.scenario import Scenario, make_scenario
from racing_sim.stand_in.autopilot import Server

_ENLARGEMENT = 4  # from what is rendered to 1920 x 1080, which software OpenGL can't render in time
_LENS = Camera.pinhole(480, 270, 110)
_PILOT_REACTION = 0.4  # s


class Mishap(enum.Enum):
    """What happens to the flight computer at the first gate."""

    CAMERA = "the camera is pulled"
    SERIAL = "the serial cable is pulled, and the pilot takes over"
    DISK = "the disk is full"
    VISION = "the vision process is killed"
    CONTROL = "the control process is killed"
    OUTPUT = "the output process is killed"


def _processes() -> dict[str, psutil.Process]:
    """The flight program's, as its simulator sees them."""
    crew = psutil.Process(os.getppid())
    others = {
        each.name().partition("-")[2]: each for each in crew.children() if each.pid != os.getpid()
    }
    return {"crew": crew, **others}


class _Unplugged:
    """A stand-in's server, with its cable pulled."""

    def __init__(self, server: Server) -> None:
        self.stand_in, self.step = server.stand_in, server.stand_in.step


class _Unlucky(Rehearsal):
    def __init__(self, mishaps: Collection[Mishap], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._mishaps, self._struck_at = mishaps, math.inf

    def step(self) -> None:
        super().step()
        now = self.simulator.truth.stamp
        if self.log.referee.pass_times and self._struck_at == math.inf:
            self._struck_at = now
            for mishap in self._mishaps:
                self._strike(mishap)
        if Mishap.SERIAL in self._mishaps and now > self._struck_at + _PILOT_REACTION:
            self.pilot.take_over()
            self.pilot.velocity = np.array([0.0, 0.0, -0.7])

    def _strike(self, mishap: Mishap) -> None:
        if mishap is Mishap.CAMERA:
            self.has_camera = False
        elif mishap is Mishap.SERIAL:
            self.server = cast(Server, _Unplugged(self.server))
        elif mishap is Mishap.DISK:  # every write that would make a file larger fails from now on
            _processes()["recorder"].rlimit(resource.RLIMIT_FSIZE, (1, 1))
        else:
            _processes()[mishap.name.lower()].kill()


def rehearse_mishaps(scenario: Scenario, link: str, mishaps: Collection[Mishap], out: Path) -> Any:
    """The flight's result.json. Its recording is in ``out`` too."""
    rehearse(scenario, link, out, out / "flight.mcap", make_rehearsal=partial(_Unlucky, mishaps))
    return json.loads((out / "result.json").read_text())


class _Measured(Rehearsal):
    """Enlarges its images, and measures the other processes from the first gate to the last."""

    _began: tuple[float, float, dict[str, float]] | None = None

    def capture(self) -> tuple[Array, Camera]:
        image, lens = super().capture()
        size = _ENLARGEMENT * lens.width, _ENLARGEMENT * lens.height
        return cv2.resize(image, size), Camera.pinhole(*size, 110)

    def step(self) -> None:
        super().step()
        passed, measured = len(self.log.referee.pass_times), self.log.measured
        if passed and self._began is None:
            self._began = self._usage()
        elif self._began and passed == self.log.referee.passes_needed and "cores" not in measured:
            (flown, wall, before), (now, later, after) = self._began, self._usage()
            measured["cores"] = {
                name: (after[name] - before[name]) / (now - flown) for name in after
            }
            measured["racing_real_time_factor"] = (now - flown) / (later - wall)
            measured["megabytes"] = (
                sum(it.memory_full_info().pss for it in _processes().values()) / 1e6
            )

    def _usage(self) -> tuple[float, float, dict[str, float]]:
        busy = {name: sum(each.cpu_times()[:2]) for name, each in _processes().items()}
        return self.simulator.truth.stamp, time.monotonic(), busy


def _timed_program(log: Path) -> type[OnboardProgram]:
    """A command's time is the arrival of the IMU sample that it answers. The wall clock gives the
    delay from then until the output has passed it to the link, so no simulator can hide it."""

    class Timed(OnboardProgram):
        def make_output(self, is_standby: bool) -> LinkStage:
            stage, file = super().make_output(is_standby), log.open("a", buffering=1)
            waiting: list[float] = []  # when each unanswered sample came

            def read(take_readings: Callable[[], list[tuple[str, Any]]]) -> Any:
                readings = take_readings()
                if stage.guard.is_spinning and not waiting:
                    waiting.extend(time.monotonic() for topic, _ in readings if topic == "link_imu")
                return readings

            def answer(add_command: Callable[[Command], None], command: Command) -> None:
                add_command(command)
                if waiting:
                    print(time.monotonic() - waiting[0], file=file)
                    waiting.clear()

            if not is_standby:
                wrap(stage.link, "take_readings", read)
                wrap(stage, "add_command", answer)
            return stage

    return Timed


def measure_cost(scenario: Scenario, out: Path, record: bool) -> dict[str, Any]:
    """Cores, memory and the commands' delays, with 30 images a second at 1080p."""
    scenario = replace(scenario, conditions=replace(scenario.conditions, lens=_LENS))
    recording, program = out / "flight.mcap" if record else None, _timed_program(out / "delays")
    rehearse(scenario, "betaflight", out, recording, make_program=program, make_rehearsal=_Measured)
    result = json.loads((out / "result.json").read_text())
    delays = 1000 * np.loadtxt(out / "delays")
    return {
        **{
            key: result.get(key)
            for key in ("outcome", "racing_real_time_factor", "megabytes", "cores")
        },
        "all_cores": sum(result.get("cores", {}).values()),
        "delay_ms": dict(zip(("median", "99%"), np.percentile(delays, [50, 99]).tolist())),
    }


def main(names: list[str]) -> None:
    """Prints a line of JSON for each of: cost, cost_recording, and the mishaps in lower case."""
    options = {"vehicle": "racer", "odometry_source": "gates", "speed": 10, "laps": 2, "seed": 9000}
    scenario = make_scenario({**options, "conditions": "realistic", "displace": 0.3})
    for name in names:
        with tempfile.TemporaryDirectory(prefix="race_") as scratch:
            if name.startswith("cost"):
                result = measure_cost(scenario, Path(scratch), record=name != "cost")
            else:
                flown = rehearse_mishaps(
                    scenario, "betaflight", [Mishap[name.upper()]], Path(scratch)
                )
                result = {key: flown[key] for key in ("outcome", "gates_passed", "events")}
        print(name, json.dumps(result), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
