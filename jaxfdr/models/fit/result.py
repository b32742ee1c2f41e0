"""What `fit` returns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxfdr._options import USUAL_FDR, ConflictError, check_level
from jaxfdr.host.fit_warnings import FitWarning, emit, with_followable_advice
from jaxfdr.host.theorems import announced
from jaxfdr.host.values import as_frame, as_selection, labelled_frame
from jaxfdr.models.fit.lfdr_model import LfdrModel, publish
from jaxfdr.models.plain.messages import warning
from jaxfdr.models.plain.report import describe_fit
from jaxfdr.models.plain.scores import Scores
from jaxfdr.models.pooling.scores import PooledScores
from jaxfdr.reporting.panels import Axes, Figure
from jaxfdr.reporting.report import Report
from jaxfdr.reporting.summary import as_html, as_text

# What a model adds to the report on its scores. No advice may name the flags that come last.
Section = Callable[[Report, Any, frozenset[str]], None]


class Result:
    """The outcome of `fit`. Arrays have the input's shape and order, with NaN where it has NaN.

    With `by` or `axis`, `pi0`, `pi0_upper` and `n` are arrays with an entry per family. With
    `pool`, the rates and lists are for all families' tests together, and there is one `model`.

    Attributes:
        lfdr: Each test's probability of being null, given its value, and any covariates or
            pooled family.
        pi0: The share of true nulls.
        n: The number of usable values.
        models: The `LfdrModel` of each family, by label.
        warnings: What to check about the fit, as `FitWarning`s.
    """

    pi0: Any
    n: Any

    def __init__(
        self,
        scores: Scores,
        sections: list[Section],
        axes: list[Any] | None,
        closed: frozenset[str],
    ) -> None:
        self._scores, self._sections, self._pandas_axes, self._closed = (
            scores,
            sections,
            axes,
            closed,
        )
        self.lfdr: np.ndarray = scores.lfdr
        self.pi0, self.n = scores.of_families("pi0"), scores.of_families("n")
        self.models: dict[Any, LfdrModel] = {
            label: publish(scores.models[family], scores.rule(family))
            for family, label in enumerate(scores.families.labels)
        }
        self.warnings: list[FitWarning] = with_followable_advice(scores.warnings(), closed)

    @property
    def model(self) -> LfdrModel:
        """What the fit learned, to apply to other tests."""
        if len(self.models) > 1:
            raise ValueError("there are several families: pick one from `models`")
        return next(iter(self.models.values()))

    @property
    def pi0_upper(self) -> Any:
        """A one-sided 95% confidence bound on pi0. It holds for positively correlated tests.

        With `independent` or `permuted` it is far tighter.
        """
        return self._scores.of_families("pi0_upper")

    @property
    def fdr(self) -> np.ndarray:
        """The FDR of calling each test and all stronger ones: the mean of their lfdr.

        It is raised where Storey's count of the nulls in that list plainly contradicts the mean.
        """
        return self._scores.fdr

    @property
    def lfdr_upper(self) -> np.ndarray:
        """A 95% upper bound on each test's lfdr. It holds for each test, not for all at once.

        It assumes that the true lfdr rises with p. It needs `independent` or `permuted`, and no
        covariates or `pool`. Otherwise there is no bound, and it is 1.
        """
        return self._scores.lfdr_upper

    @property
    def prior_null(self) -> np.ndarray:
        """Each test's probability of being null before its p is seen.

        It is pi0, given the test's family and covariates.
        """
        return self._scores.prior_null

    @property
    def qvalue(self) -> np.ndarray:
        """Storey's q-values. With pi0 = 1 they are Benjamini and Hochberg's adjusted p-values."""
        return self._scores.qvalue

    def pfdr(self, values: Any) -> np.ndarray:
        """The paper's model-based pFDR at these values; see `LfdrModel.pfdr`."""
        return self.model.pfdr(values)

    def discoveries(
        self, fdr: float | None = None, lfdr: float | None = None, *, proved: bool = False
    ) -> np.ndarray:
        """A boolean mask: the longest list whose FDR is within `fdr`, or all within `lfdr`.

        Given both, a test must meet both. Given neither, `fdr` is 0.05.

        With `proved`, the FDR is a theorem for independent tests with valid p-values, and not an
        estimate. It raises ValueError where no theorem reaches: with an estimated null, with
        `known`, and after a warning that stops the list.
        """
        if proved:
            if lfdr is not None:
                raise ConflictError("proved", "lfdr", "the theorem is about the whole list's FDR")
            return announced(self._scores.proved(USUAL_FDR if fdr is None else fdr))
        if lfdr is not None:
            check_level("lfdr", lfdr)
            if fdr is None:
                return self.lfdr <= lfdr
        fdr = USUAL_FDR if fdr is None else fdr
        emit(item for item in self._warnings_at(fdr) if item not in self.warnings)
        called = self._scores.called(fdr)
        return called if lfdr is None else called & (self.lfdr <= lfdr)

    def false_upper(self, fdr: float = USUAL_FDR, *, among: Any = None) -> int:
        """At most this many of `discoveries(fdr)` are false, with 95% confidence.

        It is for all families together, and holds for positively correlated tests. With
        `independent` or `permuted` it is tighter, and `fdr` must be chosen before seeing it.

        Given a boolean mask as `among`, the bound is for those tests instead. It holds for all
        masks at once, so they may be chosen from the data, as in a corner of a volcano plot.
        """
        if among is None:
            return self._scores.false_upper(fdr)
        return self._scores.false_among(as_selection(among, self.lfdr.shape, self._pandas_axes))

    def to_frame(self) -> Any:
        """A row per test, in the input's order: `lfdr`, `fdr`, `qvalue`, and any `lfdr_upper`.

        With covariates or `pool` it has `prior_null`. A pandas input gives a pandas frame with its
        index, and any other a polars frame. A 2-D input is read row by row.

        >>> jaxfdr.fit(np.random.default_rng(0).random(1_000) ** 2).to_frame().shape
        (1000, 3)
        """
        columns = {name: getattr(self, name) for name in self._scores.columns}
        return as_frame(columns, self._pandas_axes)

    def family_frame(self) -> Any:
        """A row per pooled family, in order of first appearance, in a frame like `to_frame`'s.

        The columns are `family`, its size `n`, its share of nulls `pi0`, the chance `lfdr` that it
        holds no real effect, and the `fdr` of the list of it and all stronger families.
        """
        if not isinstance(self._scores, PooledScores):
            raise ValueError("family_frame needs a fit with pool=True")
        pool, rates = self._scores.pool, self._scores.family_rates
        return labelled_frame(pool.families.labels, {"n": pool.n} | rates, self._pandas_axes)

    def summary(self, fdr: float = USUAL_FDR, *, proved: bool = False) -> str:
        """The discoveries, how many may be false, and what to check: 14 lines, and any warnings."""
        return as_text(report_of(self, fdr, proved))

    def plot(self, axes: Sequence[Axes] | None = None, *, fdr: float = USUAL_FDR) -> Figure:
        """Draw the histogram and its fit, the lfdr and FDR, and the discoveries at each level.

        `axes` are three matplotlib axes to draw in; without them a new figure is made, which also
        shows the pooled families, or pi0 and the threshold on p against each covariate.
        """
        return report_of(self, fdr).draw(axes)

    def __repr__(self) -> str:
        codes = [item.code for item in self.warnings]
        return f"Result(n={self.n}, pi0={np.round(self.pi0, 3)}, warnings={codes})"

    def _repr_html_(self) -> str:
        return as_html(report_of(self, USUAL_FDR))

    def _warnings_at(self, fdr: float) -> list[FitWarning]:
        if any(item.code == "pi0_below_fdr" for item in self.warnings):
            return self.warnings
        found = [
            (warning("pi0_below_fdr", pi0=model.pi0, fdr=fdr),) if model.pi0 <= fdr < 1 else ()
            for model in self._scores.models
        ]
        return self.warnings + self._scores.families.merge(found)


def add_warnings(result: Result, of_the_table: list[FitWarning]) -> None:
    result.warnings += with_followable_advice(of_the_table, result._closed)


def report_of(result: Result, fdr: float, proved: bool = False) -> Report:
    report = Report(result._scores.listing(fdr, proved), result._warnings_at(fdr))
    for section in describe_fit, *result._sections:
        section(report, result._scores, result._closed)
    return report


def scores_of(result: Result) -> Any:
    return result._scores
