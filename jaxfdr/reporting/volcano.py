"""The volcano plot: each test's estimate against its p, with the strongest discoveries named."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxfdr.reporting.panels import Axes, PlotRow
from jaxfdr.reporting.report import Report
from jaxfdr.reporting.text import BLUE, GREY, ORANGE, literal, short

_NAMED = 8  # on each side
_MOST_OTHERS = 20_000


class Directions(NamedTuple):
    """Which way each test's effect goes."""

    estimates: np.ndarray  # flat, on a scale where 0 is no effect
    label: str
    names_of: Callable[[np.ndarray], list[str]]  # some rows
    is_size: bool = True  # a t or z gives only the sign, and no volcano

    def add_to(self, report: Report, p: np.ndarray) -> None:
        report.count_directions(self.estimates, f", by {short(self.label)!r}")
        if self.is_size:
            volcano = partial(draw_volcano, self, p.ravel(), report.found.ravel())
            report.rows.insert(0, PlotRow(volcano, panels=1, height=4.2))


def row_numbers(rows: np.ndarray) -> list[str]:
    return [f"row {row + 1}" for row in rows.tolist()]


def draw_volcano(
    directions: Directions, p: np.ndarray, found: np.ndarray, panels: list[Axes]
) -> None:
    """Every discovery is drawn. A p of 0 stands above the rest, and an infinite estimate beside."""
    (panel,), x = panels, directions.estimates
    with np.errstate(divide="ignore"):
        y = -np.log10(p)
    has_zeros = np.isinf(y).any()
    x, y = (_within_reach(values) for values in (x, y))
    others = np.flatnonzero(~found)
    others = others[np.argsort(-y[others])]
    others = np.r_[others[:_MOST_OTHERS], others[_MOST_OTHERS :: len(others) // _MOST_OTHERS + 1]]
    style: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 3, "rasterized": True}
    panel.plot(x[others], y[others], color=GREY, label="not found", **style)
    for side, colour, word in (-1, BLUE, "down"), (1, ORANGE, "up"):
        rows = np.flatnonzero(found & (side * x > 0))
        panel.plot(x[rows], y[rows], color=colour, label=f"{len(rows):,} {word}", **style)
        top = rows[np.lexsort((-np.abs(x[rows]), -y[rows]))[:_NAMED]]
        name_at_the_edge(panel, side, directions.names_of(top), x[top], y[top], 0.075)
    reach = 1.35 * (np.nanmax(np.abs(x[np.r_[others, np.flatnonzero(found)]]), initial=0) or 1)
    label = "-log10 p" + (", with p = 0 at the top" if has_zeros else "")
    panel.set(xlabel=literal(short(directions.label)), ylabel=label, xlim=(-reach, reach))
    panel.set(title="Volcano plot", ylim=(0, None))
    panel.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), markerscale=3)


def name_at_the_edge(
    panel: Axes, side: int, names: list[str], x: np.ndarray, y: np.ndarray, step: float
) -> None:
    """In a column, where names cannot hide each other or the points."""
    line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "relpos": (side < 0, 0.5)}
    for place, name in enumerate(names):
        panel.annotate(
            literal(short(name, 20)),
            (x[place], y[place]),
            (0.5 + 0.49 * side, 0.96 - step * place),
            textcoords="axes fraction",
            ha="right" if side > 0 else "left",
            va="center",
            size="small",
            arrowprops=line,
        )


def _within_reach(values: np.ndarray) -> np.ndarray:
    largest = 1.05 * np.abs(values[np.isfinite(values)]).max(initial=1)
    return values.clip(-largest, largest)
