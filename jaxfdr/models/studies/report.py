"""What the report of `fit_studies` says."""

import numpy as np

from jaxfdr.models.studies.joint import StudiesFit
from jaxfdr.models.studies.own_tests import StudyTests
from jaxfdr.models.studies.plot import draw_pairs, draw_patterns
from jaxfdr.models.studies.pure.mixture import pattern_shares
from jaxfdr.reporting.panels import Axes, PlotRow
from jaxfdr.reporting.report import COUNTED, Report, SummaryTable
from jaxfdr.reporting.text import printable, short, tests_and_version


def describe_studies(
    report: Report, tests: StudyTests, joint: StudiesFit, correlation: np.ndarray
) -> None:
    names, at_least, studies = tests.names, tests.at_least, len(tests.names)
    shares = list(np.ndenumerate(pattern_shares(joint.fit.mixture)))[1:]
    patterns = [([names[i] for i in np.flatnonzero(x)], float(y)) for x, y in shares]
    patterns.sort(key=lambda pattern: -pattern[1])
    report.keys |= {
        "at_least": at_least,
        "expected_false": report.expected_false,
        "correlation": correlation.tolist(),
        "patterns": [{"real_in": x, "share": share} for x, share in patterns],
    }

    every = "both" if studies == 2 else "all"
    enough = (
        f"at least {at_least} of the {studies}"
        if at_least < studies
        else f"{every}{f' {studies}' * (studies > 2)}"
    )
    signs = "with one sign" if tests.signed else "whatever its signs"
    report.findings[0] = f"A discovery is real in {enough} studies, {signs}. {report.findings[0]}"
    report.to_check = "that no bias is common to the studies: it would replicate too"
    of = "largest p" if at_least == studies else "partial-conjunction p"
    report.counts = [
        f"Plain Benjamini-Hochberg on each test's {of} gives {report.listing.by_step_up:,}."
    ]
    labelled = [
        (every if len(x) == studies else short(printable(f"only {', '.join(x)}")), share)
        for x, share in patterns
    ]
    report.breakdown = SummaryTable(
        ("estimated to be real in", "share", "tests"),
        len(labelled),
        lambda most: [(x, f"{y:.1%}", f"{y * report.n:,.0f}") for x, y in labelled[:most]],
        lambda most: f"{sum(share for _, share in labelled[most:]):.1%}",
    )
    between = correlation[np.triu_indices(studies, 1)].round(2) + 0.0
    size = f"{between.min():.2f}" + f" to {between.max():.2f}" * bool(np.ptp(between))
    caveat = "" if tests.signed else " Without signs, that is a cautious guess."
    report.about = [f"The studies' noise has an estimated correlation of {size}.{caveat}"]
    if too_few := report.n - int(joint.rows.counts[joint.rows.studies >= at_least].sum()):
        report.about.append(f"In too few studies to count, and so with lfdr 1: {too_few:,}.")
    read = zip(names, (model.resolution.describe() for model in tests.models), strict=True)
    said = [f"Study {name!r}: {text}" for name, text in read if text]
    if tests.models[0].statistic.signed and not tests.signed:
        said.insert(0, "A study's z-scores seem to have lost their signs, so no signs are used.")
    if tests.ends_abruptly:
        said.insert(0, "A study's p-values end abruptly, so the list is cautious.")
    report.assumptions = said[:2]
    report.explanations += [
        "lfdr: the chance that one test does not replicate. FDR: its mean over a list."
    ]

    report.model = [
        f"Replication across {studies} studies was assessed for {tests_and_version(report.n)}.",
        "A mixture over the patterns of effects was fitted by maximum smoothed likelihood (Levine "
        "et al., 2011; Nguyen and Matias, 2014). Correlation between the studies was allowed for "
        "as far as their weakest tests showed it, which is jaxfdr's own step.",
        "A test's local false discovery rate (lfdr) is its probability of not being real in at "
        f"least {at_least} of the studies{', with the same sign' * tests.signed}.",
    ]
    report.cut.append(COUNTED)

    def draw(panels: list[Axes]) -> None:
        draw_pairs([panels[0], *panels[3:]], joint, names, report.found)
        draw_patterns(panels[1], labelled)

    report.panels, report.rows = draw, [PlotRow(lambda _: None)] * ((studies - 1) // 2)
