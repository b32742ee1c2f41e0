"""The figure of `fit_effects`."""

import numpy as np

from jaxfdr.models.effects.shrinkage import Shrinkage
from jaxfdr.reporting.panels import Axes
from jaxfdr.reporting.text import BLUE, GREY, ORANGE, literal, short

_OTHERS_SHOWN = 3_000  # beside the discoveries


def draw_family(fit: Shrinkage, found: np.ndarray, suffix: str, panels: list[Axes]) -> None:
    _shrinkage(panels[0], fit, found)
    _prior(panels[1], fit)
    for panel in panels[:2]:
        panel.set_title(panel.get_title() + literal(short(suffix, 22)))


def _shrinkage(panel: Axes, fit: Shrinkage, found: np.ndarray) -> None:
    grid, others = fit.grid, np.flatnonzero(~found)
    shown = np.r_[np.flatnonzero(found), others[:: len(others) // _OTHERS_SHOWN + 1]]
    estimates, means, is_found = (
        grid.z[shown] * grid.se[shown] * grid.unit,
        fit.mean[shown],
        found[shown],
    )
    for chosen, colour, label in (~is_found, GREY, "not found"), (is_found, BLUE, "discovery"):
        points = estimates[chosen], means[chosen]
        panel.plot(*points, ".", markersize=3, color=colour, label=label, rasterized=True)
    panel.axline((0, 0), slope=1, color=ORANGE, linestyle="--", linewidth=1, label="no shrinkage")
    # A few very noisy estimates would squeeze the rest, but every discovery is in view.
    most = np.abs(estimates[is_found]).max(initial=np.quantile(np.abs(estimates), 0.995))
    reach = 1.1 * max(most, np.abs(means).max(), grid.unit)
    panel.set(xlabel="estimate", ylabel="shrunken effect", title="Shrinkage")
    panel.set(xlim=(-reach, reach), ylim=(-reach, reach))
    panel.legend(frameon=False, loc="upper left", markerscale=3)


def _prior(panel: Axes, fit: Shrinkage) -> None:
    null, weights = fit.prior.weights[0], np.asarray(fit.prior.weights)[1:, None]
    means, sds = (fit.grid.unit * np.asarray(x)[1:, None] for x in fit.prior.normals[:2])
    sizes = np.hypot(means, 2.5 * sds).ravel()
    order = np.argsort(sizes)
    through = np.cumsum(weights[order])
    reach = 1.6 * sizes[order][np.searchsorted(through, 0.9 * through[-1])]
    effects = np.linspace(-reach, reach, 401)
    normals = np.exp(-(((effects - means) / sds) ** 2) / 2) / (sds * np.sqrt(2 * np.pi))
    density = np.sum(weights * normals, axis=0)
    panel.fill_between(effects, density, color=BLUE, alpha=0.6, label=f"the other {1 - null:.1%}")
    panel.axvline(0, ymax=0.8, color=ORANGE, label=f"{null:.1%} at 0, or too near to tell")
    panel.set(xlabel="true effect, at a typical standard error", ylabel="density")
    panel.set(title="The fitted prior", xlim=(-reach, reach), ylim=(0, 1.4 * density.max()))
    panel.locator_params(axis="x", nbins=5)
    panel.legend(frameon=False, loc="upper left", reverse=True)
