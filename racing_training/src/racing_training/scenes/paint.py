"""Random colours and flat artwork: photographs, print, walls and floors."""

from __future__ import annotations

import colorsys
import string
import zlib
from pathlib import Path
from typing import Sequence

import cv2
import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import Array

_PHOTO_SIDES = (200, 800)  # px: smaller photographs are left out, and larger ones shrunk
_HELD_OUT_ONE_IN = 6
_LETTERS = list(string.ascii_uppercase + string.digits + "aeinorst  ")


def load_photos(folder: Path, held_out: bool) -> list[Array]:
    """The JPEG files under ``folder`` that are for training, or those that are kept for tests.

    Names that begin alike are often views of one place, so they stay on the same side.
    """
    photos = []
    for path in sorted(folder.rglob("*")):
        group = zlib.crc32(path.stem[:4].lower().encode(errors="replace"))
        if path.suffix.lower() in (".jpg", ".jpeg") and (group % _HELD_OUT_ONE_IN == 0) == held_out:
            photo = cv2.imread(str(path))
            if photo is not None and min(photo.shape[:2]) >= _PHOTO_SIDES[0]:
                scale = min(1.0, _PHOTO_SIDES[1] / min(photo.shape[:2]))
                photo = cv2.resize(photo, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
                photos.append(cv2.cvtColor(photo, cv2.COLOR_BGR2RGB))
    if not photos:
        use = "testing" if held_out else "training"
        raise InputError(f"{folder}: none of the JPEG photographs here, if any, falls to {use}")
    return photos


class Painter:
    """Draws RGB artwork from one random stream. Without photographs it uses stains instead."""

    def __init__(
        self, rng: np.random.Generator, photos: Sequence[Array], panoramas: Sequence[Array] = ()
    ) -> None:
        self.rng, self._photos, self.panoramas = rng, photos, panoramas

    def chance(self, probability: float) -> bool:
        """A biased coin."""
        return self.rng.random() < probability

    def spread(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform."""
        return float(low * (high / low) ** self.rng.random())

    def vivid(self, hues: tuple[float, float] = (0.0, 1.0)) -> list[float]:
        """A strong colour."""
        hue, saturation, value = self.rng.uniform((hues[0], 0.5, 0.4), (hues[1], 1, 1))
        return [255 * part for part in colorsys.hsv_to_rgb(hue, saturation, value)]

    def muted(self) -> list[float]:
        """A colour near grey."""
        colour: list[float] = np.clip(
            self.rng.uniform(15, 235) + self.rng.normal(0, 11, 3), 0, 255
        ).tolist()
        return colour

    def colour(self) -> list[float]:
        """The colour of some thing in a hall."""
        return self.vivid() if self.chance(0.3) else self.muted()

    def stains(self, width: int, height: int, colour: Sequence[float], depth: float) -> Array:
        """A colour with blotches of about ``depth`` grey levels."""
        coarse = cv2.resize(self.rng.normal(0, depth, (4, 4)), (24, 24))
        blotches = coarse + self.rng.normal(0, depth / 2, (24, 24))
        small = np.clip(blotches[..., None] + colour, 0, 255).astype(np.uint8)
        return np.asarray(cv2.resize(small, (width, height)))

    def photo(self, width: int, height: int) -> Array:
        """A part of a photograph, perhaps mirrored, turned or with its colours exchanged."""
        if not self._photos:
            return self.stains(width, height, self.colour(), 40)
        photo = self._photos[self.rng.integers(len(self._photos))]
        rows, columns = (np.array(photo.shape[:2]) * self.rng.uniform(0.35, 1, 2)).astype(int)
        top, left = self.rng.integers(0, np.array(photo.shape[:2]) - (rows, columns) + 1)
        part = photo[top : top + rows, left : left + columns]
        if self.chance(0.25):
            part = cv2.transpose(part)
        part = cv2.flip(cv2.resize(part, (width, height)), int(self.rng.integers(-1, 2)))
        return np.asarray(cv2.cvtColor(part, cv2.COLOR_RGB2BGR) if self.chance(0.3) else part)

    def chequer(self, area: Array, pitch: int, inks: Sequence[Sequence[float]]) -> None:
        """Fills ``area`` with squares."""
        rows, columns = (np.arange(side) // pitch for side in area.shape[:2])
        area[:] = np.array(inks, np.uint8)[(rows[:, None] + columns) % 2]

    def lettering(self, area: Array, ink: Sequence[float]) -> None:
        """Writes a line of nonsense across ``area``."""
        height, width = area.shape[:2]
        scale = height * self.rng.uniform(0.015, 0.036)
        count = int(np.clip(width / (20 * scale) * self.rng.uniform(0.4, 1), 1, 24))
        text = "".join(_LETTERS[index] for index in self.rng.integers(len(_LETTERS), size=count))
        origin = (int(max(width - 20 * scale * count, 0) / 2), int(height / 2 + 10 * scale))
        font, weight = int(self.rng.choice([0, 2, 4])), 1 + int(scale * self.rng.uniform(1, 4))
        cv2.putText(area, text, origin, font, scale, ink, weight, cv2.LINE_AA)

    def poster(self, width: int, height: int) -> Array:
        """A picture, sign, window, door or shelf: a rectangle, often with a border, but no gate."""
        kind = self.rng.random()
        if kind < 0.35:
            art = self.photo(width, height)
        elif kind < 0.42:
            art = np.empty((height, width, 3), np.uint8)
            self.chequer(art, int(self.rng.integers(3, 14)), (self.muted(), self.colour()))
        else:
            daylight = [self.rng.uniform(215, 255)] * 3
            art = self.stains(width, height, daylight if kind < 0.55 else self.colour(), 6)
        if kind > 0.8:
            self.lettering(art, self.colour())
        ink, bar = self.muted(), int(self.rng.integers(1, 4))
        if 0.42 < kind < 0.7:
            for row in np.linspace(0, height, self.rng.integers(2, 6)).astype(int):
                art[row : row + bar] = ink
            for column in np.linspace(0, width, self.rng.integers(3, 6)).astype(int):
                art[:, column : column + bar] = ink
        if self.chance(0.4):
            cv2.rectangle(art, (0, 0), (width - 1, height - 1), ink, 2 * bar)
        return art

    def surface(self, side: int, posters: int) -> Array:
        """A wall, floor or ceiling."""
        if self.chance(0.35):
            art = self.photo(side, side)
            plain = self.stains(side, side, self.muted(), 8)
            share = self.rng.uniform(0.25, 1)
            art = cv2.addWeighted(art, share, plain, 1 - share, 0)
        else:
            base = self.colour() if self.chance(0.4) else self.muted()
            art = self.stains(side, side, base, self.spread(2, 18))
        for axis in range(2):
            if self.chance(0.4):  # seams, tiles, nets or beams
                ink, pitch = self.muted(), int(self.spread(8, side / 3))
                for start in range(int(self.rng.integers(1, 2 + pitch // 12))):
                    art.swapaxes(0, axis)[start::pitch] = ink
        for _ in range(posters):
            width, height = int(self.spread(8, side / 3)), int(self.spread(12, side / 2))
            top, left = self.rng.integers(0, (side - height, side - width))
            poster, pitch = self.poster(width, height), int(width * self.rng.uniform(1.1, 2))
            copies = int(self.rng.integers(2, 7)) if self.chance(0.25) else 1
            for start in range(left, side - width, pitch)[:copies]:
                art[top : top + height, start : start + width] = poster
        for ends in self.rng.integers(0, side, (self.rng.integers(4), 2, 2)).tolist():
            cv2.line(
                art,
                tuple(ends[0]),
                tuple(ends[1]),
                self.colour(),
                int(self.rng.integers(1, 4)),
                cv2.LINE_AA,
            )
        return art

    def gate_print(self, side: int, band: int, base: Sequence[float], printed: bool) -> Array:
        """The face of a frame whose bars are ``band`` pixels wide."""
        art = self.stains(side, side, base, self.spread(2, 16))
        light, dark = [self.rng.uniform(190, 255)] * 3, [self.rng.uniform(0, 50)] * 3
        ink = (dark if np.mean(base) > 170 else light) if self.chance(0.7) else self.vivid()
        inks = (ink, dark if self.chance(0.4) else base)
        pitch = max(2, band // int(self.rng.integers(1, 5)))
        corners, piping = self.chance(0.5 if printed else 0.25), printed and self.chance(0.25)
        reach = int(band * self.rng.choice([1, 1, 1.5, 2.5]))
        kinds = self.rng.random(4) if self.chance(0.4) else np.resize(self.rng.random(2), 4)
        for kind in kinds:
            if printed:
                self._print_bar(art[:band, band:-band], kind, pitch, inks)
            if corners:
                self.chequer(art[:reach, :reach], pitch, inks)
            if piping:
                art[max(band - 2, 0) : band + 2, band:-band] = art[:2] = ink
            art = cv2.rotate(art, cv2.ROTATE_90_CLOCKWISE)
        return art

    def _print_bar(
        self, bar: Array, kind: float, pitch: int, inks: Sequence[Sequence[float]]
    ) -> None:
        height, width = bar.shape[:2]
        if self.chance(0.12):
            bar[:] = self.colour()
        if kind < 0.5:
            self.lettering(bar, inks[0])
        elif kind < 0.7:
            margin = int(width * self.rng.choice([0, 0.15, 0.3]))
            self.chequer(bar[:, margin : width - margin], pitch, inks)
        elif kind < 0.78:
            bar[:] = self.photo(width, height)
        elif kind < 0.86:
            for x in range(0, width, 3 * pitch):
                cv2.line(bar, (x, 0), (x + height, height), inks[0], pitch, cv2.LINE_AA)
        for x in self.rng.integers(0, width, self.rng.integers(3)):  # logos
            logo = self.rng.uniform(0.1, 0.9, (5, 2)) * height + (x, 0)
            cv2.fillPoly(bar, [logo.astype(np.int32)], inks[0], cv2.LINE_AA)
