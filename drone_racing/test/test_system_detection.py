"""What ./race chooses on systems other than this one: tools/system.sh, with apt stood in for."""

import os
import re
import subprocess
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]


@pytest.fixture
def on_system(tmp_path):
    """Runs shell code after ./race has looked at a system. Returns the words that it prints."""

    def run(code, codename, noetic=None, python=""):
        (tmp_path / "os-release").write_text(f"VERSION_CODENAME={codename}\n")
        if noetic in ("installed", "from source"):
            (tmp_path / "noetic").mkdir(exist_ok=True)
            (tmp_path / "noetic/env.sh").touch()
        installed = "ros-noetic-catkin" if noetic == "installed" else ""
        script = f"""
            set -euo pipefail
            checkout=$1 && source "$checkout/tools/setup.sh"
            OS_RELEASE=$2/os-release NOETIC=$2/noetic
            apt-cache() {{ {"true" if noetic in ("in apt", "installed") else "false"}; }}
            dpkg-query() {{ echo "installed {installed}"; }}
            ros=$(available_ros)
            {code}
        """
        command = ["bash", "-c", script, "-", CHECKOUT, tmp_path]
        environment = {**os.environ, "RACING_PYTHON": python}
        return subprocess.check_output(command, env=environment, text=True).split()

    return run


@pytest.mark.parametrize(
    ("codename", "noetic", "ros", "rospy"),
    [
        ("bookworm", None, "debian", ["python3-rospy"]),
        ("bullseye", None, "debian", ["python3-rospy"]),
        ("focal", "installed", "noetic", ["ros-noetic-rospy"]),
        ("focal", "in apt", "noetic", ["ros-noetic-rospy"]),
        ("jammy", "from source", "noetic", []),
        ("focal", None, "none", []),
        ("noble", None, "none", []),
    ],
)
def test_each_system_gets_its_own_ros(on_system, codename, noetic, ros, rospy):
    found, *packages = on_system('echo "$ros"; wanted_packages flight', codename, noetic)
    assert found == ros
    assert [name for name in packages if name.endswith("rospy")] == rospy
    assert ("python3-opencv" in packages) == (ros != "none")
    assert "gcc" in packages and "libosmesa6" not in packages


@pytest.mark.parametrize(("minor", "pins"), [(8, "3.8"), (10, "3.8"), (11, "3.11"), (13, "3.11")])
def test_a_python_of_ones_own_gets_its_pins_and_no_ros(on_system, minor, pins):
    code = f'own() {{ echo {minor}; }}; echo "$ros"; pinned_versions'
    assert on_system(code, "bookworm", python="own") == ["none", f"python{pins}"]


def test_an_old_python_is_refused(on_system):
    words = on_system("own() { echo 7; }; (pinned_versions) 2>&1 || echo $?", "buster", None, "own")
    assert re.search(r"older than Python 3\.8.* 3$", " ".join(words))


def test_every_python_has_every_list():
    old, new = (CHECKOUT / "requirements" / name for name in ("python3.8", "python3.11"))
    assert sorted(os.listdir(old)) == sorted(os.listdir(new))
