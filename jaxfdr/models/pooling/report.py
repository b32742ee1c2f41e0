"""What the report says of pooled families."""

from collections.abc import Collection
from functools import partial

import numpy as np

from jaxfdr.models.plain.plot import draw_without
from jaxfdr.models.plain.report import family_keys
from jaxfdr.models.pooling.plot import draw_overview, draw_strongest
from jaxfdr.models.pooling.scores import PooledScores
from jaxfdr.reporting.panels import Axes, PlotRow
from jaxfdr.reporting.report import COUNTED, Report, family_table
from jaxfdr.reporting.text import discoveries, plural

_COLUMNS = {"pi0": ("pi0", ".3f"), "lfdr": ("lfdr", ".3f"), "discoveries": ("discoveries", ",")}


def describe_pool(report: Report, scores: PooledScores, closed: Collection[str]) -> None:
    pool, model, level = scores.pool, scores.models[0], report.level
    found, is_found = pool.total(report.found).astype(int), scores.family_rates["fdr"] <= level
    order = np.lexsort((-found, pool.family_lfdr.round(3)))
    without = int(scores.of_values_alone.called(level).sum())
    rates = scores.family_rates | {"pi0_upper": scores.pi0_upper}
    keys = [
        family_keys(label, n, model, found[i])
        | {name: float(rate[i]) if n else None for name, rate in rates.items()}
        for i, (label, n) in enumerate(zip(pool.families.labels, pool.n, strict=True))
    ]
    own = {
        "families_found": int(is_found.sum()),
        "correlation": float(scores.fit.correlation),
        "discoveries_without": without,
    }
    report.keys |= {"pi0_upper": None, "null": None, "families": keys, "pool": own}

    families = plural(int(np.count_nonzero(pool.n)), "family", "families")
    report.headline = f"{report.size:,} of {plural(report.n, 'test')} found at FDR {level:g}"
    if report.proved:  # the list of families is not
        report.headline += f", among {families}"
    else:
        report.headline = f"{is_found.sum():,} of {families} and {report.headline}"
    report.to_check = "that the families were formed without looking at the tests"
    report.counts[1:] = [] if report.proved else [f"Without the families: {discoveries(without)}."]
    report.table = family_table([keys[i] for i in order], _COLUMNS)
    report.explanations += [
        f"pi0 = {model.pi0:.3f} over all tests.",
        "A family's lfdr is the chance that it holds no real effect.",
    ]
    report.model.append(
        "The distribution of the groups' shares and sizes of effects was estimated by empirical "
        "Bayes (after Efron, 2008). The allowance for correlation within a group is jaxfdr's own."
    )
    report.cut.append(COUNTED)

    def draw(panels: list[Axes]) -> None:
        shown = order[: np.count_nonzero(pool.n)]
        draw_overview(panels[0], pool, shown, is_found[shown], level)
        draw_strongest(panels[1], pool, shown, found, level)

    report.panels = partial(draw_without, scores, "the families", level)
    report.rows.append(PlotRow(draw))
