"""The crew's terminal: one status line, lines that stay, and single keys. It may go away."""

from __future__ import annotations

import os
import shutil
import sys
import termios
import tty
from contextlib import suppress


class Terminal:
    """On a terminal it rewrites its status line. In a log it adds one for each change, and takes
    the first letter of each line of its input for a key."""

    def __init__(self) -> None:
        self.keyboard: list[int] = []  # the file of keys, while there is one
        self._saved: list[object] | None = None
        self._is_live, self._line, self._unread = sys.stdout.isatty(), "", ""

    def __enter__(self) -> Terminal:
        with suppress(OSError, ValueError, AttributeError, termios.error):
            self.keyboard = [sys.stdin.fileno()]
            self._saved = termios.tcgetattr(sys.stdin)
            tty.setcbreak(sys.stdin)
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_live:
            self._write("\r\x1b[K")
        with suppress(termios.error):
            if self._saved is not None:
                termios.tcsetattr(sys.stdin, termios.TCSANOW, self._saved)  # type: ignore[arg-type]

    def read_keys(self) -> str:
        """Call it when `keyboard` can be read."""
        try:
            text = os.read(self.keyboard[0], 1024).decode(errors="replace")
        except OSError:
            text = ""
        if not text:
            self.keyboard = []
        if self._saved is not None:
            return text if len(text) == 1 else ""  # more is a paste, or an arrow key's sequence
        *lines, self._unread = (self._unread + text).split("\n")
        return "".join(line[:1] for line in lines)

    def show(self, line: str) -> None:
        """Makes this the status line."""
        if line != self._line:
            self._line = line
            self._write(self._status() if self._is_live else f"{line}\n")

    def say(self, text: str) -> None:
        """Prints a line that stays."""
        self._write(f"\r\x1b[K{text}\n{self._status()}" if self._is_live else f"{text}\n")

    def _status(self) -> str:
        return f"\r\x1b[K{self._line[: shutil.get_terminal_size().columns - 1]}"

    def _write(self, text: str) -> None:
        with suppress(OSError, ValueError):
            os.write(sys.stdout.fileno(), text.encode(errors="replace"))
