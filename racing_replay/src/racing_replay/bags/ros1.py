"""ROS 1's bag format, version 2.0."""

from __future__ import annotations

import io
import struct
from typing import BinaryIO, Iterator

from racing_common.errors import InputError
from racing_replay.bags import container
from racing_replay.bags.container import DAMAGE, Chunk, Container, RawMessage, Topic, read_exactly

_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"


class BagFile(Container):
    """A .bag file. A chunk states its own size, so its place is only its first byte."""

    MAGIC = b"#ROSBAG V2.0\n"

    def _index(self) -> list[Chunk]:
        with self._content.open("rb") as file:
            header = self._read_header(file)
            first_chunk = file.tell()
            try:
                return list(self._read_index(file, header))
            except DAMAGE:
                self.recovered = True
                return self._survey(_find_chunks(file, first_chunk))

    def _read_header(self, file: BinaryIO) -> dict[str, bytes]:
        file.seek(len(self.MAGIC))
        try:
            header, _ = _read_record(file)
        except DAMAGE as error:
            raise InputError(f"{self.path}: the bag ends inside its header") from error
        if b"AesCbc" in header.get("encryptor", b""):
            raise InputError(f"{self.path}: the bag is encrypted; run rosbag decrypt on a copy")
        return header

    def _read_index(self, file: BinaryIO, header: dict[str, bytes]) -> Iterator[Chunk]:
        if not _integer(header["index_pos"]):
            raise EOFError("the recorder never closed the bag")
        file.seek(_integer(header["index_pos"]))
        for _ in range(_integer(header["conn_count"]) + _integer(header["chunk_count"])):
            fields, data = _read_record(file)
            if fields["op"] != _CHUNK_INFO:
                self._add_connection(fields, data)
                continue
            counts = [(self._topics[key], count) for key, count in struct.iter_unpack("<II", data)]
            for topic, count in counts:
                self.counts[topic] += count
            times = _time(fields["start_time"]), _time(fields["end_time"])
            offset = _integer(fields["chunk_pos"])
            if counts:
                yield Chunk(*times, range(offset, offset + 1), frozenset(dict(counts)))

    def _read(self, place: range) -> Iterator[RawMessage]:
        with self._content.open("rb") as file:
            file.seek(place.start)
            fields = _parse_fields(_read_block(file))
            size = _integer(read_exactly(file, 4))  # 0 until the chunk is closed
            data = container.read_chunk(file, size or container.MAX_CHUNK_BYTES)
        content = container.decompress(fields["compression"].decode(), data)
        records = io.BytesIO(content)
        while records.tell() < len(content):
            fields, data = _read_record(records)
            if fields["op"] == _MESSAGE:
                topic = self._topics[_integer(fields["conn"])]
                yield RawMessage(_time(fields["time"]), topic, data)
            elif fields["op"] == _CONNECTION:
                self._add_connection(fields, data)

    def _add_connection(self, fields: dict[str, bytes], data: bytes) -> None:
        about = _parse_fields(data)
        texts = fields["topic"], about["type"], about["md5sum"]
        topic = Topic(*(text.decode(errors="replace") for text in texts))
        self._topics.setdefault(_integer(fields["conn"]), topic)


def _find_chunks(file: BinaryIO, offset: int) -> Iterator[range]:
    while True:
        try:
            file.seek(offset)
            is_chunk = _parse_fields(_read_block(file))["op"] == _CHUNK
            size = _integer(read_exactly(file, 4))
        except DAMAGE:
            return
        if is_chunk:
            yield range(offset, offset + 1)
            if size == 0:  # the chunk that was being written
                return
        offset = file.tell() + size


def _read_record(file: BinaryIO) -> tuple[dict[str, bytes], bytes]:
    return _parse_fields(_read_block(file)), _read_block(file)


def _read_block(file: BinaryIO) -> bytes:
    return read_exactly(file, _integer(read_exactly(file, 4)))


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
