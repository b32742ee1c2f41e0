"""From a family's values to its fit: count, diagnose, estimate.

All families are first taken as exact, together. Those that may not be are then taken one by one.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxfdr.analysis.count.intervals import count_intervals
from jaxfdr.analysis.count.tally import Tally, tally
from jaxfdr.analysis.diagnose.diagnosis import diagnose
from jaxfdr.analysis.estimate.classical_pi0 import classical_pi0
from jaxfdr.analysis.estimate.exact import BATCH, ExactFits, suit_exact_fit
from jaxfdr.analysis.estimate.family import estimate
from jaxfdr.analysis.estimate.family_fit import FamilyFit
from jaxfdr.analysis.inputs.statistic import Statistic
from jaxfdr.analysis.nulls.estimated import EstimatedNull
from jaxfdr.analysis.runtime.pieces import each_in_threads, one_ahead, slices
from jaxfdr.analysis.runtime.progress import watched
from jaxfdr.analysis.settings import Settings, check_n_tests

_HELD_AT_ONCE = 32 * BATCH  # families; a batch takes half a megabyte until its last is fitted


def fit_family(
    values: np.ndarray, null: Statistic, settings: Settings, known: np.ndarray | None
) -> FamilyFit:
    """Whatever gives the `null`, the same fit and the same floor on pi0 come after it."""
    if not isinstance(null, EstimatedNull):
        return _fit_unlabelled(values, null, settings, known)
    model = _fit_unlabelled(values, null, replace(settings, floor=null.floor), known)
    excess, upper = null.excess_in_centre(), model.null_level_upper
    said = filter(None, [null.resolution.describe(), null.describe()])
    return replace(
        model,
        pi0_upper=min(model.pi0_upper * excess, 1),
        null_level_upper=min(upper * excess, max(upper, model.n)),
        assumptions=(*said, *model.assumptions),
        # A null that is estimated on the cautious side makes a peak that is not the data's.
        warnings=tuple(item for item in model.warnings if item.code != "not_decreasing"),
    )


def _fit_unlabelled(
    values: np.ndarray, statistic: Statistic, settings: Settings, known: np.ndarray | None
) -> FamilyFit:
    """Known effects are set aside, and known nulls are not.

    People label what they already believe, so labels say nothing about the other tests. But all
    the nulls are in what remains, so it can be fitted like any table.
    """
    is_effect = known is not None and (known == 1) & ~np.isnan(values)
    effects = int(np.count_nonzero(is_effect))
    if not effects or effects == (n := int(np.count_nonzero(~np.isnan(values)))):
        return fit_tally(tally(values, statistic), statistic, settings, values)
    check_n_tests(settings.n_tests, n)
    rest, share = values[~np.asarray(is_effect)], 1 - effects / (settings.n_tests or n)
    given = None if isinstance(settings.pi0, str) else settings.pi0
    settings = replace(
        settings,
        pi0=settings.pi0 if given is None else min(given / share, 1),
        n_tests=settings.n_tests and settings.n_tests - effects,
    )
    model = fit_tally(tally(rest, statistic), statistic, settings, rest)
    pi0 = model.pi0 * share if given is None else given
    return replace(model, n=n, pi0=pi0, pi0_upper=max(model.pi0_upper * share, pi0))


def fit_tally(
    totals: Tally, statistic: Statistic, settings: Settings, values: np.ndarray | None = None
) -> FamilyFit:
    """Only the classical estimates of pi0 need the `values`."""
    exact = ExactFits([totals], statistic).fit(0) if suit_exact_fit(statistic, settings) else None
    return exact or _fit_intervals(totals, statistic, settings, values)


def fit_many(
    families: Sequence[np.ndarray], statistic: Statistic, settings: Settings
) -> list[FamilyFit]:
    """In batches. While one is fitted, the next is counted and checked."""

    def start(batch: slice) -> ExactFits:
        return ExactFits([tally(values, statistic) for values in families[batch]], statistic)

    def alone(values: np.ndarray) -> FamilyFit:
        return _fit_intervals(tally(values, statistic), statistic, settings, values)

    def in_turn(group: slice) -> Iterator[tuple[int, FamilyFit]]:
        batches, later = slices(group, BATCH), []
        for batch, fits in zip(batches, one_ahead(map(start, batches)), strict=True):
            for row, family in enumerate(range(batch.start, batch.stop)):
                # What needs another program would wait behind the next batch, so it comes last.
                if not fits.needs_grenander(row) and (fit := fits.fit(row)):
                    yield family, fit
                else:
                    later.append((family, fits, row))
        yield from each_in_threads(finish, later)

    def finish(job: tuple[int, ExactFits, int]) -> tuple[int, FamilyFit]:
        family, fits, row = job
        return family, fits.fit(row) or alone(families[family])

    groups = slices(slice(len(families)), _HELD_AT_ONCE)
    found = dict(watched(itertools.chain.from_iterable(map(in_turn, groups)), len(families)))
    return [found[family] for family in range(len(families))]


def _fit_intervals(
    totals: Tally, statistic: Statistic, settings: Settings, values: np.ndarray | None
) -> FamilyFit:
    if totals.n == 0:
        return FamilyFit.empty(statistic)
    check_n_tests(settings.n_tests, totals.n)
    intervals = count_intervals(totals, statistic, settings.floor)
    diagnosis = diagnose(intervals, settings.n_tests)
    pi0 = None
    if values is not None and isinstance(settings.pi0, str) and settings.pi0 != "adaptive":
        pi0 = classical_pi0(settings.pi0, intervals, values, diagnosis.coverage)
    return estimate(intervals, diagnosis, settings, pi0)
