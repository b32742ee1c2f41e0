"""Finding, by their names, the columns of estimates and of what gives their standard errors."""

import re
from collections.abc import Sequence

from jaxfdr.tables.columns import listing
from jaxfdr.tables.names import bare

_RATIO = r"(or|hr|rr|irr|(odds|hazard|risk|rate)ratios?|expcoef|expb)"
_EFFECT = r"(beta|effect|effectsize|estimate|coef|coeff|coefficients?|slope|params)"
_ERROR = r"(se|(std|standard)(err|error))"
# Best first. B comes last, since limma's is no effect.
ESTIMATES = (
    rf"(avg)?log2?(fc|foldchange)|lfc|{_EFFECT}|(log|ln){_RATIO}",
    _RATIO,
    r"value|b",
)
STANDARD_ERRORS = (
    rf"({_EFFECT}|lfc|log2?fc|(log|ln){_RATIO})?{_ERROR}|{_ERROR}({_EFFECT}|lfc|log2?fc)|bse",
)
STATISTICS = (r"(t|z|torz|tz)(stat|statistic|value|values|score|ratio)?", r"stat|statistic")
DEGREES_OF_FREEDOM = (r"df|dftotal|dendf",)


def find_like(names: list[str], patterns: Sequence[str], flag: str | None = None) -> int | None:
    """The column with the best name. Equally good ones are refused if a `flag` can settle it."""
    for pattern in patterns:
        found = [i for i, name in enumerate(names) if re.fullmatch(pattern, bare(name))]
        if len(found) > 1 and flag:
            tied = listing([names[i] for i in found])
            raise ValueError(f"several columns could be meant: {tied}; pick one with {flag}")
        if found:
            return found[0] if len(found) == 1 else None
    return None


def is_ratio(name: str) -> bool:
    """Such as an odds ratio, whose no effect is 1. PLINK marks a random-effects one with (R)."""
    return bool(re.fullmatch(rf"{_RATIO}r?|fc|foldchange", bare(name)))
