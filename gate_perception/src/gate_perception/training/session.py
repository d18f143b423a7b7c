"""A training run: batches, progress, checkpoints and resuming."""

from __future__ import annotations

import multiprocessing
import pickle
import signal
import time
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Iterator, Sequence

import numpy as np
import torch
from tqdm import tqdm

from gate_perception.training.examples import Batch, load_batch
from gate_perception.training.means import BATCH, MeanTrainer, best_device, learning_rate
from gate_perception.training.network import GateNetwork
from racing_common.errors import InputError
from racing_common.formats.atomic import replacing
from racing_common.formats.dataset import Sample

_FORMAT = 1  # of checkpoints
_CHECKPOINT_PERIOD = 60.0  # s
_SMOOTHING = 0.01  # of the losses on the progress line


@dataclass(frozen=True)
class Recipe:
    """What, besides the data, decides the result."""

    steps: int
    rate: float
    seed: int


def draw(
    datasets: Sequence[Sequence[Sample]], count: int, rng: np.random.Generator
) -> list[Sample]:
    """Random samples. Each data set gives an equal share, however small it is."""
    chosen = (datasets[index] for index in rng.integers(len(datasets), size=count))
    return [dataset[rng.integers(len(dataset))] for dataset in chosen]


def train_means(
    network: GateNetwork, datasets: Sequence[Sequence[Sample]], recipe: Recipe, checkpoint: Path
) -> None:
    """Runs the first stage, from ``checkpoint`` if that exists."""
    trainer = MeanTrainer(network, best_device())
    done = _resume(trainer, recipe, checkpoint) if checkpoint.exists() else 0
    saved_at = time.monotonic()
    averages: dict[str, float] = {}
    with tqdm(desc="means", total=recipe.steps, initial=done, unit="step", mininterval=1) as bar:
        for step, batch in enumerate(_batches(datasets, recipe, done), done):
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
    network.cpu().eval()


def _batches(datasets: Sequence[Sequence[Sample]], recipe: Recipe, first: int) -> Iterator[Batch]:
    """Each is loaded while the one before it is learnt, and depends only on its step."""

    def order(step: int) -> Future[Batch]:
        rng = np.random.default_rng([recipe.seed, step])
        return loader.submit(load_batch, draw(datasets, BATCH, rng), rng)

    context, ignore_ctrl_c = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_IGN)
    with ProcessPoolExecutor(1, context, signal.signal, ignore_ctrl_c) as loader:
        coming = order(first)
        for step in range(first, recipe.steps):
            current, coming = coming, order(step + 1)
            yield current.result()


def _save(trainer: MeanTrainer, recipe: Recipe, done: int, path: Path) -> None:
    state = {
        "format": _FORMAT,
        "recipe": asdict(recipe),
        "done": done,
        "network": trainer.network.state_dict(),
        "optimiser": trainer.optimiser.state_dict(),
    }
    with replacing(path) as scratch, scratch.open("wb") as file:
        torch.save(state, file)


def _resume(trainer: MeanTrainer, recipe: Recipe, path: Path) -> int:
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
        if state["format"] != _FORMAT:
            raise ValueError(f"its format is {state['format']}, not {_FORMAT}")
        trainer.network.load_state_dict(state["network"])
        trainer.optimiser.load_state_dict(state["optimiser"])
        done = int(state["done"])
    except (OSError, EOFError, KeyError, ValueError, RuntimeError, pickle.PickleError) as error:
        raise InputError(f"{path}: not a checkpoint that this release can resume") from error
    if done > recipe.steps:
        raise InputError(f"{path}: it is at step {done}, past --steps {recipe.steps}")
    return done
