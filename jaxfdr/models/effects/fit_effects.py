"""`fit_effects`, and the `Effects` that it returns."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfdr._options import CONFIDENCE, USUAL_FDR, check_level
from jaxfdr.host.envelope import CORRELATED, INDEPENDENT, Envelope
from jaxfdr.host.families import Grouping
from jaxfdr.host.fit_warnings import FitWarning, emit
from jaxfdr.host.theorems import ProvedList, Theorem
from jaxfdr.host.values import as_frame, as_selection, pandas_axes
from jaxfdr.models.effects.estimates import GroupedEstimates, as_estimates
from jaxfdr.models.effects.family import FamilyEffects, family_effects
from jaxfdr.models.effects.pure.signs import reaching_zero
from jaxfdr.models.effects.report import EffectsRecord, sections
from jaxfdr.models.plain.bounds import false_upper
from jaxfdr.models.plain.messages import warning
from jaxfdr.reporting.layout import as_html, as_text, discoveries_at_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DIRECTIONAL = Theorem(
    "the directional step-up rule",
    "Benjamini and Yekutieli, 2005",
    "independent estimates whose z is normal, or t with the stated df",
)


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
    effects = effects_of(given, n_tests, complete, independent, pandas_axes(estimate))
    emit(effects.warnings)
    return effects


def effects_of(
    given: GroupedEstimates,
    n_tests: int | None,
    complete: bool,
    independent: bool = False,
    axes: list[Any] | None = None,
    is_bound: np.ndarray | None = None,
) -> "Effects":
    grouping, estimates = given

    def fit(family: int) -> FamilyEffects | None:
        bounds = None if is_bound is None else grouping.part(is_bound, family)
        return (own := estimates[family]) and family_effects(own, n_tests, bounds, complete)

    return Effects(grouping, list(map(fit, range(len(estimates)))), axes, independent)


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

    def __init__(
        self,
        families: Grouping,
        fits: list[FamilyEffects | None],
        pandas_axes: list[Any] | None,
        independent: bool,
    ) -> None:
        self._is_independent = independent
        self._families, self._fits, self._pandas_axes = families, fits, pandas_axes
        self.mean: np.ndarray = self._per_test(lambda fit: fit.mean)
        self.sd: np.ndarray = self._per_test(lambda fit: fit.sd)
        self.lfsr: np.ndarray = self._per_test(lambda fit: fit.lfsr)
        self.n: int = sum(len(fit.mean) for fit in fits if fit)
        found = [tuple(fit.warnings) if fit else (warning("no_usable_values"),) for fit in fits]
        self.warnings: list[FitWarning] = families.merge(found)

    @cached_property
    def svalue(self) -> np.ndarray:
        """The share of wrong signs among each test and all surer ones: the mean of their lfsr.

        It lies between the test's own p-value and its Benjamini-Hochberg value. But it is 1 if the
        test's `mean` and its estimate differ in sign. None is below the least of those values, so
        a list is made only if Benjamini-Hochberg makes one.
        """
        return self._per_test(lambda fit: fit.svalue)

    def discoveries(self, fsr: float = USUAL_FDR, *, proved: bool = False) -> np.ndarray:
        """A boolean mask: the longest list whose expected share of wrong signs is within `fsr`.

        A discovery's sign is that of its estimate, and of its `mean`. An effect of 0 counts as a
        wrong sign.

        With `proved`, that share is a theorem for independent estimates, and the sign is the
        estimate's alone. A filtered table then needs `n_tests`.
        """
        check_level("fsr", fsr)
        if proved:
            return self._per_test(lambda fit: fit.proved(fsr)) == 1
        return self.svalue <= fsr

    def false_upper(self, fsr: float = USUAL_FDR, *, among: Any = None) -> int:
        """At most this many of `discoveries(fsr)` have the wrong sign, with 95% confidence.

        It is for all families together, and holds for positively correlated tests. With
        `independent` it is tighter, and `fsr` must be chosen before seeing it. Given a boolean mask
        as `among`, it is for the signs of those estimates instead, and holds for all masks at once.
        """
        check_level("fsr", fsr)
        if among is not None:
            return self._envelope.false_among(
                as_selection(among, self.mean.shape, self._pandas_axes)
            )
        if self._is_independent:
            return false_upper([fit.listed(fsr) for fit in self._fits if fit], fsr)
        return self._envelope.false_among(self.discoveries(fsr))

    def interval(self, level: float = CONFIDENCE) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of each effect's credible interval, with equal tails.

        Unlike a confidence interval, it keeps its level among tests picked for being large. It
        reaches to 0 unless the test's own `lfsr` is under the chance of a tail.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level!r}")
        ends = {fit: fit.model.interval(float(level)) for fit in self._fits if fit}
        lower, upper = self._per_test(lambda x: ends[x][0]), self._per_test(lambda x: ends[x][1])
        return reaching_zero(lower, upper, self.lfsr, (1 - level) / 2)

    def chance_beyond(self, size: float) -> np.ndarray:
        """Each test's probability that its effect is further from 0 than `size`.

        The prior alone never makes that likelier than not: above 1/2, it is at most 1 - `lfsr`.
        """
        if not size >= 0:
            raise ValueError(f"size is a distance from 0, so it cannot be {size!r}")
        chances = self._per_test(lambda fit: fit.model.chance_beyond(float(size)))
        return np.minimum(chances, np.maximum(1 - self.lfsr, 0.5))

    def to_frame(self) -> Any:
        """A row per test: `mean`, `sd`, the 95% interval's `lower` and `upper`, `lfsr`, `svalue`.

        A pandas input gives a pandas frame with its index, and any other a polars frame.
        """
        return as_frame(columns_of(self), self._pandas_axes)

    def summary(self, fsr: float = USUAL_FDR, *, proved: bool = False) -> str:
        """The discoveries, how much they were shrunk, and what to check."""
        return as_text(sections(record_of(self, fsr, proved)))

    def plot(self, axes: "Sequence[Axes] | None" = None, *, fsr: float = USUAL_FDR) -> "Figure":
        """Draw the shrunken effects, the fitted prior, and the discoveries at each level.

        `axes` are three matplotlib axes to draw in; without them a new figure is made.
        """
        return draw(record_of(self, fsr), axes)

    def __repr__(self) -> str:
        return f"Effects(n={self.n}, warnings={[item.code for item in self.warnings]})"

    def _repr_html_(self) -> str:
        return as_html(sections(record_of(self, USUAL_FDR)))

    @cached_property
    def _envelope(self) -> Envelope:
        """Any test's sign may be wrong, so all of them count, and not only the nulls."""
        p = self._per_test(lambda fit: fit.signs.plain.upper_ends(fit.signs.p))
        return Envelope.by_simes(p, sum(fit.signs.plain.tests_run for fit in self._fits if fit))

    def _per_test(self, of_usable: Callable[[FamilyEffects], np.ndarray]) -> np.ndarray:
        def compute(family: int) -> np.ndarray:
            if not (fit := self._fits[family]):
                return np.full(len(np.asarray(self._families.members[family])), np.nan)
            if len(values := of_usable(fit)) == fit.usable.size:
                return values
            answer = np.full(fit.usable.size, np.nan)
            answer[fit.usable] = values
            return answer

        return self._families.per_test(compute)


