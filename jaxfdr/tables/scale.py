"""Telling whether a column holds p, one of its logarithms, or z."""

import math
from dataclasses import dataclass

import numpy as np

from jaxfdr.tables.names import is_z, logarithm

ENOUGH = 50  # values, to tell from them what a column is not


@dataclass(frozen=True)
class Reading:
    """The column times `factor` is that statistic."""

    statistic: str
    factor: float = 1.0


def has_large_p(logs: np.ndarray) -> bool:
    """Half of the nulls have a log10 p within 0.3 of 0."""
    return len(logs) < ENOUGH or bool(np.mean(np.abs(logs) < 0.3) > 0.02)


def infer_reading(name: str, values: np.ndarray, statistic: str | None = None) -> Reading:
    """The name says whether they are logs; the sign says which way, since names disagree on it.

    A stated `statistic` settles all but the multiplier.
    """
    log, values = logarithm(name), values[~np.isnan(values)]
    if statistic:
        if not (log and "log" in statistic):
            return Reading(statistic)
        # No statistic is called -ln p.
        sign = -1 if statistic == "logp" and log.negated and (values >= 0).all() else 1
        return Reading(statistic, sign / log.times)
    if is_z(name):
        return Reading("z")
    if log is None:
        return Reading("p")
    in_range = bool(((values >= 0) & (values <= 1)).all())
    positive = np.count_nonzero(values > 0) >= np.count_nonzero(values < 0)
    if not log.is_certain:
        # So many values of -log p would not all be under 1.
        many = len(values) >= ENOUGH
        if in_range and not log.alone and (many or not log.beside_p or log.base == "e"):
            return Reading("p")
        if (in_range and (many or not log.alone)) or (positive and not has_large_p(values)):
            raise ValueError(
                f"the name {name!r} suggests logs of p, but its values do not look like them; say "
                "what they are with --statistic, or choose another column with --column"
            )
    if log.base == "e":
        return Reading("logp", (-1 if positive else 1) / log.times)
    if log.base == "2":
        return Reading("neglog10p", (1 if positive else -1) * math.log10(2) / log.times)
    if (log.negated or positive) and (log.base or log.times != 2):  # Fisher's -2 log p is natural
        return Reading("neglog10p", 1 / log.times)
    if log.base or name.strip() == "log(P)":  # the latter is METAL's
        return Reading("log10p", 1 / log.times)
    raise ValueError(
        f"column {name!r} holds logs of p, but its base is unclear; "
        "say which with --statistic log10p, logp (natural) or neglog10p"
    )
