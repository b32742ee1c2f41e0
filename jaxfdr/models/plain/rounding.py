"""Telling from a tally how the values were printed, and what a p-value of 0 stands for.

A value stands for an interval:
- Rounded: half a step on either side. So does p in fixed steps, if 1 is half as common as its
  neighbours.
- p in fixed steps, with no 0 and a crowded smallest value: the step below, as it was rounded up.
- Other p in fixed steps: up to a whole step above. So k / B ends at (k + 1) / (B + 1).
- 0: anything under the resolution, or in a wide gap. Among precise values it is underflow.
- Four or more significant digits, or a list of under 30: itself.

Permutation p-values with zeros, a B that varies and only four decimals can pass for rounded ones.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from jaxfdr.host.statistic import Statistic
from jaxfdr.models.plain.resolution import PRINTED_SCALES, Resolution, last_digit, noise, on_lattice
from jaxfdr.models.plain.tally import Tally, position
from jaxfdr.smoothing.cells import CELLS, EDGES, WIDTHS
from jaxfdr.solvers.arithmetic import ramp

_SPREAD = 48  # values that are examined over the whole range, beside the SMALLEST
_GLANCE = 12  # of those, how many must first suggest a scale
_DIGITS = np.arange(1, 7)
_PLACES = 10.0 ** -_DIGITS[:, None]
_STEPS_OF_P = np.outer(10.0 ** -np.arange(1, 11), [1, 0.5, 0.2]).ravel()
# Finer steps than these, or more digits, move p by less than a cell is wide.
_OTHER_STEPS = np.array([1, 0.5, 0.25, 0.2, 0.1, 0.05, 0.02, 0.01, 0.001])
_OTHER_SCALES = list(PRINTED_SCALES)[1:]
_MOST_DIGITS = 3
_SURPRISE = 15  # minus the log of the chance that exact values would fit a lattice so well
_SHORT_LIST = 30  # a list that is typed in by hand is expected to be taken at its word

SMALLEST = 16  # of the examined values, these many are at the start of the range


def infer_resolutions(
    tallies: Sequence[Tally], statistic: Statistic, floor: float | None = None
) -> list[Resolution]:
    """A few values stand for each tally. Most are on no lattice, which is seen for all at once."""
    exact = Resolution(floor=floor or 0.0)
    if statistic.is_calibrated or not any(x.n for x in tallies):
        return [exact] * len(tallies)
    # By cell, so that the two sides of z-scores take turns.
    orders = [
        np.argsort(x.cells % CELLS, kind="stable") if statistic.signed else slice(None)
        for x in tallies
    ]
    columns = (
        (x.cells[i], x.counts[i], x.largest[i]) for x, i in zip(tallies, orders, strict=True)
    )
    cells, counts, largest = map(np.concatenate, zip(*columns, strict=True))
    family = np.repeat(np.arange(len(tallies)), [len(x.cells) for x in tallies])
    examined = _examined(family, counts, largest, np.array([x.n for x in tallies]))
    sides, p = cells.take(examined, mode="clip") // CELLS, np.append(largest, np.nan)[examined]
    may_be_rounded = _candidates(p, "p")[2].any(axis=-1) | _suggests_other_scales(p).any(axis=-1)
    may_be_rounded |= (statistic.mean, statistic.sd) != (0, 1)
    return [
        _resolution(tally, statistic, floor, own[own > 0], side[own > 0])
        if may_be or tally.zeros
        else exact
        for tally, own, side, may_be in zip(
            tallies, p, sides, np.ravel(may_be_rounded), strict=True
        )
    ]


def _resolution(
    tally: Tally, statistic: Statistic, floor: float | None, p: np.ndarray, side: np.ndarray
) -> Resolution:
    found = _lattice(p, side, statistic)
    if found.scale == "p" and len(p):
        found = with_zeros(_with_direction(found, tally) if found.step else found, tally, p)
    if found.scale == "p" and any(tally.ones):  # as k / B becomes (k + 1) / (B + 1)
        found = replace(found, reach=1 + found.step * max(2 * found.above - 1, 0))
        found = replace(found, zero=found.zero / found.reach)
    if tally.n < _SHORT_LIST:
        found = Resolution(zero=found.zero)
    if floor and not found.step:  # it says what a zero stands for
        found = replace(found, zero=0.0)
    return replace(found, floor=floor or 0.0)


def _examined(
    family: np.ndarray, counts: np.ndarray, largest: np.ndarray, n: np.ndarray
) -> np.ndarray:
    """Which of these cells are examined: a row per family, padded with an index past the end."""
    telling = np.flatnonzero((largest > 1e-300) & (largest < 1))  # 0 and 1 fit any lattice
    limits = family[telling].searchsorted(np.arange(len(n) + 1))[:, None]
    start, end = limits[:-1], limits[1:]
    # A big tie gets no more say than its share of a flat histogram would.
    through = np.append(0, np.cumsum(np.minimum(_SPREAD * counts, n[family])[telling]))
    places = (np.arange(_SPREAD) + 0.5) * (through[end] - through[start]) / _SPREAD
    spread = through[1:].searchsorted(through[start] + np.ceil(places))
    chosen = start + np.arange(SMALLEST + _SPREAD)
    chosen[:, SMALLEST:] = np.where(end - start > chosen.shape[1], spread, chosen[:, SMALLEST:])
    is_new = chosen > np.maximum.accumulate(np.column_stack([start - 1, chosen[:, :-1]]), axis=1)
    return np.sort(np.append(telling, len(counts))[np.where(is_new & (chosen < end), chosen, -1)])


def _suggests_other_scales(p: np.ndarray) -> np.ndarray:
    """For each scale but p: whether some of a few values lie on its finest lattice."""
    size = np.sum(~np.isnan(p), axis=-1, keepdims=True)
    few = np.take_along_axis(p, (size * np.arange(1, _GLANCE + 1) - 1) // _GLANCE, axis=-1)
    few = np.fmin(few, 1)
    printed = np.stack([PRINTED_SCALES[scale].from_p(few) for scale in _OTHER_SCALES], axis=-2)
    finest = np.stack([np.full_like(printed, _OTHER_STEPS[-1]), last_digit(printed, _MOST_DIGITS)])
    holds = on_lattice(printed, finest, _OTHER_SCALES[0]).sum(axis=-1)  # they share one noise
    return (holds.max(axis=0) >= _GLANCE / 4) | (size < 2 * _GLANCE)


def _candidates(printed: np.ndarray, scale: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each lattice: its step at each value, which values it holds, and if that is no chance."""
    fixed, printed = _STEPS_OF_P if scale == "p" else _OTHER_STEPS, printed[..., None, :]
    steps = np.empty((*printed.shape[:-2], len(fixed) + len(_DIGITS), printed.shape[-1]))
    steps[..., : len(fixed), :] = fixed[:, None]
    steps[..., len(fixed) :, :] = last_digit(printed, 0) * _PLACES
    holds, blur = on_lattice(printed, steps, scale), noise(printed, scale)
    # Any value fits a lattice that is about as fine as its noise.
    telling = steps > 20 * blur
    plausible = 2 * (holds & telling).sum(axis=-1) >= np.maximum(telling.sum(axis=-1), 1)
    blur = np.broadcast_to(blur, steps.shape)[plausible]
    surprise = np.log(np.where((holds & telling)[plausible], steps[plausible] / (2 * blur), 1))
    plausible[plausible] = surprise.sum(axis=-1) > _SURPRISE
    return steps, holds, plausible


