"""What a p-value of 0 stands for: underflow, rounding, or the limit of a permutation test."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from jaxfdr.analysis.count.resolution import (
    Resolution,
    last_digit,
)
from jaxfdr.analysis.count.tally import Tally, position
from jaxfdr.analysis.ramp import ramp
from jaxfdr.smoothing.cells import EDGES, WIDTHS

SMALLEST = 16  # of the examined values, these many are at the start of the range


def with_zeros(found: Resolution, tally: Tally, p: np.ndarray) -> Resolution:
    """A 0 is underflow, and very small, unless there is a sign of a coarser limit."""
    if not (found.step or tally.zeros):
        return found
    counts = tally.counts.sum(axis=0)
    if found.step:
        # Zeros are often replaced by some tiny number. And some tables print their small values
        # in full, in which case a 0 is underflow after all.
        small = counts[: int(position(found.step / 2))]
        tied = tally.zeros or (small.max() if small.max() > 1 else 0)
        trust = ramp(tied / max(small.sum(), 1), 0.25, 0.75)
        found = replace(found, zero=float(trust * max(found.above, 1 - found.above) * found.step))
    if not tally.zeros:
        return found
    last_place = 10.0 ** -_printed_digits(p[:SMALLEST])[1]
    runs_down_to_zero = not found.step and p[0] < 10 * last_place < 10 / tally.n
    if runs_down_to_zero and (found.digits or not _rounded_part(counts)):
        return replace(found, zero=last_place / 2)
    draws, shared = _denominator(p)
    if draws and 1 / draws > 1.2 * found.step:
        return Resolution(step=1 / draws, above=1, mixed=not shared, zero=1 / draws)
    if not found.step and (share := _rounded_part(counts)):
        return Resolution(step=share, above=1, mixed=True, zero=share)

    smallest, missing = _gap_above_zero(counts)
    if found.step:
        is_limit = ramp(missing, 2, 4)
    elif _printed_digits(p)[0] <= 4:  # too few to rule out a permutation test
        is_limit = max(ramp(missing, 5, 10), ramp(smallest, 5e-5, 2e-4))
    else:
        is_limit = ramp(missing, 5, 10)
    if smallest < 2.5 * found.step:  # no lattice point is missing
        return found
    return replace(found, zero=max(found.zero, float(is_limit * smallest)))


def _gap_above_zero(counts: np.ndarray) -> tuple[float, float]:
    """Its width, and how many values it would hold at the density just above it."""
    positive = np.flatnonzero(counts[1:]) + 1
    if not len(positive):
        return 0, 0
    through = np.cumsum(counts[positive])
    width, rank = EDGES[positive[0]], min(20, through[-1])
    end = EDGES[positive[np.searchsorted(through, rank)] + 1]
    return width, (rank - 1) * width / (end - width)


def _denominator(p: np.ndarray) -> tuple[int, bool]:
    """B if the values are k / B, or else 0; and whether every row has the same B."""
    digits, decimals = _printed_digits(p)
    float32 = 1.2e-7 * p
    printing = np.maximum(last_digit(p, digits), 10.0**-decimals) / 2
    for error in float32 + printing, float32, np.full(len(p), 1e-15):
        # Fractions with denominators up to `limit` come this close to one value in six.
        limits = np.sqrt(0.27 / error.clip(1e-15)).clip(1)
        nearest = [
            Fraction(x).limit_denominator(int(limit)) for x, limit in zip(p, limits, strict=True)
        ]
        denominators = np.array([fraction.denominator for fraction in nearest])
        fits = (np.abs(np.array(nearest, float) - p) <= error) & (denominators > 1)
        # The smallest values have the finest error, so they must show it, and may be alone in that.
        if len(p) >= 8 and fits[:SMALLEST].mean() >= 0.75:
            looked_at = len(p) if fits.mean() >= 0.75 else SMALLEST
            seen = denominators[:looked_at][fits[:looked_at]]
            shared = np.mean(seen.max() % seen == 0) >= 0.9
            return int(seen.max() if shared else np.median(seen)), bool(shared)
    return 0, False


def _printed_digits(p: np.ndarray) -> tuple[int, int]:
    """The most significant digits, and the most decimals, that any of these needs."""
    single = p.astype(np.float32)
    texts = [
        np.format_float_scientific(x).split("e") for x in (single if (single == p).all() else p)
    ]
    digits, powers = np.array([(len(figures) - 1, int(power)) for figures, power in texts]).T
    return int(digits.max()), int((digits - 1 - powers).max())


def _rounded_part(counts: np.ndarray) -> float:
    """The share of null tests printed as 0 in a table of which only some rows are rounded.

    Such rows stand out of the histogram like the teeth of a comb, and 0 has half a tooth.
    """
    share = 0.0
    for step in 10.0 ** -np.arange(1, 5):
        teeth = position(step * np.arange(1, min(round(1 / step), 300))).astype(int)
        teeth = teeth[WIDTHS[teeth] < step / 3]
        on, beside = counts[teeth], (counts[teeth - 1] + counts[teeth + 1]) / 2
        certainty = ramp(
            (np.sum(on > beside) - np.sum(on < beside)) / math.sqrt(np.sum(on != beside) + 1),
            2.5,
            4,
        )
        share = max(share, certainty * np.mean(on - beside) / 2 / counts.sum())
    return float(share)
