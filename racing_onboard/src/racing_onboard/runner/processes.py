"""Forks the processes of a flight program, and keeps each apart from the terminal and the rest."""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
import traceback
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from typing import Callable, Collection, Iterator, Sequence

from racing_common.errors import InputError
from racing_common.plugins import describe_error
from racing_onboard.runner.clock import Clock
from racing_onboard.runner.post import Network, Post

CREW = "crew"  # the name of the process that forks the others
_EXIT_TIME = 30.0  # s for a process to write its files and end


@dataclass(frozen=True)
class Worker:
    """A process. ``run`` sends "ready" once it has started, and returns when `Post.is_over`."""

    name: str
    takes: Collection[str]
    run: Callable[[Post, Clock], None]


@contextmanager
def running(
    workers: Sequence[Worker], crew_takes: Collection[str], is_simulated: bool = False
) -> Iterator[tuple[Post, dict[str, BaseProcess]]]:
    """Yields this process's post, and the others by name.

    They end with the block, or with this process however it dies, but never in flight.
    """
    network = Network({CREW: crew_takes, **{each.name: each.takes for each in workers}})
    clock, (lifeline, held) = Clock([each.name for each in workers]), os.pipe()
    if is_simulated:
        clock.set(0.0, 0.0)
    gc.freeze()  # so that no collection scans the imported modules, or copies their pages
    processes: dict[str, BaseProcess] = {}
    post = Post(network, CREW, clock.now)
    try:
        for worker in workers:
            arguments = worker, Post(network, worker.name, clock.now, lifeline), clock, held
            process = multiprocessing.get_context("fork").Process(target=_work, args=arguments)
            process.start()
            processes[worker.name] = process
        yield post, processes
    finally:
        os.close(held)
        os.close(lifeline)
        for each in processes.values():
            each.join(None if post.in_flight else _EXIT_TIME)
            each.kill()


def _work(worker: Worker, post: Post, clock: Clock, held: int) -> None:
    os.close(held)
    os.setsid()
    for number in signal.SIGHUP, signal.SIGINT, signal.SIGTERM:  # the crew's process lands first
        signal.signal(number, signal.SIG_IGN)
    with suppress(OSError), open("/proc/self/comm", "w") as name:  # for top and ps
        name.write(f"race-{worker.name}")
    try:
        worker.run(post, clock)
    except InputError as error:
        post.send("bad_input", str(error))
    except Exception as error:
        post.send("notice", f"the {worker.name} process failed: {describe_error(error)}")
        traceback.print_exc()
        raise SystemExit(1) from error
    finally:
        clock.promise(worker.name, float("inf"))
