"""From the matrix to each feature's test and its relabellings, a block of features at a time."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfdr._options import check_choice
from jaxfdr.estimators.moderation import trended_prior
from jaxfdr.host.fit_warnings import FitWarning, Messages
from jaxfdr.host.programs import Program
from jaxfdr.host.threads import each_in_threads, slices, watched
from jaxfdr.models.samples.design import SampleDesign
from jaxfdr.models.samples.pure import counts, linear_model
from jaxfdr.models.samples.pure.linear_model import LeastSquares

KINDS = "auto", "counts", "logs", "intensities"
RELABELLINGS = 200
FEWEST_READS = 10  # in all samples together; ten against none is the first split with p < 0.002
_ABUNDANT = 20  # reads in a typical sample, from which on a log is all but unbiased
_FEWEST_ABUNDANT, _MOST_ABUNDANT = 50, 4096
_LARGEST_LOG = 100  # 2 to that power is more than any instrument reads
_BLOCK_CELLS, _BLOCK_ROWS = 2**22, 2048
_MOST_VARIABLE = 500  # features behind the principal components, as in limma and DESeq2

_directions, _least_squares = (
    Program(linear_model.random_directions),
    Program(linear_model.least_squares),
)
_moderated_t, _log_p_table = Program(linear_model.moderated_t), Program(linear_model.log_p_table)
_relabelled_p, _trended_prior = Program(linear_model.relabelled_p), Program(trended_prior)
_relative_depths, _dispersion = Program(counts.relative_depths), Program(counts.dispersion)
_thinned_logs, _fit_counts = Program(counts.thinned_logs), Program(counts.fit_counts)

warning = Messages(
    needs_log=(
        "The values reach {largest:.3g} and none is negative, so they may not be logs, and there "
        "is no list. For raw intensities give kind='intensities' (--kind intensities), and for "
        "estimated read counts kind='counts' (--kind counts). To test them as they are, give "
        "kind='logs' (--kind logs)."
    ),
    empty_samples=("These samples have no data, or no reads, and were left out: {names}."),
    unmatched_samples="These names in {where} match nothing in {other}, and are left out: {names}.",
    unlabelled_samples="These samples lack a value of {variables}, and were left out: {names}.",
)


class FeatureTests(NamedTuple):
    """An entry per feature, which is NaN for one that was not tested."""

    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray
    pvalue: np.ndarray
    mean_level: np.ndarray
    residual_sd: float  # the root of the mean variance
    kind: str
    components: np.ndarray  # a row per sample
    explained: np.ndarray  # the share of the variance in each component


def kind_of(matrix: np.ndarray, kind: str) -> tuple[str, list[FitWarning]]:
    """Whole numbers that are not negative are counts."""
    check_choice("kind", kind, KINDS)
    least, largest = float(np.fmin.reduce(matrix, None)), float(np.fmax.reduce(matrix, None))
    if largest == np.inf:
        raise ValueError("the data hold an infinite value; use NaN for one that is missing")
    if kind in ("counts", "intensities") and least < 0:
        raise ValueError(f"the data hold {least:g}, so they cannot be {kind}; logs may be negative")
    if kind != "auto":
        return kind, []
    parts = (matrix[part] for part in slices(slice(len(matrix)), _BLOCK_ROWS))
    if least >= 0 and not any((np.floor(x) < x).any() for x in parts):
        return "counts", []
    needs_log = least >= 0 and largest > _LARGEST_LOG
    return "logs", [warning("needs_log", largest=largest)] if needs_log else []


class _Scale(NamedTuple):
    fit: Callable[[np.ndarray], LeastSquares]  # to a block of the matrix
    logs: Callable[[np.ndarray], np.ndarray]  # of a block, normalised, to look at


def moderated_tests(
    matrix: np.ndarray, kind: str, design: SampleDesign
) -> tuple[FeatureTests, Iterator[np.ndarray]]:
    """And the p-values of each relabelling. `matrix` has a row per feature."""
    directions = _directions(design.basis, *_draws(matrix))
    scale = (_as_counts if kind == "counts" else _as_logs)(matrix, kind, design.basis, directions)
    width = design.basis.shape[1] * max(matrix.shape[1], RELABELLINGS)
    rows = min(_BLOCK_ROWS, 1 << max(_BLOCK_CELLS // width, 1).bit_length() - 1)
    parts = slices(slice(len(matrix)), rows)

    # It holds each relabelling's share of the squares, and then its p-value.
    relabelled = np.empty((RELABELLINGS, len(matrix)), np.float32)

    def fit_block(part: slice) -> LeastSquares:
        fit = _unpadded(scale.fit(_padded(matrix[part].astype(float), rows)), part)
        relabelled[:, part] = fit.shares.T
        return fit._replace(shares=np.empty((len(fit.df), 0)))

    blocks = watched(each_in_threads(fit_block, parts), len(parts))
    fit = jax.tree.map(lambda *x: np.concatenate(x), *blocks)
    if not (is_tested := fit.df > 0).any():
        raise ValueError(
            "no feature can be tested: each is constant, too sparse, or lacks one of the groups"
        )
    prior_df, prior = _prior(fit, is_tested)
    dfs, places = np.unique(np.maximum(fit.df, 1), return_inverse=True)
    table = _log_p_table(_padded(prior_df + dfs - 1, _power_of_4(len(dfs))))

    def test_block(part: slice) -> np.ndarray:
        own = jax.tree.map(lambda x: x[part], fit)._replace(shares=relabelled[:, part].T)
        own, own_prior, own_places = _padded((own, prior[part], places[part]), _BLOCK_ROWS)
        p = _unpadded(_relabelled_p(own, prior_df, own_prior, table, own_places), part)
        relabelled[:, part] = np.where(is_tested[part], p.T, np.nan)
        return np.stack(_unpadded(_moderated_t(own, prior_df, own_prior), part))

    parts = slices(slice(len(matrix)), _BLOCK_ROWS)
    se, p = np.hstack(list(watched(each_in_threads(test_block, parts), len(parts))))
    per_feature = fit.estimate * design.unit, se * abs(design.unit), prior_df + fit.df, p, fit.level
    estimate, se, df, p, level = np.where(is_tested, per_feature, np.nan)
    components = _principal_components(matrix, scale, is_tested)
    residual_sd = float(np.sqrt(np.mean(fit.squares[is_tested] / fit.df[is_tested])))
    tests = FeatureTests(estimate, se, df, p, level, residual_sd, kind, *components)
    return tests, (row.astype(float) for row in relabelled)


def _draws(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same on every run. They go to the samples by rank, so their order changes nothing."""
    rng, n = np.random.default_rng(0), matrix.shape[1]
    ranks = np.argsort(np.argsort(_totals(matrix), kind="stable"))
    normals = rng.normal(size=(RELABELLINGS, n))
    orders = np.argsort(ranks)[np.argsort(rng.random((RELABELLINGS, n)), axis=1)]
    return normals[:, ranks], orders[:, ranks]


