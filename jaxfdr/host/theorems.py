"""A proved list, and the theorem behind it."""

from typing import NamedTuple

import numpy as np

from jaxfdr.host.fit_warnings import FitWarning, emit, other_theorem


class Theorem(NamedTuple):
    rule: str  # as it stands after "by"
    source: str  # as the report cites it
    assumes: str = "independent tests with valid p-values"
    proviso: str = ""  # a sentence on what the proof leaves out

    def __str__(self) -> str:
        return f"{self.rule} ({self.source})"


class ProvedList(NamedTuple):
    found: np.ndarray
    theorem: Theorem
    warnings: tuple[FitWarning, ...] = ()


def instead(found: np.ndarray, theorem: Theorem, reason: str) -> ProvedList:
    """Where the usual theorem does not reach."""
    return ProvedList(found, theorem, (other_theorem(reason, theorem),))


def announced(proved: ProvedList) -> np.ndarray:
    emit(proved.warnings)
    return proved.found


def chosen_by_a_check(theorem: Theorem, of: str) -> Theorem:
    """A theorem is about a rule that was fixed before the data were seen."""
    proviso = f"A check of {of} chose the rule, and a false alarm adds at most its own chance."
    return theorem._replace(proviso=proviso)


STOREY = Theorem("Storey's rule", "Storey et al., 2004")
BENJAMINI_HOCHBERG = Theorem("the step-up rule", "Benjamini and Hochberg, 1995")
CROSS_WEIGHTING = Theorem(
    "cross-weighting",
    "Ignatiadis and Huber, 2021",
    "independent tests whose p-values are valid given the covariates",
)
