"""The pairs of `fit`'s options that cannot both be honoured. All other pairs are."""

import functools
from collections.abc import Iterator

from jaxfdr._errors import ConflictError
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.analysis.settings import Method, Settings

_SMOOTHING = "scale", "kernel", "bandwidth", "monotone"


def check_given_null(statistic: str) -> None:
    """For a null that is given as a mean and an SD."""
    if statistic != "z":
        reason = "only signed z-scores can be given a mean and an SD, so set the statistic to z"
        raise ConflictError("null", f"statistic {statistic}", reason)


def check_permuted(null: str, is_filtered: bool) -> None:
    if null != "theoretical":
        reason = "the relabellings take the place of a given or empirical null. Leave one out"
        raise ConflictError("permuted", "null", reason)
    if is_filtered:
        reason = (
            "the missing large p-values are what shows how this experiment's null lies. "
            "Use the full table"
        )
        raise ConflictError("permuted", "n_tests", reason)


def conflicts(
    method: Method, null: str, is_filtered: bool, has_by_and_axis: bool
) -> Iterator[FitWarning]:
    """These pairs only warn, because version 0.1 took them and its programs must keep running."""
    conflict = functools.partial(warning, "conflicting_options")
    smoothing = [name for name in _SMOOTHING if getattr(method, name) != getattr(Method(), name)]
    if method.name == "grenander" and smoothing:
        reason = "That method does not smooth, and its lfdr always rises with p."
        yield conflict(first=" and ".join(smoothing), second="method grenander", reason=reason)
    if has_by_and_axis:
        reason = "The labels alone set the families, across the whole array."
        yield conflict(first="axis", second="by", reason=reason)
    if null == "empirical" and is_filtered:
        reason = (
            "The missing tests are the centre from which the null is read, so it comes out too "
            "wide, and too little is found. Use the full table."
        )
        yield conflict(first="null empirical", second="n_tests (--n-tests)", reason=reason)


def check_pool(settings: Settings, **others: object) -> None:
    """`others` are options that cannot go with it, if they are given."""
    reasons = {
        "covariates": "a test's prior comes from its family or from its covariates, not from both",
        "permuted": "pooling estimates the correlation within families itself",
        "known": "a label says that a family was looked at, which pooling would take for evidence",
        "n_tests": "the tests that were filtered out show how correlated the families are",
        "pi0": "pooling estimates a pi0 for each family",
    }
    given = others | {
        "n_tests": settings.n_tests,
        "pi0": None if settings.pi0 == "adaptive" else settings.pi0,
    }
    for name, reason in reasons.items():
        if given[name] is not None:
            raise ConflictError("pool", name, reason)
    for name in "name", *_SMOOTHING:
        if getattr(settings.method, name) != getattr(Method(), name):
            option = "method" if name == "name" else name
            raise ConflictError("pool", option, "pooling has an estimator of its own")
