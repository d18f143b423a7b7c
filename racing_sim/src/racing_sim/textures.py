"""Seeded RGB textures for the simulated scenery."""

from __future__ import annotations

import cv2
import numpy as np

from racing_common.geometry import Array

SIZE = 256  # px
_LETTERS = list("ABCDEFGHKLMNOPRSTUVXYZ0123456789")


def muted_colour(rng: np.random.Generator) -> Array:
    """A greyish colour, from 0 to 255."""
    colour: Array = np.clip(rng.uniform(60, 190) + rng.normal(0, 13, 3), 0, 255)
    return colour


def mottled(rng: np.random.Generator) -> Array:
    """A muted colour with stains of several sizes."""
    stains = sum(
        cv2.resize(rng.normal(0, 7, (cells, cells)), (SIZE, SIZE)) for cells in (6, 24, 96)
    )
    return np.asarray(np.clip(muted_colour(rng) + np.atleast_3d(stains), 0, 255), np.uint8)


def floor(rng: np.random.Generator) -> Array:
    """Tiles, with a few painted lines."""
    image = mottled(rng)
    pitch = int(rng.choice([32, 64, 128]))
    image[::pitch] = image[:, ::pitch] = muted_colour(rng)
    for start, end in rng.integers(0, SIZE, (3, 2, 2)).tolist():
        cv2.line(image, tuple(start), tuple(end), _ink(rng), 2, cv2.LINE_AA)
    return image


def wall(rng: np.random.Generator) -> Array:
    """Windows, doors and posters under a truss."""
    image = mottled(rng)
    for x, y in rng.integers(0, SIZE - 40, (9, 2)).tolist():
        width, height = rng.integers(12, 60, 2).tolist()
        cv2.rectangle(image, (x, y), (x + width, y + height), _ink(rng), cv2.FILLED)
    truss = np.column_stack([np.arange(0, SIZE + 1, 16), np.resize([20, 40], 17)])
    cv2.polylines(image, [truss.astype(np.int32)], False, _ink(rng), 2, cv2.LINE_AA)
    return image


def ceiling(rng: np.random.Generator) -> Array:
    """Panels with a strip light."""
    image = mottled(rng)
    image[::64] = image[:, ::64] = muted_colour(rng)
    image[120:136, 64:192] = 255
    return image


def gate_print(paint: Array, rng: np.random.Generator) -> Array:
    """A strip of a gate's fabric, with lettering and a chequered patch. ``paint`` is its colour."""
    strip = np.full((SIZE // 8, SIZE, 3), paint, np.uint8)
    ink = (235, 235, 235) if paint.mean() < 150 else (25, 25, 25)
    word = "".join(rng.choice(_LETTERS, 6))
    cv2.putText(strip, word, (40, 25), cv2.FONT_HERSHEY_DUPLEX, 0.85, ink, 2, cv2.LINE_AA)
    rows, columns = np.indices((SIZE // 8, 32)) // 8
    strip[:, 190:222][(rows + columns) % 2 == 0] = ink
    return np.asarray(np.tile(strip, (8, 1, 1)))


def poster(rng: np.random.Generator) -> Array:
    """A picture in a dark or a light frame, which a careless detector takes for a gate."""
    image = cv2.resize(rng.integers(30, 256, (4, 4, 3), dtype=np.uint8), (SIZE, SIZE))
    cv2.putText(image, "".join(rng.choice(_LETTERS, 4)), (40, 150), 2, 2.0, (20, 20, 20), 5)
    shade = int(rng.choice([35, 240]))
    cv2.rectangle(image, (0, 0), (SIZE - 1, SIZE - 1), (shade,) * 3, int(rng.integers(24, 50)))
    return np.asarray(image)


def _ink(rng: np.random.Generator) -> tuple[float, ...]:
    return tuple(muted_colour(rng).tolist())
