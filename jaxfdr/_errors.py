"""Errors that keep their parts, so that the command can speak of rows and flags instead."""

from typing import Any


class BadValueError(ValueError):
    def __init__(self, value: Any, position: int | tuple[int, ...], problem: str) -> None:
        super().__init__(value, position, problem)
        self.value, self.position, self.problem = value, position, problem

    def __str__(self) -> str:
        return f"{self.value!r} at position {self.position} {self.problem}"


class ConflictError(ValueError):
    """Two options that exclude each other. Each is a name, which its value may follow."""

    def __init__(self, first: str, second: str, reason: str) -> None:
        super().__init__(first, second, reason)
        self.first, self.second, self.reason = first, second, reason

    def __str__(self) -> str:
        return f"{self.first} cannot be used with {self.second}: {self.reason}"
