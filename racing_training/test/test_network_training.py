import math

import numpy as np
import pytest

pytest.importorskip("torch")

import torch

from gate_perception import outputs, quads
from gate_perception.dronet import LENS, LINK_FROM_OPTICAL, DronetDetector
from gate_perception.runtime import OnnxNetworks
from gate_perception.weights_file import SHIPPED
from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.geometry import from_spherical
from racing_common.track import Gate
from racing_training.data.dataset import Sample, label_gate
from racing_training.data.pictures import write_image
from racing_training.drawing import labelled
from racing_training.networks import calibration, examples, losses, session
from racing_training.networks.dronet import stages
from racing_training.networks.dronet.network import Dronet, load_dronet
from racing_training.networks.dronet.views import load_views
from racing_training.networks.export import TorchNetworks, load_network, save_network
from racing_training.networks.means import MeanTrainer
from racing_training.networks.network import GateNetwork, Verifier
from racing_training.networks.recipes import DronetTraining

CAMERA = Camera.pinhole(320, 240)


def sample_of(folder, distance, roll_deg=0.0):
    """An image of a gate's outline."""
    gate = Gate(np.array([distance, 0.3, 0.1]), 0.5, (1.5, 1.5))
    label = label_gate(gate.corners(), np.zeros(3), Mount(roll_deg=roll_deg).body_from_optical)
    sample = Sample(folder / f"{distance}.png", CAMERA, (label,))
    write_image(sample.image, np.full((240, 320, 3), 90, np.uint8))
    write_image(sample.image, labelled(sample))
    return sample


def shipped():
    return load_network(SHIPPED)[0]


def train(network, *arguments):
    session.train(MeanTrainer(network, torch.device("cpu")), *arguments)


def test_onnx_runtime_equals_torch():
    flown, trained = OnnxNetworks(SHIPPED), TorchNetworks(*load_network(SHIPPED))
    rng = np.random.default_rng(0)
    for shape in (192, 256, 4), (192, 320, 4):
        overview = rng.integers(64, 192, shape, np.uint8)
        np.testing.assert_allclose(flown.find(overview), trained.find(overview), atol=2e-3)
    crops = rng.integers(64, 192, (5, 48, 48, 4), np.uint8)
    for left, right in zip(flown.refine(crops), trained.refine(crops)):
        np.testing.assert_allclose(left, right, atol=2e-3)
    evidence = rng.normal(size=(5, outputs.EVIDENCE_COLUMNS)).astype(np.float32)
    np.testing.assert_allclose(flown.verify(evidence), trained.verify(evidence), atol=2e-3)


