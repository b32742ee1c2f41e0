"""`fit_studies`, and the `Replication` that it returns."""

from collections.abc import Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from jaxfdr._options import USUAL_FDR, check_level
from jaxfdr.estimators.neighbours import rank_of
from jaxfdr.host.envelope import CORRELATED, INDEPENDENT, Envelope
from jaxfdr.host.fit_warnings import (
    FitWarning,
    emit,
    not_converged,
    refuse_if_stopped,
    stopping,
)
from jaxfdr.host.ranking import fdr_by_lfdr
from jaxfdr.host.statistic import Statistic
from jaxfdr.host.theorems import ProvedList, announced
from jaxfdr.host.threads import in_threads
from jaxfdr.host.values import as_frame, as_numbers, as_selection, pandas_axes
from jaxfdr.models.plain.bounds import counted_false_upper
from jaxfdr.models.plain.evidence import fit_values
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.settings import Settings
from jaxfdr.models.plain.vouching import vouched
from jaxfdr.models.studies.checks import BY_CONJUNCTION, copies, joint_warnings, of_study, warning
from jaxfdr.models.studies.joint import StudiesFit
from jaxfdr.models.studies.own_tests import StudyTests
from jaxfdr.models.studies.pure.bins import MISSING
from jaxfdr.models.studies.pure.overlap import has_lost_signs
from jaxfdr.models.studies.pure.rows import check_studies
from jaxfdr.models.studies.report import describe_studies
from jaxfdr.reporting.panels import Axes, Figure
from jaxfdr.reporting.report import Listing, Report
from jaxfdr.reporting.summary import as_html, as_text

# They are about a study's own pi0, which the joint fit does not use.
_NOT_PASSED_ON = "few_tests", "low_pi0", "pi0_below_fdr", "pile_at_one", "u_shaped", "not_converged"


def fit_studies(
    values: Any,
    statistic: str = "p",
    at_least: int | None = None,
    *,
    complete: bool = False,
    independent: bool = False,
) -> "Replication":
    """Estimate each test's chance of not being real in enough of several studies.

    It fits how the effects are shared among the studies, and how large they are in each. If the
    studies share samples, the correlation of their noise is estimated and allowed for.

    Args:
        values: A row per test, and a column for each of two to eight studies: an array, or a pandas
            or polars frame. NaN and None mark a test that a study lacks.
        statistic: As for `fit`. With "z" the effects must also have the same sign.
        at_least: In how many of the studies that tested it an effect must be real. By default, all
            of them. A test that is in fewer studies gets an lfdr of 1.
        complete: No study left tests out by its own results, though one looks filtered, as a
            follow-up of another's top hits may. Without this, such a study gets no list.
        independent: A study's tests are independent, which gives tighter bounds. So are two studies
            whose correlation cannot be estimated.

    Raises:
        ValueError: For a value or an option that cannot be right.

    >>> rng = np.random.default_rng(0)
    >>> z = rng.normal(size=(5_000, 2))
    >>> z[:500] += 4  # real in both
    >>> z[500:1_000, 0] += 4
    >>> found = jaxfdr.fit_studies(z, statistic="z").discoveries(fdr=0.05)
    >>> bool(found[:500].mean() > 0.9), bool(found[500:].sum() < 50)
    (True, True)
    """
    reading, numbers = Statistic(statistic), as_numbers(values)
    if numbers.ndim != 2:
        raise ValueError(f"values needs a row per test and a column per study, not {numbers.shape}")
    studies = numbers.shape[1]
    if not isinstance(at_least, Integral | None):
        raise ValueError(f"at_least must be a whole number, not {at_least!r}")
    at_least = check_studies(studies, at_least)
    names = [str(name) for name in getattr(values, "columns", range(1, studies + 1))]
    columns = list(np.array(reading.checked(numbers).T, float, order="C"))
    if not np.any(sum(~np.isnan(column) for column in columns) >= at_least):
        raise ValueError(f"no test has a value in at least {at_least} of the studies")

    def fit_alone(column: np.ndarray) -> FamilyFit:
        """It says how the study's values were rounded, and whether they can be used."""
        model = fit_values(column, reading, Settings())
        return vouched(model, model.coverage.looks_filtered and not complete)

    models, found = in_threads(fit_alone, columns), []
    for name, model in zip(names, models, strict=True):
        if not model.n:
            raise ValueError(f"study {name!r} has no usable values")
        found += [
            of_study(name, item) for item in model.warnings if item.code not in _NOT_PASSED_ON
        ]
    p = [reading.to_p(column) for column in columns]
    signed = reading.signed and not any(map(has_lost_signs, p, columns))
    for i, j in reversed(alike := copies(p)):
        found.append(warning("copied_study", first=names[i], second=names[j]))
        columns[j] = np.where(np.isnan(columns[i]), columns[j], np.nan)
    joint = StudiesFit(tests := StudyTests(columns, models, names, at_least, signed))
    if not stopping(found):
        found += joint_warnings(joint.rows, joint.overlap, names, signed, independent)
        found += [] if joint.fit.converged else [not_converged("the lfdr", BY_CONJUNCTION)]
    emit(found)
    axes = pandas_axes(values)
    result = Replication(joint, tests, found, axes and axes[:1], independent)
    for i, j in alike:
        result.correlation[i, j] = result.correlation[j, i] = 1
    return result


