"""Flies one case on one seed through roslaunch, and watches its processes."""

from __future__ import annotations

import json
import subprocess
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from racing_bench.launcher import launch
from racing_bench.suites import Case
from racing_common.errors import InputError

_SAMPLE_PERIOD = 2.0  # s
_START_SHARE = 1 / 3  # of the samples: the nodes are still starting, or filling their histories


def fly_live(case: Case, seed: int) -> dict[str, Any]:
    """The flight's result.json, with each node's share of a core and its memory in MB."""
    samples: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    with tempfile.TemporaryDirectory(prefix="race_") as scratch:
        arguments = {**case.options, "seed": seed, "out": Path(scratch)}
        with launch(case.variant, arguments) as running:
            while running.process.poll() is None:
                with suppress(psutil.Error):
                    for name, process in running.nodes().items():
                        samples[name].append(_sample(process))
                with suppress(subprocess.TimeoutExpired):
                    running.process.wait(_SAMPLE_PERIOD)
        result = Path(scratch, "result.json")
        if not result.exists():
            raise InputError(f"{case.variant} flew nothing:\n{''.join(running.output)[-2000:]}")
        summary: dict[str, Any] = json.loads(result.read_text())
    return {**summary, "nodes": {name: _usage(rows) for name, rows in samples.items()}}


def _sample(process: psutil.Process) -> tuple[float, ...]:
    """The proportional set counts a library that the nodes share once between them."""
    memory = process.memory_full_info()
    return time.monotonic(), sum(process.cpu_times()[:2]), memory.pss / 1e6, memory.rss / 1e6


def _usage(rows: list[tuple[float, ...]]) -> dict[str, float]:
    steady = np.array(rows[int(_START_SHARE * len(rows)) : -1] or rows)
    wall, busy, _, growth = steady[-1] - steady[0]
    proportional, resident = steady[:, 2:].max(axis=0)
    cores = busy / max(wall, _SAMPLE_PERIOD)
    return {"cores": cores, "proportional": proportional, "resident": resident, "growth": growth}
