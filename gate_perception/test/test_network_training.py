import math

import numpy as np
import pytest

pytest.importorskip("torch")

import torch

from gate_perception import outputs, quads
from gate_perception.drawing import labelled
from gate_perception.runtime import OnnxNetworks
from gate_perception.training import examples, losses, session
from gate_perception.training.export import TorchNetworks, load_network, save_network
from gate_perception.training.network import GateNetwork
from gate_perception.training.variances import train_variances
from gate_perception.weights_file import SHIPPED
from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.formats.dataset import Sample, label_gate
from racing_common.formats.pictures import write_image
from racing_common.track import Gate

CAMERA = Camera.pinhole(320, 240)


def sample_of(folder, distance, roll_deg=0.0):
    """An image of a gate's outline."""
    gate = Gate(np.array([distance, 0.3, 0.1]), 0.5, (1.5, 1.5))
    label = label_gate(gate.corners(), np.zeros(3), Mount(roll_deg=roll_deg).body_from_optical)
    sample = Sample(folder / f"{distance}.png", CAMERA, (label,))
    write_image(sample.image, np.full((240, 320, 3), 90, np.uint8))
    write_image(sample.image, labelled(sample))
    return sample


def test_onnx_runtime_equals_torch():
    flown, trained = OnnxNetworks(SHIPPED), TorchNetworks(load_network(SHIPPED))
    rng = np.random.default_rng(0)
    for shape in (192, 256, 4), (192, 320, 4):
        overview = rng.integers(64, 192, shape, np.uint8)
        np.testing.assert_allclose(flown.find(overview), trained.find(overview), atol=2e-3)
    crops = rng.integers(64, 192, (5, 48, 48, 4), np.uint8)
    for left, right in zip(flown.refine(crops), trained.refine(crops)):
        np.testing.assert_allclose(left, right, atol=2e-3)


def test_weights_survive_a_file(tmp_path):
    network = GateNetwork()
    save_network(network, tmp_path / "gates.zip")
    loaded = load_network(tmp_path / "gates.zip")
    torch.testing.assert_close(loaded.state_dict(), network.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("distance", [1.5, 4, 14])
@pytest.mark.parametrize("roll_deg", [0, 30, 45, 80])
def test_the_targets_decode_to_the_label(tmp_path, distance, roll_deg):
    example = examples.load_example(sample_of(tmp_path, distance, roll_deg))
    targets = examples.cell_targets(example)
    rows = np.zeros((len(examples.CELLS.strides), outputs.CELL_COLUMNS))
    rows[:, outputs.PRESENCE] = targets.presence
    rows[targets.owners, outputs.UPRIGHTNESS] = targets.uprightness
    rows[targets.owners, outputs.CORNERS] = targets.corners * (targets.weights > 0)
    found, _ = outputs.candidates(rows, examples.CELLS, 0.5, 8)
    found = quads.rescaled(found, 1 / example.pyramid.overview_scale)
    np.testing.assert_allclose(found, quads.renumbered(example.quads))

    guesses = np.concatenate([found + 0.5, found + 100])
    crops = examples.crop_targets(example, guesses)
    assert crops.presence.tolist() == [1, 0]
    np.testing.assert_allclose(quads.to_pixels(guesses, crops.offsets)[0], found[0])


def test_labels_follow_a_mirrored_image(tmp_path):
    sample, sides = sample_of(tmp_path, 4, 20), set()
    for seed in range(8):
        example = examples.load_example(sample, np.random.default_rng(seed))
        (crop,) = example.pyramid.crops(example.quads)
        contrast = np.abs(crop[..., :3].astype(int) - crop[24, 24, :3]).max(axis=2)
        assert contrast[9:11, 12:36].max(axis=0).min() > 30
        assert example.findable.all()
        sides.add(example.quads[0, :, 0].mean() > 160)
    assert sides == {False, True}


def test_the_variance_loss_is_the_papers_for_independent_errors():
    log_variances = torch.tensor([[math.log(0.04)] * 8 + [-50.0] * 8])
    loss = losses.variance_loss(log_variances, torch.full((1, 4, 2), 0.1))
    assert loss.item() == pytest.approx(8 * (math.log(0.04) + 0.01 / 0.04))


def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch):
    datasets, recipe = (
        [[sample_of(tmp_path, 3), sample_of(tmp_path, 6)]],
        session.Recipe(2, 1e-3, 0),
    )
    unbroken, resumed = load_network(SHIPPED), load_network(SHIPPED)
    session.train_means(unbroken, datasets, recipe, tmp_path / "unbroken.pt")

    def rate_then_interrupt(peak, step, steps, rate=session.learning_rate):
        if step == 1:
            raise KeyboardInterrupt
        return rate(peak, step, steps)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(session, "_CHECKPOINT_PERIOD", 0)
        patch.setattr(session, "learning_rate", rate_then_interrupt)
        session.train_means(load_network(SHIPPED), datasets, recipe, tmp_path / "broken.pt")
    session.train_means(resumed, datasets, recipe, tmp_path / "broken.pt")
    torch.testing.assert_close(resumed.state_dict(), unbroken.state_dict())
    assert not torch.equal(resumed.refiner.neck.weight, load_network(SHIPPED).refiner.neck.weight)

    (tmp_path / "broken.pt").write_bytes(b"no checkpoint")
    with pytest.raises(InputError, match="not a checkpoint"):
        session.train_means(resumed, datasets, recipe, tmp_path / "broken.pt")


def test_the_second_stage_changes_only_the_variance_head(tmp_path):
    network, before = load_network(SHIPPED), load_network(SHIPPED).state_dict()
    samples, rng = [sample_of(tmp_path, 4)] * 20, np.random.default_rng(0)
    train_variances(network.refiner, OnnxNetworks(SHIPPED), samples, rng)
    after = network.state_dict()
    changed = {name for name in before if not torch.equal(before[name], after[name])}
    assert changed == {name for name in before if "variance_head" in name}
