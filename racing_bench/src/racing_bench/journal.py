"""The results so far, a line each, so that a benchmark can be stopped and resumed."""

from __future__ import annotations

import hashlib
import importlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from racing_bench.suites import Case
from racing_common.errors import InputError

FORMAT = 1
_MEASURED = (
    *("racing_common", "gate_perception", "gate_mapping", "racing_mpc"),
    *("racing_onboard", "racing_replay", "racing_sim", "rotors_worlds", "racing_bench"),
)


class Journal:
    """Results of other code, tracks, settings or weights stay in the file, but don't count."""

    def __init__(self, path: Path) -> None:
        self._path, self._build = path, _fingerprint()
        self._results: dict[str, dict[str, Any]] = {}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
            lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
        except OSError as error:
            raise InputError(f"{path}: can't hold the results: {error.strerror}") from error
        for line in lines:
            with suppress(ValueError, KeyError, TypeError):  # cut off: that flight is flown again
                row = json.loads(line)
                if (row["format"], row["build"]) == (FORMAT, self._build):
                    self._results[_key(row["flight"])] = row["result"]

    def get(self, case: Case, seed: int) -> dict[str, Any] | None:
        """One flight's result, if it has been flown."""
        return self._results.get(_key(_flight(case, seed)))

    def add(self, case: Case, seed: int, result: dict[str, Any]) -> None:
        """Appends one."""
        flight = _flight(case, seed)
        self._results[_key(flight)] = result
        row = {"format": FORMAT, "build": self._build, "flight": flight, "result": result}
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps(row))


def identity(case: Case, seed: int) -> str:
    """The same for flights that several suites share."""
    return _key(_flight(case, seed))


def _flight(case: Case, seed: int) -> dict[str, Any]:
    return {**case.options, "variant": case.variant, "seed": seed}


def _key(flight: dict[str, Any]) -> str:
    return json.dumps(flight, sort_keys=True)


def _fingerprint() -> str:
    digest = hashlib.sha256()
    for package in _MEASURED:
        for folder in importlib.import_module(package).__path__:
            for path in sorted(Path(folder).rglob("*")):
                if path.suffix in (".py", ".yaml", ".zip"):
                    digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
