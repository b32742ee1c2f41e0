"""What the summary of `fit_effects` says, in words, as JSON, and as a methods paragraph."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxfdr.host.envelope import ListBound
from jaxfdr.host.fit_warnings import FitWarning, stopping
from jaxfdr.host.theorems import ProvedList
from jaxfdr.reporting.layout import (
    Sections,
    SummaryTable,
    bound_keys,
    proof_keys,
    warning_keys,
    without_a_list,
)
from jaxfdr.reporting.page import (
    Methods,
    paragraph,
    tests_and_version,
    the_bound,
    the_list,
    the_proved_list,
)
from jaxfdr.reporting.text import (
    as_proved,
    by_benjamini_hochberg,
    check_first,
    discoveries,
    how_sure,
    missing,
    plural,
    printable,
    roughly,
    short,
)


@dataclass(frozen=True, eq=False)
class FamilyRecord:
    label: Any
    n: int
    df: float
    up: int
    down: int
    kept: np.ndarray  # each discovery's shrunken effect over its estimate
    points: tuple[np.ndarray, ...]  # some estimates, their shrunken effects, and which are found
    typical_se: float
    prior: tuple[np.ndarray, ...]  # there: the weights, means and SDs of the null and the normals

    @property
    def discoveries(self) -> int:
        return self.up + self.down


@dataclass(frozen=True, eq=False)
class EffectsRecord:
    """The discoveries are counted at the false sign rate `fsr`."""

    fsr: float
    rows: int
    families: list[FamilyRecord]  # that have a usable test
    is_by_family: bool
    expected_wrong: float
    bound: ListBound  # unless the list is proved
    proved: ProvedList | None
    estimated: int  # the length of that list
    by_step_up: int
    weakest_lfsr: float  # among the discoveries
    strongest_svalue: float
    at_levels: np.ndarray  # the discoveries at each of FDR_LEVELS
    assumptions: list[str]
    warnings: list[FitWarning]
    is_df_known: bool  # from the user, or from the table's own p-values

    def total(self, count: str) -> int:
        return sum(getattr(family, count) for family in self.families)

    @property
    def discoveries(self) -> int:
        return self.total("discoveries")

    @property
    def df(self) -> float:
        """The middle family's."""
        return sorted(family.df for family in self.families)[(len(self.families) - 1) // 2]

    @property
    def strongest_first(self) -> list[FamilyRecord]:
        return sorted(self.families, key=lambda family: -family.discoveries)


def sections(record: EffectsRecord) -> Sections:
    n, several = record.total("n"), len(record.families) > 1
    if stopping(record.warnings) and not several:
        return without_a_list(n, "test", record.warnings)
    within = f" within each of {len(record.families):,} families" if several else ""
    findings = [
        f"{discoveries(record.discoveries)} at a false sign rate of {record.fsr:g}{within}, among "
        f"{plural(n, 'test')}{missing(record.rows - n)}"
    ]
    if record.proved:
        findings += as_proved(record.proved.theorem, record.estimated)
    elif record.discoveries:
        expected = (
            "Over all families together, the share of wrong signs can be far higher."
            if several
            else f"Expect about {roughly(record.expected_wrong)} to have the wrong sign, or no "
            "effect."
        )
        findings += [
            f"  {expected} The weakest has lfsr {record.weakest_lfsr:.2g}.",
            *how_sure(record.bound),
        ]
    else:
        findings.append(f"  The surest test has s-value {record.strongest_svalue:.2g}.")
    if record.discoveries:
        kept = np.median(np.concatenate([family.kept for family in record.families]))
        findings.append(
            f"  {record.total('up'):,} are up and {record.total('down'):,} down. A typical one's "
            f"effect is {kept:.0%} of its estimate."
        )
    is_exact = math.isinf(record.df)
    needs_df = is_exact and not record.is_df_known
    check = "that the samples are large; if not, give df" if needs_df else "the plot's prior"
    findings.append(
        check_first(record.warnings) if record.warnings else f"  No warnings. Check {check}."
    )
    findings.append(by_benjamini_hochberg(record.by_step_up))
    errors = "are taken as exact" if is_exact else f"have {record.df:.3g} degrees of freedom"
    typical = f"The standard errors {errors}. A typical one is {record.families[0].typical_se:.3g}."
    about = [] if several else [typical]
    table = SummaryTable(len(record.families), partial(_family_rows, record)) if several else None
    explanations = [
        "mean: the estimate, shrunk by what all the tests show. It is not inflated by selection.",
        "lfsr: the chance that one effect is 0, or has the other sign, going by its own p-value.",
        "s-value: the share of wrong signs in a list, which is the mean lfsr of its tests.",
    ]
    return Sections(findings, about + record.assumptions, explanations, record.warnings, table)


def _family_rows(record: EffectsRecord, most: int) -> tuple[list[tuple[str, ...]], str | None]:
    rows: list[tuple[str, ...]] = [("family", "tests", "typical se", "df", "up", "down")]
    for x in record.strongest_first[:most]:
        figures = f"{x.n:,}", f"{x.typical_se:.3g}", f"{x.df:.3g}", f"{x.up:,}", f"{x.down:,}"
        rows.append((short(printable(str(x.label))), *figures))
    if not (others := record.strongest_first[most:]):
        return rows, None
    found = discoveries(sum(family.discoveries for family in others))
    return rows, f"... and {len(others):,} more, with {found} between them"


def as_keys(record: EffectsRecord) -> dict[str, Any]:
    counts = "n", "discoveries", "up", "down"
    families = [{x: getattr(family, x) for x in ("label", *counts)} for family in record.families]
    return {
        "rows": record.rows,
        "fsr": record.fsr,
        **{name: record.total(name) for name in counts},
        "expected_wrong": record.expected_wrong,
        "families": families if record.is_by_family else None,
        **bound_keys(None if record.proved else record.bound),
        "confidence": record.bound.confidence,
        **proof_keys(record.proved.theorem if record.proved else None, record.by_step_up),
        "df": None if math.isinf(record.df) else record.df,
        "warnings": warning_keys(record.warnings),
    }


def methods(record: EffectsRecord, by: list[str]) -> Methods:
    noise = "normal" if math.isinf(record.df) else f"t, with {record.df:.3g} degrees of freedom"
    if len({family.df for family in record.families}) > 1:
        noise = "t, with each group's own degrees of freedom"
    said = [
        "Effects were shrunk by empirical Bayes (after Stephens, 2017) for "
        f"{tests_and_version(record.total('n'))}.",
        "Their prior was a point at 0 plus a mixture of normals, averaged over several shapes by "
        f"penalised likelihood. The estimates' errors were taken as {noise}.",
        "The prior did not choose the discoveries. Each test's local false sign rate was bounded "
        "by the local false discovery rate of its own two-sided p-value (Nguyen and Matias, 2014).",
        "That rule, and the averaging of priors, are jaxfdr's own steps.",
    ]
    if by:
        said.append(f"Each group by {' and '.join(by)} was fitted separately.")
    within = " within each group" if len(record.families) > 1 else ""
    outcome = "a false sign rate", record.fsr, record.discoveries, within
    if record.proved:
        said.append(the_proved_list(record.proved.theorem, *outcome))
    else:
        said.append(the_list("local false sign rate", *outcome))
        said += the_bound(record.discoveries, record.bound)
    return paragraph(said + record.assumptions, record.warnings)
