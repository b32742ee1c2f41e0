"""What the report says of covariates."""

from collections.abc import Collection
from functools import partial

import numpy as np

from jaxfdr.models.covariates.family import FamilyCovariates
from jaxfdr.models.covariates.inputs import BinnedCovariate
from jaxfdr.models.covariates.plot import draw_covariate
from jaxfdr.models.covariates.scores import CovariateScores
from jaxfdr.models.plain.plot import draw_without
from jaxfdr.models.plain.report import or_permute
from jaxfdr.models.plain.scores import Scores
from jaxfdr.reporting.panels import Axes, PlotRow
from jaxfdr.reporting.report import Report
from jaxfdr.reporting.text import short


def describe_covariates(report: Report, scores: CovariateScores, closed: Collection[str]) -> None:
    without = int(scores.of_values_alone.called(report.level).sum())
    if not report.proved:
        report.counts.append(f"Without covariates: {without:,}.")
    report.panels = partial(draw_without, scores, "covariates", report.level)
    if describe_each_covariate(report, scores, scores.fits, without):
        report.to_check = f"that no covariate comes from the test{or_permute(report, closed)}"


def describe_each_covariate(
    report: Report, scores: Scores, fits: list[FamilyCovariates], without: int
) -> list[str]:
    """Return those that mattered, the strongest first."""
    mattered = list(dict.fromkeys(name for fit in fits for name in fit.mattered))
    used = dict.fromkeys(x.covariate.name for fit in fits for x in fit.used)
    idle = [name for name in used if name not in mattered]
    report.keys["covariates"] = {
        "mattered": mattered,
        "no_effect": idle,
        "discoveries_without": without,
    }
    for verdict, names in ("Useful covariates", mattered), ("Of no clear use", idle):
        if names:
            report.counts.append(f"{verdict}: {', '.join(repr(short(name)) for name in names)}.")
    if used:
        report.model.append(
            f"The lfdr was allowed to depend on {' and '.join(mattered + idle)}, by a "
            "regression of the odds of an effect (after Scott et al., 2015). Letting the effects' "
            "strength vary too, and scoring each test without itself, are jaxfdr's own steps."
        )

    # Each family has cells of its own, so the largest stands for all.
    family, alone = int(np.argmax([model.n for model in scores.models])), scores.of_values_alone

    def draw(column: BinnedCovariate, panels: list[Axes]) -> None:
        p = np.where(scores.families.part(report.found, family), scores.raw_p(family), 0)
        plain = scores.models[family].pi0, alone.threshold(alone.called(report.level))
        draw_covariate(column, fits[family].prior_null, p[scores.usable(family)], *plain, panels)

    report.rows += [PlotRow(partial(draw, column)) for column in fits[family].used]
    return mattered
