"""Renders a data set, one environment after another."""

from __future__ import annotations

from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator, Sequence

import cv2
import numpy as np

from racing_common.geometry import Array
from racing_training.data.dataset import Sample
from racing_training.data.pictures import write_image
from racing_training.scenes.arena import Arena, RealisticArena
from racing_training.scenes.clubs import ClubCourse, DimRoom, NightCourse
from racing_training.scenes.hall import Hall
from racing_training.scenes.paint import Painter
from racing_training.scenes.venues import Course, DarkVenue, FurnishedRoom, Venue

_VIEWS, _ARENA_VIEWS = 25, 50  # of each environment


@dataclass(frozen=True)
class Mix:
    """The kinds of environment in a data set, which follow each other in a cycle."""

    kinds: tuple[type[Hall] | type[Arena], ...]
    held_out: bool = False  # its random streams are never those of training images


_EACH_KIND = (Hall, FurnishedRoom, Course, Venue, Hall, DarkVenue, FurnishedRoom, Course)
MIXES = {
    "held_out": Mix((*[Hall] * 15, Arena), held_out=True),
    "varied": Mix((*_EACH_KIND, Hall, Venue, Arena, *_EACH_KIND, RealisticArena)),
    "as_built": Mix((ClubCourse, DimRoom, ClubCourse, NightCourse, *_EACH_KIND, RealisticArena)),
    "half_simulated": Mix((*_EACH_KIND, Arena, Arena, RealisticArena)),
}


def render_samples(
    folder: Path,
    count: int,
    seed: int,
    mix: Mix,
    photos: Sequence[Array] = (),
    panoramas: Sequence[Array] = (),
) -> Iterator[Sample]:
    """Writes ``count`` images into ``folder``."""
    cv2.setNumThreads(1)
    written = number = 0
    while written < count:
        kind = mix.kinds[number % len(mix.kinds)]
        number += 1
        painter = Painter(np.random.default_rng([mix.held_out, seed, number]), photos, panoramas)
        place = kind(painter)
        views, suffix = (_ARENA_VIEWS, "png") if isinstance(place, Arena) else (_VIEWS, "jpg")
        with ExitStack() as stack:
            if isinstance(place, Arena):
                stack.enter_context(closing(place))
            for view in range(min(views, count - written)):
                image, gates = place.view()
                path = folder / f"{number:05d}/{view:02d}.{suffix}"
                write_image(path, image, int(painter.rng.integers(45, 99)))
                written += 1
                yield Sample(path, place.camera, gates)
