"""Atomic writing."""

import os

import pytest

from racing_common.errors import InputError
from racing_common.formats.atomic import replacing, write_text


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "new folder" / "map.yaml"
    write_text(path, "old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        assert scratch.suffix == ".yaml"
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_text(link, "Zoë")
    assert link.is_symlink()
    assert target.read_bytes() == "Zoë".encode()
    assert target.stat().st_mode & 0o777 == 0o600


def test_the_longest_name_can_be_written(tmp_path):
    write_text(tmp_path / ("n" * 255), "text")
    assert (tmp_path / ("n" * 255)).read_text() == "text"


@pytest.mark.parametrize("name", [".", "pipe", "file/below"])
def test_what_is_not_a_file_is_left_alone(tmp_path, name):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="can't be written"):
        write_text(tmp_path / name, "text")
    assert (tmp_path / "pipe").is_fifo()
