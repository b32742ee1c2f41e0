"""What the report of `fit_effects` says."""

import math
from functools import partial

import numpy as np

from jaxfdr.host.fit_warnings import FitWarning
from jaxfdr.models.effects.plot import draw_family
from jaxfdr.models.effects.scores import EffectScores
from jaxfdr.reporting.panels import PlotRow
from jaxfdr.reporting.report import Report, family_table
from jaxfdr.reporting.text import tests_and_version

_FAMILIES_DRAWN = 4
_COLUMNS = {
    "typical se": ("se", ".3g"),
    "df": ("df", ".3g"),
    "up": ("up", ","),
    "down": ("down", ","),
}


def effects_report(
    scores: EffectScores, warnings: list[FitWarning], fsr: float, proved: bool = False
) -> Report:
    report = Report(scores.listing(fsr, proved)._replace(is_of_signs=True), warnings)
    own, fits, grouping = scores.usable_families, scores.shrinkage, scores.families
    found = {i: grouping.part(report.found, i)[x.usable] for i, x in own.items()}
    counts = {
        i: {"label": grouping.labels[i], "n": len(x.values), "discoveries": int(found[i].sum())}
        | {"up": int(np.sum(x.values[found[i]] > 0)), "down": int(np.sum(x.values[found[i]] < 0))}
        for i, x in own.items()
    }
    order = sorted(own, key=lambda i: -counts[i]["discoveries"])
    dfs = sorted(x.typical_df for x in own.values())
    df = dfs[(len(dfs) - 1) // 2]
    report.keys |= {
        "expected_wrong": report.expected_false,
        "families": list(counts.values()) if grouping.layout else None,
        "df": None if math.isinf(df) else df,
    }

    kept = np.concatenate([fits[i].mean[found[i]] / x.values[found[i]] for i, x in own.items()])
    if len(kept):
        typical = f"A typical estimate shrinks to {np.median(kept):.0%} of its size."
        report.counts.append(typical)
    report.count_directions(scores.given.per_test(lambda i: own[i].values), "")
    needs_df = math.isinf(df) and not scores.given.is_df_known
    report.to_check = "that the samples are large" if needs_df else "the plot's prior"
    if len(own) > 1:
        rows = [counts[i] | {"se": fits[i].grid.unit, "df": own[i].typical_df} for i in order]
        report.table = family_table(rows, _COLUMNS)
    else:
        errors = "are taken as exact" if math.isinf(df) else f"have {df:.3g} degrees of freedom"
        report.about = [
            f"The standard errors {errors}. A typical one is {fits[order[0]].grid.unit:.3g}."
            + " If the samples are small, give df (--df)." * needs_df
        ]
    report.assumptions = list(dict.fromkeys(text for x in own.values() for text in x.assumptions))
    report.explanations += [
        "mean: the estimate, shrunk by what all the tests show. It is not inflated by selection.",
        "lfsr: the chance that one effect is 0, or has the other sign, going by its own p-value.",
        "s-value: the share of wrong signs in a list, which is the mean lfsr of its tests.",
    ]

    noise = "normal" if math.isinf(df) else f"t, with {df:.3g} degrees of freedom"
    noise = noise if dfs[0] == dfs[-1] else "t, with each group's own degrees of freedom"
    report.model = [
        "Effects were shrunk by empirical Bayes (after Stephens, 2017) for "
        f"{tests_and_version(report.n)}.",
        "Their prior was a point at 0 plus a mixture of normals, averaged over several shapes by "
        f"penalised likelihood. The estimates' errors were taken as {noise}.",
        "The prior did not choose the discoveries. Each test's local false sign rate was bounded "
        "by the local false discovery rate of its own two-sided p-value (Nguyen and Matias, 2014).",
        "That rule, and the averaging of priors, are jaxfdr's own steps.",
    ]

    report.panels, *others = (
        partial(draw_family, fits[i], found[i], f": {grouping.labels[i]}" * bool(grouping.layout))
        for i in order[:_FAMILIES_DRAWN]
    )
    report.rows = [PlotRow(draw) for draw in others]
    return report
