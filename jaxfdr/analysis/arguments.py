"""What the arguments of `fit` say, beside the estimator: the evidence, the null and the prior."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxfdr._options import check_choice
from jaxfdr.analysis import pairs
from jaxfdr.analysis.inputs.covariates import Covariate, as_covariates
from jaxfdr.analysis.inputs.families import Families
from jaxfdr.analysis.inputs.relabellings import relabellings
from jaxfdr.analysis.inputs.statistic import Statistic
from jaxfdr.analysis.inputs.values import aligned, as_known_labels, as_numbers
from jaxfdr.analysis.nulls.counting import NullCounter
from jaxfdr.analysis.nulls.empirical import empirical_null_of
from jaxfdr.analysis.nulls.estimated import EstimatedNull
from jaxfdr.analysis.settings import Settings


@dataclass(frozen=True, eq=False)
class Evidence:
    """The tests. The arrays are flat, and the `statistic` reads them against a fixed null."""

    values: np.ndarray
    statistic: Statistic
    families: Families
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


class Prior(NamedTuple):
    """What a test's chance of being null may depend on, beside its family's pi0."""

    covariates: list[Covariate]
    pooled: Families | None


def as_statistic(statistic: str, null: str | tuple[float, float]) -> Statistic:
    if isinstance(null, str):
        check_choice("null", null, ("theoretical", "empirical"))
        return Statistic(statistic)
    if not (np.shape(null) == (2,) and math.isfinite(null[0]) and 0 < null[1] < math.inf):
        raise ValueError(f"null must be a name, or a mean and a positive SD; got {null!r}")
    reading = Statistic(statistic, float(null[0]), float(null[1]))
    pairs.check_given_null(statistic)
    return reading


def as_evidence(
    values: Any, statistic: Statistic, by: Any, axis: int | None, known: Any
) -> Evidence:
    numbers = statistic.checked(as_numbers(values))
    if numbers.size == 0:
        raise ValueError("there are no usable values: the input is empty")
    families = Families.of(numbers.shape, aligned("by", by, values), axis)
    if known is not None:
        known = as_known_labels(aligned("known", known, values), numbers.shape)
    return Evidence(numbers.reshape(-1), statistic, families, known)


def with_prior(
    evidence: Evidence, values: Any, covariates: Any, pool: bool
) -> tuple[Evidence, Prior]:
    """Pooled families become part of the prior, and their tests count as one family."""
    families = evidence.families
    if not pool:
        given = [] if covariates is None else as_covariates(covariates, values, families.shape)
        return evidence, Prior(given, None)
    if not families.layout:
        raise ValueError("pool needs families: give by (--by), or an array with a row for each")
    return replace(evidence, families=Families.of(families.shape, None, None)), Prior([], families)


def as_null(
    evidence: Evidence, values: Any, null_name: str, permuted: Any, settings: Settings
) -> NullOfFamily | None:
    """None if the null is fixed. The relabellings are counted here, since they come only once."""
    statistic, floor = evidence.statistic, settings.floor
    if permuted is None:
        if null_name != "empirical":
            return None
        return lambda family: empirical_null_of(evidence.of_family(family), statistic, floor)

    pairs.check_permuted(null_name, evidence.lacks_some_of(settings.n_tests))
    counters = [NullCounter(own, statistic, floor) for own in evidence.of_each_family()]
    observed = evidence.values.reshape(evidence.families.shape)
    for row in relabellings(permuted, values, observed, statistic):
        for counter, members in zip(counters, evidence.families.members, strict=True):
            counter.add(row[members])
    return lambda family: counters[family].finish()
