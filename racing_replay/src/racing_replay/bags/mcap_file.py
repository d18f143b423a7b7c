"""MCAP, as `race onboard`, ROS 2 and Foxglove write it: see https://mcap.dev/spec."""

from __future__ import annotations

import io
import struct
import zlib
from collections import Counter
from pathlib import Path
from typing import BinaryIO, Iterator

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Schema

from racing_replay.bags import container
from racing_replay.bags.container import DAMAGE, Chunk, Container, RawMessage, Topic, read_exactly

_RECORD = struct.Struct("<BQ")  # its opcode and its length
_MESSAGE = struct.Struct("<H4xQ8x")  # its channel and its time of reception, before the data
_CHUNK = struct.Struct("<24xII")  # its content's CRC, and the length of its compression's name
_RUN_BYTES = 1_000_000  # of records that are outside any chunk, which are read as one


class McapFile(Container):
    """An .mcap file. A place is a run of whole records."""

    MAGIC = b"\x89MCAP0\r\n"

    def __init__(self, path: Path, content: Path | None = None) -> None:
        self._types: dict[int, str] = {}  # by the schema's number
        super().__init__(path, content)

    def _index(self) -> list[Chunk]:
        with self._content.open("rb") as file:
            try:
                return self._read_summary(file)
            except (*DAMAGE, MemoryError):  # which a damaged length gives in the mcap library
                self._topics.clear()
                return self._survey(self._find_runs(file))

    def _read_summary(self, file: BinaryIO) -> list[Chunk]:
        summary = SeekingReader(file, record_size_limit=container.MAX_CHUNK_BYTES).get_summary()
        if not (summary and summary.statistics and summary.chunk_indexes):
            raise ValueError("the summary is optional, and so is each of its parts")
        self._types.update({key: schema.name for key, schema in summary.schemas.items()})
        for channel in summary.channels.values():
            self._add_channel(channel)
        for key, count in summary.statistics.channel_message_counts.items():
            self.counts += Counter({self._topics[key]: count})
        if sum(self.counts.values()) != summary.statistics.message_count:
            raise ValueError("the counts are missing")
        return [
            Chunk(
                _seconds(index.message_start_time),
                _seconds(index.message_end_time),
                range(index.chunk_start_offset, index.chunk_start_offset + 1),
                frozenset(self._topics[key] for key in index.message_index_offsets or self._topics),
            )
            for index in summary.chunk_indexes
            if index.message_end_time or index.message_index_offsets
        ]

    def _find_runs(self, file: BinaryIO) -> Iterator[range]:
        """Walks from record to record. A power cut may leave zeros, which are no opcode."""
        start = offset = len(self.MAGIC)
        size = file.seek(0, io.SEEK_END)
        opcode = None
        while offset + _RECORD.size <= size:
            file.seek(offset)
            opcode, length = _RECORD.unpack(file.read(_RECORD.size))
            if opcode in (0, Opcode.DATA_END, Opcode.FOOTER):
                break
            offset = min(offset + _RECORD.size + length, size)
            if opcode == Opcode.CHUNK or offset - start > _RUN_BYTES:
                yield range(start, offset)
                start = offset
        yield range(start, offset)
        self.recovered = opcode not in (Opcode.DATA_END, Opcode.FOOTER)

    def _read(self, place: range) -> Iterator[RawMessage]:
        with self._content.open("rb") as file:
            yield from self._read_records(file, place, may_nest=True)

    def _read_records(self, file: BinaryIO, place: range, may_nest: bool) -> Iterator[RawMessage]:
        offset = place.start
        while offset < place.stop:
            file.seek(offset)
            opcode, length = _RECORD.unpack(file.read(_RECORD.size))
            offset += _RECORD.size + length
            if opcode == Opcode.MESSAGE:
                record = read_exactly(file, length)
                channel, time = _MESSAGE.unpack_from(record)
                yield RawMessage(_seconds(time), self._topics[channel], record[_MESSAGE.size :])
            elif opcode == Opcode.CHUNK and may_nest:
                content = _chunk_content(file)
                yield from self._read_records(io.BytesIO(content), range(len(content)), False)
            elif opcode == Opcode.SCHEMA:
                schema = Schema.read(_record_stream(file, length))
                self._types.setdefault(schema.id, schema.name)
            elif opcode == Opcode.CHANNEL:
                self._add_channel(Channel.read(_record_stream(file, length)))
            elif opcode == 0:
                raise ValueError("not a record")

    def _add_channel(self, channel: Channel) -> None:
        kind = self._types[channel.schema_id] if channel.schema_id else "(no schema)"
        md5 = channel.metadata.get("md5sum", "*")
        topic = Topic(channel.topic, kind.replace("/msg/", "/"), md5, channel.message_encoding)
        self._topics.setdefault(channel.id, topic)


def _chunk_content(file: BinaryIO) -> bytes:
    """The records of a chunk. One that was cut short can't be checked, and gives what it has."""
    crc, name_length = _CHUNK.unpack(file.read(_CHUNK.size))
    compression = read_exactly(file, name_length).decode()
    size = int.from_bytes(read_exactly(file, 8), "little")
    data = container.read_chunk(file, size)
    content = container.decompress(compression, data)
    if crc and len(data) == size and zlib.crc32(content) != crc:
        raise ValueError("the checksum is wrong")
    return content


def _record_stream(file: BinaryIO, length: int) -> ReadDataStream:
    return ReadDataStream(io.BytesIO(read_exactly(file, length)))


def _seconds(nanoseconds: int) -> float:
    return nanoseconds / 10**9
