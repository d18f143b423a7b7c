"""The processes of the flight program: one for each group of stages, and a standby output."""

from __future__ import annotations

import fcntl
import hashlib
import os
import tempfile
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Iterator, Sequence, cast

from racing_common.camera import Mount
from racing_common.errors import InputError
from racing_common.hardware import Axes
from racing_common.mission import Mission
from racing_common.priority import HOW_TO_ALLOW, PRIORITIES, real_time
from racing_common.signals import Frame
from racing_common.wiring import STAGES, Group
from racing_onboard.autopilots.link import FilePort
from racing_onboard.autopilots.registry import open_link
from racing_onboard.memory.learner import Learner
from racing_onboard.odometry import hardware_of
from racing_onboard.options import Parts
from racing_onboard.program import make_stages
from racing_onboard.runner import crew, recording
from racing_onboard.runner.clock import Clock
from racing_onboard.runner.group import GroupRunner
from racing_onboard.runner.post import Post
from racing_onboard.runner.processes import Worker, running
from racing_onboard.runner.sensors import IMAGES, Album, Picture
from racing_onboard.stages.link_output import LinkStage

_MEMORY_PERIOD = 0.05  # s between two batches of messages
_SLACKS = {Group.VISION: 0.06, Group.CONTROL: 0.012, Group.OUTPUT: 0.012}  # s, for a simulator


@dataclass(frozen=True)
class OnboardProgram:
    """``link`` is as `open_link` takes it."""

    mission: Mission
    parts: Parts
    link: str
    wants_real_time: bool = False
    album: Album = field(default_factory=Album)

    def fly(
        self, others: Sequence[Worker], record_to: Path | None, is_simulated: bool = False
    ) -> crew.Crew:
        """Runs beside the processes that bring its sensors, until it is told to end."""
        self.make_output(False)  # so that a bad link is refused before anything starts
        vision, control = (partial(self._run_group, each) for each in (Group.VISION, Group.CONTROL))
        workers = [
            Worker("vision", _topics(Group.VISION), vision),
            Worker("control", _topics(Group.CONTROL), control),
            Worker("output", _topics(Group.OUTPUT), partial(self._run_output, False)),
            Worker("standby", _topics(Group.OUTPUT), partial(self._run_output, True)),
            *others,
        ]
        if self.parts.memory is not None:
            workers.append(Worker("memory", Learner.topics, partial(_remember, *self.parts.memory)))
        if record_to is not None:
            record = partial(recording.record, record_to, self.mission, self.album)
            workers.append(Worker("recorder", recording.TOPICS, record))
        with running(workers, crew.TOPICS, is_simulated) as (post, processes):
            team = crew.Crew(self.mission, post, processes)
            team.run()
        return team

    def make_output(self, is_standby: bool) -> LinkStage:
        """One of the twins."""
        return LinkStage(self.mission, *open_link(self.link, self.mission.vehicle), is_standby)

    def _run_group(self, group: Group, post: Post, clock: Clock) -> None:
        def unpack(picture: Picture) -> Frame | None:
            post.send(recording.USED_IMAGES, picture)
            return self.album.frame(picture)

        stages = make_stages(_names(group), self.mission, self.parts)
        self._run(group, GroupRunner(stages, post, {IMAGES: unpack}), post, clock)

    def _run_output(self, is_standby: bool, post: Post, clock: Clock) -> None:
        stage = self.make_output(is_standby)
        name = "standby_output" if is_standby else stage.name
        port = cast(FilePort, stage.port)
        runner = GroupRunner({name: stage}, post, files=lambda: filter(None, [port.fileno()]))
        self._run(Group.OUTPUT, runner, post, clock)

    def _run(self, group: Group, runner: GroupRunner, post: Post, clock: Clock) -> None:
        asks = self.wants_real_time and group in PRIORITIES
        with real_time(group) if asks else nullcontext(False) as has_it:
            if asks and not has_it and group is Group.CONTROL:
                post.send("notice", f"running at ordinary priority; for real time, {HOW_TO_ALLOW}")
            post.send("ready", None)
            runner.run(clock, _SLACKS[group])


def with_imu_of_link(mission: Mission) -> Mission:
    """Links give the IMU along forward, left and up. Other axes in the file are another IMU's."""
    hardware = hardware_of(mission.vehicle)
    if hardware.imu_axes is not Axes.FORWARD_LEFT_UP:
        hardware = replace(hardware, imu_axes=Axes.FORWARD_LEFT_UP, imu_mount=Mount())
    return replace(mission, vehicle=replace(mission.vehicle, hardware=hardware))


@contextmanager
def sole_user_of(link: str) -> Iterator[None]:
    """Refuses a link that another flight program has, as one that outlived its terminal may."""
    name = f"race-onboard-{os.getuid()}-{hashlib.sha256(os.fsencode(link)).hexdigest()[:12]}"
    descriptor = os.open(
        Path(tempfile.gettempdir(), name), os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600
    )
    with open(descriptor, "r+") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            process = file.read()
            raise InputError(
                f"{link}: race onboard is running on it already; 'kill {process}' lands and ends it"
            ) from None
        file.truncate()
        print(os.getpid(), end="", file=file, flush=True)
        yield


def _remember(path: Path, mission: Mission, post: Post, _: Clock) -> None:
    learner = Learner(path, mission, partial(post.send, "notice"))
    post.send("ready", None)
    while not post.is_over:
        post.rest(_MEMORY_PERIOD)
        for message in post.receive():
            learner.add(message.topic, message.value)
    learner.save()


def _names(group: Group) -> list[str]:
    return [name for name, wiring in STAGES.items() if wiring.group is group]


def _topics(group: Group) -> set[str]:
    return {topic for name in _names(group) for topic in STAGES[name].takes}
