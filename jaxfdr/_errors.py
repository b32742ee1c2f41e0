"""The error for a single bad value."""

from typing import Any


class BadValueError(ValueError):
    """Keeps its parts, so that the command line can speak of rows and flags instead."""

    def __init__(self, value: Any, position: int | tuple[int, ...], problem: str) -> None:
        super().__init__(value, position, problem)
        self.value, self.position, self.problem = value, position, problem

    def __str__(self) -> str:
        return f"{self.value!r} at position {self.position} {self.problem}"
