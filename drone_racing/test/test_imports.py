"""Every module imports. On the oldest Python, this catches syntax and names that are too new."""

import importlib
from pathlib import Path

import pytest

SOURCES = sorted(Path(__file__).parents[2].glob("*/src/*/**/*.py"))


def module_name(source):
    parts = source.with_suffix("").parts
    return ".".join(parts[len(parts) - parts[::-1].index("src") :]).replace(".__init__", "")


@pytest.mark.parametrize("source", SOURCES, ids=module_name)
def test_it_imports(source):
    if source.name != "__main__.py":
        importlib.import_module(module_name(source))
