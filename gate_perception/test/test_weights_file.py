import pickle
import random
import subprocess
import sys
import zipfile

import pytest

from gate_perception.detector import GateDetector
from gate_perception.weights_file import SHIPPED, read_weights, write_weights
from racing_common.errors import InputError

NEEDED = ("finder", "refiner")


def test_the_shipped_weights_are_small_and_need_no_torch():
    assert SHIPPED.stat().st_size < 5_000_000
    script = "import sys, gate_perception.detector as d; d.GateDetector(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "onnxruntime" in modules
    assert not {"torch", "onnx", "mujoco"} & set(modules)


def test_a_pickle_is_refused_and_not_run(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    (tmp_path / "plain.zip").write_bytes(pickle.dumps(Marker()))
    write_weights(tmp_path / "inside.zip", dict.fromkeys(NEEDED, pickle.dumps(Marker())))
    for name in "plain.zip", "inside.zip":
        with pytest.raises(InputError, match=name):
            GateDetector(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_newer_format_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "new.zip", "w") as archive:
        archive.writestr("format", "2")
    with pytest.raises(InputError, match="format 1, not 2"):
        GateDetector(tmp_path / "new.zip")


def test_other_networks_are_refused(tmp_path):
    shipped = read_weights(SHIPPED)
    swapped = {"finder": shipped["refiner"], "refiner": shipped["finder"]}
    write_weights(tmp_path / "swapped.zip", swapped)
    with pytest.raises(InputError, match=r"swapped\.zip: its networks"):
        GateDetector(tmp_path / "swapped.zip")


def test_weights_past_the_limit_or_of_another_detector_are_named(tmp_path, monkeypatch):
    write_weights(tmp_path / "dronet.zip", {"dronet": b""})
    with pytest.raises(InputError, match="for the detector dronet, not corners"):
        GateDetector(tmp_path / "dronet.zip")
    monkeypatch.setattr("gate_perception.weights_file._MAX_BYTES", 10**6)
    with pytest.raises(InputError, match=r"finder\.onnx is larger than the limit of 1 MB"):
        GateDetector()


def test_damage_is_noticed_or_harmless(tmp_path):
    weights, path = {name: name.encode() * 9 for name in NEEDED}, tmp_path / "gates.zip"
    write_weights(path, weights)
    clean, rng, refused = path.read_bytes(), random.Random(0), 0
    for _ in range(1000):
        damaged = bytearray(clean)
        damaged[rng.randrange(len(clean))] = rng.randrange(256)
        path.write_bytes(damaged)
        try:
            assert read_weights(path, NEEDED) == weights
        except InputError:
            refused += 1
    assert refused > 300
