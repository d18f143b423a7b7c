"""Each package.xml declares what its source imports."""

import ast
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from racing_bringup import __version__

if sys.version_info < (3, 10):
    pytest.skip("needs sys.stdlib_module_names", allow_module_level=True)

ROOT = Path(__file__).parents[2]
PACKAGES = sorted(path.parent.name for path in ROOT.glob("*/setup.py"))
# No distribution packages these in a usable version; see docs/install.md.
FROM_PIP = {"casadi", "mcap", "mujoco", "onnx", "onnxruntime", "pymavlink", "rosbags", "torch"}
FROM_PIP |= {"zstandard"}
STOOD_IN = {path.name for path in (ROOT / "compat").glob("*_msgs")}
KEYS = {
    **{name: f"python3-{name}" for name in ("matplotlib", "numpy", "psutil", "rospkg", "scipy")},
    "cv2": "python3-opencv",
    "lz4": "python3-lz4",
    "openpyxl": "python3-openpyxl",
    "PIL": "python3-pil",
    "tqdm": "python3-tqdm",
    "yaml": "python3-yaml",
    **dict.fromkeys(STOOD_IN, "racing_compat"),
}


def imported(package):
    names = set()
    for path in (ROOT / package / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                names.add(node.module)
    tops = {name.split(".")[0] for name in names} - sys.stdlib_module_names - FROM_PIP
    return {KEYS.get(name, name) for name in tops - {package}}


def declared(package):
    manifest = ElementTree.parse(ROOT / package / "package.xml")
    return {each.text for each in manifest.findall("exec_depend")}


@pytest.mark.parametrize("package", PACKAGES)
def test_every_import_is_declared(package):
    assert not imported(package) - declared(package)


def test_there_is_one_version():
    versions = {ElementTree.parse(path).findtext("version") for path in ROOT.glob("*/package.xml")}
    assert versions == {__version__}
    assert f'\nversion = "{__version__}"\n' in (ROOT / "pyproject.toml").read_text("utf-8")


def test_the_metapackage_holds_them_all():
    assert declared("drone_racing") == {*PACKAGES, "racing_compat", "racing_msgs"}