class Replication:
    """The outcome of `fit_studies`. Arrays have an entry per test, NaN if no study has it.

    Attributes:
        lfdr: Each test's probability of not being real in `at_least` studies. For z-scores, of not
            being so with its likelier sign.
        correlation: Of the studies' noise, as a matrix. For p-values only its size is known.
        at_least: In how many studies an effect must be real.
        n: The number of tests that any study has.
        warnings: What to check about the fit, as `FitWarning`s.
    """

    def __init__(
        self,
        joint: StudiesFit,
        tests: StudyTests,
        warnings: list[FitWarning],
        pandas_axes: list[Any] | None,
        independent: bool,
    ) -> None:
        self._joint, self._tests = joint, tests
        self._is_independent = independent and not tests.ends_abruptly
        self._pandas_axes, self._studies = pandas_axes, joint.rows.studies
        lfdr = np.where(self._studies, 1.0 if stopping(warnings) else joint.lfdr, np.nan)
        self.lfdr: np.ndarray = lfdr[joint.row_of_test]
        self.correlation: np.ndarray = np.array(joint.overlap.correlation)
        self.n: int = int(joint.rows.counts[self._studies > 0].sum())
        self.at_least, self.warnings = tests.at_least, warnings
        self._is_in_doubt = tests.ends_abruptly or any(
            x.code in ("overlap_unknown", "not_converged") for x in warnings
        )

    @cached_property
    def fdr(self) -> np.ndarray:
        """The FDR of calling each test and all stronger ones: the mean of their lfdr.

        It is raised to a count of the list's nulls, from like tests that are weak in one study.
        """
        rates = np.maximum(fdr_by_lfdr(self.lfdr), self._joint.counted_fdr[self._joint.row_of_test])
        if self._is_in_doubt:
            rates = np.maximum(rates, self._tests.adjusted)
        return np.where(self.lfdr == 1, 1, rates)  # what cannot replicate joins no list

    @cached_property
    def chance_real(self) -> np.ndarray:
        """A column per study: the chance that the effect is real there, with either sign.

        It is the model's own figure, and leans on the other studies. No error rate is held for it.
        """
        return self._joint.chances_real()[self._joint.row_of_test]

    def discoveries(self, fdr: float = USUAL_FDR, *, proved: bool = False) -> np.ndarray:
        """A boolean mask: the longest list whose FDR is within `fdr`.

        With `proved`, the FDR is a theorem for independent tests with valid p-values, and not an
        estimate. It raises ValueError after a warning that stops the list.
        """
        check_level("fdr", fdr)
        if not proved:
            return self.fdr <= fdr
        return announced(self._proved(fdr)[0])

    def false_upper(self, fdr: float = USUAL_FDR, *, among: Any = None) -> int:
        """At most this many of `discoveries(fdr)` are false, with 95% confidence.

        It holds for positively correlated tests. With `independent` it is far tighter, and `fdr`
        must be chosen before seeing it. Given a boolean mask as `among`, it is for those tests
        instead, and holds for all masks at once.
        """
        if among is not None:
            return self._envelope.false_among(
                as_selection(among, self.lfdr.shape, self._pandas_axes)
            )
        if not self._is_independent:
            return self._envelope.false_among(self.discoveries(fdr))
        listed = self._joint.row_of_test[self.discoveries(fdr)]
        return counted_false_upper(
            self._joint.fit.neighbours, rank_of(self._joint.log_odds[listed]), fdr
        )

    def to_frame(self) -> Any:
        """A row per test: `lfdr`, `fdr`, and for z-scores the likelier `sign`, 1 or -1.

        A pandas input gives a pandas frame with its index, and any other a polars frame.
        """
        return as_frame(columns_of(self), self._pandas_axes)

    def summary(self, fdr: float = USUAL_FDR, *, proved: bool = False) -> str:
        """The discoveries, how the effects are shared among the studies, and what to check."""
        return as_text(report_of(self, fdr, proved))

    def plot(self, axes: Sequence[Axes] | None = None, *, fdr: float = USUAL_FDR) -> Figure:
        """Draw two studies against each other, the shared effects, and the discoveries by level.

        `axes` are three matplotlib axes to draw in; without them a new figure is made, which also
        sets the first study against each further one.
        """
        return report_of(self, fdr).draw(axes)

    def __repr__(self) -> str:
        codes = [item.code for item in self.warnings]
        return f"Replication(n={self.n}, at_least={self.at_least}, warnings={codes})"

    def _repr_html_(self) -> str:
        return as_html(report_of(self, USUAL_FDR))

    def _proved(self, fdr: float) -> tuple[ProvedList, np.ndarray]:
        refuse_if_stopped(self.warnings)
        may_overlap = any(x.code in ("copied_study", "overlap_unknown") for x in self.warnings)
        return self._tests.proved(fdr, may_overlap or self._joint.overlaps)

    @cached_property
    def _envelope(self) -> Envelope:
        p = np.maximum(self._tests.p, bool(stopping(self.warnings)))
        return Envelope.by_simes(p, self.n)


