"""What the summary of `fit_studies` says, in words, as JSON, and as a methods paragraph."""

import functools
from dataclasses import dataclass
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
    COUNTED,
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
class StudiesRecord:
    """The discoveries are counted at the level `fdr`."""

    fdr: float
    rows: int
    n: int
    in_too_few: int  # tests that fewer than `at_least` studies have
    names: list[str]
    sizes: list[int]
    at_least: int
    signed: bool
    discoveries: int
    expected_false: float
    bound: ListBound  # unless the list is proved
    proved: ProvedList | None
    estimated: int  # the length of that list
    by_step_up: int
    weakest_lfdr: float  # among the discoveries
    strongest_lfdr: float
    shares: np.ndarray  # of the tests that are real in just these studies: an axis of two for each
    correlation: np.ndarray
    at_levels: np.ndarray  # the discoveries at each of FDR_LEVELS
    points: tuple[np.ndarray, ...]  # rows of z by study, the tests at each, and which are found
    assumptions: list[str]
    warnings: list[FitWarning]

    @property
    def patterns(self) -> list[tuple[list[int], float]]:
        """Each set of studies, and the share of tests that are real in just those; most first."""
        found = [(np.flatnonzero(x).tolist(), float(y)) for x, y in np.ndenumerate(self.shares)]
        return sorted(found[1:], key=lambda pattern: -pattern[1])

    def label(self, studies: list[int]) -> str:
        if len(studies) == len(self.names):
            return "both" if len(studies) == 2 else "all"
        return short(printable("only " + ", ".join(self.names[study] for study in studies)))


def sections(record: StudiesRecord) -> Sections:
    if stopping(record.warnings):
        return without_a_list(record.n, "test", record.warnings)
    studies = len(record.names)
    enough = f"at least {record.at_least} of the {studies}"
    if record.at_least == studies:
        enough = "both" if studies == 2 else f"all {studies}"
    findings = [
        f"{discoveries(record.discoveries)} at FDR {record.fdr:g}, among "
        f"{plural(record.n, 'test')}{missing(record.rows - record.n)}",
        f"  A discovery is real in {enough} studies, "
        f"{'with one sign' if record.signed else 'whatever its signs'}.",
    ]
    if record.proved:
        findings += as_proved(record.proved.theorem, record.estimated)
    elif record.discoveries:
        findings += [
            f"  Expect about {roughly(record.expected_false)} to be false. The weakest has lfdr "
            f"{record.weakest_lfdr:.2g}.",
            *how_sure(record.bound),
        ]
    else:
        findings.append(f"  The strongest test has lfdr {record.strongest_lfdr:.2g}.")
    check = "  No warnings. Check that no bias is common to the studies: it would replicate too."
    findings.append(check_first(record.warnings) if record.warnings else check)
    of = "largest p" if record.at_least == studies else "partial-conjunction p"
    findings.append(by_benjamini_hochberg(record.by_step_up, f" on each test's {of}"))
    about = [_correlation(record), *record.assumptions]
    if record.in_too_few:
        about.append(f"In too few studies to count, and so with lfdr 1: {record.in_too_few:,}.")
    explanations = ["lfdr: the chance that one test does not replicate. FDR: its mean over a list."]
    table = SummaryTable(record.shares.size - 1, functools.partial(_pattern_rows, record))
    return Sections(findings, about, explanations, record.warnings, table)


def as_keys(record: StudiesRecord) -> dict[str, Any]:
    names = "rows", "n", "at_least", "fdr", "discoveries", "expected_false"
    return {name: getattr(record, name) for name in names} | {
        **bound_keys(None if record.proved else record.bound),
        "confidence": record.bound.confidence,
        **proof_keys(record.proved.theorem if record.proved else None, record.by_step_up),
        "correlation": record.correlation.tolist(),
        "patterns": [
            {"real_in": [record.names[study] for study in studies], "share": share}
            for studies, share in record.patterns
        ],
        "warnings": warning_keys(record.warnings),
    }


def _correlation(record: StudiesRecord) -> str:
    between = record.correlation[np.triu_indices(len(record.names), 1)].round(2) + 0.0
    size = f"{between.min():.2f}" + f" to {between.max():.2f}" * bool(np.ptp(between))
    caveat = "" if record.signed else " Without signs, that is a cautious guess."
    return f"The weak tests correlate by {size}, which is taken for noise.{caveat}"


def _pattern_rows(record: StudiesRecord, most: int) -> tuple[list[tuple[str, ...]], str | None]:
    shown, others = record.patterns[:most], [share for _, share in record.patterns[most:]]
    rows = [(record.label(x), f"{share:.1%}", f"{share * record.n:,.0f}") for x, share in shown]
    rest = f"... and {len(others):,} more, with {sum(others):.1%} between them" if others else None
    return [("estimated to be real in", "share", "tests"), *rows], rest


def methods(record: StudiesRecord, has_meta_analysis: bool) -> Methods:
    sign = ", with the same sign" * record.signed
    said = [
        f"Replication across {len(record.names)} studies was assessed for "
        f"{tests_and_version(record.n)}.",
        "A mixture over the patterns of effects was fitted by maximum smoothed likelihood (Levine "
        "et al., 2011; Nguyen and Matias, 2014). Correlation between the studies was allowed for "
        "as far as their weakest tests showed it, which is jaxfdr's own step.",
        "A test's local false discovery rate (lfdr) is its probability of not being real in at "
        f"least {record.at_least} of the studies{sign}.",
    ]
    outcome = "a false discovery rate", record.fdr, record.discoveries
    if record.proved:
        said.append(the_proved_list(record.proved.theorem, *outcome))
    else:
        said += [the_list("lfdr", *outcome), COUNTED]
        said += the_bound(record.discoveries, record.bound)
    if has_meta_analysis:
        said.append(
            "The estimates were combined by a fixed-effect meta-analysis that allows for shared "
            "samples (Lin and Sullivan, 2009)."
        )
    return paragraph(said + record.assumptions, record.warnings)
