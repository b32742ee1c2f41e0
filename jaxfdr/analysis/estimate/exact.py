"""The default fit to families of exact, complete p-values, all at once.

For them there is no interval, cut or surplus to allow for, and `fit` is `adaptive_msl`.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxfdr.analysis.count.exact_histograms import ExactHistograms
from jaxfdr.analysis.count.intervals import Side, has_ties
from jaxfdr.analysis.count.rounding import infer_resolution, may_be_rounded
from jaxfdr.analysis.count.tally import Tally
from jaxfdr.analysis.diagnose.cuts import Coverage, Range
from jaxfdr.analysis.diagnose.diagnosis import needs_diagnosis
from jaxfdr.analysis.estimate.curves import lowered
from jaxfdr.analysis.estimate.engine import grenander_slopes, smooth_program
from jaxfdr.analysis.estimate.family import with_warnings_of_fit
from jaxfdr.analysis.estimate.family_fit import FamilyFit
from jaxfdr.analysis.estimate.stored_curves import ALL_EDGES, StoredCurves, edges_to_keep, is_small
from jaxfdr.analysis.inputs.statistic import Statistic
from jaxfdr.analysis.runtime.programs import Program
from jaxfdr.analysis.settings import Settings
from jaxfdr.estimators.adaptive.adaptive_msl import SmoothFit, blend_with_grenander, fit_smooth
from jaxfdr.estimators.adaptive.lfdr_curve import refine
from jaxfdr.estimators.adaptive.step_up import INTERVALS, STEPS, StepUp, step_up
from jaxfdr.smoothing.cells import CELLS, EDGES

BATCH = 32  # families; with 8, each takes a sixth longer
_COMPLETE = Coverage([Range(1, 1)])
_smooth_batch = Program(jax.vmap(fit_smooth))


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
            self._rules = step_up(self._ends, counts, histograms.n)

    def needs_grenander(self, family: int) -> bool:
        """Whether its `fit` will have to run another program."""
        return family in self._rows and self._fits.misfit[self._rows[family]] > 0

    def fit(self, family: int) -> FamilyFit | None:
        """None unless the family is exact and complete."""
        if (row := self._rows.get(family)) is None:
            return None
        n, histogram = int(self._histograms.n[row, 0]), self._histograms[row]
        cells = self._histograms.cells[self._histograms.own(row)]
        pi0, edges, fitted = _curve(self._fits, row, cells, histogram.counts, is_small(n))
        rule = StepUp(self._rules.weight[row], self._rules.slope[row])
        table = lowered(fitted, EDGES.take(edges) if is_small(n) else EDGES, self._ends[row], rule)
        # Rounded, or a bound of 1 could come out just under it.
        pi0, upper = round(pi0, 12), round(max(float(self._fits.limits.upper[row]), pi0), 12)
        cells = cells.astype(np.int16)
        return FamilyFit(
            self._statistic,
            StoredCurves(edges, table[None]),
            StoredCurves(edges, fitted[None]),
            tuple(with_warnings_of_fit([], pi0, True, n, self._fits.converged[row])),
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


def _curve(
    fits: Any, family: int, cells: np.ndarray, counts: np.ndarray, is_sparse: bool
) -> tuple[float, np.ndarray, np.ndarray]:
    """pi0, the edges that are kept, and the lfdr there. It is worked out nowhere else."""
    is_blended, edges, chosen = fits.misfit[family] > 0, ALL_EDGES, None
    if is_sparse:
        # A step rises over the cell after one with tests.
        edges = edges_to_keep(
            cells, np.minimum((cells if is_blended else cells[:STEPS]) + 2, CELLS)
        )
        chosen = edges[1:].astype(np.intp) - 1
    pi0, lfdr = fits.pi0[family], refine(fits.lfdr[family], chosen)
    if is_blended:
        own = jax.tree.map(lambda leaf: leaf[family], fits)
        pi0, lfdr = blend_with_grenander(own, lfdr, grenander_slopes(cells, counts, edges[1:] - 1))
    return float(pi0), edges, np.maximum.accumulate(np.concatenate([[0], lfdr]))
