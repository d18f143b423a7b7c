"""One recording in one or more files, as the recorders of ROS split them."""

from __future__ import annotations

import heapq
from collections import Counter
from pathlib import Path
from typing import Collection, Iterator, Sequence

from racing_common.errors import InputError
from racing_replay.bags.container import Container, RawMessage, Topic
from racing_replay.bags.files import files_of, open_file

_MAX_PAUSE = 5.0  # s between one file's end and the next one's start


class Bag:
    """The files may be given in any order, and may overlap if they hold different topics."""

    def __init__(self, paths: Path | Sequence[Path]) -> None:
        named = [paths] if isinstance(paths, Path) else paths
        given = [file for path in named for file in files_of(path)]
        files = [open_file(path) for path in {path.resolve(): path for path in given}.values()]
        self.files = sorted(files, key=lambda file: file.span)
        more = f" and {len(files) - 1} more" if len(files) > 1 else ""
        self.name = f"{self.files[0].path}{more}"  # for messages
        self.counts: Counter[Topic] = sum((file.counts for file in self.files), Counter())
        filled = [file for file in self.files if file.counts] or self.files
        start, end = filled[0].span
        for file in filled[1:]:
            if file.span[0] > end + _MAX_PAUSE:
                raise InputError(
                    f"{file.path}: begins {file.span[0] - end:,.0f} s after the bag before it "
                    "ends; give all the parts of one recording, and nothing else"
                )
            end = max(end, file.span[1])
        self.span = start, end  # when the first and the last message were received

    def messages(self, topics: Collection[Topic]) -> Iterator[RawMessage]:
        """The messages of some topics, in the order of their reception."""
        runs: list[list[Container]] = []  # of files that follow each other, so that few are open
        for file in (file for file in self.files if any(topic in file.counts for topic in topics)):
            run = next((run for run in runs if run[-1].span[1] <= file.span[0]), None)
            if run is None:
                runs.append([file])
            else:
                run.append(file)
        streams = [(message for file in run for message in file.messages(topics)) for run in runs]
        return iter(heapq.merge(*streams, key=lambda message: message.time))

    def warnings(self) -> list[str]:
        """The damage that has been found so far."""
        return [
            f"{file.path}: the recording was not closed; it is read up to where it breaks off"
            if file.recovered
            else f"{file.path}: skipped damaged chunks ({len(file.damaged)}×)"
            for file in self.files
            if file.recovered or file.damaged
        ]
