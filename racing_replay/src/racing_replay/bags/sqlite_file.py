"""ROS 2's SQLite storage: a table of topics and a table of messages."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Iterator

from racing_common.errors import InputError
from racing_replay.bags.container import DAMAGE, Chunk, Container, RawMessage, Topic

_RUN_BYTES = 1_000_000  # of messages that are read as one chunk


class SqliteFile(Container):
    """A .db3 file. A place is a run of rows."""

    MAGIC = b"SQLite format 3\0"

    def _index(self) -> list[Chunk]:
        try:
            with self._connect() as database:
                query = "SELECT id, name, type, serialization_format FROM topics"
                for key, name, kind, encoding in database.execute(query):
                    kind = str(kind).replace("/msg/", "/")
                    self._topics[key] = Topic(str(name), kind, encoding=str(encoding))
        except DAMAGE as error:
            raise InputError(f"{self.path}: not a readable ROS 2 bag: {error}") from error
        return list(filter(None, self._find_runs()))

    def _find_runs(self) -> Iterator[Chunk | None]:
        entries: list[tuple[float, Topic]] = []
        first = following = size = 0
        try:
            with self._connect() as database:
                query = "SELECT id, topic_id, timestamp, length(data) FROM messages ORDER BY id"
                for row, key, time, length in database.execute(query):
                    entries.append((time / 10**9, self._topics[key]))
                    following, size = row + 1, size + length
                    if size > _RUN_BYTES:
                        yield self._count(range(first, following), entries)
                        entries, first, size = [], following, 0
        except (*DAMAGE, TypeError):  # a damaged cell may have any type
            self.recovered = True
        yield self._count(range(first, following), entries)

    def _read(self, place: range) -> Iterator[RawMessage]:
        query = "SELECT topic_id, timestamp, data FROM messages WHERE id >= ? AND id < ?"
        with self._connect() as database:
            for key, time, data in database.execute(query, (place.start, place.stop)):
                if not (isinstance(time, int) and isinstance(data, bytes)):
                    raise ValueError("not a message")
                yield RawMessage(time / 10**9, self._topics[key], data)

    def _connect(self) -> closing[sqlite3.Connection]:
        """A recorder that crashed may have left its last messages in a write-ahead log."""
        has_log = Path(f"{self._content}-wal").exists()
        mode = "mode=ro" if has_log else "immutable=1"
        database = sqlite3.connect(f"{self._content.resolve().as_uri()}?{mode}", uri=True)
        # With this, SQLite reads a file that is shorter than its header says. It stays read-only.
        database.execute("PRAGMA writable_schema = ON")
        return closing(database)
