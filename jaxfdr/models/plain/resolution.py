"""The interval of p that a printed value stands for."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxfdr.estimators import gaussian


class PrintedScale(NamedTuple):
    """A number that may have been printed in place of p."""

    from_p: Callable[[np.ndarray], np.ndarray]
    to_p: Callable[[np.ndarray], np.ndarray]
    # How far float32, and a conversion to p, may have moved it: relative to it, and absolute.
    noise: tuple[float, float] = (2e-6, 2e-6)


def _upper_quantile(p: np.ndarray) -> np.ndarray:
    return -gaussian.quantile(np.clip(p, 1e-320, 1 - 1e-16))


def _upper_tail(z: np.ndarray) -> np.ndarray:
    return gaussian.cdf(-z)


def _minus_log(p: np.ndarray) -> np.ndarray:
    return -np.log(np.maximum(p, 5e-324))


PRINTED_SCALES = {
    "p": PrintedScale(lambda p: p, lambda x: x, (2e-7, 1e-300)),
    "log10 p": PrintedScale(lambda p: _minus_log(p) / math.log(10), lambda x: 10.0**-x),
    "log p": PrintedScale(_minus_log, lambda x: np.exp(-x)),
    "z": PrintedScale(lambda p: _upper_quantile(p / 2), lambda x: 2 * _upper_tail(x)),
    "one-sided z": PrintedScale(_upper_quantile, _upper_tail),
    "chi-square": PrintedScale(
        lambda p: _upper_quantile(p / 2) ** 2, lambda x: 2 * _upper_tail(np.sqrt(x.clip(0)))
    ),
}


@dataclass(frozen=True)
class Resolution:
    """How the values were printed: in fixed steps, to some significant digits, or exactly."""

    scale: str = "p"
    step: float = 0.0
    digits: int = 0
    # The share of a fixed step of p that lies above the value: 1/2 if it was rounded to the
    # nearest, 0 if up, and 1 if down. A permutation test's k / B is in effect rounded down.
    above: float = 0.5
    # The lattice differs from row to row, as for k / B with B varying. Then `step` is typical.
    mixed: bool = False
    reach: float = 1.0  # where the interval of p = 1 ends before all are scaled back into [0, 1]
    zero: float = 0.0  # a 0 stands for any p up to this, and so does any value under it
    floor: float = 0.0  # the same, but stated by the caller
    null: tuple[float, float] = (0.0, 1.0)  # that signed z-scores are measured against

    @property
    def is_rounded(self) -> bool:
        return bool(self.step or self.digits)

    def bounds(self, p: np.ndarray, side: Any = 0) -> tuple[np.ndarray, np.ndarray]:
        """The interval of each p. A value that is off the lattice stands for itself."""
        lower = upper = p
        if self.is_rounded:
            printed = self.printed(p, side)
            rounded = self.mixed | on_lattice(printed, self.steps(printed), self.scale)
            rounded &= p > 0
            lower, upper = (np.where(rounded, end, p) for end in self._ends(printed, side))
        if limit := max(self.zero, self.floor):
            lower, upper = np.where(p <= limit, 0, lower), np.maximum(upper, limit)
        return lower, upper

    def width_at(self, p: float) -> float:
        lower, upper = replace(self, mixed=True).bounds(np.array([p]))
        return float(upper[0] - lower[0])

    def printed(self, p: np.ndarray, side: Any) -> np.ndarray:
        """The size of the number that was printed, with its sign if the null is off centre."""
        mean, sd = self.null
        return sd * PRINTED_SCALES[self.scale].from_p(p) + mean * (2 * side - 1)

    def steps(self, printed: np.ndarray) -> Any:
        return self.step or last_digit(printed, self.digits)

    def describe(self) -> str | None:
        """A sentence for the summary, unless the values are taken as they are."""
        zero = f"0 stands for p < {self.zero:.2g}"
        if not self.is_rounded:
            return f"A p-value of {zero}." if self.zero else None
        if self.digits:
            form = f"rounded to {self.digits} significant digit{'s' if self.digits > 1 else ''}"
        elif self.mixed:
            form = f"coming in steps of about {self.step:.2g}"
        else:
            form = (
                f"rounded to {np.format_float_positional(self.step, 3, fractional=False, trim='-')}"
            )
        ending = f", and {zero}" if self.zero else ""
        return f"Taking {self.scale} as {form}: each value stands for an interval{ending}."

    def _ends(self, printed: np.ndarray, side: Any) -> tuple[np.ndarray, np.ndarray]:
        # Next to a power of ten, the step toward 0 is the finer one.
        below = (1 - self.above) * self.steps(printed - 1e-4 * np.abs(printed))
        above = self.above * self.steps(printed + 1e-4 * np.abs(printed))
        mean, sd = self.null
        ends = [(x - mean * (2 * side - 1)) / sd for x in (printed - below, printed + above)]
        first, second = (PRINTED_SCALES[self.scale].to_p(x) for x in ends)
        lower, upper = np.minimum(first, second), np.maximum(first, second)
        return (lower / self.reach).clip(0, 1), (upper / self.reach).clip(0, 1)


def last_digit(printed: np.ndarray, digits: Any) -> np.ndarray:
    """The place value of the last of these significant digits."""
    first = np.floor(np.log10(np.maximum(np.abs(printed), 1e-290) * (1 + 1e-5)))
    return 10.0 ** (first + 1 - digits)


def noise(printed: np.ndarray, scale: str) -> np.ndarray:
    relative, absolute = PRINTED_SCALES[scale].noise
    return np.maximum(relative * np.abs(printed), absolute)


def on_lattice(printed: np.ndarray, step: Any, scale: str) -> np.ndarray:
    return np.abs(printed - step * np.rint(printed / step)) <= noise(printed, scale)
