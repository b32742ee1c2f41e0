"""From a family's values to its fit: count, diagnose, estimate.

All families are first taken as exact and complete, together. For those that are, there is no
interval, cut or surplus to allow for, and `fit` is `adaptive_msl`. The rest go one by one.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxfdr.estimators.adaptive.adaptive_msl import SmoothFit, fit_smooth
from jaxfdr.estimators.adaptive.lfdr_curve import INTERVALS, STEPS, StepUp, first_steps
from jaxfdr.host.families import Grouping
from jaxfdr.host.programs import Program
from jaxfdr.host.statistic import Statistic
from jaxfdr.host.threads import each_in_threads, one_ahead, slices, watched
from jaxfdr.models.plain.cuts import Coverage
from jaxfdr.models.plain.diagnosis import diagnose, needs_diagnosis
from jaxfdr.models.plain.engine import adaptive_curve, classical_pi0, smooth_program
from jaxfdr.models.plain.estimate import estimate, lowered, with_warnings_of_fit
from jaxfdr.models.plain.family_fit import (
    ALL_EDGES,
    FamilyFit,
    StoredCurves,
    edges_to_keep,
    is_small,
)
from jaxfdr.models.plain.histogram import ExactHistograms
from jaxfdr.models.plain.intervals import Side, count_intervals, has_ties
from jaxfdr.models.plain.messages import warning
from jaxfdr.models.plain.nulls import EstimatedNull
from jaxfdr.models.plain.rounding import infer_resolution, may_be_rounded
from jaxfdr.models.plain.settings import Settings, check_n_tests
from jaxfdr.models.plain.tally import Tally, tally
from jaxfdr.smoothing.cells import CELLS, EDGES

BATCH = 32  # families; with 8, each takes a sixth longer
_HELD_AT_ONCE = 32 * BATCH  # families; a batch takes half a megabyte until its last is fitted

_COMPLETE = Coverage()
_smooth_batch = Program(jax.vmap(fit_smooth))


@dataclass(frozen=True, eq=False)
class Evidence:
    """The tests. The arrays are flat, and the `statistic` reads them against a fixed null."""

    values: np.ndarray
    statistic: Statistic
    families: Grouping
    known: np.ndarray | None

    def of_family(self, family: int) -> np.ndarray:
        return self.families.part(self.values, family)

    def of_each_family(self) -> Iterator[np.ndarray]:
        return map(self.of_family, range(len(self.families.labels)))

    def lacks_some_of(self, n_tests: int | None) -> bool:
        """Whether any family has fewer usable values than that."""
        if n_tests is None:
            return False
        return any(0 < np.count_nonzero(~np.isnan(x)) < n_tests for x in self.of_each_family())


# From a family's place to the null that was estimated for it, or None if that failed.
NullOfFamily = Callable[[int], EstimatedNull | None]


def fit_evidence(
    evidence: Evidence, null: NullOfFamily | None, settings: Settings, needs_positions: bool
) -> tuple[list[FamilyFit], np.ndarray | None]:
    """And for a single family, where its tally put each value."""
    values, families = evidence.values, evidence.families
    is_plain = null is None and evidence.known is None
    positions = None
    if is_plain and len(families.labels) == 1 and needs_positions:
        positions = np.empty(values.size)  # the second pass starts where the first put a value
        totals = tally(values, evidence.statistic, positions)
        models = [fit_tally(totals, evidence.statistic, settings, values)]
    elif is_plain and families.are_many_and_small and suit_exact_fit(evidence.statistic, settings):
        models = fit_many(list(evidence.of_each_family()), evidence.statistic, settings)
    else:
        models = _fit_one_by_one(evidence, null, settings)
    if not any(model.n for model in models):
        raise ValueError(f"there are no usable values: all {values.size:,} are missing")
    return models, positions


def _fit_one_by_one(
    evidence: Evidence, null: NullOfFamily | None, settings: Settings
) -> list[FamilyFit]:
    def fit_one(family: int) -> FamilyFit:
        own, estimated = evidence.of_family(family), null(family) if null else None
        known = None if evidence.known is None else evidence.families.part(evidence.known, family)
        model = fit_family(own, estimated or evidence.statistic, settings, known)
        if null and not estimated and model.n:  # the relabellings give a null for any values
            return replace(model, warnings=(warning("no_empirical_null"), *model.warnings))
        return model

    total = len(evidence.families.labels)
    return list(watched(each_in_threads(fit_one, range(total)), total))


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


def suit_exact_fit(statistic: Statistic, settings: Settings) -> bool:
    return settings == Settings() and not (statistic.signed or statistic.is_calibrated)


class ExactFits:
    """Up to a BATCH of families. It starts their fits, and checks them while those run."""

    def __init__(self, tallies: Sequence[Tally], statistic: Statistic) -> None:
        self._statistic = statistic
        self._rows: dict[int, int] = {}  # of the families that pass every check
        chosen = [family for family, tally in enumerate(tallies) if tally.n and not tally.zeros]
        if not chosen:
            return
        self._histograms = histograms = ExactHistograms([tallies[family] for family in chosen])
        # A program that may not be needed is not compiled.
        is_ready = (_smooth_batch if len(tallies) > 1 else smooth_program).has_run
        if is_ready:
            self._wait = _start(histograms, len(tallies))
        is_exact = ~(has_ties(histograms) | needs_diagnosis(histograms))
        for row in np.flatnonzero(is_exact & may_be_rounded(histograms)):
            is_exact[row] = not infer_resolution(tallies[chosen[row]], statistic).is_rounded
        self._rows = {chosen[row]: row for row in np.flatnonzero(is_exact).tolist()}
        if self._rows:
            self._wait = self._wait if is_ready else _start(histograms, len(tallies))
            self._ends, counts = histograms.first(INTERVALS)
            self._rules = first_steps(self._ends, counts, histograms.n)

    def needs_grenander(self, family: int) -> bool:
        """Whether its `fit` will have to run another program."""
        return family in self._rows and self._fits.misfit[self._rows[family]] > 0

    def fit(self, family: int) -> FamilyFit | None:
        """None unless the family is exact and complete."""
        if (row := self._rows.get(family)) is None:
            return None
        n, histogram = int(self._histograms.n[row, 0]), self._histograms[row]
        cells = self._histograms.cells[self._histograms.own(row)]
        smooth, edges, chosen = jax.tree.map(lambda leaf: leaf[row], self._fits), ALL_EDGES, None
        if is_small(n):  # a step rises over the cell after one with tests
            stepped = cells if smooth.misfit > 0 else cells[:STEPS]
            edges = edges_to_keep(cells, np.minimum(stepped + 2, CELLS))
            chosen = edges[1:].astype(np.intp) - 1
        pi0, fitted = adaptive_curve(smooth, cells, histogram.counts, chosen)
        np.maximum.accumulate(fitted, out=fitted)
        rule = StepUp(self._rules.weight[row], self._rules.slope[row])
        table = lowered(fitted, EDGES.take(edges) if is_small(n) else EDGES, self._ends[row], rule)
        # Rounded, or a bound of 1 could come out just under it.
        pi0, upper = round(pi0, 12), round(max(float(smooth.limits.upper), pi0), 12)
        cells = cells.astype(np.int16)
        return FamilyFit(
            self._statistic,
            StoredCurves(edges, table[None]),
            StoredCurves(edges, fitted[None]),
            tuple(with_warnings_of_fit([], pi0, True, n, smooth.converged)),
            n=n,
            pi0=pi0,
            pi0_upper=upper,
            null_level=n * pi0,
            null_level_upper=n * upper,
            null_shares=np.ones(1),
            sides=[Side(histogram, cells, cells)],
            coverage=_COMPLETE,
        )

    @cached_property
    def _fits(self) -> Any:
        return self._wait()


def _start(histograms: ExactHistograms, families: int) -> Callable[[], SmoothFit]:
    counts = histograms.in_bins()
    if families > 1:
        return _smooth_batch.start(np.resize(counts, (BATCH, counts.shape[1])))
    wait = smooth_program.start(counts[0], None)
    return lambda: jax.tree.map(lambda leaf: leaf[None], wait())
