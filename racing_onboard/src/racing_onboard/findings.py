"""The result of one check."""

from __future__ import annotations

import enum
from dataclasses import dataclass


class Grade(enum.Enum):
    """Only a failure forbids flying."""

    OK = "ok"
    WARNING = "warning"
    FAILED = "FAILED"


@dataclass(frozen=True)
class Finding:
    """Unless it is good, its text names the fix."""

    subject: str
    text: str
    grade: Grade = Grade.OK

    def __str__(self) -> str:
        return f"{self.grade.value:8} {self.subject:12} {self.text}"

    def unless(self, is_good: bool, grade: Grade, fix: str) -> Finding:
        """This finding, or a worse one."""
        return self if is_good else Finding(self.subject, f"{self.text}: {fix}", grade)
