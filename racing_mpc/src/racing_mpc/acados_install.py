"""Finds acados: the user's own (``ACADOS_SOURCE_DIR``), or else the one in the PyPI wheel."""

from __future__ import annotations

import ctypes
import importlib
import inspect
import os
import platform
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Iterator

import casadi
import numpy as np

from racing_common.errors import InputError


@dataclass(frozen=True)
class Acados:
    """An installation whose libraries are loaded."""

    template: Any  # the acados_template module
    root: Path  # holds include/ and lib/
    blasfeo: Path

    @contextmanager
    def environment(self) -> Iterator[None]:
        """Sets the variables that acados_template reads, for the length of a block."""
        before = dict(os.environ)
        os.environ["ACADOS_SOURCE_DIR"] = str(self.root)
        os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(Path(self.template.__file__).parent)
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(before)

    def generate(self, problem: Any, folder: Path) -> None:
        """Writes a solver's C code into ``folder``. Its functions are named after the model."""
        options = self._locate(problem, folder)
        with self.environment():
            self.template.AcadosOcpSolver.generate(problem, **options)

    def open_solver(self, problem: Any, folder: Path) -> Any:
        """An AcadosOcpSolver on the library that has been compiled in ``folder``."""
        solver, options = self.template.AcadosOcpSolver, self._locate(problem, folder)
        if "check_reuse_possible" in inspect.signature(solver).parameters:
            options["check_reuse_possible"] = False  # or acados may rebuild it, outside our lock
        return solver(problem, build=False, generate=False, **options)

    def _locate(self, problem: Any, folder: Path) -> dict[str, Any]:
        """Gives the problem its name and folder. Returns what releases before 0.6 also need."""
        problem.name = problem.model.name  # 0.6 would otherwise make one up from a hash
        getattr(problem, "code_gen_options", problem).code_export_directory = str(folder)
        parameters = inspect.signature(self.template.AcadosOcpSolver.generate).parameters
        return {"json_file": str(folder / "problem.json")} if "json_file" in parameters else {}


@lru_cache(maxsize=None)
def load_acados() -> Acados:
    """Loads acados, with linear algebra that this processor can run."""
    own_root = os.environ.get("ACADOS_SOURCE_DIR")
    try:
        acados = _own(Path(own_root)) if own_root else _wheel()
        # acados's libraries carry no search path, so each is loaded before those that need it.
        ctypes.CDLL(str(acados.blasfeo), ctypes.RTLD_GLOBAL)
        libraries = acados.root / "lib"
        optional = [*libraries.glob("lib[dqo]*.so")]  # DAQP, qpOASES, qpDUNES and OSQP
        for library in (libraries / "libhpipm.so", *optional, libraries / "libacados.so"):
            ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    except (ImportError, OSError) as error:
        fix = "build it there, or unset ACADOS_SOURCE_DIR" if own_root else "run ./race check"
        raise InputError(f"acados can't be loaded: {error}; {fix}") from error
    return acados


def processor_features() -> dict[str, bool]:
    """NumPy's reading of the processor. /proc/cpuinfo describes the host under an emulator."""
    core = "core" if np.__version__.startswith("1.") else "_core"
    module = importlib.import_module(f"numpy.{core}._multiarray_umath")
    features: dict[str, bool] = module.__cpu_features__
    return features


def _own(root: Path) -> Acados:
    return Acados(importlib.import_module("acados_template"), root, root / "lib" / "libblasfeo.so")


def _wheel() -> Acados:
    wheel = importlib.import_module("acados")
    root = Path(wheel.DIR)
    folder = root / "lib" if _runs_wheels_blasfeo() else Path(casadi.__file__).parent
    template = importlib.import_module("acados.acados_template")
    return Acados(template, root, folder / "libblasfeo.so")


def _runs_wheels_blasfeo() -> bool:
    """Otherwise the generic BLASFEO that casadi ships is used, which is slower.

    The aarch64 wheel needs only NEON, which every such processor has. The x86-64 wheel needs AVX2
    and FMA, which the UpBoard's Atom lacks.
    """
    if platform.machine() != "x86_64":
        return True
    features = processor_features()
    return features["AVX2"] and features["FMA3"]