def _totals(matrix: np.ndarray) -> np.ndarray:
    return np.sum(matrix, axis=0, dtype=float, where=np.isfinite(matrix))


def _as_logs(matrix: np.ndarray, kind: str, basis: np.ndarray, directions: np.ndarray) -> _Scale:
    def logs(block: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            block = np.log2(block) if kind == "intensities" else block
        return np.where(np.isfinite(block), block, np.nan)  # the log of 0 is missing

    def fit(block: np.ndarray) -> LeastSquares:
        observed = ~np.isnan(block := logs(block))
        weights = observed[:1] if observed.all() else observed
        return _least_squares(block, weights.astype(float), basis, directions)

    return _Scale(fit, logs)


def _as_counts(matrix: np.ndarray, kind: str, basis: np.ndarray, directions: np.ndarray) -> _Scale:
    """Sparse counts have no median ratio, and their totals serve in its place."""
    reads = np.sum(matrix, axis=1, dtype=float, where=np.isfinite(matrix))
    ranked = np.argsort(-reads, kind="stable")
    many = int(np.count_nonzero(reads >= _ABUNDANT * matrix.shape[1]))
    chosen = ranked[: max(many, _FEWEST_ABUNDANT) : many // _MOST_ABUNDANT + 1]
    abundant = np.full((_MOST_ABUNDANT, matrix.shape[1]), np.nan)
    abundant[: len(chosen)] = matrix[chosen]
    depths = _relative_depths(abundant)
    is_sparse = np.any(np.sum(abundant > 0, axis=0) <= np.sum(abundant == 0, axis=0))
    if many < _FEWEST_ABUNDANT or is_sparse or np.isnan(depths).any():
        depths = _totals(matrix)
    depths = depths / depths.min()
    table, spread = _thinned_logs(depths), _dispersion(abundant, depths, basis)

    def fit(block: np.ndarray) -> LeastSquares:
        found = _fit_counts(block, basis, directions, depths, table, spread)
        varies = np.fmax.reduce(block, 1) > np.fmin.reduce(block, 1)
        return found._replace(df=found.df * (varies & (np.nansum(block, 1) >= FEWEST_READS)))

    # Under _ABUNDANT reads, the noise of counting would pass for variation between the samples.
    return _Scale(fit, lambda block: np.log2(block / (depths / np.median(depths)) + _ABUNDANT))


def _prior(fit: LeastSquares, is_tested: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The prior's df, and each feature's prior variance."""
    size = _power_of_4(max(len(is_tested), 4 * _BLOCK_ROWS))
    variance, df, level = _padded((fit.squares / np.maximum(fit.df, 1), fit.df, fit.level), size)
    df[len(is_tested) :] = 0
    if not variance[df > 0].any():
        raise ValueError(
            "the samples of each group are identical, so there is no noise to judge by"
        )
    prior_df, prior = _trended_prior(variance, df.astype(float), level)
    return prior_df, prior[: len(is_tested)]


def _principal_components(
    matrix: np.ndarray, scale: _Scale, is_tested: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Nothing is adjusted for, so that a batch shows. A missing value stands at its row's mean."""

    def centred(rows: np.ndarray) -> np.ndarray:
        logs = scale.logs(matrix[rows].astype(float))
        return np.nan_to_num(logs - np.nanmean(logs, axis=1, keepdims=True))

    tested = np.flatnonzero(is_tested)
    parts = slices(slice(len(tested)), _BLOCK_ROWS)
    spread = np.concatenate([np.square(centred(tested[part])).sum(axis=1) for part in parts])
    top = centred(tested[np.argsort(-spread, kind="stable")[:_MOST_VARIABLE]])
    samples, sizes, _ = np.linalg.svd(np.pad(top, ((0, 1), (0, 0))).T, full_matrices=False)
    return (samples * sizes)[:, :2] / np.sqrt(len(top)), sizes[:2] ** 2 / np.sum(sizes**2)


def _power_of_4(size: int) -> int:
    """So that few sizes compile."""
    return 4 ** (((size - 1).bit_length() + 1) // 2)


def _padded(arrays: Any, rows: int) -> Any:
    return jax.tree.map(
        lambda x: np.pad(x, [(0, rows - len(x)), *[(0, 0)] * (x.ndim - 1)], "edge"), arrays
    )


def _unpadded(arrays: Any, part: slice) -> Any:
    return jax.tree.map(lambda x: x[: part.stop - part.start], arrays)
