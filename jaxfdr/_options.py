"""Checking options, and looking them up by name."""

from collections.abc import Collection, Mapping
from typing import TypeVar

T = TypeVar("T")


def check_choice(option: str, name: object, choices: Collection[str]) -> None:
    if not isinstance(name, str) or name not in choices:
        raise ValueError(f"{option} must be one of {', '.join(choices)}; got {name!r}")


def choose(option: str, name: str, choices: Mapping[str, T]) -> T:
    check_choice(option, name, choices)
    return choices[name]


def check_level(option: str, level: float) -> None:
    if not 0 <= level <= 1:
        raise ValueError(f"{option} must lie between 0 and 1, not {level!r}; 5% is 0.05")