def test_weights_survive_a_file(tmp_path):
    networks = GateNetwork(), Verifier()
    save_network(*networks, tmp_path / "gates.zip")
    for loaded, network in zip(load_network(tmp_path / "gates.zip"), networks):
        torch.testing.assert_close(loaded.state_dict(), network.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("distance", [2, 4, 14])
@pytest.mark.parametrize("roll_deg", [0, 30, 45, 80])
def test_the_targets_decode_to_the_label(tmp_path, distance, roll_deg):
    example = examples.load_example(
        sample_of(tmp_path, distance, roll_deg), np.random.default_rng(3)
    )
    targets = examples.cell_targets(example)
    rows = np.zeros((len(examples.CELLS.strides), outputs.CELL_COLUMNS))
    rows[:, outputs.PRESENCE] = targets.presence
    rows[targets.owners, outputs.UPRIGHTNESS] = targets.uprightness
    rows[targets.owners, outputs.CORNERS] = targets.corners * (targets.weights > 0)
    found, _ = outputs.candidates(rows, examples.CELLS, 0.5, 8)
    found = quads.rescaled(found, 1 / example.pyramid.overview.scale)
    np.testing.assert_allclose(found, quads.renumbered(example.quads))

    guesses = np.concatenate([found + 0.5, found + 100])
    crops = examples.crop_targets(example, guesses)
    assert crops.presence.tolist() == [1, 0]
    np.testing.assert_allclose(quads.to_pixels(guesses, crops.offsets)[0], found[0])


def test_labels_follow_a_mirrored_zoomed_and_skewed_image(tmp_path):
    sample, sides = sample_of(tmp_path, 4, 20), set()
    for seed in range(20):
        example = examples.load_example(sample, np.random.default_rng(seed))
        (crop,) = example.pyramid.crops(example.quads)
        contrast = np.abs(crop[..., :3].astype(int) - crop[24, 24, :3]).max(axis=2)
        assert contrast[9:11, 12:36].max(axis=0).min() > 30
        assert example.findable.all()
        sides.add(quads.roll(quads.renumbered(example.quads))[0] > 0)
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
    unbroken, resumed = shipped(), shipped()
    train(unbroken, datasets, recipe, tmp_path / "unbroken.pt")

    def rate_then_interrupt(peak, step, steps, rate=session.learning_rate):
        if step == 1:
            raise KeyboardInterrupt
        return rate(peak, step, steps)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(session, "_CHECKPOINT_PERIOD", 0)
        patch.setattr(session, "learning_rate", rate_then_interrupt)
        train(shipped(), datasets, recipe, tmp_path / "broken.pt")
    train(resumed, datasets, recipe, tmp_path / "broken.pt")
    torch.testing.assert_close(resumed.state_dict(), unbroken.state_dict())
    assert not torch.equal(resumed.refiner.neck.weight, shipped().refiner.neck.weight)

    (tmp_path / "broken.pt").write_bytes(b"no checkpoint")
    with pytest.raises(InputError, match="not a checkpoint"):
        train(resumed, datasets, recipe, tmp_path / "broken.pt")


def test_the_second_stage_changes_only_the_variance_head(tmp_path):
    network, before = shipped(), shipped().state_dict()
    samples, rng = [sample_of(tmp_path, 4)] * 20, np.random.default_rng(0)
    outcomes = calibration.collect_outcomes(network.refiner, OnnxNetworks(SHIPPED), samples, rng)
    calibration.train_variances(network.refiner, outcomes, rng)
    after = network.state_dict()
    changed = {name for name in before if not torch.equal(before[name], after[name])}
    assert changed == {name for name in before if "variance_head" in name}


def test_the_verifier_learns_evidence_that_the_logits_lack():
    torch.manual_seed(0)
    evidence, verifier = torch.randn(2000, outputs.EVIDENCE_COLUMNS), Verifier()
    presence = (evidence[:, 0] + 2 * evidence[:, 7] > 0).float()
    torch.testing.assert_close(verifier(evidence), outputs.LOGIT_UNIT * evidence[:, 0])
    outcomes = calibration.Outcomes(None, evidence, presence, None)
    calibration.train_verifier(verifier, outcomes, np.random.default_rng(0))
    assert ((verifier(evidence) > 0) == presence).float().mean() > 0.95


def test_dronets_labels_follow_a_turned_and_mirrored_view(tmp_path):
    views = load_views([sample_of(tmp_path, 4)] * 12, np.random.default_rng(0))
    for image, pose, cells in zip(*views):
        contrast = np.abs(image.astype(int) - image[120, 160]).max(axis=2)
        centre = LENS.project(from_spherical(pose) @ LINK_FROM_OPTICAL)[0]
        np.testing.assert_allclose(np.argwhere(contrast > 40).mean(axis=0)[::-1], centre, atol=6)
        assert math.exp(pose[0]) == pytest.approx(4.01 / 1.5, rel=0.01)
        assert abs(pose[3] - pose[2]) == pytest.approx(0.425, abs=0.03)
        assert 1 <= (cells[:, 0] == 1).sum() <= 4
    assert set(np.sign(views.poses[:, 3] - views.poses[:, 2])) == {-1, 1}


def test_dronet_trains_to_a_file_that_flies(tmp_path):
    datasets = [[sample_of(tmp_path, 3), sample_of(tmp_path, 6)]]
    paths = tmp_path / "checkpoint.pt", tmp_path / "gates.zip"
    DronetTraining(None, scratch=True).run(datasets, session.Recipe(1, 1e-3, 0), *paths)
    image = load_views(datasets[0], np.random.default_rng(0)).images[:1]
    with torch.no_grad():
        trained = [it[0].numpy() for it in load_dronet(paths[1])(torch.from_numpy(image))]
    np.testing.assert_allclose(DronetDetector(paths[1])._run(image[0]), trained, rtol=1e-3)


def test_dronets_variance_is_large_without_a_gate_and_small_with_one():
    torch.manual_seed(0)
    network, features = Dronet(), torch.rand(768, 8, 10, 96) / 10
    features[::2, 4, 5] += 3
    with torch.no_grad():
        poses = network.means(features) + 0.03 * torch.randn(768, 4)
    poses[1::2] = math.nan
    stages.train_variance_head(network, features, poses, np.random.default_rng(0))
    sigmas = (network.log_variances(features[:2]) / 2).exp()[:, 2]
    assert sigmas[0] < 0.1 < 0.3 < sigmas[1]