def draw(record: EffectsRecord, axes: "Sequence[Axes] | None") -> "Figure":
    from jaxfdr.models.effects import plot  # matplotlib is slow to load

    return plot.draw(record, axes)


def columns_of(effects: Effects) -> dict[str, np.ndarray]:
    lower, upper = effects.interval()
    sizes = {"mean": effects.mean, "sd": effects.sd, "lower": lower, "upper": upper}
    return sizes | {"lfsr": effects.lfsr, "svalue": effects.svalue}


def record_of(effects: Effects, fsr: float, proved: bool = False) -> EffectsRecord:
    found, fits = effects.discoveries(fsr, proved=proved), effects._fits
    labelled = zip(effects._families.labels, fits, strict=True)
    families = [fit.record(label, fsr, proved) for label, fit in labelled if fit]
    usable = [fit for fit in fits if fit]
    confidence = INDEPENDENT if effects._is_independent else CORRELATED
    return EffectsRecord(
        fsr=fsr,
        rows=found.size,
        families=families,
        is_by_family=bool(effects._families.layout),
        expected_wrong=float(effects.lfsr[found].sum()),
        bound=effects._envelope.of_list(found, effects.false_upper(fsr), confidence),
        proved=ProvedList(found, _DIRECTIONAL) if proved else None,
        estimated=int(effects.discoveries(fsr).sum()),
        by_step_up=sum(int(fit.signs.by_step_up(fsr).sum()) for fit in usable),
        weakest_lfsr=float(effects.lfsr[found].max(initial=0)),
        strongest_svalue=float(np.nanmin(effects.svalue)),
        at_levels=discoveries_at_levels(effects.svalue),
        assumptions=list(dict.fromkeys(text for fit in usable for text in fit.assumptions)),
        warnings=effects.warnings,
        is_df_known=usable[0].signs.given.is_df_known,
    )
