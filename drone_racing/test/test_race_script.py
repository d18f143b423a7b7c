"""./race itself. These need it to be set up already, as it is under `./race test`."""

import os
import subprocess
from pathlib import Path

import pytest

RACE = Path(__file__).parents[2] / "race"

pytestmark = pytest.mark.skipif(
    not Path(os.environ.get("VIRTUAL_ENV", "/"), "../stamps/solver").exists(),
    reason="not run by ./race test",
)


@pytest.mark.parametrize("words", [[], ["--help"], ["fly", "-h"]])
def test_help_is_ours_and_not_catkins(words):
    assert subprocess.check_output([RACE, *words], text=True).startswith("usage: race")


def test_exec_passes_every_word_on_as_it_is():
    words = ["--help", "--local", "--e", "two words", "*", "$(true)", ""]
    output = subprocess.check_output([RACE, "exec", "printf", r"%s\n", *words], text=True)
    assert output.splitlines() == words
