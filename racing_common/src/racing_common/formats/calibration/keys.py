"""Finds keys and numbers in a calibration, however its tool spells and nests them."""

from __future__ import annotations

import re

import numpy as np

from racing_common.formats.document import Node


class Keys:
    """A mapping whose keys are found by any of several names."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self._children = {re.sub(r"[\W_]", "", key): each for key, each in node.mapping().items()}

    def find(self, *names: str) -> Node | None:
        """The value of the first of these names that is there."""
        found = (self._children.get(name.replace("_", "")) for name in names)
        return next((node for node in found if node is not None), None)

    def need(self, *names: str) -> Node:
        """Likewise, but one must be there."""
        node = self.find(*names)
        if node is None:
            raise self.node.error(f"'{names[0]}' is missing")
        return node

    def values(self, *names: str) -> list[float]:
        """One number for each name."""
        return [numbers(self.need(name), 1)[0] for name in names]

    def word(self, *names: str) -> str:
        """A name in lower case; empty if it is not there."""
        node = self.find(*names)
        return node.name().strip().lower() if node else ""


def numbers(node: Node, count: int | None = None) -> list[float]:
    """A number, a list, a list of rows, or the ``data`` of a matrix, as one flat list."""
    if isinstance(node.value, dict):
        keys = Keys(node)
        values = numbers(keys.need("data"))
        if keys.find("rows") and keys.find("cols") and count is None:
            rows, columns = keys.values("rows", "cols")
            count = int(np.clip(rows * columns, -1, 1e6))
        node = keys.need("data")
    elif isinstance(node.value, list):
        values = [value for item in node.value for value in numbers(item)]
    else:
        values = [node.number()]
    if count not in (None, len(values)):
        raise node.error(f"needs {count} values, not {len(values)}")
    return values
