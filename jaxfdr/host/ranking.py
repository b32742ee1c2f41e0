"""The quantities that need the tests in order: the FDR and q-values."""

import numpy as np

from jaxfdr.estimators.base.lists import least_nulls
from jaxfdr.host.threads import SPAN, in_order, in_spans, in_threads, slices


def sort_order(p: np.ndarray) -> np.ndarray:
    """The positions of the p-values that are not NaN, from the smallest up.

    Sorting integers is several times faster than `argsort`, so each position rides in the low
    bits of its value. The few values that differ only in those bits are sorted again.
    """
    shift = np.uint64(max(len(p), 1).bit_length())
    bits = np.ascontiguousarray(p).view(np.uint64)

    def pack(part: slice) -> np.ndarray:
        high = bits[part] << np.uint64(2) >> shift << shift  # the first two are 0 in [0, 1]
        return high | np.arange(part.start, part.start + len(high), dtype=np.uint64)

    keys = in_spans(pack, len(p), np.uint64)
    missing = np.isnan(p)
    if missing.any():
        keys = keys[~missing]
    keys = in_order(keys)
    order = (keys & ((np.uint64(1) << shift) - np.uint64(1))).view(np.int64)
    same = in_spans(
        lambda part: (keys[1:][part] ^ keys[:-1][part]) >> shift == 0, max(len(keys) - 1, 0), bool
    )
    if same.any():
        unsettled = np.flatnonzero(np.r_[same, False] | np.r_[False, same])
        positions = order[unsettled]
        order[unsettled] = positions[np.argsort(p[positions])]
    return order


def q_values(nulls: np.ndarray, order: np.ndarray, size: int) -> np.ndarray:
    """Storey's q-value: the least pi0 n p / rank from here on. It overwrites `nulls`, pi0 n p."""
    rates = nulls
    _divide_by_rank(rates)
    rates[-1:] = np.minimum(rates[-1:], 1)
    np.minimum.accumulate(rates[::-1], out=rates[::-1])
    return _unsort(rates, order, size)


def running_fdr(lfdr: np.ndarray, p: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The mean lfdr of each test and those before it in `order`. Ties share the last one's."""
    ranked = _gather(lfdr, order)
    ranked_p = ranked if p is lfdr else _gather(p, order)
    means = np.cumsum(ranked)
    _divide_by_rank(means)
    if np.all(ranked[1:] >= ranked[:-1]):  # then only rounding could make the mean fall
        np.maximum.accumulate(np.minimum(means, ranked, out=means), out=means)
    tied = np.flatnonzero((ranked_p[1:] == ranked_p[:-1]) & (ranked[1:] == ranked[:-1]))
    if len(tied):
        last_of_run = np.flatnonzero(np.append(np.diff(tied) > 1, True))
        means[tied] = np.repeat(means[tied[last_of_run] + 1], np.diff(last_of_run, prepend=-1))
    return _unsort(means, order, len(p))


def fdr_by_lfdr(lfdr: np.ndarray) -> np.ndarray:
    """The running mean, with the tests in the order of their lfdr."""
    return running_fdr(lfdr, lfdr, sort_order(lfdr))


def least_fdr(nulls: np.ndarray, order: np.ndarray, size: int) -> np.ndarray:
    """The q-values by `least_nulls`, below which no FDR may lie. It overwrites `nulls`."""
    for piece in slices(slice(len(nulls))):
        nulls[piece] = least_nulls(nulls[piece], np.arange(piece.start + 1, piece.stop + 1))
    return q_values(nulls, order, size)


def _divide_by_rank(ranked: np.ndarray) -> None:
    for piece in slices(slice(len(ranked))):  # a fresh array of all ranks would cost more
        ranked[piece] /= np.arange(piece.start + 1, piece.stop + 1)


def _gather(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    return in_spans(lambda part: values.take(order[part]), len(order), float)


def _unsort(ranked: np.ndarray, order: np.ndarray, size: int) -> np.ndarray:
    answer = np.empty(size) if len(order) == size else np.full(size, np.nan)

    def scatter(part: slice) -> None:
        answer[order[part]] = ranked[part]

    in_threads(scatter, slices(slice(len(order)), SPAN))
    return answer
