"""Fixtures that the tests of several packages share."""

import time
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def sprint():
    return Path(__file__).parent / "racing_bringup/test/sprint.yaml"


@pytest.fixture
def wait_until():
    """Polls a condition. The limit only ends a test that hangs."""

    def wait(condition, what):
        deadline = time.monotonic() + 180
        while not (result := condition()):
            assert time.monotonic() < deadline, f"never happened: {what}"
            time.sleep(0.05)
        return result

    return wait
