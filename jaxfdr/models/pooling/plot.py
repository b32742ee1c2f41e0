"""The panels that show pooled families."""

import numpy as np

from jaxfdr.models.pooling.pool import Pool
from jaxfdr.reporting.panels import Axes
from jaxfdr.reporting.text import BLUE, GREY, ORANGE, literal, short

_NAMED, _MOST_POINTS = 15, 5_000


def draw_overview(
    panel: Axes, pool: Pool, order: np.ndarray, is_found: np.ndarray, fdr: float
) -> None:
    groups = (order[~is_found], GREY, "not found"), (order[is_found], BLUE, f"found at FDR {fdr:g}")
    for families, colour, name in groups:
        shown = families[:: len(families) // _MOST_POINTS + 1]
        label = f"{len(families):,} {name}"
        points = 1 - pool.pi0[shown], pool.family_lfdr[shown]
        panel.plot(
            *points,
            "o",
            markersize=4,
            alpha=0.7,
            color=colour,
            label=label,
            clip_on=False,
            in_layout=False,
        )
    panel.set(xlabel="share of real effects, 1 - pi0", ylabel="chance of no real effect")
    panel.set(title="Each family", xlim=(0, None), ylim=(0, 1))
    panel.legend(frameon=False, loc="upper right")


def draw_strongest(
    panel: Axes, pool: Pool, order: np.ndarray, found: np.ndarray, fdr: float
) -> None:
    families = order[:_NAMED]
    places = np.arange(len(families))
    real = pool.n[families] * (1 - pool.pi0[families])
    panel.barh(places, found[families], color=BLUE, label=f"found at FDR {fdr:g}")
    panel.plot(real, places, "|", color=ORANGE, markeredgewidth=2, label="estimated real effects")
    panel.set_yticks(places, [literal(short(str(pool.families.labels[i]), 24)) for i in families])
    panel.tick_params(axis="y", labelsize="small", length=0)
    panel.set(title="The strongest families", xlabel="tests", ylim=(len(families) - 0.4, -0.6))
    panel.set_xlim(0, 1.8 * max(real.max(), found[families].max(), 1))
    panel.locator_params(axis="x", nbins=6, integer=True)
    panel.xaxis.set_major_formatter("{x:,.0f}")
    panel.legend(frameon=False, loc="lower right")
