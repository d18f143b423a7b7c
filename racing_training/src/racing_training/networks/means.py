"""The first stage: both trunks, with the presence and mean heads."""

from __future__ import annotations

from pathlib import Path
from typing import Sequence

import numpy as np
import torch

from gate_perception import outputs, quads
from gate_perception.pyramid import CROP_SIDE
from racing_common.geometry import Array
from racing_training.networks import examples, losses
from racing_training.networks.network import GateNetwork
from racing_training.networks.optimiser import Optimiser

BATCH = 24  # images
_CROPS = 5 * BATCH  # always as many, since each new shape makes torch prepare new kernels
_CANDIDATES, _MIN_LOGIT = 3, -2.0  # of the finder's proposals: the refiner's hard negatives
_REFINED = BATCH // 2  # images whose candidates have been refined once already
_MAX_GRADIENT = 5.0


def best_device() -> torch.device:
    """A GPU where there is one."""
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


class MeanTrainer:
    """Takes steps on batches of samples."""

    load = staticmethod(examples.load_batch)

    def __init__(self, network: GateNetwork, device: torch.device) -> None:
        self.network = network.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        self._device, self._half = device, _has_bfloat16(device)
        self.optimiser = Optimiser(network, torch.bfloat16 if self._half else torch.float32)

    def step(self, batch: examples.Batch, rate: float) -> dict[str, float]:
        """Learns from one batch, and returns the terms of the loss."""
        loaded, cell_targets, rng = batch
        self.network.train().zero_grad()
        with self._autocast():
            overviews = np.stack([example.pyramid.overview.image for example in loaded])
            rows = self.network.finder(self._tensor(overviews))
        guesses = _candidates(loaded, rows.detach().cpu().numpy())
        guesses[:_REFINED] = self._refined(loaded[:_REFINED], guesses[:_REFINED])
        crops, targets = _crops(loaded, guesses, rng)
        with self._autocast():
            logits, offsets, _ = self.network.refiner.train()(self._tensor(crops))
        terms = {
            **losses.finder_losses(rows, cell_targets),
            **losses.refiner_losses(logits, offsets, targets),
        }
        torch.stack(list(terms.values())).sum().backward()  # type: ignore[no-untyped-call]
        for part in self.network.children():
            torch.nn.utils.clip_grad_norm_(part.parameters(), _MAX_GRADIENT, foreach=True)
        self.optimiser.step(rate)
        return {name: term.item() for name, term in terms.items()}

    @torch.no_grad()
    def _refined(self, batch: Sequence[examples.Example], guesses: list[Array]) -> list[Array]:
        """The guesses after one refinement, which makes false ones look far more like gates."""
        crops = np.zeros((_REFINED * _CANDIDATES, CROP_SIDE, CROP_SIDE, 4), np.uint8)
        shown = np.concatenate([it.pyramid.crops(found) for it, found in zip(batch, guesses)])
        crops[: len(shown)] = shown
        with self._autocast():
            offsets = self.network.refiner.eval()(self._tensor(crops))[1].cpu().numpy()
        parts = np.split(offsets, np.cumsum([len(found) for found in guesses]))
        moved = [quads.to_pixels(found, part) for found, part in zip(guesses, parts)]
        return [each[quads.thickness(each) > outputs.MIN_THICKNESS] for each in moved]

    def _autocast(self) -> torch.autocast:
        return torch.autocast(self._device.type, torch.bfloat16, enabled=self._half)

    def _tensor(self, images: Array) -> torch.Tensor:
        precision = torch.bfloat16 if self._half else torch.float32
        return torch.from_numpy(images).to(self._device).to(precision)


def _candidates(batch: Sequence[examples.Example], rows: Array) -> list[Array]:
    """The finder's best quads in each image."""
    found = (outputs.candidates(each, examples.CELLS, _MIN_LOGIT, _CANDIDATES)[0] for each in rows)
    return [quads.rescaled(each, 1 / it.pyramid.overview.scale) for it, each in zip(batch, found)]


def _crops(
    batch: Sequence[examples.Example], guesses: Sequence[Array], rng: np.random.Generator
) -> tuple[Array, list[examples.CropTargets]]:
    """Crops round the guesses and round true gates, topped up with more of those."""
    room = _CROPS - sum(map(len, guesses))
    openings = [example.quads[example.findable] for example in batch]
    total = max(sum(map(len, openings)), 1)
    crops, targets = [], []
    for example, found, true in zip(batch, guesses, openings):
        copies = true[np.arange(room * len(true) // total) % max(len(true), 1)]
        tried = np.concatenate([found, examples.jittered(copies, rng)])
        crops.append(example.pyramid.crops(tried))
        targets.append(examples.crop_targets(example, tried))
    return np.resize(np.concatenate(crops), (_CROPS, CROP_SIDE, CROP_SIDE, 4)), targets


def _has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware computes in it; emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8
    description = Path("/proc/cpuinfo")
    return description.exists() and "avx512_bf16" in description.read_text()
