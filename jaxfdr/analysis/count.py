"""Tied p-values: each stands for an interval, and its count is spread over that interval."""

from dataclasses import dataclass

import numpy as np

from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.smoothing.cells import CENTRES, EDGES

# Continuous data almost never put this much, in repeats times empty cells before, into one cell.
_TIE_EVIDENCE = 40


@dataclass(frozen=True)
class Untied:
    mass: np.ndarray
    floor: float  # values up to here are censored; 0 if none are
    warnings: list[FitWarning]


def cell_of(p: float) -> int:
    return min(int(np.searchsorted(EDGES, p * (1 + 1e-12), side="right")), len(EDGES) - 1) - 1


def spread_ties(counts: np.ndarray, floor: float | None) -> Untied:
    """A discrete test's p stands for the gap below it; a rounded p for the interval around it."""
    if floor is not None:
        last = cell_of(floor)
        counts = np.concatenate([np.zeros(last), [counts[: last + 1].sum()], counts[last + 1 :]])
    occupied = np.flatnonzero(counts)
    amounts = counts[occupied]
    gaps = np.diff(occupied, prepend=-1) - 1
    tied = (amounts - 1) * gaps >= _TIE_EVIDENCE
    tied[0] |= floor is not None and occupied[0] == cell_of(floor)
    if not tied.any():
        return Untied(counts.astype(float), 0.0, [])

    lower, upper = EDGES[np.where(tied, occupied - gaps, occupied)], EDGES[occupied + 1]
    # No test gives p = 0 and then ties far above it, but rounding does.
    rounded = occupied[0] == 0 and len(tied) > 1 and tied[1] and upper[1] > 1e-7
    if rounded:
        upper[:-1] = (CENTRES[occupied[:-1]] + CENTRES[occupied[1:]]) / 2
        lower[1:] = upper[:-1]
    through = np.cumsum(amounts)
    knots = np.column_stack([lower, upper]).ravel()
    cdf = np.interp(EDGES, knots, np.column_stack([through - amounts, through]).ravel())
    censored_to = float(upper[0]) if tied[0] or rounded else 0.0

    found = []
    tied[0] |= rounded
    below_one = occupied < len(counts) - 1  # a pile at 1 has a warning of its own
    if len(occupied) < 200 and amounts[tied & below_one].sum() >= amounts[below_one].sum() / 2:
        found.append(warning("discrete", distinct=len(occupied)))
    elif floor is None and censored_to and amounts[0] >= 10:
        found.append(warning("tied_floor", count=int(amounts[0]), floor=censored_to))
    return Untied(np.maximum(np.diff(cdf), 0), censored_to, found)
