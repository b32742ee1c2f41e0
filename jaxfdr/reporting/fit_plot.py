"""The diagnostic figure. It is drawn from the cell counts, so n does not slow it."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxfdr.reporting.covariate_plot import draw_covariate
from jaxfdr.reporting.family_plot import draw_families
from jaxfdr.reporting.panels import draw_discoveries, finished, levels_around, panels_for
from jaxfdr.reporting.record import FDR_LEVELS, Curve, FamilyRecord, Record
from jaxfdr.reporting.style import BLUE, GREY, ORANGE
from jaxfdr.smoothing.cells import CENTRES, EDGES

_CURVES_SHOWN, _BANDS_SHOWN = 50, 5


def draw(record: Record, axes: Sequence[Axes] | None) -> Figure:
    """The outer panels are for all families together. In the middle, each fit has its curves."""
    covariates = record.covariates
    panels = panels_for(axes, len(covariates.columns) if covariates else int(bool(record.pooled)))
    families = [family for family in record.families if family.n]
    _histogram(panels[0], families)
    _rates(panels[1], families[:_CURVES_SHOWN], record)
    _discoveries(panels[2], families, record)
    if len(families) > _CURVES_SHOWN:
        panels[1].set_xlabel(f"p-value, in the first {_CURVES_SHOWN} families")
    if covariates:
        panels[1].set_title("Chance of being null, without covariates")
        for column, prior, threshold in zip(
            covariates.columns, panels[3::2], panels[4::2], strict=False
        ):
            draw_covariate(prior, threshold, column, covariates.pi0, covariates.largest_p_without)
    if record.pooled:
        panels[1].set_title("Chance of being null, without the families")
        if len(panels) > 3:
            draw_families(panels[3], panels[4], record.pooled, record.fdr)
    for panel in panels[:2] if record.permutations else ():
        panel.set_xlabel(f"{panel.get_xlabel()}, against the permutations")
    return finished(panels)


def _histogram(panel: Axes, families: list[FamilyRecord]) -> None:
    def curves() -> Iterator[Curve]:
        return (curve for family in families for curve in family.curves() if len(curve.counts))

    n = sum(family.n for family in families)
    null = sum(family.null_level for family in families) / n
    fitted = np.zeros(len(CENTRES))
    top = min(1.0, 1.02 * max(curve.upper.max() for curve in curves()))
    breaks = np.linspace(0, top, 21 if n < 2000 else 51)
    heights = np.zeros(len(breaks) - 1)
    for curve in curves():
        fitted += curve.null_level / np.maximum(curve.lfdr[1:], 1e-30)
        inside = (breaks[:, None] - curve.lower) / (curve.upper - curve.lower)
        heights += np.diff(inside.clip(0, 1) @ curve.counts) / (n * breaks[1])
    panel.stairs(heights, breaks, fill=True, color=GREY, label="observed")
    shown = (CENTRES > breaks[1] / 20) & (CENTRES < top)
    panel.plot(CENTRES[shown], fitted[shown] / n, color=BLUE, label="fitted density")
    panel.axhline(null, color=ORANGE, linestyle="--", label=f"null level, {null:.2f}")
    # A tall first or last bar would flatten the rest, where pi0 is read.
    tallest, third = float(heights.max()), float(np.sort(heights)[-3])
    ceiling = max(1.15 * min(tallest, 2.5 * third), 1.8 * null) or 1.15 * tallest
    for index in map(int, np.flatnonzero(heights > ceiling)):
        on_left = index < len(heights) / 2
        panel.annotate(
            f"bar reaches {heights[index]:.3g}",
            (breaks[index + on_left], ceiling),
            (8 if on_left else -4, -10 - 10 * min(index, len(heights) - 1 - index, 3)),
            textcoords="offset points",
            ha="left" if on_left else "right",
            fontsize="small",
        )
    label = "two-sided p-value" if families[0].null else "p-value"
    panel.set(xlabel=label, ylabel="density", xlim=(0, top), ylim=(0, ceiling))
    panel.set_title("Histogram and fit")
    panel.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.62, 0.93))


def _rates(panel: Axes, families: list[FamilyRecord], record: Record) -> None:
    left, fdr = 1e-3, record.fdr
    band = "95% bound, " + (
        "allowing for\ncorrelation" if record.permutations else "assuming\nindependent tests"
    )
    for index, family in enumerate(families):
        for side, curve in enumerate(family.curves()):
            if not len(curve.counts):
                continue
            counts, lfdr, p = curve.counts, curve.lfdr[curve.cells + 1], EDGES[curve.cells + 1]
            if curve.lower[0] == 0:  # a 0 is drawn inside the interval that it stands for
                p[0] = max(p[0], curve.upper[0] / 2)
            left = min(left, max(p[0], p[np.argmax(lfdr > 0.002)] / 100))
            tail = (", z below null", ", z above null")[side] if family.null else ""
            style = {
                "linestyle": "--" if tail and not side else "-",
                "alpha": len(families) ** -0.3,
            }
            rate = np.cumsum(counts * lfdr) / np.cumsum(counts)
            for name, line, colour in ("lfdr", lfdr, BLUE), ("FDR", rate, ORANGE):
                panel.plot(p, line, color=colour, label=None if index else name + tail, **style)
            if len(families) <= _BANDS_SHOWN:
                upper = curve.lfdr_upper()[curve.cells + 1]
                panel.fill_between(p, lfdr, upper, color=BLUE, alpha=0.2, linewidth=0, label=band)
                band = ""
    panel.axhline(fdr, color="grey", linestyle=":", label=f"level {fdr:g}")
    panel.set(xscale="log", xlim=(left, 1), ylim=(0, 1.02), xlabel="p-value", ylabel="rate")
    panel.set_title("Chance of being null")
    panel.legend(frameon=False, loc="best")


def _discoveries(panel: Axes, families: list[FamilyRecord], record: Record) -> None:
    levels = levels_around(record.fdr)
    total = np.zeros_like(levels)
    for family in families:
        curves = family.curves()
        lfdr = np.concatenate([curve.lfdr[curve.cells + 1] for curve in curves])
        counts = np.concatenate([curve.counts for curve in curves])
        if family.null:
            order = np.argsort(lfdr, kind="stable")
            lfdr, counts = lfdr[order], counts[order]
        through = np.cumsum(counts)
        lowest_ahead = np.minimum.accumulate((np.cumsum(counts * lfdr) / through)[::-1])[::-1]
        total += np.r_[0, through][np.searchsorted(lowest_ahead, levels, side="right")]
    if informed := record.covariates or record.pooled:
        label = "without covariates" if record.covariates else "without the families"
        panel.plot(levels, total, "--", color="grey", label=label)
        total = np.interp(levels, FDR_LEVELS, informed.at_levels)
    draw_discoveries(panel, total, record.fdr, record.discoveries, "FDR")
