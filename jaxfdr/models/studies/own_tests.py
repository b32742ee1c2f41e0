"""Each study's own values, and the lists that need no joint model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxfdr.host.ranking import q_values, sort_order
from jaxfdr.host.theorems import ProvedList, Theorem, chosen_by_a_check, instead
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.worst_case import worst_p
from jaxfdr.models.studies.pure.conjunction import (
    conjunction_p,
    one_sided,
    partial_conjunction,
    selected_in_the_others,
)

_APART = "independent tests and studies"
_OF_TWO = Theorem("selection in the other study", "Bogomolov and Heller, 2018", _APART)
_OF_MORE = Theorem("selection in the other studies", "after Bogomolov and Heller, 2018", _APART)
_ANY_OVERLAP = Theorem("partial conjunction", "Benjamini and Heller, 2008", "independent tests")


@dataclass(frozen=True, eq=False)
class StudyTests:
    columns: list[np.ndarray]
    models: list[FamilyFit]
    names: list[str]
    at_least: int
    signed: bool

    def proved(self, level: float, share_samples: bool) -> tuple[ProvedList, np.ndarray]:
        """And each test's claim: 0 for up or real, 1 for down, and -1 for none."""
        p = self._by_claim(worst_p)
        if share_samples:
            claims, theorem = (
                partial_conjunction(p, self.at_least, level),
                self._stated(_ANY_OVERLAP),
            )
            return instead(claims >= 0, theorem, "The studies may share samples."), claims
        claims = selected_in_the_others(p, self.at_least, level)
        is_published = len(self.columns) == self.at_least == 2
        return ProvedList(claims >= 0, self._stated(_OF_TWO if is_published else _OF_MORE)), claims

    @property
    def ends_abruptly(self) -> bool:
        """Whether some study has no large p, from which alone the joint fit learns its nulls."""
        return any(model.coverage.ends_abruptly for model in self.models)

    def by_step_up(self, level: float) -> int:
        """If all studies must agree, this is Benjamini-Hochberg on each test's largest p."""
        return int(np.sum(self.adjusted <= level))

    @cached_property
    def p(self) -> np.ndarray:
        """Of each test's replication, whatever the studies share. NaN if no study has it."""
        p = np.minimum(
            conjunction_p(self._by_claim(FamilyFit.upper_ends), self.at_least).min(axis=0), 1
        )
        return np.where(np.isnan(self.columns).all(axis=0), np.nan, p)

    @cached_property
    def adjusted(self) -> np.ndarray:
        """Their Benjamini-Hochberg values."""
        order = sort_order(p := self.p)
        return q_values(len(order) * p[order], order, len(p))

    def _stated(self, theorem: Theorem) -> Theorem:
        """With signs, each one-sided p is half of the two-sided one, which skewness would spoil."""
        valid = "p-values that are valid in each tail" if self.signed else "valid p-values"
        theorem = theorem._replace(assumes=f"{theorem.assumes} with {valid}")
        return chosen_by_a_check(theorem, "the studies' correlation")

    def _by_claim(self, p_of: Callable[[FamilyFit, np.ndarray], np.ndarray]) -> np.ndarray:
        p = np.full((len(self.columns), len(self.columns[0])), np.nan)
        for row, values, model in zip(p, self.columns, self.models, strict=True):
            row[~np.isnan(values)] = p_of(model, values[~np.isnan(values)])
        return one_sided(p.T, np.transpose(self.columns)) if self.signed else p.T[None]
