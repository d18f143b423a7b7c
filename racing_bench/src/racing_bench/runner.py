"""Runs the flights that a journal has no result for."""

from __future__ import annotations

import multiprocessing
import signal
from typing import Any, Iterator, Sequence, Tuple

import cv2
from tqdm import tqdm

from racing_bench.journal import Journal, identity
from racing_bench.live import fly_live
from racing_bench.suites import Case
from racing_bench.trials import fly_in_lockstep

Flight = Tuple[Case, int]  # and its seed


def fly_all(name: str, flights: Sequence[Flight], journal: Journal, jobs: int | None) -> None:
    """In lockstep on ``jobs`` cores or, if that is None, through roslaunch one at a time."""
    distinct = {identity(*flight): flight for flight in flights}
    missing = [flight for flight in distinct.values() if journal.get(*flight) is None]
    if not missing:
        return
    live = ((flight, fly_live(*flight)) for flight in missing)
    results = live if jobs is None else _in_parallel(missing, jobs)
    done = len(distinct) - len(missing)
    for (case, seed), result in tqdm(results, name, len(distinct), initial=done, unit="flight"):
        journal.add(case, seed, result)


def _in_parallel(flights: list[Flight], jobs: int) -> Iterator[tuple[Flight, dict[str, Any]]]:
    with multiprocessing.get_context("spawn").Pool(jobs, _prepare_worker) as pool:
        yield from pool.imap_unordered(_fly, flights)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the pool
    cv2.setNumThreads(1)


def _fly(flight: Flight) -> tuple[Flight, dict[str, Any]]:
    return flight, fly_in_lockstep(*flight)
