"""The process that records a flight, so that no other ever waits for the disk."""

from __future__ import annotations

import os
import threading
from contextlib import suppress
from pathlib import Path
from queue import Full, Queue
from typing import Any

from racing_common.mission import Mission
from racing_common.stage import Level, Report
from racing_common.wiring import STAGES
from racing_onboard.recorder import Recorder
from racing_onboard.runner.clock import Clock
from racing_onboard.runner.post import Post
from racing_onboard.runner.sensors import IMAGES, Album

USED_IMAGES = "used_image"  # each `Picture` that perception has taken
_GIVEN = {topic for wiring in STAGES.values() for topic in wiring.gives}
TOPICS = _GIVEN - {"sightings", "horizon"} | {"imu", USED_IMAGES, "world", "ground_truth/odometry"}
_BACKLOG = 20_000  # messages, for about half a minute of a stalled disk
_IMAGE_BACKLOG = 15
_PERIOD = 0.02  # s between two batches


def record(path: Path, mission: Mission, album: Album, post: Post, _: Clock) -> None:
    """A `Worker`'s. Images are dropped first when the disk or the processor can't keep up."""
    os.nice(5)
    recorder = Recorder(path, mission)
    queue: Queue[tuple[str, float, Any] | None] = Queue(_BACKLOG)
    images = threading.Semaphore(_IMAGE_BACKLOG)

    def write() -> None:
        while entry := queue.get():
            recorder.write(*entry)
            if entry[0] == IMAGES:
                images.release()

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    post.send("ready", None)
    has_said = False
    while not post.is_over:
        post.rest(_PERIOD)
        for topic, value, _sender, time in post.receive():
            if topic == USED_IMAGES:
                topic, value = IMAGES, album.frame(value)
                if value is None or queue.full() or not images.acquire(blocking=False):
                    continue
            with suppress(Full):
                queue.put_nowait((topic, time, value))
        if recorder.fault:
            if not has_said:
                post.send("notice", recorder.fault)
            has_said = True
            post.send("diagnostics", Report(Level.WARN, recorder.fault, trouble=recorder.fault))
    queue.put(None)
    writer.join()
    recorder.close()
