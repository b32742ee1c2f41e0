"""From each family's model and values to the figures of each test."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxfdr._options import ConflictError, check_level
from jaxfdr.estimators.proved import benjamini_hochberg, storey
from jaxfdr.host.envelope import CORRELATED, INDEPENDENT, Envelope, most_nulls
from jaxfdr.host.families import Grouping
from jaxfdr.host.fit_warnings import FitWarning, refuse_if_stopped
from jaxfdr.host.ranking import least_fdr, q_values, running_fdr, sort_order
from jaxfdr.host.statistic import Statistic
from jaxfdr.host.theorems import BENJAMINI_HOCHBERG, STOREY, ProvedList
from jaxfdr.models.plain.bounds import Listed, false_upper, relabelled_envelope, with_upper_curves
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.nulls import EstimatedNull
from jaxfdr.models.plain.worst_case import worst_p
from jaxfdr.reporting.report import Listing

_LARGEST_COPY = 2**22


def check_provable(has_known: bool, is_permuted: bool, is_empirical: bool) -> None:
    if has_known:
        reason = "a label may have been chosen by looking at p, which no proof allows for"
        raise ConflictError("proved", "known", reason)
    if is_permuted or is_empirical:
        reason = "a proof needs each null p to be valid, and an estimated null may be off"
        raise ConflictError("proved", "permuted" if is_permuted else "null empirical", reason)


class Scores:
    """Arrays in the input's shape. All but the lfdr need a sort, and wait until they are used.

    A model that gives each test a prior of its own overrides what differs.
    """

    has_prior = False  # then the error in one test's lfdr has no bound

    def __init__(
        self,
        values: np.ndarray,
        families: Grouping,
        models: list[FamilyFit],
        known: np.ndarray | None,
        positions: np.ndarray | None = None,
    ) -> None:
        """A single family's `positions`, from its tally, are overwritten by its lfdr."""
        # Large inputs are watched for changes instead of copied.
        self._copied = values.size <= _LARGEST_COPY
        self.values = values.copy() if self._copied else values
        self.known = known
        self.families, self.models = families, models
        self.lfdr = self.plain_lfdr = families.per_test(partial(self._lfdr, positions=positions))

    @property
    def columns(self) -> tuple[str, ...]:
        """Of a frame."""
        last = ["prior_null"] if self.has_prior else ["lfdr_upper"] * self.has_tight_bounds
        return "lfdr", "fdr", "qvalue", *last

    @cached_property
    def has_tight_bounds(self) -> bool:
        return all(model.has_tight_bounds for model in self.models)

    @cached_property
    def relabellings(self) -> int:
        return max(
            x.permutation_null.relabellings if x.permutation_null else 0 for x in self.models
        )

    @property
    def confidence(self) -> str:
        """What every bound claims."""
        if self.relabellings:
            return f"95% confidence, allowing for correlation by {self.relabellings:,} permutations"
        return INDEPENDENT if self.has_tight_bounds else CORRELATED

    def listing(self, fdr: float, proved: bool) -> Listing:
        called = self.called(fdr)
        bound = self.envelope.of_list(
            self.possibly_false(called), self.false_upper(fdr), self.confidence
        )
        by_proof, by_step_up = self.proved(fdr) if proved else None, self.by_benjamini_hochberg(fdr)
        return Listing(
            fdr,
            self.lfdr,
            self.fdr,
            called,
            by_proof,
            bound,
            by_step_up,
            sum(x.n > 0 for x in self.models),
        )

    def of_families(self, name: str) -> Any:
        """pi0, pi0_upper or n: a number, or an array with an entry per family."""
        return self.families.per_family([getattr(model, name) for model in self.models])

    def warnings(self) -> list[FitWarning]:
        return self.families.merge([model.warnings for model in self.models])

    def rule(self, family: int) -> Any:
        """What scores new tests by more than their values, if anything does."""
        return None

    def written(self) -> dict[str, np.ndarray]:
        """The columns that the command adds to a table."""
        return {name: getattr(self, name) for name in self.columns if name != "lfdr_upper"}

    @cached_property
    def of_values_alone(self) -> "Scores":
        return Scores(self.values, self.families, self.models, self.known)

    @cached_property
    def prior_null(self) -> np.ndarray:
        return self.families.per_test(lambda i: self.among_missing(self.models[i].pi0, i))

    @cached_property
    def fdr(self) -> np.ndarray:
        return self.families.per_test(lambda family: self.rates_of(family, self.lfdr))

    def rates_of(self, family: int, lfdr: np.ndarray) -> np.ndarray:
        model, lfdr = self.models[family], self.families.part(lfdr, family)
        ties = lfdr if self.ranks_by_lfdr(family) else self._p(family)
        rates = running_fdr(lfdr, ties, self._rankings[family])
        if model.is_held_to_q_values:
            return np.maximum(rates, self.families.part(self.qvalue, family))
        if self.ranks_by_lfdr(family) or not model.n:
            return rates
        return np.maximum(rates, self._least_fdr(family), out=rates)

    @cached_property
    def qvalue(self) -> np.ndarray:
        return self.families.per_test(lambda i: self.q_values_of(i, self.models[i].null_level))

    def q_values_of(self, family: int, nulls: float) -> np.ndarray:
        values, order = self.families.part(self.values, family), self._orders[family]
        ranked = self.models[family].upper_ends(values[order])
        np.maximum.accumulate(ranked, out=ranked)  # intervals of two kinds may overlap
        return q_values(ranked * nulls, order, len(values))

    def called(self, fdr: float) -> np.ndarray:
        """Each family's longest list whose FDR is within `fdr`."""
        check_level("fdr", fdr)
        rates, rankings = self.fdr, self._rankings

        def compute(family: int) -> np.ndarray:
            called, order = self.families.part(rates, family) <= fdr, rankings[family]
            if self.models[family].is_held_to_q_values:
                return called
            # Without a monotone lfdr, the running mean can dip back under the level.
            called[order[: np.flatnonzero(called[order]).max(initial=0)]] = True
            return called

        called = self.families.per_test(compute)
        return called if self.known is None else called & (self.known.reshape(called.shape) != 0)

    def proved(self, fdr: float) -> ProvedList:
        """Each family's list, by a rule that has a theorem."""
        check_level("fdr", fdr)
        self._check_unchanged()
        self._check_provable()
        if not any(model.n_tests for model in self.models):
            return self.proved_in_full(float(fdr))
        found = self.families.per_test(
            lambda i: benjamini_hochberg(self.worst_p(i), fdr, self.models[i].n_tests)
        )
        return ProvedList(found, BENJAMINI_HOCHBERG)

    def proved_in_full(self, fdr: float) -> ProvedList:
        """For a table that was not filtered."""
        return ProvedList(self.families.per_test(lambda i: storey(self.worst_p(i), fdr)), STOREY)

    def valid_p(self, family: int) -> np.ndarray:
        """Rounded up."""
        values, usable = self.families.part(self.values, family), self.usable(family)
        return self.among_missing(self.models[family].upper_ends(values[usable]), family)

    def worst_p(self, family: int) -> np.ndarray:
        return worst_p(self.models[family], self.families.part(self.values, family))

    def by_benjamini_hochberg(self, fdr: float) -> int:
        """What other programs would find, from the p-values as they are given."""

        def found(family: int) -> np.ndarray:
            model, values = self.models[family], self.families.part(self.values, family)
            is_estimated = isinstance(model.statistic, EstimatedNull)
            reading = Statistic(model.statistic.name) if is_estimated else model.statistic
            return benjamini_hochberg(reading.raw_p(values), fdr, model.n_tests)

        return int(self.families.per_test(found).sum())

    def _check_provable(self) -> None:
        for model in self.models:
            has_failed = any(item.code == "no_empirical_null" for item in model.warnings)
            is_estimated = isinstance(model.statistic, EstimatedNull) or has_failed
            check_provable(self.known is not None, bool(model.permutation_null), is_estimated)
        refuse_if_stopped(self.warnings())

    @cached_property
    def lfdr_upper(self) -> np.ndarray:
        if self.has_prior or not self.has_tight_bounds:
            return self.no_bound()
        self._check_unchanged()

        def compute(family: int) -> np.ndarray:
            model, values = self.models[family], self.families.part(self.values, family)
            return self.with_known(with_upper_curves(model).lfdr(values), family)

        return np.maximum(self.families.per_test(compute), self.lfdr)

    def no_bound(self) -> np.ndarray:
        return np.where(np.isnan(self.lfdr), np.nan, 1.0)

    @cached_property
    def envelope(self) -> Envelope:
        """Over all families together. Known effects are set aside, and known nulls have p = 1."""
        self._check_unchanged()
        p = self.families.per_test(lambda i: self.models[i].with_error_of_null(self.valid_p(i)))
        known = np.full((), np.nan) if self.known is None else self.known.reshape(p.shape)
        is_effect = (known == 1) & ~np.isnan(p)
        p = np.where(is_effect, np.nan, np.where(known == 0, np.maximum(p, 1), p))
        if relabelled := [x.permutation_null.raw_counts for x in self.models if x.permutation_null]:
            raw = np.where(p < 1, self.families.per_test(self.raw_p), 1)
            return Envelope(relabelled_envelope(np.sum(relabelled, axis=0), raw))
        tests = sum(model.tests_run for model in self.models) - int(is_effect.sum())
        return Envelope.by_simes(p, most_nulls(p, tests))

    def possibly_false(self, chosen: np.ndarray) -> np.ndarray:
        return chosen if self.known is None else chosen & (self.known.reshape(chosen.shape) != 1)

    def false_among(self, chosen: np.ndarray) -> int:
        return self.envelope.false_among(self.possibly_false(chosen))

    def false_upper(self, fdr: float) -> int:
        """For the lists of all families together."""
        if self.has_tight_bounds:
            return self.tight_false_upper(fdr)
        return self.false_among(self.called(fdr))

    def tight_false_upper(self, fdr: float) -> int:
        called, lists = self.called(fdr), []
        doubted = self.possibly_false(called)
        for family, model in enumerate(self.models):
            if not model.n:
                continue
            listed = self.families.part(doubted, family)
            size = int(self.families.part(called, family).sum())
            values = self.families.part(self.values, family)
            lists.append(Listed(model, values[listed], size, self.nulls_among(listed, family)))
        return false_upper(lists, fdr)

    def nulls_among(self, listed: np.ndarray, family: int) -> float | None:
        """At most how many to expect, if no threshold on p describes the family's list."""
        return None

    def threshold(self, called: np.ndarray) -> float | None:
        """The largest p in a list, if one threshold on p describes it."""
        if len(self.models) > 1 or not self._ranks_by_p(0) or not called.any():
            return None
        return float(self.raw_p(0)[called.ravel()].max())

    def usable(self, family: int) -> np.ndarray | slice:
        """Which of the family's tests have a value."""
        lfdr = self.families.part(self.plain_lfdr, family)
        return slice(None) if self.models[family].n == len(lfdr) else ~np.isnan(lfdr)

    def _least_fdr(self, family: int) -> np.ndarray:
        """Validity bounds the nulls in a list by its largest p on each side."""
        model, order = self.models[family], self._rankings[family]
        values = self.families.part(self.values, family)
        p, sides = model.upper_ends(ranked := values[order]), model.statistic.side(ranked)
        if self.known is not None:
            p = p * np.isnan(self.families.part(self.known, family)[order])
        nulls = sum(
            share * model.null_level * np.maximum.accumulate(p * (sides == side))
            for side, share in enumerate(model.null_shares)
        )
        return least_fdr(np.asarray(nulls), order, len(values))

    def _ranks_by_p(self, family: int) -> bool:
        """As in the paper; but two tails, known labels or a prior make the lfdr the guide."""
        return self.known is None and not (
            self.models[0].statistic.signed or self.ranks_by_lfdr(family)
        )

    def ranks_by_lfdr(self, family: int) -> bool:
        """Whether the lfdr rests on more than the test's own value."""
        return False

    def among_missing(self, values: np.ndarray | float, family: int) -> np.ndarray:
        if isinstance(values, np.ndarray) and isinstance(self.usable(family), slice):
            return np.require(values, requirements="W")
        answer = np.full(len(self.families.part(self.values, family)), np.nan)
        answer[self.usable(family)] = values
        return answer

    def _lfdr(self, family: int, positions: np.ndarray | None = None) -> np.ndarray:
        lfdr = self.models[family].lfdr(self.families.part(self.values, family), positions)
        return self.with_known(lfdr, family)

    def with_known(self, lfdr: np.ndarray, family: int) -> np.ndarray:
        if self.known is None or self.models[family].is_withheld:
            return lfdr
        known = self.families.part(self.known, family)
        return np.where(np.isnan(known + lfdr), lfdr, 1 - known)

    def raw_p(self, family: int) -> np.ndarray:
        return self.models[family].statistic.raw_p(self.families.part(self.values, family))

    def _p(self, family: int) -> np.ndarray:
        return self.models[family].statistic.to_p(self.families.part(self.values, family))

    def _check_unchanged(self) -> None:
        if not self._copied:
            again = self.families.per_test(self._lfdr)
            if not np.array_equal(again.view(np.int64), self.plain_lfdr.view(np.int64)):
                raise ValueError("the input or the lfdr was changed after the fit: fit again")

    @cached_property
    def _orders(self) -> list[np.ndarray]:
        self._check_unchanged()
        return [sort_order(self._p(family)) for family in range(len(self.models))]

    @cached_property
    def _rankings(self) -> list[np.ndarray]:
        def ranking(family: int) -> np.ndarray:
            lfdr = self.families.part(self.lfdr, family)
            if self.ranks_by_lfdr(family):
                return sort_order(lfdr)
            order = self._orders[family]
            return (
                order if self._ranks_by_p(family) else order[np.argsort(lfdr[order], kind="stable")]
            )

        return [ranking(family) for family in range(len(self.models))]
