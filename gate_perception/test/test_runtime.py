"""Starting on a board with cores switched off, where some releases of ONNX Runtime abort."""

import pytest

from gate_perception import runtime
from gate_perception.detector import GateDetector
from gate_perception.weights_file import SHIPPED
from racing_common.errors import InputError


@pytest.fixture
def board(tmp_path, monkeypatch):
    """An ARM board, whose child processes import ``onnxruntime.py`` from the folder returned."""
    monkeypatch.setattr(runtime.platform, "machine", lambda: "aarch64")
    monkeypatch.setattr(runtime, "_OFFLINE_CORES", tmp_path / "offline")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    runtime._check_that_it_loads.cache_clear()
    yield tmp_path
    runtime._check_that_it_loads.cache_clear()


CRASH = "import os, signal; os.kill(os.getpid(), signal.SIGKILL)"


def test_a_runtime_that_would_crash_is_refused_with_the_cause(board):
    (board / "offline").write_text("2-3,6-7\n")
    (board / "onnxruntime.py").write_text(CRASH)
    with pytest.raises(
        InputError, match=r"^ONNX Runtime crashes .* cores 2-3,6-7 are switched off"
    ):
        GateDetector()


@pytest.mark.parametrize(("offline", "module"), [("2-3\n", ""), ("\n", CRASH)])
def test_it_starts_if_the_runtime_loads_or_every_core_is_on(board, offline, module):
    (board / "offline").write_text(offline)
    (board / "onnxruntime.py").write_text(module)
    assert runtime.OnnxNetworks(SHIPPED).overview == (320, 256)
