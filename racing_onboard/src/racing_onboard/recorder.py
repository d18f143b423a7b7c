"""Records a flight as MCAP, with ROS 2's encoding, so that a power cut loses under a second."""

from __future__ import annotations

import io
import itertools
import os
import threading
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, Iterator

from mcap.data_stream import RecordBuilder
from mcap.records import DataEnd, Footer
from mcap.writer import MCAP0_MAGIC, CompressionType, Writer

from racing_common.messages.topics import messages_for
from racing_common.messages.types import CDR, definition, encode, ros2_name
from racing_common.mission import Mission

SYNC_PERIOD = 0.5  # s, which leaves the disk as long again to take what it was sent
_NAMESPACE = "/drone/"


class Recorder:
    """Writes the stack's topics to one file. Any call may wait for the disk.

    No fault of the disk raises an exception. Recording stops, `fault` says why, and the file ends
    at its last sync. An earlier file at ``path`` is kept under another name.
    """

    def __init__(self, path: Path | str, mission: Mission) -> None:
        self.path = Path(path)
        self.fault: str | None = None
        self._mission: Mission | None = mission  # until it is written, at the first message's time
        self._channels: dict[str, int] = {}
        self._file: BinaryIO | None = None  # None once recording has stopped
        self._synced = 0  # bytes
        self._lock, self._closing = threading.Lock(), threading.Event()
        with self._disk():
            self._file = _create(self.path)
            self._writer = Writer(self._file, compression=CompressionType.LZ4)
            self._writer.start(profile="ros2")
            self._sync(self._file)
        threading.Thread(target=self._keep_syncing, name="recorder", daemon=True).start()

    def write(self, topic: str, now: float, value: Any) -> None:
        """Records a value that arrived at ``now``, if its topic has a message that can hold it."""
        if self._file is None:
            return
        try:
            time = round(now * 1e9)
            messages = messages_for(topic, now, value, as_jpeg=True)
            if self._mission is not None:
                messages = {**messages_for("mission", now, self._mission), **messages}
            encoded = [(name, each._type, encode(each, CDR)) for name, each in messages.items()]
        except (ValueError, OverflowError):  # such as a stamp that is not finite
            return
        with self._disk():
            if self._file is not None and 0 <= time < 2**63:
                self._mission = None
                for name, kind, data in encoded:
                    self._writer.add_message(self._channel(name, kind), time, data, time)

    def close(self) -> None:
        """Adds the index, and waits until all is on the disk. It may be called again."""
        self._closing.set()
        self.write("mission", 0.0, self._mission)
        with self._disk():
            if self._file is not None:
                self._writer.finish()  # type: ignore[no-untyped-call]
                self._sync(self._file)
                self._file.close()
                self._file = None

    def _channel(self, topic: str, kind: str) -> int:
        if topic not in self._channels:
            text = definition(kind, CDR).encode()
            schema = self._writer.register_schema(ros2_name(kind), "ros2msg", text)
            self._channels[topic] = self._writer.register_channel(_NAMESPACE + topic, CDR, schema)
        return self._channels[topic]

    def _keep_syncing(self) -> None:
        """Runs by the clock, since the last messages before a silence matter most."""
        while self._file is not None and not self._closing.wait(SYNC_PERIOD):
            with self._disk():
                if self._file is not None:
                    self._sync(self._file)

    def _sync(self, file: BinaryIO) -> None:
        self._writer.flush()  # type: ignore[no-untyped-call]
        os.fsync(file.fileno())
        self._synced = file.tell()

    @contextmanager
    def _disk(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except OSError as error:
                self.fault = f"{self.path}: recording has stopped: {error.strerror or error}"
                file, self._file = self._file, None
                if file is not None:
                    with suppress(OSError):
                        file.close()
                    with suppress(OSError):
                        _end_at(self.path, self._synced)


def _create(path: Path) -> BinaryIO:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_file():
        others = (path.with_name(f"{path.stem}-{n}{path.suffix}") for n in itertools.count(1))
        path.rename(next(other for other in others if not other.exists()))
    file = path.open("wb")
    with suppress(OSError):  # some file systems can't sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)  # or a power cut may lose the file's name
        finally:
            os.close(folder)
    return file


def _end_at(path: Path, size: int) -> None:
    """Replaces a half-written record with an ending, so that every reader takes the file."""
    ending = RecordBuilder()
    DataEnd(0).write(ending)
    Footer(0, 0, 0).write(ending)
    with path.open("r+b") as file:
        file.truncate(size)
        if file.seek(0, io.SEEK_END):
            file.write(ending.end() + MCAP0_MAGIC)  # type: ignore[no-untyped-call]
            file.flush()
            os.fsync(file.fileno())
