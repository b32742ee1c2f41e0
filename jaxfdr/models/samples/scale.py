"""What kind of values a matrix holds, and how its samples are made comparable."""

from typing import NamedTuple

import numpy as np

from jaxfdr._options import check_choice
from jaxfdr.host.fit_warnings import FitWarning, Messages
from jaxfdr.host.threads import slices

KINDS = "auto", "counts", "logs", "intensities"
FEWEST_TO_CENTRE = 20  # features; fewer do not show which is typical
ABUNDANT = 20  # reads in a typical sample, from which on a log is all but unbiased
_LARGEST_LOG = 100  # 2 to that power is more than any instrument reads
_SMALL = 8  # reads
_LOOKED_AT, _ENOUGH = 4096, 50  # features

warning = Messages(
    unknown_scale=(
        "The values {seen}, so their scale cannot be told, and there is no list. To test them as "
        "they are, give kind='logs' (--kind logs). To test their logs, give 'intensities' or "
        "'counts', with no negative values."
    ),
)


class MatrixScale(NamedTuple):
    kind: str
    zero_is_missing: bool
    per_read: np.ndarray | float = 1.0  # of counts that were scaled, as to parts per million
    has_floor: bool = False  # many values are at their least, and their reads are not known
    stops: tuple[FitWarning, ...] = ()

    def values(self, block: np.ndarray) -> np.ndarray:
        """Read counts, or else logs."""
        if self.kind == "counts":
            return block / self.per_read
        kept = np.where((block == -np.inf) | (self.zero_is_missing & (block == 0)), np.nan, block)
        return np.log2(kept, dtype=float) if self.kind == "intensities" else kept.astype(float)


def scale_of(matrix: np.ndarray, kind: str) -> MatrixScale:
    """A zero is a count if small values occur too. If the others lie far above, it is missing."""
    check_choice("kind", kind, KINDS)
    least, largest = float(np.fmin.reduce(matrix, None)), float(np.fmax.reduce(matrix, None))
    if largest == np.inf:
        raise ValueError("the data hold an infinite value; use NaN for one that is missing")
    if kind in ("counts", "intensities") and least < 0:
        raise ValueError(f"the data hold {least:g}, so they cannot be {kind}; logs may be negative")
    some = matrix[:: len(matrix) // _LOOKED_AT + 1].astype(float)
    if least < 0 and kind == "auto" and largest > _LARGEST_LOG:
        return _unknown(f"reach {largest:.3g}, and some are negative")
    if least < 0:
        return MatrixScale("logs", False, has_floor=_has_floor(some))
    parts = (matrix[part] for part in slices(slice(len(matrix)), _LOOKED_AT))
    is_whole = not any((np.floor(x) < x).any() for x in parts)
    is_large = is_whole or largest > _LARGEST_LOG
    if kind == "logs" or (kind == "auto" and not is_large and not _noise_grows(some)):
        if kind == "auto" and largest <= 1:
            return _unknown("lie between 0 and 1, and do not span orders of magnitude")
        if kind == "auto" and least > 0 and abs(np.log2(np.nanmedian(some))) < 0.5:
            return _unknown("gather at 1, as ratios do")
        is_missing = least == 0 and not _run_down_to_zero(some, np.log2(_SMALL))
        return MatrixScale("logs", is_missing, has_floor=not is_missing and _has_floor(some))
    lowest = np.min(matrix.astype(float, copy=False), axis=0, where=matrix > 0, initial=np.inf)
    are_counts = (is_whole or least == 0) and _run_down_to_zero(some, _SMALL * (is_large or lowest))
    are_counts |= is_whole and 0 < least <= _LARGEST_LOG  # the faint features were dropped
    if kind == "intensities" or (kind == "auto" and not are_counts):
        return MatrixScale("intensities", True)
    if is_whole or _are_multiples(some, lowest):
        return MatrixScale(
            "counts", False, 1.0 if is_whole else np.where(lowest < np.inf, lowest, 1)
        )
    # Too large a unit only flattens the faintest features.
    unit = 1.0 if is_large else float(lowest.max(where=lowest < np.inf, initial=0))
    return MatrixScale("counts", False, unit, _has_floor(some))


def _has_floor(some: np.ndarray) -> bool:
    """As the log of no reads is, in most samples."""
    is_least = np.isfinite(some) & (some == np.fmin.reduce(some, axis=0))
    return bool(np.median(is_least.sum(axis=0)) > 2)


def _run_down_to_zero(some: np.ndarray, small: np.ndarray | float) -> bool:
    """Whether small values are a tenth as common as zeros, or as all others if those are fewer."""
    positive = some > 0
    return bool(10 * np.sum(positive & (some <= small)) > min(np.sum(some == 0), positive.sum()))


def _unknown(seen: str) -> MatrixScale:
    return MatrixScale("logs", False, stops=(warning("unknown_scale", seen=seen),))


def _noise_grows(some: np.ndarray) -> bool:
    """Whether the top features vary far more than those a fifth of the way down. Logs do not."""
    positive = np.ma.masked_array(some, ~(some > 0))[np.sum(some > 0, axis=1) > 1]
    if len(positive) < 2 or positive.max() < 100 * positive.min():
        return False
    sd = positive.std(axis=1).data[np.argsort(-positive.mean(axis=1).data)]
    return bool(
        np.median(sd[: len(sd) // 50 + 1]) > 3 * np.median(sd[len(sd) // 10 : len(sd) // 3 + 2])
    )


def _are_multiples(some: np.ndarray, lowest: np.ndarray) -> bool:
    """Each sample's least value is one read, if its next ones are whole multiples of that."""
    multiples = (some / lowest)[(some > lowest) & (some < 5.5 * lowest)]
    return bool(len(multiples) and np.all(np.abs(multiples - multiples.round()) < 0.1))


def sample_levels(matrix: np.ndarray, scale: MatrixScale) -> np.ndarray:
    """Each sample's typical log2, from the features that are abundant or have no gaps.

    For counts it is the median ratio (Anders and Huber, 2010), or the total if they are sparse. For
    logs it is the mean, which leaves data that were normalised by their quantiles as they are.
    """
    totals = np.sum(matrix, axis=1, dtype=float, where=np.isfinite(matrix))
    is_counts = scale.kind == "counts"
    ranked = np.argsort(totals, kind="stable")
    ranked = ranked[totals[ranked] != 0]
    values = scale.values(matrix[ranked[:: len(ranked) // _LOOKED_AT + 1]])
    if is_counts:
        values = values[np.nansum(values, axis=1) >= ABUNDANT * values.shape[1] - 1e-6]
    if is_counts and (
        len(values) < _ENOUGH or np.any(np.sum(values > 0, axis=0) <= len(values) / 2)
    ):
        return np.log2(np.nansum(matrix, axis=0) / scale.per_read)
    logs = np.log2(values + 0.5) if is_counts else values
    is_whole = ~np.isnan(logs).any(axis=1)
    logs = np.ma.masked_invalid(logs[is_whole] if is_whole.sum() >= _ENOUGH else logs)
    ratios = logs - logs.mean(axis=1, keepdims=True)
    return (np.ma.median if is_counts else np.ma.mean)(ratios, axis=0).filled(0)
