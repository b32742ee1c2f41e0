"""From a fit's scores to the plain record that reports are made from."""

import functools
from collections import Counter

import numpy as np

from jaxfdr.analysis.covariates.cells import BinnedCovariate
from jaxfdr.analysis.decide.lfdr_upper import upper_curves
from jaxfdr.analysis.estimate.family_fit import FamilyFit
from jaxfdr.analysis.fit_warnings import FitWarning
from jaxfdr.analysis.results.pooled_scores import PooledScores
from jaxfdr.analysis.results.scores import Scores
from jaxfdr.reporting.record import (
    FDR_LEVELS,
    LIKELY_LFDR,
    CovariateRecord,
    Covariates,
    Curve,
    FamilyRecord,
    Pooled,
    Record,
)

_ASSUMPTIONS_SHOWN = 3
_CELLS_SHOWN = 32


def make_record(scores: Scores, fdr: float, warnings: list[FitWarning]) -> Record:
    called = scores.called(fdr)
    families = [
        FamilyRecord(
            label=label,
            n=model.n,
            pi0=model.pi0,
            pi0_upper=model.pi0_upper,
            null=(model.statistic.mean, model.statistic.sd) if model.statistic.signed else None,
            discoveries=int(scores.families.part(called, index).sum()),
            null_level=model.null_level,
            inflation=model.inflation,
            curves=functools.partial(_curves, model),
        )
        for index, (label, model) in enumerate(
            zip(scores.families.labels, scores.models, strict=True)
        )
    ]
    assumed = Counter(text for model in scores.models for text in model.assumptions)
    listed = scores.lfdr[called]
    nulls = [model.permutation_null for model in scores.models if model.permutation_null]
    return Record(
        fdr=fdr,
        rows=scores.lfdr.size,
        families=families,
        expected_false=float(listed.sum()),
        false_upper=scores.false_upper(fdr),
        permutations=max(null.relabellings for null in nulls) if nulls else None,
        weakest_lfdr=float(listed.max(initial=0)),
        largest_p=scores.threshold(called),
        strongest_lfdr=float(np.nanmin(scores.lfdr)),
        likely=int(np.count_nonzero(scores.lfdr <= LIKELY_LFDR)),
        q_discoveries=int(np.count_nonzero(scores.qvalue <= fdr)),
        covariates=_covariates(scores, called, fdr) if scores.by_covariates else None,
        pooled=_pooled(scores, called, fdr) if isinstance(scores, PooledScores) else None,
        assumptions=[
            text if count == len(families) else f"In {count:,} of the families: {text}"
            for text, count in assumed.most_common(_ASSUMPTIONS_SHOWN)
        ],
        warnings=[(item.code, item.message) for item in warnings],
    )


def _curves(model: FamilyFit) -> list[Curve]:
    return [
        Curve(
            null_level=share * model.null_level,
            lfdr=table,
            lfdr_upper=functools.partial(_upper, model, index),
            lower=side.histogram.lower,
            upper=side.histogram.upper,
            counts=side.histogram.counts,
            cells=side.last_cell,
        )
        for index, (side, share, table) in enumerate(
            zip(model.sides, model.null_shares, model.tables, strict=False)
        )
    ]


def _upper(model: FamilyFit, side: int) -> np.ndarray:
    return upper_curves(model).in_full()[side]


def discoveries_at_levels(rates: np.ndarray) -> np.ndarray:
    return np.cumsum(np.histogram(rates, np.append(-1, FDR_LEVELS))[0])


def _pooled(scores: PooledScores, called: np.ndarray, fdr: float) -> Pooled:
    pool = scores.pool
    return Pooled(
        labels=pool.families.labels,
        n=pool.n,
        pi0=pool.pi0,
        pi0_upper=pool.pi0_upper,
        lfdr=pool.family_lfdr,
        fdr=scores.family_fdr,
        discoveries=pool.total(called).astype(int),
        found=int(np.count_nonzero(scores.family_fdr <= fdr)),
        correlation=pool.correlation,
        discoveries_without=int(scores.of_values_alone.called(fdr).sum()),
        at_levels=discoveries_at_levels(scores.fdr),
        of_tests=pool.families.codes,
    )


def _covariates(scores: Scores, called: np.ndarray, fdr: float) -> Covariates:
    plain = scores.of_values_alone
    plain_called = plain.called(fdr)
    mattered = list(
        dict.fromkeys(name for family in scores.by_covariates for name in family.mattered)
    )
    used = dict.fromkeys(x.covariate.name for family in scores.by_covariates for x in family.used)
    # Each family has cells of its own, so the largest stands for all.
    largest = int(np.argmax([model.n for model in scores.models]))
    family, usable = scores.by_covariates[largest], scores.usable(largest)
    listed = scores.families.part(called, largest)[usable]
    p = scores.raw_p(largest)[usable][listed]
    return Covariates(
        discoveries_without=int(plain_called.sum()),
        largest_p_without=plain.threshold(plain_called),
        mattered=mattered,
        idle=[name for name in used if name not in mattered],
        at_levels=discoveries_at_levels(scores.fdr),
        pi0=scores.models[largest].pi0,
        columns=[_covariate(column, family.prior_null, listed, p) for column in family.used],
    )


def _covariate(
    column: BinnedCovariate, prior_null: np.ndarray, listed: np.ndarray, listed_p: np.ndarray
) -> CovariateRecord:
    axis, levels = column.axis, column.covariate.levels
    merged = max(axis.cells // _CELLS_SHOWN, 1) if axis.is_ordered else 1
    cells, size = column.cells // merged, axis.cells // merged + 1
    labels = [f"{start:.3g}" for start in column.starts[::merged]] if levels is None else levels
    tests = np.bincount(cells, minlength=size)
    largest_p = np.full(size, np.nan)
    np.fmax.at(largest_p, cells[listed], listed_p)
    return CovariateRecord(
        name=column.covariate.name,
        is_ordered=axis.is_ordered,
        labels=[*labels, *[""] * (size - 1 - len(labels)), "missing"],
        prior_null=np.bincount(cells, prior_null, size) / np.where(tests, tests, np.nan),
        largest_p=np.where(largest_p > 0, largest_p, np.nan),
    )