def are_correlated(result: Replication) -> bool:
    """Whether the noise of some two studies plainly is."""
    return result._joint.overlaps


def columns_of(result: Replication, proved_at: float | None = None) -> dict[str, np.ndarray]:
    """A test on a proved list has the sign that was proved."""
    columns, joint = {"lfdr": result.lfdr, "fdr": result.fdr}, result._joint
    if joint.signed:
        signs = np.where(result._studies >= result.at_least, 2.0 * joint.is_up - 1, np.nan)
        columns["sign"] = signs[joint.row_of_test]
        if proved_at is not None:
            claims = result._proved(proved_at)[1]
            columns["sign"] = np.where(claims < 0, columns["sign"], 1 - 2 * claims)
    return columns


def meta_analysis_of(
    result: Replication, estimates: np.ndarray, se: np.ndarray
) -> dict[str, np.ndarray]:
    """Each test counts in the studies in which the fit counted it, so a copy adds nothing."""
    rows = result._joint.rows
    counted = np.where((rows.bins == MISSING)[result._joint.row_of_test], np.nan, estimates)
    names = "estimate", "se", "heterogeneity_p"
    return dict(zip(names, result._joint.meta_analysis(counted, se), strict=True))


def report_of(result: Replication, fdr: float, is_proved: bool = False) -> Report:
    found, confidence = (
        result.discoveries(fdr),
        INDEPENDENT if result._is_independent else CORRELATED,
    )
    bound = result._envelope.of_list(found, result.false_upper(fdr), confidence)
    proved, by_step_up = (
        result._proved(fdr)[0] if is_proved else None,
        result._tests.by_step_up(fdr),
    )
    report = Report(
        Listing(fdr, result.lfdr, result.fdr, found, proved, bound, by_step_up), result.warnings
    )
    describe_studies(report, result._tests, result._joint, result.correlation)
    return report
