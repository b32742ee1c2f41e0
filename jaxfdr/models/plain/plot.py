"""The diagnostic figure. It is drawn from the cell counts, so n does not slow it."""

from collections.abc import Iterator

import numpy as np

from jaxfdr.models.plain.bounds import with_upper_curves
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.histogram import Histogram
from jaxfdr.models.plain.scores import Scores
from jaxfdr.reporting.panels import (
    Axes,
    discoveries_by_level,
)
from jaxfdr.reporting.text import BLUE, GREY, ORANGE
from jaxfdr.smoothing.cells import CENTRES, EDGES

_CURVES_SHOWN, _BANDS_SHOWN = 50, 5


def draw_fit(models: list[FamilyFit], fdr: float, panels: list[Axes]) -> None:
    """The histogram is of all families together. Beside it, each fit has its curves."""
    families = [model for model in models if model.n]
    is_permuted = any(model.permutation_null for model in families)
    _histogram(panels[0], families)
    _rates(panels[1], families[:_CURVES_SHOWN], fdr, is_permuted)
    if len(families) > _CURVES_SHOWN:
        panels[1].set_xlabel(f"p-value, in the first {_CURVES_SHOWN} families")
    for panel in panels[:2] if is_permuted else ():
        panel.set_xlabel(f"{panel.get_xlabel()}, against the relabellings")


def draw_without(scores: Scores, prior: str, fdr: float, panels: list[Axes]) -> None:
    """Where there is a `prior`, the fitted curves are those without it."""
    draw_fit(scores.models, fdr, panels)
    panels[1].set_title(f"Chance of being null, without {prior}")
    by_level = discoveries_by_level(scores.of_values_alone.fdr, fdr)
    panels[2].plot(*by_level, "--", color="grey", label=f"without {prior}")


def _sides(model: FamilyFit) -> Iterator[tuple[int, Histogram, np.ndarray, np.ndarray]]:
    """Each that has tests: its number, its histogram, each interval's last edge, and the lfdr."""
    for index, (side, lfdr) in enumerate(zip(model.sides, model.tables, strict=True)):
        if len(side.histogram.counts):
            yield index, side.histogram, side.last_cell + 1, lfdr


def _histogram(panel: Axes, families: list[FamilyFit]) -> None:
    n = sum(model.n for model in families)
    null = sum(model.null_level for model in families) / n
    largest = max(side.histogram.upper.max(initial=0) for x in families for side in x.sides)
    fitted, top = np.zeros(len(CENTRES)), min(1.0, 1.02 * largest)
    breaks = np.linspace(0, top, 21 if n < 2000 else 51)
    heights = np.zeros(len(breaks) - 1)
    for model in families:
        for side, tests, _, lfdr in _sides(model):
            fitted += model.null_shares[side] * model.null_level / np.maximum(lfdr[1:], 1e-30)
            inside = (breaks[:, None] - tests.lower) / (tests.upper - tests.lower)
            heights += np.diff(inside.clip(0, 1) @ tests.counts) / (n * breaks[1])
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
    label = "two-sided p-value" if families[0].statistic.signed else "p-value"
    panel.set(xlabel=label, ylabel="density", xlim=(0, top), ylim=(0, ceiling))
    panel.set_title("Histogram and fit")
    panel.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.62, 0.93))


def _rates(panel: Axes, families: list[FamilyFit], fdr: float, is_permuted: bool) -> None:
    left = 1e-3
    band = "95% bound, " + (
        "allowing for\ncorrelation" if is_permuted else "assuming\nindependent tests"
    )
    for index, model in enumerate(families):
        for side, tests, edges, table in _sides(model):
            counts, lfdr, p = tests.counts, table[edges], EDGES[edges]
            if tests.lower[0] == 0:  # a 0 is drawn inside the interval that it stands for
                p[0] = max(p[0], tests.upper[0] / 2)
            left = min(left, max(p[0], p[np.argmax(lfdr > 0.002)] / 100))
            tail = (", z below null", ", z above null")[side] if model.statistic.signed else ""
            style = {
                "linestyle": "--" if tail and not side else "-",
                "alpha": len(families) ** -0.3,
            }
            rate = np.cumsum(counts * lfdr) / np.cumsum(counts)
            for name, line, colour in ("lfdr", lfdr, BLUE), ("FDR", rate, ORANGE):
                panel.plot(p, line, color=colour, label=None if index else name + tail, **style)
            if len(families) <= _BANDS_SHOWN and model.has_tight_bounds:
                upper = with_upper_curves(model).fitted[side, edges]
                panel.fill_between(p, lfdr, upper, color=BLUE, alpha=0.2, linewidth=0, label=band)
                band = ""
    panel.axhline(fdr, color="grey", linestyle=":", label=f"level {fdr:g}")
    panel.set(xscale="log", xlim=(left, 1), ylim=(0, 1.02), xlabel="p-value", ylabel="rate")
    panel.set_title("Chance of being null")
    panel.legend(frameon=False, loc="best")
