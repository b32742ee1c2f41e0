"""What the result of `fit` says: in words, as JSON, as a methods paragraph, and as a figure.

Its own text is ASCII, so that any console can print it.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxfdr.host.envelope import CORRELATED, INDEPENDENT, ListBound
from jaxfdr.host.fit_warnings import FitWarning
from jaxfdr.host.theorems import ProvedList
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.scores import Scores
from jaxfdr.reporting.directions import Directions
from jaxfdr.reporting.layout import (
    PlotRow,
    Sections,
    SummaryTable,
    bound_keys,
    proof_keys,
    warning_keys,
    without_a_list,
)
from jaxfdr.reporting.page import (
    Methods,
    paragraph,
    tests_and_version,
    the_bound,
    the_list,
    the_proved_list,
)
from jaxfdr.reporting.text import (
    as_proved,
    by_benjamini_hochberg,
    check_first,
    discoveries,
    how_sure,
    missing,
    plural,
    printable,
    roughly,
    short,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LIKELY_LFDR, _ASSUMPTIONS_SHOWN = 0.2, 3
_MANY_FAMILIES, _SMALL_FAMILY = 10, 1_000
_MSL = "maximum smoothed likelihood (Nguyen and Matias, 2014)"
_ESTIMATORS = {
    "msl": f"a smooth mixture, which is jaxfdr's own step, and refined by {_MSL}",
    "msl_optax": _MSL,
    "kerfdr": "the iterative kernel estimator kerfdr (as in Nguyen and Matias, 2014)",
    "rwk": "the randomly weighted kernel estimator (Nguyen and Matias, 2014)",
    "naive": "a plain kernel estimator (as in Nguyen and Matias, 2014)",
    "grenander": "the Grenander estimator (Strimmer, 2008)",
}
_PI0 = {
    "adaptive": "from a smooth mixture, by jaxfdr's own rule",
    "fixed": "from the p-values above 0.5 (Storey, 2002)",
    "bootstrap": "by the bootstrap method (Storey et al., 2004)",
    "smoother": "by the smoother method (Storey and Tibshirani, 2003)",
    "histogram": "by Celisse and Robin's histogram method (see Nguyen and Matias, 2014)",
}


class Choices(NamedTuple):
    """The options of `fit` that the scores do not show."""

    method: str = "msl"
    pi0: float | str = "adaptive"
    by: Sequence[str] = ()
    n_tests: int | None = None
    is_empirical: bool = False
    has_known: bool = False
    floor: float | None = None
    support_line: tuple[float, int] | None = None  # its level, and how many tests pass


class Report:
    """Of all families together, at the level `fdr`. A model with a prior overrides what differs."""

    unit = "test"  # what a row is
    given = "p-value"  # what a test's lfdr rests on
    prior = ""  # what else it rests on, as it stands after "without"

    def __init__(
        self,
        scores: Scores,
        fdr: float,
        warnings: list[FitWarning],
        proved: ProvedList | None,
        closed: frozenset[str],
        directions: Directions | None,
    ) -> None:
        """No advice may name the flags that are `closed`."""
        self.closed, self.directions = closed, directions
        self.scores, self.fdr, self.models, self.proved = scores, fdr, scores.models, proved
        self.called = proved.found if proved else scores.called(fdr)
        self.warnings = [*warnings, *proved.warnings] if proved else warnings
        self.n, self.found = sum(model.n for model in self.models), int(self.called.sum())
        nulls = [model.permutation_null for model in self.models if model.permutation_null]
        self.permutations = max((null.relabellings for null in nulls), default=None)

    @cached_property
    def bound(self) -> ListBound:
        listed, false = self.scores.possibly_false(self.called), self.scores.false_upper(self.fdr)
        return self.scores.envelope.of_list(listed, false, self.confidence)

    @cached_property
    def by_step_up(self) -> int:
        return self.scores.by_benjamini_hochberg(self.fdr)

    @cached_property
    def by_q_values(self) -> int:
        return int(np.count_nonzero(self.scores.qvalue <= self.fdr))

    @cached_property
    def inflation(self) -> list[float]:
        """Of the families that show any."""
        return list(filter(None, (model.inflation for model in self.models)))

    @property
    def confidence(self) -> str:
        """What every bound claims."""
        if self.permutations:
            return f"95% confidence, allowing for correlation by {self.permutations:,} permutations"
        return INDEPENDENT if self.scores.has_tight_bounds else CORRELATED

    @property
    def assumptions(self) -> list[str]:
        assumed = Counter(text for model in self.models for text in model.assumptions)
        return [
            text if count == len(self.models) else f"In {count:,} of the families: {text}"
            for text, count in assumed.most_common(_ASSUMPTIONS_SHOWN)
        ]

    def sections(self) -> Sections:
        if all(model.is_withheld or not model.n for model in self.models):
            return without_a_list(self.n, self.unit, self.warnings)
        headline = self.headline() + self.left_out()
        check = check_first(self.warnings) if self.warnings else f"  No warnings. {self.to_check()}"
        findings = [headline, *self._how_wrong(), *self._up_and_down(), check, self.other_counts()]
        return Sections(findings, self._about(), self.explanations(), self.warnings, self.table())

    def headline(self) -> str:
        within = f" within each of {len(self.models):,} families" if len(self.models) > 1 else ""
        among = plural(self.n, self.unit)
        return f"{discoveries(self.found)} at FDR {self.fdr:g}{within}, among {among}"

    def left_out(self) -> str:
        return missing(self.called.size - self.n)

    def to_check(self, first: str | None = None) -> str:
        first = first or (
            "the inflation factor below" if self.inflation else "the plot's histogram"
        )
        cannot = "--permuted" in self.closed or self.proved
        also = "" if cannot else ", and permute if tests are correlated"
        return f"Check {first}{also}."

    def by_plain_step_up(self) -> str:
        return by_benjamini_hochberg(self.by_step_up)

    def other_counts(self) -> str:
        said = self.by_plain_step_up()
        if self.by_q_values in (self.found, self.by_step_up):
            return said
        return f"{said} The q-values, which use no fitted density, give {self.by_q_values:,}."

    def about_pi0(self) -> str:
        if len(self.models) > 1:
            return f"pi0: the share of null tests. Its bound has {self.confidence}."
        model = self.models[0]
        return f"pi0 = {model.pi0:.3f} (at most {model.pi0_upper:.3f}, with {self.confidence})"

    def explanations(self) -> list[str]:
        """What a newcomer needs, the most useful first."""
        likely = np.count_nonzero(self.scores.lfdr <= _LIKELY_LFDR)
        lines = [
            f"lfdr: the chance that one test is null, given its {self.given}. "
            f"It is <= {_LIKELY_LFDR} for {likely:,}.",
            "FDR: the share of nulls in a list, which is the mean lfdr of its tests.",
        ]
        if len(self.models) > 1:
            return lines
        real, condition = 1 - self.models[0].pi0, ", if the null holds" if self.inflation else ""
        verdict = (
            f"An estimated {real:.1%} are real effects{condition}."
            if real > 0.0005
            else "At this cautious limit, next to all are presumed null."
        )
        return [*lines, f"pi0: the share of all tests that are null. {verdict}"]

    def table(self) -> SummaryTable | None:
        """The families with the most discoveries, in their own order."""
        if len(self.models) == 1:
            return None
        families = self.family_keys()
        ranked = sorted(range(len(families)), key=lambda index: -families[index]["discoveries"])

        def top(most: int) -> tuple[list[tuple[str, ...]], str | None]:
            order = sorted(ranked[:most]) + ranked[most:]
            return family_rows([families[i] for i in order], most, "pi0_upper", "at most")

        return SummaryTable(len(families), top)

    def keys(self, by_family: bool) -> dict[str, Any]:
        families = self.family_keys()
        only = {} if by_family else families[0]
        up, down = self.directions.up_and_down(self.called) if self.directions else (None, None)
        return {
            "rows": self.called.size,
            "n": self.n,
            "pi0": sum(model.n / self.n * model.pi0 for model in self.models if model.n),
            "pi0_upper": only.get("pi0_upper"),
            "null": only.get("null"),
            "fdr": self.fdr,
            "discoveries": self.found,
            "up": up,
            "down": down,
            **proof_keys(self.proved.theorem if self.proved else None, self.by_step_up),
            **bound_keys(None if self.proved else self.bound),
            "confidence": self.confidence,
            "qvalue_discoveries": self.by_q_values,
            "families": families if by_family else None,
            "warnings": warning_keys(self.warnings),
        }

    def family_keys(self) -> list[dict[str, Any]]:
        families = self.scores.families
        return [
            {
                "label": label,
                "n": model.n,
                "pi0": model.pi0 if model.n else None,
                "pi0_upper": model.pi0_upper if model.n else None,
                "null": null_of(model),
                "discoveries": int(families.part(self.called, index).sum()),
            }
            for index, (label, model) in enumerate(zip(families.labels, self.models, strict=True))
        ]

    def methods(self, choices: Choices) -> Methods:
        said = [
            f"Local false discovery rates (lfdr) were estimated for {tests_and_version(self.n)}."
        ]
        said += self.the_model(choices) + self.the_options(choices)
        if self.proved:
            said.append(the_proved_list(self.proved.theorem, *self._level_and_count()))
        else:
            said += self.the_list() + the_bound(self.found, self.bound)
        if choices.support_line:
            level, passed = choices.support_line
            said.append(f"The support line at {level:g} (Soloff et al., 2024) passed {passed:,}.")
        return paragraph(said + self.assumptions, self.warnings)

    def the_model(self, choices: Choices) -> list[str]:
        said = [f"The density of the p-values was estimated by {_ESTIMATORS[choices.method]}."]
        if choices.by:
            said.append(f"Each group by {' and '.join(choices.by)} was fitted separately.")
        if not isinstance(choices.pi0, str):
            return [*said, f"The share of null tests was set to {choices.pi0:g}."]
        value = f" as {self.models[0].pi0:.3f}," if len(self.models) == 1 else ""
        return [*said, f"The share of null tests was estimated{value} {_PI0[choices.pi0]}."]

    def the_options(self, choices: Choices) -> list[str]:
        said = self.the_relabellings() if self.permutations else []
        if choices.is_empirical:
            said.append("The null was estimated from the central z-scores (Efron, 2004).")
        if choices.n_tests:
            said.append(f"The table was taken to hold a part of {choices.n_tests:,} tests.")
        if choices.floor:
            said.append(f"P-values up to {choices.floor:g} were treated as censored.")
        if choices.has_known:
            said.append("Tests that were known to be real or null were given an lfdr of 0 or 1.")
        return said

    def the_relabellings(self) -> list[str]:
        return [
            f"The null distribution came from {self.permutations:,} permutations, given the centre "
            "of the observed tests (after Efron, 2007)."
        ]

    def the_list(self) -> list[str]:
        return [the_list("lfdr", *self._level_and_count())]

    def _level_and_count(self) -> tuple[str, float, int, str]:
        within = " within each group" if len(self.models) > 1 else ""
        return "a false discovery rate", self.fdr, self.found, within

    def draw(self, axes: "Sequence[Axes] | None") -> "Figure":
        from jaxfdr.models.plain import plot  # matplotlib is slow to load

        return plot.draw(self.scores, self.fdr, self.proved, axes, self.plot_rows(), self.prior)

    def plot_rows(self) -> list[PlotRow]:
        if not (self.directions and self.directions.is_size):
            return []
        from jaxfdr.reporting.volcano import draw_volcano  # matplotlib is slow to load

        p = self.scores.families.per_test(self.scores.raw_p).ravel()
        return [PlotRow(partial(draw_volcano, self.directions, p, self.called.ravel()), 1, 4.2)]

    def _up_and_down(self) -> list[str]:
        if not (self.directions and self.found):
            return []
        up, down = self.directions.up_and_down(self.called)
        rest = f" The other {n:,} have no sign." if (n := self.found - up - down) else ""
        return [f"  {up:,} are up and {down:,} down, by {short(self.directions.label)!r}.{rest}"]

    def _how_wrong(self) -> list[str]:
        if self.proved:
            return as_proved(self.proved.theorem, int(self.scores.called(self.fdr).sum()))
        if not self.found:
            return [f"  The strongest test has lfdr {np.nanmin(self.scores.lfdr):.2g}."]
        listed, largest_p = self.scores.lfdr[self.called], self.scores.threshold(self.called)
        expected = f"Expect about {roughly(listed.sum())} to be false."
        if len(self.models) > 1:  # the sum leaves out that lucky families are the ones listed
            expected = "Over all families together, the FDR can be far higher."
        threshold = "" if largest_p is None else f", and all have p <= {largest_p:.3g}"
        weakest = f"The weakest has lfdr {listed.max():.2g}{threshold}."
        return [f"  {expected} {weakest}", *how_sure(self.bound)]

    def _about(self) -> list[str]:
        lines, sizes = [self.about_pi0()], [model.n for model in self.models]
        if len(sizes) == 1 and (null := null_of(self.models[0])) and null != (0, 1):
            lines.append("The null z-scores have mean {:.3f} and SD {:.3f}".format(*null))
        if self.inflation:
            lines.append(
                f"The {'largest ' if len(sizes) > 1 else ''}inflation factor is "
                f"{max(self.inflation):.2f}. The null may be too wide; many weak effects look "
                "the same."
            )
        lines += self.assumptions
        are_small = len(sizes) >= _MANY_FAMILIES and np.median(sizes) < _SMALL_FAMILY
        if are_small and "--pool" not in self.closed:
            lines.append(
                "With many small families, pool=True (--pool) shares strength, and holds one FDR "
                "for all."
            )
        return lines


def null_of(model: FamilyFit) -> tuple[float, float] | None:
    """The mean and SD of the null z-scores."""
    return (model.statistic.mean, model.statistic.sd) if model.statistic.signed else None


def family_rows(
    families: list[dict[str, Any]], most: int, key: str, heading: str
) -> tuple[list[tuple[str, ...]], str | None]:
    """A header and so many of the families, with this `key` beside pi0; and a line for the rest."""
    rows: list[tuple[str, ...]] = [("family", "tests", "pi0", heading, "discoveries")]
    for family in families[:most]:
        rates = (f"{family[name]:.3f}" if family["n"] else "nan" for name in ("pi0", key))
        label = short(printable(str(family["label"])))
        rows.append((label, f"{family['n']:,}", *rates, f"{family['discoveries']:,}"))
    if not (others := families[most:]):
        return rows, None
    found = discoveries(sum(family["discoveries"] for family in others))
    return rows, f"... and {len(others):,} more, with {found} between them"
