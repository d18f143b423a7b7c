"""A training run: batches, progress, checkpoints and resuming."""

from __future__ import annotations

import multiprocessing
import pickle
import signal
import time
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Callable, Iterator, Protocol, Sequence

import cv2
import numpy as np
import torch
from tqdm import tqdm

from racing_common.errors import InputError
from racing_common.formats.atomic import replacing
from racing_training.data.dataset import Sample
from racing_training.networks.means import BATCH
from racing_training.networks.optimiser import Optimiser, learning_rate

_FORMAT = 1  # of checkpoints
_CHECKPOINT_PERIOD = 60.0  # s
_SMOOTHING = 0.01  # of the losses on the progress line


@dataclass(frozen=True)
class Recipe:
    """What, besides the data, decides the result."""

    steps: int
    rate: float
    seed: int


class Trainer(Protocol):
    """One network with its loss."""

    @property
    def network(self) -> torch.nn.Module:
        """All that learns."""

    @property
    def optimiser(self) -> Optimiser:
        """Its optimiser."""

    @property
    def load(self) -> Callable[[Sequence[Sample], np.random.Generator], Any]:
        """A function that makes a batch. It runs in another process."""

    def step(self, batch: Any, rate: float) -> dict[str, float]:
        """Learns from a batch, and returns the terms of the loss."""


def draw(
    datasets: Sequence[Sequence[Sample]], count: int, rng: np.random.Generator
) -> list[Sample]:
    """Random samples. Each data set gives an equal share, however small it is."""
    chosen = (datasets[index] for index in rng.integers(len(datasets), size=count))
    return [dataset[rng.integers(len(dataset))] for dataset in chosen]


def train(
    trainer: Trainer, datasets: Sequence[Sequence[Sample]], recipe: Recipe, checkpoint: Path
) -> None:
    """Takes the recipe's steps, from ``checkpoint`` if that exists."""
    done = _resume(trainer, recipe, checkpoint) if checkpoint.exists() else 0
    saved_at = time.monotonic()
    averages: dict[str, float] = {}
    with tqdm(desc="trunks", total=recipe.steps, initial=done, unit="step", mininterval=1) as bar:
        for step, batch in enumerate(_batches(trainer, datasets, recipe, done), done):
            rate = learning_rate(recipe.rate, step, recipe.steps)
            for name, loss in trainer.step(batch, rate).items():
                if not np.isfinite(loss):
                    raise InputError(f"training diverged at step {step}; try a lower --rate")
                averages[name] = (1 - _SMOOTHING) * averages.get(name, loss) + _SMOOTHING * loss
            bar.set_postfix(averages, refresh=False)
            bar.update()
            if time.monotonic() - saved_at > _CHECKPOINT_PERIOD or step + 1 == recipe.steps:
                _save(trainer, recipe, step + 1, checkpoint)
                saved_at = time.monotonic()
    trainer.network.cpu().eval()


def _batches(
    trainer: Trainer, datasets: Sequence[Sequence[Sample]], recipe: Recipe, first: int
) -> Iterator[Any]:
    """Each is loaded while the one before it is learnt, and depends only on its step."""

    def order(step: int) -> Future[Any]:
        rng = np.random.default_rng([recipe.seed, step])
        return loader.submit(trainer.load, draw(datasets, BATCH, rng), rng)

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_loader) as loader:
        coming = order(first)
        for step in range(first, recipe.steps):
            current, coming = coming, order(step + 1)
            yield current.result()


def _start_loader() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the trainer, which ends the loader
    cv2.setNumThreads(1)


def _save(trainer: Trainer, recipe: Recipe, done: int, path: Path) -> None:
    state = {
        "format": _FORMAT,
        "recipe": asdict(recipe),
        "done": done,
        "network": trainer.network.state_dict(),
        "optimiser": trainer.optimiser.state_dict(),
    }
    with replacing(path) as scratch, scratch.open("wb") as file:
        torch.save(state, file)


def _resume(trainer: Trainer, recipe: Recipe, path: Path) -> int:
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
        if state["format"] != _FORMAT:
            raise ValueError(f"its format is {state['format']}, not {_FORMAT}")
        trainer.network.load_state_dict(state["network"])
        trainer.optimiser.load_state_dict(state["optimiser"])
        done = int(state["done"])
    except (OSError, EOFError, KeyError, ValueError, RuntimeError, pickle.PickleError) as error:
        raise InputError(
            f"{path}: not a checkpoint of this detector that this release can resume"
        ) from error
    if done > recipe.steps:
        raise InputError(f"{path}: it is at step {done}, past --steps {recipe.steps}")
    return done
