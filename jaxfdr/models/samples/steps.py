"""From the matrix to the three pure steps: the tests, their relabellings, and the list."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfdr.host.programs import Program
from jaxfdr.host.threads import in_threads, slices
from jaxfdr.models.samples.design import SampleDesign
from jaxfdr.models.samples.pure.moderated_tests import moderated_tests
from jaxfdr.models.samples.pure.permutation_p import permutation_p
from jaxfdr.models.samples.pure.relabelled_fdr import relabelled_fdr
from jaxfdr.models.samples.pure.relabelled_tests import relabelled_tests
from jaxfdr.models.samples.scale import ABUNDANT, FEWEST_TO_CENTRE, MatrixScale, sample_levels

_LEAST_RANGE = 2  # between the mean levels' quartiles, in residual SDs
_PER_NODE, _MOST_NODES = 200, 16
_MOST_VARIABLE = 500  # features behind the principal components, as in limma and DESeq2


def _tests_and_relabellings(units: "Units", *, nodes: int) -> Any:
    *model, labels, depths = units
    tests = moderated_tests(*model, labels=labels, depths=depths)
    key = jax.random.key(0, impl="threefry2x32")
    relabelled = relabelled_tests(*model, key=key, labels=labels, depths=depths, tests=tests)
    return tests.centred(nodes) if nodes else tests, relabelled


_test, _list = Program(_tests_and_relabellings), Program(relabelled_fdr)
_permute = Program(permutation_p)


class Units(NamedTuple):
    """The arguments of `moderated_tests`. Rows of zeros pad the data, so that few sizes compile."""

    data: np.ndarray
    tested: np.ndarray
    adjust: np.ndarray
    labels: np.ndarray | None
    depths: np.ndarray | None

    @property
    def strata(self) -> np.ndarray:
        """Units that differ only in the tested term."""
        labels = [] if self.labels is None else [self.labels]
        rows = np.column_stack([0 * self.tested, self.adjust, *labels])
        return np.unique(rows, axis=0, return_inverse=True)[1].ravel()

    def log_permutations(self) -> float:
        cells = np.unique(np.c_[self.strata, self.tested], axis=0, return_counts=True)[1]
        whole, alike = (
            sum(math.lgamma(x + 1) for x in y) for y in (np.bincount(self.strata), cells)
        )
        return whole - alike


class SamplesFit(NamedTuple):
    units: Units
    tests: Any  # a ModeratedTests of NumPy's arrays
    listed: Any  # likewise a RelabelledFdr
    unweighted_fdr: np.ndarray
    is_centred: bool
    typical_change: float  # that was removed, by centring the samples and then the estimates
    most_variable: np.ndarray  # some features' logs, less their means, in every sample

    def permutation_p(self, count: int) -> np.ndarray:
        data, tested, _, _, depths = self.units
        shift = np.pad(np.nan_to_num(self.tests.shift), (0, len(data) - len(self.tests.shift)))
        p = _permute(data, tested, self.units.strata, depths, shift, count=count)
        return p[: len(self.tests.pvalue)]


def fit_matrix(
    matrix: np.ndarray, scale: MatrixScale, design: SampleDesign, normalise: bool
) -> SamplesFit:
    n, centre = len(matrix), normalise and len(matrix) >= FEWEST_TO_CENTRE
    levels = sample_levels(matrix, scale) if centre else np.zeros(matrix.shape[1])
    units, most_variable = _as_units(matrix, scale, levels - np.median(levels), design)
    # Next to a floor, what a sample's depth does to a log depends on the feature's level.
    nodes = min(n // _PER_NODE + 1, _MOST_NODES) if scale.has_floor else 1
    tests, relabelled = _test(units, nodes=nodes * centre)
    if np.isnan(tests.pvalue).all():
        raise ValueError(
            "no feature can be tested: each is constant, too sparse or lacks one of the groups, or "
            "the samples of each group are identical, so there is no noise to judge by"
        )
    # In ratios and centred data the means are all alike, and an extreme one marks a noisy feature.
    spread = np.ptp(np.nanquantile(tests.mean_level, [0.25, 0.75]))
    is_covariate = spread > _LEAST_RANGE * np.sqrt(np.nanmean(tests.variance))
    listed = unweighted = _list(tests.pvalue, relabelled, is_covariate * tests.mean_level)
    if np.nanmax(listed.weights) > 1:
        unweighted = _list(tests.pvalue, relabelled, 0 * tests.mean_level)
    tests, listed, fdr = jax.tree.map(
        lambda x: x[:n].copy() if x.ndim == 1 else x, (tests, listed, unweighted.fdr)
    )
    terms = np.c_[design.tested, design.adjust, np.ones(len(design.tested))][design.units]
    change = float(np.linalg.lstsq(terms, levels, rcond=None)[0][0] + np.nanmedian(tests.shift))
    return SamplesFit(units, tests, listed, fdr, centre, change, most_variable)


def _as_units(
    matrix: np.ndarray, scale: MatrixScale, levels: np.ndarray, design: SampleDesign
) -> tuple[Units, np.ndarray]:
    """Merged samples add their counts, or average their logs."""
    n, is_counts = len(matrix), scale.kind == "counts"
    by_unit = np.argsort(design.units, kind="stable")
    starts = np.flatnonzero(np.diff(design.units[by_unit], prepend=-1))
    step = max(1024, 1 << max(n.bit_length() - 3, 0))
    data = _aligned_zeros(-(-n // step) * step, len(starts))

    def merged(x: np.ndarray) -> np.ndarray:
        return np.add.reduceat(x[..., by_unit], starts, axis=-1, dtype=float)

    def to_look_at(values: np.ndarray) -> np.ndarray:
        """Under ABUNDANT reads, the noise of counting would pass for variation between samples."""
        logs = np.log2(values / 2**levels + ABUNDANT) if is_counts else values - levels
        seen = ~np.isnan(logs)
        means = np.sum(logs, axis=1, where=seen) / seen.sum(axis=1).clip(1)
        return np.where(seen, logs - means[:, None], 0)

    def fill(part: slice) -> tuple[np.ndarray, np.ndarray]:
        values = scale.values(matrix[part])
        spread = np.square(to_look_at(values)).sum(axis=1)
        values = values if is_counts else values - levels
        if len(starts) < len(by_unit):
            with np.errstate(invalid="ignore"):
                values = (
                    merged(values)
                    if is_counts
                    else merged(np.nan_to_num(values)) / merged(~np.isnan(values))
                )
        data[part] = values
        return spread, np.nansum(values**2, axis=0)

    parts = slices(slice(n), 2**17 // matrix.shape[1] + 1)
    spreads, sizes = zip(*in_threads(fill, parts), strict=True)
    # In an order of their own, so that each gets the same random numbers however they came.
    order = np.argsort(np.sum(sizes, axis=0), kind="stable")
    in_threads(lambda part: np.copyto(data[part], data[part].take(order, axis=1)), parts)
    terms = design.tested, design.adjust, design.labels, merged(2**levels) if is_counts else None
    top = np.argsort(-np.concatenate(spreads), kind="stable")[:_MOST_VARIABLE]
    units = Units(data, *jax.tree.map(lambda x: x[order], terms))
    return units, to_look_at(scale.values(matrix[top]))


def _aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """JAX copies an array unless it starts at a multiple of 64 bytes."""
    flat = np.zeros(rows * columns + 8)
    return flat[-flat.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)
