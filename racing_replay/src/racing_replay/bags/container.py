"""The ROS 1 bag format, version 2.0, read a chunk at a time.

The ``rosbag`` module keeps an index entry in memory for every message, repairs a crashed bag by
rewriting it, and runs code that it generates from the bag's message definitions. This reader does
none of that: it never writes to the file, and it yields messages as bytes.
"""

from __future__ import annotations

import bz2
import heapq
import io
import itertools
import struct
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Collection, Iterator, NamedTuple

from racing_common.errors import InputError

MAX_CHUNK_BYTES = 256_000_000  # recorders close a chunk after 768 kB
_MAGIC = b"#ROSBAG V2.0\n"
_ROS2_MAGICS = (b"SQLite format", b"\x89MCAP")
_ROS2 = "a ROS 2 bag; make a ROS 1 bag with rosbags-convert"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_DAMAGE = (EOFError, KeyError, ValueError, OSError, RuntimeError, struct.error)


@dataclass(frozen=True)
class Topic:
    """One topic, with one type. A topic that was recorded with two types is two of these."""

    name: str
    type: str
    md5: str


class RawMessage(NamedTuple):
    """A message as it was serialised, and when the recorder received it."""

    time: float  # s
    topic: Topic
    data: bytes


class _Chunk(NamedTuple):
    start: float  # s, when its earliest message was received
    end: float  # s
    offset: int  # bytes into the file


class _ChunkTooLargeError(Exception):
    """Not damage: the chunk may well be sound."""


class BagFile:
    """A bag on disk. One that lacks its index, as after a crash, is read as far as it goes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.counts: Counter[Topic] = Counter()  # messages on each topic
        self.recovered = False  # it had no usable index
        self.damaged: set[int] = set()  # offsets of the chunks that were found unreadable
        self._topics: dict[int, Topic] = {}
        self._chunks: list[_Chunk] = []
        with self._open() as file:
            header = self._read_header(file)
            first_chunk = file.tell()
            try:
                self._read_index(file, header)
            except _DAMAGE:
                self.recovered = True
                self._rebuild_index(file, first_chunk)
        self._chunks.sort()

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
        with self._open() as file:
            for chunk in self._chunks:
                while waiting and (waiting[0][0] <= chunk.start or waiting_bytes > MAX_CHUNK_BYTES):
                    message = heapq.heappop(waiting)[2]
                    waiting_bytes -= len(message.data)
                    yield message
                for message in self._read_chunk(file, chunk.offset):
                    if message.topic in topics:
                        heapq.heappush(waiting, (message.time, next(serial), message))
                        waiting_bytes += len(message.data)
        yield from (message for _, _, message in sorted(waiting))

    def _open(self) -> BinaryIO:
        if self.path.is_dir():
            is_ros2 = any(self.path.glob("*.db3")) or any(self.path.glob("*.mcap"))
            is_ros2 = is_ros2 or (self.path / "metadata.yaml").exists()
            cause = _ROS2 if is_ros2 else "a folder, not a bag; name the .bag files in it"
            raise InputError(f"{self.path}: {cause}")
        try:
            return self.path.open("rb")
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from error

    def _read_header(self, file: BinaryIO) -> dict[str, bytes]:
        magic = file.read(len(_MAGIC))
        if magic.startswith(_ROS2_MAGICS):
            raise InputError(f"{self.path}: {_ROS2}")
        if magic != _MAGIC:
            cause = "not a ROS 1 bag of format 2.0" if magic else "the file is empty"
            raise InputError(f"{self.path}: {cause}")
        try:
            header, _ = _read_record(file)
        except _DAMAGE as error:
            raise InputError(f"{self.path}: the bag ends inside its header") from error
        if b"AesCbc" in header.get("encryptor", b""):
            raise InputError(f"{self.path}: the bag is encrypted; run rosbag decrypt on a copy")
        return header

    def _read_index(self, file: BinaryIO, header: dict[str, bytes]) -> None:
        if not _integer(header["index_pos"]):
            raise EOFError("the recorder never closed the bag")
        file.seek(_integer(header["index_pos"]))
        for _ in range(_integer(header["conn_count"]) + _integer(header["chunk_count"])):
            fields, data = _read_record(file)
            if fields["op"] == _CHUNK_INFO:
                times = _time(fields["start_time"]), _time(fields["end_time"])
                self._chunks.append(_Chunk(*times, _integer(fields["chunk_pos"])))
                for connection, count in struct.iter_unpack("<II", data):
                    self.counts[self._topics[connection]] += count
            else:
                self._add_connection(fields, data)

    def _rebuild_index(self, file: BinaryIO, offset: int) -> None:
        self.counts.clear()
        self._chunks.clear()
        while True:
            try:
                file.seek(offset)
                fields = _parse_fields(_read_block(file))
                size = _integer(_read_exactly(file, 4))
                is_chunk = fields["op"] == _CHUNK
            except _DAMAGE:
                return
            following = file.tell() + size
            if is_chunk:
                times = []
                for message in self._read_chunk(file, offset):
                    self.counts[message.topic] += 1
                    times.append(message.time)
                if times:
                    self._chunks.append(_Chunk(min(times), max(times), offset))
                if size == 0:  # the chunk that was being written
                    return
            offset = following

    def _read_chunk(self, file: BinaryIO, offset: int) -> Iterator[RawMessage]:
        """A chunk's messages, up to any damage."""
        try:
            file.seek(offset)
            fields = _parse_fields(_read_block(file))
            size = _integer(_read_exactly(file, 4))  # 0 until the chunk is closed
            if size > MAX_CHUNK_BYTES and file.tell() + size <= self.path.stat().st_size:
                raise _ChunkTooLargeError
            data = file.read(min(size or MAX_CHUNK_BYTES, MAX_CHUNK_BYTES))
            content = _decompress(fields["compression"], data)
            records = io.BytesIO(content)
            while records.tell() < len(content):
                fields, data = _read_record(records)
                if fields["op"] == _MESSAGE:
                    topic = self._topics[_integer(fields["conn"])]
                    yield RawMessage(_time(fields["time"]), topic, data)
                elif fields["op"] == _CONNECTION:
                    self._add_connection(fields, data)
        except _DAMAGE:
            self.damaged.add(offset)
        except _ChunkTooLargeError:
            raise InputError(
                f"{self.path}: a chunk is larger than the limit of {MAX_CHUNK_BYTES // 10**6} MB; "
                "record with a smaller --chunksize, or copy the bag with rosbag filter"
            ) from None

    def _add_connection(self, fields: dict[str, bytes], data: bytes) -> None:
        about = _parse_fields(data)
        texts = fields["topic"], about["type"], about["md5sum"]
        topic = Topic(*(text.decode(errors="replace") for text in texts))
        self._topics.setdefault(_integer(fields["conn"]), topic)


