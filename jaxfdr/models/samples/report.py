"""What the result of `fit_samples` says, beyond what any fit does."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jaxfdr.models.samples.matching import listed
from jaxfdr.models.samples.plot import draw_samples
from jaxfdr.models.samples.pure.counts import FEWEST_READS
from jaxfdr.models.samples.pure.relabelled_tests import RELABELLINGS
from jaxfdr.models.samples.scores import SampleScores
from jaxfdr.reporting.panels import PlotRow
from jaxfdr.reporting.report import Report
from jaxfdr.reporting.summary import wrapped
from jaxfdr.reporting.text import discoveries, plural, tests_and_version
from jaxfdr.reporting.volcano import Directions

_TAKEN_FOR = {
    "counts": "read counts",
    "logs": "logs",
    "intensities": "intensities, and took their log2",
}
_MEDIAN_RATIOS = "Depths came from median ratios (Anders and Huber, 2010), or totals if sparse."
_OF_COUNTS = (
    "Counts were weighted by their precision (after Law et al., 2014). Each was replaced by its "
    "expected log2 at the depth of the shallowest sample, which is jaxfdr's own step. Features "
    f"with under {FEWEST_READS} reads in all were not tested."
)


def describe_samples(
    names_of: Callable[[np.ndarray], list[str]], report: Report, scores: SampleScores, _: object
) -> None:
    design, fit, scale, level = scores.design, scores.fit, scores.scale, report.level
    terms, unweighted = design.tested_terms, int(np.sum(fit.unweighted_fdr <= level))
    absent = names_of(rows) if len(rows := np.flatnonzero(scores.only_in)) else []
    reference, compare = ([x.levels and x.levels[i] for x in terms] for i in (0, 1))
    mattered, idle = (["mean_level"], []) if scores.is_weighted else ([], ["mean_level"])
    report.keys |= {
        "kind": scale.kind,
        "samples": len(scores.names),
        "test": ":".join(x.variable.name for x in terms),
        "compare": compare if terms[1:] else compare[0],
        "reference": reference if terms[1:] else reference[0],
        "adjust": [x.variable.name for x in design.adjusted],
        "shift": fit.typical_change,
        "absent": absent,
        "covariates": {"mattered": mattered, "no_effect": idle, "discoveries_without": unweighted},
    }

    report.headline = (
        f"{discoveries(report.size)} at FDR {level:g}, among {plural(report.n, 'feature')}"
    )
    if report.left_out:
        report.left_out = f", leaving out {report.found.size - report.n:,} that cannot be tested"
    report.to_check = "the plot of the samples for a batch or a swapped label"
    report.counts[0] = (
        f"Benjamini-Hochberg on the same t-tests gives {report.listing.by_step_up:,}."
    )
    if scores.is_weighted and not report.proved:
        report.explanations.append(f"Without weights from the mean level: {unweighted:,}.")
    took = (
        f"the data for {_TAKEN_FOR[scale.kind]}{', with 0 as missing' * scale.zero_is_missing}. "
        + (
            f"The typical feature's change of {fit.typical_change:+.2f} was removed."
            if fit.is_centred
            else "Effects are not relative to the typical feature."
        )
    )
    report.about[:0] = [f"Tested {design.description}.", f"Took {took}"]
    if absent:
        report.about[:0] = [
            f"Absent from one whole group, and so not tested: {len(absent):,}. They may be strong "
            f"results: {listed(absent)}."
        ]
    report.about = [line for text in report.about for line in wrapped(text)]

    report.model = [
        f"Local false discovery rates (lfdr) were estimated for {tests_and_version(report.n)}.",
        f"The analysis took {took}",
        _MEDIAN_RATIOS * (scale.kind == "counts" and fit.is_centred),
        _OF_COUNTS * (scale.kind == "counts"),
        f"A linear model for each feature tested {design.description}.",
        "The variances were moderated toward a trend in the mean (Smyth, 2004; Law et al., 2014).",
    ]
    report.cut = [
        f"The null distribution came from {RELABELLINGS} random rotations of the residuals "
        "(after Langsrud, 2005).",
        f"At a false discovery rate of {level:g} (Benjamini and Hochberg, 1995)"
        f"{', with weights from the mean level' * scores.is_weighted}, and a share of nulls of "
        f"{scores.models[0].pi0:.3f} (after Storey, 2002), that gave {discoveries(report.size)}.",
    ]
    label = "log2 fold change" + " per unit" * any(term.levels is None for term in terms)
    Directions(fit.tests.estimate, label, names_of).add_to(report, fit.tests.pvalue)
    samples = partial(draw_samples, fit.most_variable, design, scores.names)
    report.rows.insert(0, PlotRow(samples, panels=1, height=4.2))
