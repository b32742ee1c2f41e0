"""What `fit_effects` returns."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfdr._options import check_level
from jaxfdr.analysis.decide.ranking import fdr_by_lfdr
from jaxfdr.analysis.effects.estimates import Estimates
from jaxfdr.analysis.effects.model import EffectsFit
from jaxfdr.analysis.fit_warnings import FitWarning
from jaxfdr.analysis.inputs.frame import as_frame
from jaxfdr.analysis.results.records import discoveries_at_levels
from jaxfdr.analysis.settings import CONFIDENCE, USUAL_FDR
from jaxfdr.reporting.effects import EffectsRecord, sections
from jaxfdr.reporting.figure import draw
from jaxfdr.reporting.layout import as_html, as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS_SHOWN = 3_000  # of the discoveries, and of the rest


class Effects:
    """The outcome of `fit_effects`. Arrays have the input's shape, with NaN for a test left out.

    Attributes:
        mean: Each effect's posterior mean: the estimate, shrunk by what all the tests show.
        sd: Its posterior standard deviation.
        lfsr: The local false sign rate: the chance that the effect is 0, or has the other sign
            than the likelier one.
        n: The number of usable tests.
        warnings: What to check about the fit, as `FitWarning`s.
    """

    def __init__(self, model: EffectsFit, given: Estimates, pandas_axes: list[Any] | None) -> None:
        self._model, self._usable, self._pandas_axes = model, given.usable, pandas_axes
        self._df, self._assumptions = given.df, given.assumptions
        self.mean, self.sd, self.lfsr = map(self._in_place, model.summaries())
        self.n: int = len(given.values)
        self.warnings: list[FitWarning] = given.warnings

    @cached_property
    def svalue(self) -> np.ndarray:
        """The share of wrong signs among each test and all surer ones: the mean of their lfsr.

        None is below the smallest Benjamini-Hochberg value of the table. So on pure noise, a list
        is made no more often than by Benjamini-Hochberg.
        """
        least, means = self._model.least_q(), fdr_by_lfdr(self.lfsr.ravel())
        return np.maximum(means, least, out=means).reshape(self.lfsr.shape)

    def discoveries(self, fsr: float = USUAL_FDR) -> np.ndarray:
        """A boolean mask: the longest list whose expected share of wrong signs is within `fsr`.

        The sign of a discovery is that of its `mean`. An effect of 0 counts as a wrong sign.
        """
        check_level("fsr", fsr)
        return self.svalue <= fsr

    def interval(self, level: float = CONFIDENCE) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of each effect's credible interval, with equal tails.

        Unlike a confidence interval, it keeps its level among tests picked for being large.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level!r}")
        lower, upper = self._model.interval(float(level))
        return self._in_place(lower), self._in_place(upper)

    def chance_beyond(self, size: float) -> np.ndarray:
        """Each test's probability that its effect is further from 0 than `size`."""
        if not size >= 0:
            raise ValueError(f"size is a distance from 0, so it cannot be {size!r}")
        return self._in_place(self._model.chance_beyond(float(size)))

    def to_frame(self) -> Any:
        """A row per test: `mean`, `sd`, the 95% interval's `lower` and `upper`, `lfsr`, `svalue`.

        A pandas input gives a pandas frame with its index, and any other a polars frame.
        """
        return as_frame(columns_of(self), self._pandas_axes)

    def summary(self, fsr: float = USUAL_FDR) -> str:
        """The discoveries, how much they were shrunk, and what to check."""
        return as_text(sections(record_of(self, fsr)))

    def plot(self, axes: "Sequence[Axes] | None" = None, *, fsr: float = USUAL_FDR) -> "Figure":
        """Draw the shrunken effects, the fitted prior, and the discoveries at each level.

        `axes` are three matplotlib axes to draw in; without them a new figure is made.
        """
        return draw(record_of(self, fsr), axes)

    def __repr__(self) -> str:
        return f"Effects(n={self.n}, warnings={[item.code for item in self.warnings]})"

    def _repr_html_(self) -> str:
        return as_html(sections(record_of(self, USUAL_FDR)))

    def _in_place(self, values: np.ndarray) -> np.ndarray:
        if len(values) == self._usable.size:
            return values.reshape(self._usable.shape)
        answer = np.full(self._usable.shape, np.nan)
        answer[self._usable] = values
        return answer


def columns_of(effects: Effects) -> dict[str, np.ndarray]:
    lower, upper = effects.interval()
    sizes = {"mean": effects.mean, "sd": effects.sd, "lower": lower, "upper": upper}
    return sizes | {"lfsr": effects.lfsr, "svalue": effects.svalue}


def record_of(effects: Effects, fsr: float) -> EffectsRecord:
    grid, prior, usable = effects._model.grid, effects._model.prior, effects._usable
    called, mean, lfsr = (x[usable] for x in (effects.discoveries(fsr), effects.mean, effects.lfsr))
    estimates = grid.z * grid.se * grid.unit
    groups = np.flatnonzero(called), np.flatnonzero(~called)
    shown = np.concatenate([x[:: len(x) // _POINTS_SHOWN + 1] for x in groups])
    typical = np.asarray(prior.weights[:, prior.weights.shape[1] // 2])
    return EffectsRecord(
        fsr=fsr,
        rows=usable.size,
        n=effects.n,
        df=effects._df,
        up=int(np.count_nonzero(mean[called] > 0)),
        down=int(np.count_nonzero(mean[called] < 0)),
        expected_wrong=float(lfsr[called].sum()),
        weakest_lfsr=float(lfsr[called].max(initial=0)),
        strongest_svalue=float(np.nanmin(effects.svalue)),
        kept=float(np.median(mean[called] / estimates[called])) if called.any() else None,
        at_levels=discoveries_at_levels(effects.svalue),
        points=(estimates[shown], mean[shown], called[shown]),
        typical_se=grid.unit,
        prior=(typical, grid.unit * np.asarray(prior.means), grid.unit * np.asarray(prior.sds)),
        assumptions=effects._assumptions,
        warnings=[(item.code, item.message) for item in effects.warnings],
    )
