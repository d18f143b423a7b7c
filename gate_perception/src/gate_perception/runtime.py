"""Runs the networks on ONNX Runtime."""

from __future__ import annotations

import platform
import subprocess
import sys
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, Iterator, Protocol, Sequence

import numpy as np

from gate_perception import outputs
from gate_perception.pyramid import CROP_SIDE, OVERVIEW
from gate_perception.weights_file import read_weights
from racing_common.errors import InputError
from racing_common.geometry import Array

_LOG_FATAL_ONLY = 4
_OFFLINE_CORES = Path("/sys/devices/system/cpu/offline")
_OVERVIEW_WITHOUT_VERIFIER = (256, 192)  # px, which the first release's weights were trained on
_OVERCONFIDENCE = 1.5  # by which the sum of their two logits exceeds a verifier's


class Networks(Protocol):
    """The finder, the refiner and the verifier, on whichever engine."""

    overview: tuple[int, int]  # px, the size at which the finder should see a 4:3 image

    def find(self, overview: Array) -> Array:
        """A row for each cell."""

    def refine(self, crops: Array) -> Sequence[Array]:
        """Each crop's logit, corner offsets and log variances."""

    def verify(self, evidence: Array) -> Array:
        """Each candidate's logit of being a gate."""


class OnnxNetworks:
    """`Networks` from a weights file. They run on the calling thread alone."""

    def __init__(self, path: Path) -> None:
        graphs = read_weights(path, ("finder", "refiner"))
        self.overview = OVERVIEW if "verifier" in graphs else _OVERVIEW_WITHOUT_VERIFIER
        rows = (len(outputs.cells_of(*self.overview).strides), outputs.CELL_COLUMNS)
        with trial_run(
            path, [rows, (1,), (1, 4, 2), (1, len(outputs.ERROR_MODES)), (1,)]
        ) as results:
            self._sessions = {name: open_session(graph) for name, graph in graphs.items()}
            results.append(self.find(np.zeros((*self.overview[::-1], 4), np.uint8)))
            results.extend(self.refine(np.zeros((1, CROP_SIDE, CROP_SIDE, 4), np.uint8)))
            results.append(self.verify(np.zeros((1, outputs.EVIDENCE_COLUMNS), np.float32)))

    def find(self, overview: Array) -> Array:
        """A row for each cell."""
        rows: Array = self._sessions["finder"].run(None, {"images": overview[None]})[0][0]
        return rows

    def refine(self, crops: Array) -> Sequence[Array]:
        """Each crop's logit, corner offsets and log variances."""
        answers: Sequence[Array] = self._sessions["refiner"].run(None, {"images": crops})
        return answers

    def verify(self, evidence: Array) -> Array:
        """Each candidate's logit of being a gate. Weights without a verifier add the other two."""
        if "verifier" not in self._sessions:
            return np.asarray(outputs.LOGIT_UNIT * evidence[:, 0] - _OVERCONFIDENCE)
        logits: Array = self._sessions["verifier"].run(None, {"evidence": evidence})[0]
        return logits


def open_session(graph: bytes) -> Any:
    """An ONNX Runtime session that uses one thread, and so pins none to a core."""
    _check_that_it_loads()
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = _LOG_FATAL_ONLY
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


@lru_cache(maxsize=1)
def _check_that_it_loads() -> None:
    """On ARM with cores switched off, importing some releases aborts the process that does it.

    They index a table of the online cores by each core's number. So a child process tries first.
    """
    is_arm = platform.machine().startswith(("aarch64", "arm"))
    offline = _OFFLINE_CORES.read_text().strip() if is_arm and _OFFLINE_CORES.exists() else ""
    trial = [sys.executable, "-c", "import onnxruntime"]
    if offline and subprocess.run(trial, capture_output=True, check=False).returncode < 0:
        raise InputError(
            f"ONNX Runtime crashes on this computer while cores {offline} are switched off: switch "
            "them on (on a Jetson, choose a mode with every core in nvpmodel), or install "
            "onnxruntime 1.32 or later"
        )


@contextmanager
def trial_run(path: Path, shapes: Sequence[tuple[int, ...]]) -> Iterator[list[Array]]:
    """Refuses a weights file unless the block fills the list with finite arrays of ``shapes``."""
    results: list[Array] = []
    try:
        yield results
    except InputError:
        raise
    except Exception as error:  # ONNX Runtime's errors share no narrower base
        raise InputError(f"{path}: its networks can't be run: {error}") from error
    if [result.shape for result in results] != list(shapes):
        raise InputError(f"{path}: its networks are not a gate detector's")
    if not all(np.isfinite(result).all() for result in results):
        raise InputError(f"{path}: its networks give numbers that are not finite")
