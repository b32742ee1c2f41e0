"""The figure of `fit_studies`. It is drawn from the bins, so n does not slow it."""

import numpy as np

from jaxfdr.models.studies.joint import StudiesFit
from jaxfdr.reporting.panels import Axes
from jaxfdr.reporting.text import BLUE, GREY, literal, short

_PATTERNS_SHOWN = 10


def draw_pairs(panels: list[Axes], joint: StudiesFit, names: list[str], found: np.ndarray) -> None:
    """The first study against each of the others."""
    is_found = np.bincount(joint.row_of_test[found], minlength=len(joint.lfdr)) > 0
    all_z, name = (joint.z_of_rows(), "z") if joint.signed else (-joint.z_of_rows(), "|z|")
    for other, panel in enumerate(panels[: len(names) - 1], start=1):
        z = all_z[:, [0, other]]
        for chosen, colour, label in (~is_found, GREY, "not found"), (is_found, BLUE, "discovery"):
            chosen = chosen & ~np.isnan(z).any(axis=1)
            places, index = np.unique(z[chosen], axis=0, return_inverse=True)
            tests = np.bincount(index.ravel(), joint.rows.counts[chosen], len(places))
            panel.scatter(
                places[:, 0],
                places[:, 1],
                s=3 + 2 * np.log(tests),
                c=colour,
                linewidths=0,
                label=label,
            )
        first, second = (f"{name} in {literal(short(names[i], 30))}" for i in (0, other))
        panel.set(xlabel=first, ylabel=second, title="One study against another")
    for panel in panels[len(names) - 1 :]:
        panel.set_axis_off()
    panels[0].legend(frameon=False, loc="upper left" if joint.signed else "upper right")


def draw_patterns(panel: Axes, patterns: list[tuple[str, float]]) -> None:
    labels, shares = zip(*patterns[:_PATTERNS_SHOWN], strict=True)
    panel.barh(range(len(shares)), 100 * np.array(shares), color=BLUE)
    panel.set_yticks(range(len(shares)), [literal(short(label, 24)) for label in labels])
    panel.tick_params(axis="y", length=0)
    panel.invert_yaxis()
    panel.xaxis.set_major_formatter("{x:g}%")
    panel.locator_params(axis="x", nbins=4)
    panel.set(xlabel="estimated share of the tests", title="Where the effects are real")
