"""The panels that show what each covariate did."""

import numpy as np

from jaxfdr.models.covariates.inputs import BinnedCovariate
from jaxfdr.reporting.panels import Axes
from jaxfdr.reporting.text import BLUE, GREY, ORANGE, literal

_TICKS, _LEVELS_NAMED, _CELLS_SHOWN = 6, 24, 32


def draw_covariate(
    column: BinnedCovariate,
    prior_null: np.ndarray,
    listed_p: np.ndarray,
    pi0: float,
    plain_p: float | None,
    panels: list[Axes],
) -> None:
    """Cells hold equal shares of the tests, so a skewed covariate is spread evenly.

    `listed_p` is 0 for a test that is no discovery.
    """
    (prior, threshold), axis, levels = panels, column.axis, column.covariate.levels
    merged = max(axis.cells // _CELLS_SHOWN, 1) if axis.is_ordered else 1
    cells, size = column.cells // merged, axis.cells // merged + 1
    names = [f"{start:.3g}" for start in column.starts[::merged]] if levels is None else levels
    names = [*names, *[""] * (size - 1 - len(names)), "missing"]
    tests, largest_p = np.bincount(cells, minlength=size), np.full(size, np.nan)
    mean_prior = np.bincount(cells, prior_null, size) / np.where(tests, tests, np.nan)
    np.fmax.at(largest_p, cells[listed_p > 0], listed_p[listed_p > 0])

    shown = np.flatnonzero(~np.isnan(mean_prior))
    is_level = ~(axis.is_ordered & (shown < len(names) - 1))
    # The missing values stand apart, after the rest.
    places = shown.astype(float) if axis.is_ordered else np.arange(len(shown), dtype=float)
    places[is_level] += 1.5 * axis.is_ordered
    for panel, heights in (prior, mean_prior), (threshold, largest_p):
        panel.plot(places[~is_level], heights[shown][~is_level], ".-", color=BLUE)
        panel.plot(places[is_level], heights[shown][is_level], "o", color=BLUE)
        named = np.flatnonzero(is_level)[:_LEVELS_NAMED]
        if (ordered := np.flatnonzero(~is_level)).size:
            named = np.r_[
                np.unique(ordered[np.linspace(0, len(ordered) - 2, _TICKS).astype(int)]), named
            ]
        labels = [literal(names[cell][:20]) for cell in shown[named]]
        panel.set_xticks(places[named], labels, rotation=45 if len(labels) > 8 else 0)
        panel.set_xlabel(literal(column.covariate.name) + (", by rank" if axis.is_ordered else ""))
        panel.set_xlim(places.min() - 0.7, places.max() + 0.7)
    prior.axhline(pi0, color=ORANGE, linestyle="--", label="without covariates")
    prior.set(ylim=(0, 1.02), ylabel="pi0", title="Chance of being null, before p is seen")
    prior.legend(frameon=False, loc="lower left")
    if plain_p:
        threshold.axhline(plain_p, color=ORANGE, linestyle="--")
    if np.isnan(largest_p).all():
        threshold.text(
            0.5, 0.5, "no discoveries", color=GREY, ha="center", transform=threshold.transAxes
        )
    else:
        threshold.set_yscale("log")
    threshold.set(ylabel="p-value", title="Largest p among the discoveries")
