"""What the arguments of `fit` say, and the pairs of them that cannot both be honoured."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxfdr._options import ConflictError, as_flag, check_choice
from jaxfdr.host.families import Grouping
from jaxfdr.host.statistic import Statistic
from jaxfdr.host.values import aligned, as_known_labels, as_numbers
from jaxfdr.models.covariates.inputs import Covariate, as_covariates
from jaxfdr.models.fit.relabellings import relabellings
from jaxfdr.models.plain.evidence import Evidence, NullOfFamily
from jaxfdr.models.plain.nulls import empirical_null_of
from jaxfdr.models.plain.permutation import NullCounter
from jaxfdr.models.plain.settings import Method, Settings

_SMOOTHING = "scale", "kernel", "bandwidth", "monotone"
_REFUSED = {
    ("pool", "permuted"): "pooling estimates the correlation within families itself",
    ("pool", "known"): (
        "a label says that a family was looked at, which pooling would take for evidence"
    ),
    ("pool", "n_tests"): "the tests that were filtered out show how correlated the families are",
    ("pool", "pi0"): "pooling estimates a pi0 for each family",
    **{("pool", name): "pooling has an estimator of its own" for name in ("method", *_SMOOTHING)},
    ("by", "axis"): "the labels alone set the families, across the whole array",
    ("permuted", "null"): (
        "the relabellings take the place of a given or empirical null. Leave one out"
    ),
}


class PriorEvidence(NamedTuple):
    """What a test's chance of being null may depend on, beside its family's pi0."""

    covariates: list[Covariate]
    pooled: Grouping | None


def as_statistic(statistic: str, null: str | tuple[float, float]) -> Statistic:
    if isinstance(null, str):
        check_choice("null", null, ("theoretical", "empirical"))
        return Statistic(statistic)
    if not (np.shape(null) == (2,) and math.isfinite(null[0]) and 0 < null[1] < math.inf):
        raise ValueError(f"null must be a name, or a mean and a positive SD; got {null!r}")
    reading = Statistic(statistic, float(null[0]), float(null[1]))
    check_given_null(statistic)
    return reading


def as_evidence(
    values: Any, statistic: Statistic, by: Any, axis: int | None, known: Any
) -> Evidence:
    numbers = statistic.checked(as_numbers(values))
    if numbers.size == 0:
        raise ValueError("there are no usable values: the input is empty")
    families = Grouping.of(numbers.shape, aligned("by", by, values), axis)
    if known is not None:
        known = as_known_labels(aligned("known", known, values), numbers.shape)
    return Evidence(numbers.reshape(-1), statistic, families, known)


def with_prior(
    evidence: Evidence, values: Any, covariates: Any, pool: bool
) -> tuple[Evidence, PriorEvidence]:
    """Pooled families become part of the prior, and their tests count as one family."""
    families = evidence.families
    given = [] if covariates is None else as_covariates(covariates, values, families.shape)
    if not pool:
        return evidence, PriorEvidence(given, None)
    if not families.layout:
        raise ValueError("pool needs families: give by (--by), or an array with a row for each")
    as_one = replace(evidence, families=Grouping.of(families.shape, None, None))
    return as_one, PriorEvidence(given, families)


def as_null(
    evidence: Evidence, values: Any, null_name: str, permuted: Any, settings: Settings
) -> NullOfFamily | None:
    """None if the null is fixed. The relabellings are counted here, since they come only once."""
    statistic, floor = evidence.statistic, settings.floor
    if permuted is None and null_name != "empirical":
        return None
    if evidence.lacks_some_of(settings.n_tests):
        reason = (
            "the missing large p-values are what shows how this experiment's null lies. "
            "Use the full table"
        )
        raise ConflictError("null empirical" if permuted is None else "permuted", "n_tests", reason)
    if permuted is None:
        return lambda family: empirical_null_of(evidence.of_family(family), statistic, floor)
    counters = [NullCounter(own, statistic, floor) for own in evidence.of_each_family()]
    observed = evidence.values.reshape(evidence.families.shape)
    for row in relabellings(permuted, values, observed, statistic):
        for counter, members in zip(counters, evidence.families.members, strict=True):
            counter.add(row[members])
    return lambda family: counters[family].finish()


def check_given_null(statistic: str) -> None:
    """For a null that is given as a mean and an SD."""
    if statistic != "z":
        reason = "only signed z-scores can be given a mean and an SD, so set the statistic to z"
        raise ConflictError("null", f"statistic {statistic}", reason)


def given_options(settings: Settings, **others: object) -> list[str]:
    """Those that are not at their default. Of the `others`, that is None."""
    method, usual = settings.method, Method()
    given = others | {
        "n_tests": settings.n_tests,
        "floor": settings.floor,
        "pi0": None if settings.pi0 == "adaptive" else settings.pi0,
        "method": None if method.name == usual.name else method.name,
    }
    smoothing = [name for name in _SMOOTHING if getattr(method, name) != getattr(usual, name)]
    if smoothing and method.name == "grenander":
        reason = "that method does not smooth, and its lfdr always rises with p"
        raise ConflictError(smoothing[0], "method grenander", reason)
    return [name for name, value in given.items() if value is not None] + smoothing


def check_pairs(given: Collection[str]) -> None:
    for pair, reason in _REFUSED.items():
        if all(option in given for option in pair):
            raise ConflictError(*pair, reason)


def closed_flags(given: Collection[str]) -> frozenset[str]:
    """No advice may name them, since they were given or would be refused."""
    pairs = [*_REFUSED, ("permuted", "n_tests"), ("null", "n_tests")]
    return frozenset(map(as_flag, {*given, *(x for p in pairs if {*p} & {*given} for x in p)}))
