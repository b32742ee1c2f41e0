"""Warnings with stable codes. Each model has the words of its own.

A warning is one of two kinds. Either the list holds its level in spite of it, or it stops the list:
the library then lists nothing, and the command ends with the warning as its error.
"""

import re
import warnings
from collections.abc import Collection, Iterable
from typing import Any

_STOPPING = frozenset(
    {
        "no_large_p_values",
        "no_small_estimates",
        "no_small_changes",
        "only_terms_with_hits",
        "isolated_zeros",
        "unknown_df",
        "short_rows",
        "mixed_families",
        "no_empirical_null",
        "unknown_scale",
        "too_few_permutations",
    }
)


class FitWarning(UserWarning):
    """What to check about a fit. `code` is stable; `message` names the likely cause and remedy."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return f"[{self.code}] {self.message}"

    @property
    def stops(self) -> bool:
        """Whether nothing is listed because of it. If not, the list holds its level."""
        return self.code in _STOPPING


def stopping(found: Iterable[FitWarning]) -> list[FitWarning]:
    return [item for item in found if item.stops]


def refuse_if_stopped(found: Iterable[FitWarning]) -> None:
    if stops := stopping(found):
        raise ValueError(" ".join(map(str, stops)))


def sentences(text: str) -> list[str]:
    return re.split(r"(?<=\.) (?=[A-Z])", text)


def followable(text: str, closed: Collection[str]) -> str:
    """Without advice that names a `closed` flag: one that was given, or would be refused.

    So advice on an option is a sentence of its own, and names the option's flag. Going back to
    the theoretical null is always open.
    """
    flag = re.compile(r"--(?!null theoretical)[\w-]+")
    return " ".join(x for x in sentences(text) if not set(flag.findall(x)) & {*closed})


def with_followable_advice(found: list[FitWarning], closed: Collection[str]) -> list[FitWarning]:
    texts = (followable(item.message, closed) for item in found)
    return [
        item if text == item.message else FitWarning(item.code, text)
        for item, text in zip(found, texts, strict=True)
    ]


class Messages(dict[str, str]):
    """Some warnings' words, by their codes. Given a code and details, it makes the warning."""

    def __call__(self, code: str, **details: Any) -> FitWarning:
        return FitWarning(code, self[code].format(**details))


BY_Q_VALUES = "So only what the q-values call is called."
_shared = Messages(
    not_converged="The fit did not converge, so {what} may be off. {advice}",
    other_theorem="{reason} So the proved list is by {theorem}.",
    conflicting_options="{first} cannot be honoured together with {second}. {reason}",
)


def not_converged(what: str, advice: str) -> FitWarning:
    return _shared("not_converged", what=what, advice=advice)


def other_theorem(reason: str, theorem: object) -> FitWarning:
    return _shared("other_theorem", reason=reason, theorem=theorem)


def conflict(first: str, second: str, reason: str) -> FitWarning:
    return _shared("conflicting_options", first=first, second=second, reason=reason)


def emit(found: Iterable[FitWarning]) -> None:
    """Send through Python's `warnings`, pointing at the caller of the public function."""
    for item in found:
        warnings.warn(item, stacklevel=3)
