"""What the formats of recordings share: chunks of messages, read one at a time.

The readers of rosbag, rosbags and mcap refuse a file that lacks its index, as every recording
does after a crash or a power cut, or stop at its first damage. Ours skip what is damaged, never
write to a file, and hold no more than a few chunks in memory.
"""

from __future__ import annotations

import bz2
import heapq
import io
import itertools
import sqlite3
import struct
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Collection, Iterable, Iterator, NamedTuple

import lz4.frame
import zstandard
from mcap.exceptions import McapError

from racing_common.errors import InputError
from racing_common.messages.types import ROS1

MAX_CHUNK_BYTES = 256_000_000  # recorders close a chunk after about 1 MB
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
DAMAGE = (
    *(EOFError, KeyError, ValueError, OSError, OverflowError, RuntimeError, struct.error),
    *(McapError, sqlite3.Error, zstandard.ZstdError),
)
_SLICE = 1 << 16  # bytes that are decompressed at a time


@dataclass(frozen=True)
class Topic:
    """One topic, with one type. A topic that was recorded with two types is two of these."""

    name: str
    type: str  # as ROS 1 spells it
    md5: str = "*"  # of the type's definition, where the format keeps that
    encoding: str = ROS1


class RawMessage(NamedTuple):
    """A message as it was serialised, and when the recorder received it."""

    time: float  # s
    topic: Topic
    data: bytes


class Chunk(NamedTuple):
    """A run of messages."""

    start: float  # s, when its earliest message was received
    end: float  # s
    place: range  # in the file: bytes, or rows
    topics: frozenset[Topic]


class ChunkTooLargeError(Exception):
    """Not damage: the chunk may well be sound."""


class Container(ABC):
    """One file of a recording. One that lacks its index is read as far as it goes."""

    def __init__(self, path: Path, content: Path | None = None) -> None:
        """``content`` is an unpacked copy, if the file at ``path`` is compressed as a whole."""
        self.path, self._content = path, content or path
        self.counts: Counter[Topic] = Counter()  # messages on each topic
        self.recovered = False  # it was not closed, or was cut short
        self.damaged: set[int] = set()  # the places of the chunks that were found unreadable
        self._topics: dict[int, Topic] = {}  # by the file's own numbers
        self._chunks = sorted(self._index(), key=lambda chunk: (chunk.start, chunk.place.start))

    @property
    def span(self) -> tuple[float, float]:
        """When the first and the last message were received."""
        if not self._chunks:
            return 0.0, 0.0
        return self._chunks[0].start, max(chunk.end for chunk in self._chunks)

    def messages(self, topics: Collection[Topic]) -> Iterator[RawMessage]:
        """The messages of some topics, in the order of their reception.

        Converters write one topic after another, so chunks may overlap in time and are merged.
        """
        waiting: list[tuple[float, int, RawMessage]] = []
        waiting_bytes, serial = 0, itertools.count()
        for chunk in (chunk for chunk in self._chunks if not chunk.topics.isdisjoint(topics)):
            while waiting and (waiting[0][0] <= chunk.start or waiting_bytes > MAX_CHUNK_BYTES):
                message = heapq.heappop(waiting)[2]
                waiting_bytes -= len(message.data)
                yield message
            for message in self._salvage(chunk.place):
                if message.topic in topics:
                    heapq.heappush(waiting, (message.time, next(serial), message))
                    waiting_bytes += len(message.data)
        yield from (message for _, _, message in sorted(waiting))

    @abstractmethod
    def _index(self) -> list[Chunk]:
        """Finds the chunks, and fills `counts`."""

    @abstractmethod
    def _read(self, place: range) -> Iterator[RawMessage]:
        """A chunk's messages. It raises one of `DAMAGE` where it can't go on."""

    def _salvage(self, place: range) -> Iterator[RawMessage]:
        """A chunk's messages, up to any damage."""
        try:
            yield from self._read(place)
        except DAMAGE:
            self.damaged.add(place.start)
        except ChunkTooLargeError:
            raise InputError(
                f"{self.path}: a chunk is larger than the limit of {MAX_CHUNK_BYTES // 10**6} MB; "
                "record with smaller chunks, or copy the bag with rosbags-convert"
            ) from None

    def _survey(self, places: Iterable[range]) -> list[Chunk]:
        """Indexes chunks by reading them."""
        self.counts.clear()
        chunks = (self._count(at, [each[:2] for each in self._salvage(at)]) for at in places)
        return list(filter(None, chunks))

    def _count(self, place: range, entries: list[tuple[float, Topic]]) -> Chunk | None:
        """The chunk whose messages have these times and topics, which are added to `counts`."""
        if not entries:
            return None
        times, topics = zip(*entries)
        self.counts.update(topics)
        return Chunk(min(times), max(times), place, frozenset(topics))


def read_exactly(file: BinaryIO, size: int) -> bytes:
    """Raises one of `DAMAGE` if the file ends first, or if no record can be that large."""
    if size > MAX_CHUNK_BYTES:
        raise ValueError("the record is too large")
    data = file.read(size)
    if len(data) < size:
        raise EOFError
    return data


def read_chunk(file: BinaryIO, size: int) -> bytes:
    """The next ``size`` bytes, or as many as the file has left."""
    start = file.tell()
    left = file.seek(0, io.SEEK_END) - start
    if MAX_CHUNK_BYTES < size <= left:
        raise ChunkTooLargeError
    file.seek(start)
    return file.read(min(size, left, MAX_CHUNK_BYTES))


def decompress(compression: str, data: bytes) -> bytes:
    """A chunk's content, or as much of it as a chunk that was cut short gives."""
    if compression in ("", "none"):
        return data
    content = bytearray()
    for piece in _pieces(compression, data):
        content += piece
        if len(content) > MAX_CHUNK_BYTES:
            raise ChunkTooLargeError
    return bytes(content)


def _pieces(compression: str, data: bytes) -> Iterator[bytes]:
    if compression == "bz2":
        yield bz2.BZ2Decompressor().decompress(data, MAX_CHUNK_BYTES + 1)
    elif compression == "zstd":
        yield from zstandard.ZstdDecompressor().read_to_iter(io.BytesIO(data))
    elif compression == "lz4":  # which packs at most 255 to 1, so a slice's content is bounded
        decompressor = lz4.frame.LZ4FrameDecompressor()
        for start in range(0, len(data), _SLICE):
            yield decompressor.decompress(data[start : start + _SLICE])
            if decompressor.eof:
                return
    else:
        raise ValueError("unknown compression")
