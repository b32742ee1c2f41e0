"""The largest p that a printed value can stand for. A proof takes that, and guesses nothing.

- A value may lie a whole unit of its last digit further on, since it may have been truncated.
- A permutation test's k / B is valid only as (k + 1) / (B + 1). So each p is raised by the least
  gap between two of them, which is at least 1 / B.
- A 0 may be anything up to the smallest positive p.
"""

from dataclasses import replace

import numpy as np

from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.resolution import last_digit, on_lattice

_MOST_DIGITS = 5  # a value with more is exact to one part in 100,000
_DROPPED_ZEROS = 2  # a value that is shorter than its column by more was rounded on its own


def worst_p(model: FamilyFit, values: np.ndarray) -> np.ndarray:
    """Of one family's values. It is never less than the end of the interval that the fit uses."""
    statistic, sides = model.statistic, model.statistic.side(values)
    p = statistic.to_p(values)
    inferred = [replace(model.resolution, above=x, reach=1).bounds(p, sides)[1] for x in (0, 1)]
    if statistic.name != "p":
        offsets = values - statistic.mean
        shrunk = np.maximum(np.abs(offsets) - last_place(values), 0)
        inferred.append(statistic.to_p(statistic.mean + np.copysign(shrunk, offsets)))
    ranked = np.sort(p[p > 0])
    gaps, smallest = np.diff(ranked, prepend=0), ranked.min(initial=1)
    step = gaps.min(where=gaps > 1e-9 * ranked, initial=1)  # closer ones differ by rounding error
    printed = np.where(p == 0, smallest, p + np.maximum(last_place(p), step))
    return np.minimum(np.max([printed, *inferred], axis=0), 1)


def last_place(values: np.ndarray) -> np.ndarray:
    """One unit of each value's last digit, or 0 if it is exact.

    The column shows which zeros were dropped at the end: beside 0.123, 0.02 is 0.020.
    """
    is_number = np.isfinite(values) & (values != 0)
    numbers = np.abs(values[is_number], dtype=float)
    first, own = last_digit(numbers, 1), np.zeros(len(numbers))
    for digits in range(_MOST_DIGITS, 0, -1):
        unit = first / 10 ** (digits - 1)
        own = np.where(on_lattice(numbers, unit, "p"), unit, own)
    # A column has so many decimals, or so many significant digits.
    column = np.maximum(own.min(initial=1), first * (own / first).min(initial=1))
    units = np.zeros(values.shape)
    units[is_number] = np.where(own > 2 * 10**_DROPPED_ZEROS * column, own, column)
    return units