def _decompress(compression: bytes, data: bytes) -> bytes:
    if compression == b"none":
        return data
    if compression == b"bz2":
        content = bz2.BZ2Decompressor().decompress(data, MAX_CHUNK_BYTES + 1)
    elif compression == b"lz4":
        content = _decompress_lz4(data)
    else:
        raise ValueError("unknown compression")
    if len(content) > MAX_CHUNK_BYTES:
        raise _ChunkTooLargeError
    return content


def _decompress_lz4(data: bytes) -> bytes:
    """Unlike roslz4, the lz4 package reads every option of the frame format."""
    import lz4.frame  # only bags with LZ4 chunks need it

    # LZ4 packs at most 255 to 1, so slices of this size keep the total near the limit.
    decompressor, content, step = lz4.frame.LZ4FrameDecompressor(), bytearray(), 65_536
    for start in range(0, len(data), step):
        content += decompressor.decompress(data[start : start + step])
        if decompressor.eof or len(content) > MAX_CHUNK_BYTES:
            break
    return bytes(content)


def _read_record(file: BinaryIO) -> tuple[dict[str, bytes], bytes]:
    return _parse_fields(_read_block(file)), _read_block(file)


def _read_block(file: BinaryIO) -> bytes:
    size = _integer(_read_exactly(file, 4))
    if size > MAX_CHUNK_BYTES:
        raise ValueError("the record is too large")
    return _read_exactly(file, size)


def _read_exactly(file: BinaryIO, size: int) -> bytes:
    data = file.read(size)
    if len(data) < size:
        raise EOFError
    return data


def _parse_fields(block: bytes) -> dict[str, bytes]:
    fields, at = {}, 0
    while at < len(block):
        end = at + 4 + _integer(block[at : at + 4])
        name, value = block[at + 4 : end].split(b"=", 1)
        fields[name.decode()] = value
        at = end
    return fields


def _integer(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _time(data: bytes) -> float:
    seconds, nanoseconds = struct.unpack("<II", data)
    return float(seconds + nanoseconds / 1e9)
