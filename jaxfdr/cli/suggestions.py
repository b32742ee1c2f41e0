"""Columns that are known to make good covariates."""

import re

from jaxfdr.tables.names import bare

# Mean expression or depth, and allele frequency.
_WELL_KNOWN = re.compile(
    r"basemean|aveexpr|(ave)?logcpm|logconc|meanobs|(effect|minor|alt)?allelefreq(uency)?"
    r"|[em]?af|afallele2|(a1|alt)freq|freq1|frq"
)


def well_known_covariate(names: list[str]) -> str | None:
    return next((name for name in names if _WELL_KNOWN.fullmatch(bare(name))), None)
