"""Renders a data set, one environment after another."""

from __future__ import annotations

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Iterator, Sequence

import cv2
import numpy as np

from racing_common.formats.dataset import Sample
from racing_common.formats.pictures import write_image
from racing_common.geometry import Array
from racing_sim.training.arena import Arena
from racing_sim.training.hall import Hall
from racing_sim.training.paint import Painter

_VIEWS = 25  # of each hall
_ARENA_EVERY = 16  # environments
_ARENA_VIEWS = 50


def render_samples(
    folder: Path, count: int, seed: int, photos: Sequence[Array], held_out: bool = False
) -> Iterator[Sample]:
    """Writes ``count`` images into ``folder``. Held-out environments are never trained on."""
    cv2.setNumThreads(1)
    written = place_number = 0
    while written < count:
        place_number += 1
        painter = Painter(np.random.default_rng([held_out, seed, place_number]), photos)
        simulated = place_number % _ARENA_EVERY == 0
        with ExitStack() as stack:
            place = stack.enter_context(closing(Arena(painter))) if simulated else Hall(painter)
            for view in range(min(_ARENA_VIEWS if simulated else _VIEWS, count - written)):
                image, gates = place.view()
                name = f"{place_number:05d}/{view:02d}.{'png' if simulated else 'jpg'}"
                write_image(folder / name, image, int(painter.rng.integers(45, 99)))
                written += 1
                yield Sample(folder / name, place.camera, gates)
