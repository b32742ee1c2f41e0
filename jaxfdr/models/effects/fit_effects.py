"""`fit_effects`, and the `Effects` that it returns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxfdr._options import CONFIDENCE, USUAL_FDR
from jaxfdr.host.fit_warnings import FitWarning, emit
from jaxfdr.host.values import as_frame, as_selection, pandas_axes
from jaxfdr.models.effects.estimates import as_estimates
from jaxfdr.models.effects.pure.signs import reaching_zero
from jaxfdr.models.effects.report import effects_report
from jaxfdr.models.effects.scores import EffectScores
from jaxfdr.models.effects.shrinkage import Shrinkage
from jaxfdr.reporting.panels import Axes, Figure
from jaxfdr.reporting.summary import as_html, as_text


def fit_effects(
    estimate: Any,
    se: Any,
    df: Any = None,
    *,
    by: Any = None,
    n_tests: int | None = None,
    complete: bool = False,
    independent: bool = False,
) -> "Effects":
    """Estimate how large each effect really is, and the chance that its sign is wrong.

    The distribution of the true effects is estimated from all the tests, and each test's posterior
    is read from it (Stephens, 2017). That distribution may be skewed, have several modes, and
    scale with the standard error. It only shrinks the estimates: a test gets on a list by its own
    p-value. There is nothing to tune.

    Args:
        estimate: The estimated effects, on a scale where 0 is no effect: take logs of ratios. A
            list, an array, or a pandas or polars column. NaN and None are missing values.
        se: Their standard errors, or one for all. A test whose standard error is 0 or infinite is
            left out, with a warning. pandas objects are matched by their index.
        df: The degrees of freedom, if estimate / se is a t-statistic: one number, or one per test.
            The standard errors may be raw or moderated. Give `np.inf` for errors that are exact,
            though they seem to be estimated.
        by: A label per test, or several columns of labels. Each family is fitted alone, so their
            units may differ. The share of wrong signs is then that within each family.
        n_tests: How many tests were run per family, if the table holds only the top hits.
        complete: No test was left out, though the table looks filtered. Without this or `n_tests`,
            such a table gets no list.
        independent: The tests are independent, which gives a tighter bound.

    Raises:
        ValueError: For a value that cannot be right, or if no test is usable.

    >>> rng = np.random.default_rng(0)
    >>> true = np.r_[np.zeros(4_000), rng.normal(0, 3, 1_000)]
    >>> effects = jaxfdr.fit_effects(true + rng.normal(size=5_000), se=1)
    >>> bool(np.std(effects.mean - true) < 0.7), bool(effects.discoveries(fsr=0.05).sum() > 300)
    (True, True)
    """
    given = as_estimates(estimate, se, df, by)
    effects = Effects(EffectScores(given, n_tests, complete, independent), pandas_axes(estimate))
    emit(effects.warnings)
    return effects


class Effects:
    """The outcome of `fit_effects`. Arrays have the input's shape, with NaN for a test left out.

    Attributes:
        mean: Each effect's posterior mean: the estimate, shrunk by what all the tests show.
        sd: Its posterior standard deviation.
        lfsr: The local false sign rate: at most the chance that the effect is 0, or has the other
            sign than its estimate. It rests on the test's own p-value, and not on the prior.
        n: The number of usable tests.
        warnings: What to check about the fit, as `FitWarning`s.
    """

    def __init__(self, scores: EffectScores, axes: list[Any] | None) -> None:
        self._scores, self._pandas_axes = scores, axes
        self.mean: np.ndarray = self._per_test(lambda fit: fit.mean)
        self.sd: np.ndarray = self._per_test(lambda fit: fit.sd)
        self.lfsr: np.ndarray = scores.lfdr
        self.n: int = sum(model.n for model in scores.models)
        self.warnings: list[FitWarning] = scores.warnings()

    @property
    def svalue(self) -> np.ndarray:
        """The share of wrong signs among each test and all surer ones: the mean of their lfsr.

        It lies between the test's own p-value and its Benjamini-Hochberg value. None is below the
        least of those values, so a list is made only if Benjamini-Hochberg makes one. It rises to 1
        as the test's `mean` comes within 0.02 `sd` of having the other sign than its estimate.
        """
        return self._scores.fdr

    def discoveries(self, fsr: float = USUAL_FDR, *, proved: bool = False) -> np.ndarray:
        """A boolean mask: the longest list whose expected share of wrong signs is within `fsr`.

        A discovery's sign is that of its estimate, and of its `mean`. An effect of 0 counts as a
        wrong sign.

        With `proved`, that share is a theorem for independent estimates, and the sign is the
        estimate's alone. A filtered table then needs `n_tests`.
        """
        return self._scores.proved(fsr).found if proved else self._scores.called(fsr)

    def false_upper(self, fsr: float = USUAL_FDR, *, among: Any = None) -> int:
        """At most this many of `discoveries(fsr)` have the wrong sign, with 95% confidence.

        It is for all families together, and holds for positively correlated tests. With
        `independent` it is tighter, and `fsr` must be chosen before seeing it. Given a boolean mask
        as `among`, it is for the signs of those estimates instead, and holds for all masks at once.
        """
        if among is None:
            return self._scores.false_upper(fsr)
        return self._scores.false_among(as_selection(among, self.mean.shape, self._pandas_axes))

    def interval(self, level: float = CONFIDENCE) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of each effect's credible interval, with equal tails.

        Unlike a confidence interval, it keeps its level among tests picked for being large. It
        reaches to 0 unless the test's own `lfsr` is under the chance of a tail.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level!r}")
        ends = {fit: fit.interval(float(level)) for fit in self._scores.shrinkage.values()}
        lower, upper = self._per_test(lambda x: ends[x][0]), self._per_test(lambda x: ends[x][1])
        return reaching_zero(lower, upper, self.lfsr, (1 - level) / 2)

    def chance_beyond(self, size: float) -> np.ndarray:
        """Each test's probability that its effect is further from 0 than `size`.

        The prior alone never makes that likelier than not: above 1/2, it is at most 1 - `lfsr`.
        """
        if not size >= 0:
            raise ValueError(f"size is a distance from 0, so it cannot be {size!r}")
        chances = self._per_test(lambda fit: fit.chance_beyond(float(size)))
        return np.minimum(chances, np.maximum(1 - self.lfsr, 0.5))

    def to_frame(self) -> Any:
        """A row per test: `mean`, `sd`, the 95% interval's `lower` and `upper`, `lfsr`, `svalue`.

        A pandas input gives a pandas frame with its index, and any other a polars frame.
        """
        return as_frame(columns_of(self), self._pandas_axes)

    def summary(self, fsr: float = USUAL_FDR, *, proved: bool = False) -> str:
        """The discoveries, how much they were shrunk, and what to check."""
        return as_text(effects_report(self._scores, self.warnings, fsr, proved))

    def plot(self, axes: Sequence[Axes] | None = None, *, fsr: float = USUAL_FDR) -> Figure:
        """Draw the shrunken effects, the fitted prior, and the discoveries at each level.

        `axes` are three matplotlib axes to draw in; without them a new figure is made.
        """
        return effects_report(self._scores, self.warnings, fsr).draw(axes)

    def __repr__(self) -> str:
        return f"Effects(n={self.n}, warnings={[item.code for item in self.warnings]})"

    def _repr_html_(self) -> str:
        return as_html(effects_report(self._scores, self.warnings, USUAL_FDR))

    def _per_test(self, of_usable: Callable[[Shrinkage], np.ndarray]) -> np.ndarray:
        return self._scores.given.per_test(lambda family: of_usable(self._scores.shrinkage[family]))


def columns_of(effects: Effects) -> dict[str, np.ndarray]:
    lower, upper = effects.interval()
    sizes = {"mean": effects.mean, "sd": effects.sd, "lower": lower, "upper": upper}
    return sizes | {"lfsr": effects.lfsr, "svalue": effects.svalue}
