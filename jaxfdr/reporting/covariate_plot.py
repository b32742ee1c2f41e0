"""The panels that show what each covariate did."""

import numpy as np
from matplotlib.axes import Axes

from jaxfdr.reporting.record import CovariateRecord
from jaxfdr.reporting.style import BLUE, GREY, ORANGE, literal

_TICKS, _LEVELS_NAMED = 6, 24


def draw_covariate(
    prior: Axes, threshold: Axes, covariate: CovariateRecord, pi0: float, plain_p: float | None
) -> None:
    """Cells hold equal shares of the tests, so a skewed covariate is spread evenly."""
    shown = np.flatnonzero(~np.isnan(covariate.prior_null))
    is_level = ~(covariate.is_ordered & (shown < len(covariate.labels) - 1))
    # The missing values stand apart, after the rest.
    places = shown.astype(float) if covariate.is_ordered else np.arange(len(shown), dtype=float)
    places[is_level] += 1.5 * covariate.is_ordered
    for panel, heights in (prior, covariate.prior_null), (threshold, covariate.largest_p):
        panel.plot(places[~is_level], heights[shown][~is_level], ".-", color=BLUE)
        panel.plot(places[is_level], heights[shown][is_level], "o", color=BLUE)
        named = np.flatnonzero(is_level)[:_LEVELS_NAMED]
        if (ordered := np.flatnonzero(~is_level)).size:
            named = np.r_[
                np.unique(ordered[np.linspace(0, len(ordered) - 2, _TICKS).astype(int)]), named
            ]
        labels = [literal(covariate.labels[cell][:20]) for cell in shown[named]]
        panel.set_xticks(places[named], labels, rotation=45 if len(labels) > 8 else 0)
        panel.set_xlabel(literal(covariate.name) + (", by rank" if covariate.is_ordered else ""))
        panel.set_xlim(places.min() - 0.7, places.max() + 0.7)
    prior.axhline(pi0, color=ORANGE, linestyle="--", label="without covariates")
    prior.set(ylim=(0, 1.02), ylabel="pi0", title="Chance of being null, before p is seen")
    prior.legend(frameon=False, loc="lower left")
    if plain_p:
        threshold.axhline(plain_p, color=ORANGE, linestyle="--")
    if np.isnan(covariate.largest_p).all():
        threshold.text(
            0.5, 0.5, "no discoveries", color=GREY, ha="center", transform=threshold.transAxes
        )
    else:
        threshold.set_yscale("log")
    threshold.set(ylabel="p-value", title="Largest p among the discoveries")
