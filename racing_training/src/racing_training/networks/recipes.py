"""Both stages of training, for each detector, from starting weights to a weights file."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Sequence

import numpy as np
import torch

from gate_perception.dronet import SHIPPED_DRONET
from gate_perception.runtime import OnnxNetworks
from gate_perception.weights_file import SHIPPED
from racing_common.formats.atomic import replacing
from racing_training.data.dataset import Sample
from racing_training.networks import calibration
from racing_training.networks.dronet import stages
from racing_training.networks.dronet.network import Dronet, load_dronet, save_dronet
from racing_training.networks.dronet.views import load_views
from racing_training.networks.export import load_network, save_network
from racing_training.networks.means import BATCH, MeanTrainer, best_device
from racing_training.networks.network import GateNetwork, Verifier
from racing_training.networks.session import Recipe, draw, train

_KEPT_SHARE = 0.25  # of the starting weights in fine-tuned ones, which then forget less
_CALIBRATION_IMAGES = 12_000  # at most
_STORED_IMAGES = 100_000  # at most, whose features DroNet's heads learn from: 15 kB each
_VARIANCE_ONE_IN = 6  # of those; the mean head doesn't see them, so their errors are honest


class CornersTraining:
    """The default detector, from a weights file, the shipped weights or random ones."""

    def __init__(self, start: Path | None, scratch: bool) -> None:
        self._scratch = scratch
        self._network, self._verifier = (
            (GateNetwork(), Verifier()) if scratch else load_network(start or SHIPPED)
        )

    def run(
        self, datasets: Sequence[Sequence[Sample]], recipe: Recipe, checkpoint: Path, out: Path
    ) -> None:
        """Trains, and writes the weights to ``out``."""
        network, verifier = self._network, self._verifier
        for part in network.finder, network.refiner:
            part.stem.requires_grad_(self._scratch)  # edge filters cost much and change little
        start = copy.deepcopy(network.state_dict())
        train(MeanTrainer(network, best_device()), datasets, recipe, checkpoint)
        if not self._scratch:
            for name, tensor in network.state_dict().items():
                if tensor.is_floating_point():
                    tensor.lerp_(start[name], _KEPT_SHARE)
        rng = np.random.default_rng(recipe.seed)
        samples = draw(datasets, min(sum(map(len, datasets)), _CALIBRATION_IMAGES), rng)
        with replacing(out) as scratch:
            save_network(network, verifier, scratch)
            outcomes = calibration.collect_outcomes(
                network.refiner, OnnxNetworks(scratch), samples, rng
            )
            calibration.train_variances(network.refiner, outcomes, rng)
            calibration.train_verifier(verifier, outcomes, rng)
            save_network(network, verifier, scratch)


class DronetTraining:
    """The paper's network. From scratch, its trunk starts as the default detector's finder."""

    def __init__(self, start: Path | None, scratch: bool) -> None:
        self._scratch = scratch
        self._network = Dronet() if scratch else load_dronet(start or SHIPPED_DRONET)

    def run(
        self, datasets: Sequence[Sequence[Sample]], recipe: Recipe, checkpoint: Path, out: Path
    ) -> None:
        """Trains, and writes the weights to ``out``."""
        network, rng = self._network, np.random.default_rng(recipe.seed)
        if self._scratch:
            images = load_views(draw(datasets, BATCH, rng), rng).images
            network.trunk.copy_finder(load_network(SHIPPED)[0].finder, torch.from_numpy(images))
        train(stages.TrunkTrainer(network, best_device()), datasets, recipe, checkpoint)
        for_means, for_variances = _split(datasets, rng)
        stages.train_mean_head(network, *stages.stored_features(network, for_means, rng), rng)
        stages.train_variance_head(
            network, *stages.stored_features(network, for_variances, rng), rng
        )
        save_dronet(network, out)


def _split(
    datasets: Sequence[Sequence[Sample]], rng: np.random.Generator
) -> tuple[list[Sample], list[Sample]]:
    """Images for the mean head and others for the variance head, with equal shares of each set."""
    share = min(max(map(len, datasets)), _STORED_IMAGES // len(datasets))
    for_means: list[Sample] = []
    for_variances: list[Sample] = []
    for dataset in datasets:
        order, kept = rng.permutation(len(dataset)), max(len(dataset) // _VARIANCE_ONE_IN, 1)
        count = max(share // _VARIANCE_ONE_IN, 1)
        for_variances += [dataset[index] for index in np.resize(order[:kept], count)]
        rest = order[kept:] if kept < len(order) else order
        for_means += [dataset[index] for index in np.resize(rest, max(share - count, 1))]
    return for_means, for_variances
