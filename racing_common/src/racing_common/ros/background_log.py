"""Writes the log from a thread of its own.

rospy's handlers write to a file and a terminal, and ask the master for a parameter, so any log
call could otherwise stall its caller for seconds.
"""

from __future__ import annotations

import atexit
import logging
import threading
from contextlib import suppress
from queue import Full, Queue

_BACKLOG = 1000  # records; any more are dropped
_FLUSH_TIME = 1.0  # s, at exit


class BackgroundHandler(logging.Handler):
    """Takes the place of a logger's handlers, and calls them in the background."""

    def __init__(self, logger: logging.Logger) -> None:
        super().__init__()
        self._handlers, logger.handlers = logger.handlers, [self]
        self._records: Queue[logging.LogRecord | None] = Queue(_BACKLOG)
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()
        atexit.register(self.finish)

    def emit(self, record: logging.LogRecord | None) -> None:
        """Never blocks."""
        with suppress(Full):
            self._records.put_nowait(record)

    def finish(self) -> None:
        """Gives what is still waiting a moment to be written."""
        self.emit(None)
        self._thread.join(_FLUSH_TIME)

    def _write(self) -> None:
        while record := self._records.get():
            for handler in self._handlers:
                with suppress(Exception):  # a terminal that has gone must not silence the file
                    if record.levelno >= handler.level:
                        handler.handle(record)