def _lattice(p: np.ndarray, side: np.ndarray, statistic: Statistic) -> Resolution:
    """Of the lattices that hold most of the values, the one least likely to do so by chance."""
    best, highest = Resolution(), 0.0
    null = statistic.mean, statistic.sd
    others = itertools.compress(_OTHER_SCALES, _suggests_other_scales(p)) if len(p) else ()
    for scale in ["p", *others] if null == (0, 1) else ["z"]:
        candidate = Resolution(scale, null=null)
        printed = candidate.printed(p, side)
        steps, holds, plausible = _candidates(printed, scale)
        if not plausible.any():
            continue
        # Scales are compared by one measure of closeness: float32's error in p.
        error = np.abs(candidate.printed(p * (1 - 2e-7), side) - printed) + 1e-300
        score = plausible * np.sum(holds * np.log(np.maximum(steps / error, 1)), axis=1)
        if score[row := int(score.argmax())] > highest:
            highest, best = score[row], replace(candidate, step=float(steps[row, 0]))
            if (from_end := row - len(steps)) >= -len(_DIGITS):
                best = replace(candidate, digits=int(_DIGITS[from_end]))
    return best if best.digits <= _MOST_DIGITS else Resolution()


def _with_direction(lattice: Resolution, tally: Tally) -> Resolution:
    """Were fixed steps of p rounded to the nearest, up or down? The two ends of the range tell.

    The count at 1 is Poisson, with a mean of none, half or all of a step's count if p was rounded
    down, to the nearest, or up. k / B has all, and is in effect rounded down. Rounding up leaves no
    zeros, where the others leave at least half as many as the next value has.
    """
    counts, step = tally.per_cell, lattice.step
    start = 1 - (max(round(0.1 / step), 1) + 0.5) * step
    full = max(counts[int(position(max(start, 0))) :].sum() - sum(tally.ones), 0.1)
    full *= step / (1 - step / 2 - start)
    none, half, whole = (
        sum(tally.ones) * math.log(mean) - mean for mean in full * np.array([0.02, 0.5, 1])
    )
    not_nearest = (1 + math.tanh((np.logaddexp(none, whole) - math.log(2) - half) / 2)) / 2
    # With under one test to a step, the direction moves a list by under half a false discovery.
    above = 0.5 + min(full, 1) * not_nearest / 2
    lowest = counts[1:][counts[1:] > 0][:1].sum()
    rounded_up = ramp(lowest - 4 * tally.zeros, 4, 12) * ramp(whole - half, -6, -3)
    return replace(lattice, above=float(above * (1 - rounded_up)))


def with_zeros(found: Resolution, tally: Tally, p: np.ndarray) -> Resolution:
    """A 0 is underflow, and very small, unless there is a sign of a coarser limit."""
    if not (found.step or tally.zeros):
        return found
    counts = tally.per_cell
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

    smallest, missing = gap_above_zero(counts)
    if found.step:
        is_limit = ramp(missing, 2, 4)
    elif _printed_digits(p)[0] <= 4:  # too few to rule out a permutation test
        is_limit = max(ramp(missing, 5, 10), ramp(smallest, 5e-5, 2e-4))
    else:
        is_limit = ramp(missing, 5, 10)
    if smallest < 2.5 * found.step:  # no lattice point is missing
        return found
    return replace(found, zero=max(found.zero, float(is_limit * smallest)))


def gap_above_zero(counts: np.ndarray) -> tuple[float, float]:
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
