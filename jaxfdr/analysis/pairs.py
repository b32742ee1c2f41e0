"""The pairs of `fit`'s options that cannot both be honoured. All other pairs are."""

from jaxfdr._errors import ConflictError
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.analysis.settings import Method, Settings

_TAKE_LABELS = "msl", "kerfdr", "msl_optax"


def check_null(statistic: str) -> None:
    """For a null other than the theoretical one."""
    if statistic != "z":
        reason = "only signed z-scores can have another null, so set the statistic to z"
        raise ConflictError("null", f"statistic {statistic}", reason)


def check_known(method: Method) -> None:
    if method.name not in _TAKE_LABELS:
        reason = "it cannot use known labels, as msl and kerfdr can"
        raise ConflictError(f"method {method.name}", "known", reason)


def check_permuted(has_other_null: bool, settings: Settings, sizes: list[int]) -> None:
    """`sizes` are the families' numbers of usable values."""
    if has_other_null:
        reason = "the relabellings take the place of a given or empirical null. Leave one out"
        raise ConflictError("permuted", "null", reason)
    if any(0 < n < (settings.n_tests or 0) for n in sizes):
        reason = (
            "the missing large p-values are what shows how this experiment's null lies. "
            "Use the full table"
        )
        raise ConflictError("permuted", "n_tests", reason)


def unused_options(method: Method, by_overrides_axis: bool) -> list[FitWarning]:
    """These pairs only warn, because version 0.1 took them and its programs must keep running."""
    found = []
    smoothing = [
        name
        for name in ("scale", "kernel", "bandwidth")
        if getattr(method, name) != getattr(Method(), name)
    ]
    if method.name == "grenander" and smoothing:
        found.append((", ".join(smoothing), "method grenander", "That method does not smooth."))
    if by_overrides_axis:
        found.append(("axis", "by", "The labels alone set the families, across the whole array."))
    return [
        warning("unused_option", names=names, other=other, reason=reason)
        for names, other, reason in found
    ]
