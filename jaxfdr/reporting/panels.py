"""What all the figures share: their layout, and the panel of the discoveries at each level."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxfdr.reporting.text import BLUE, ORANGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:  # matplotlib is slow to load, so it waits for the first figure
    Axes = Figure = Any


class PlotRow(NamedTuple):
    """More of a figure, under its three panels."""

    draw: Callable[[list[Axes]], None]
    panels: int = 2
    height: float = 2.8  # inches


def panels_for(axes: Sequence[Axes] | None, rows: Sequence[PlotRow]) -> list[Axes]:
    """The caller's three, or those of a new figure, in which the `rows` are drawn too."""
    if axes is not None:
        if len(panels := list(np.ravel(np.array(axes, dtype=object)))) != 3:
            raise ValueError(f"the plot needs three axes, not {len(panels)}")
        return panels
    import matplotlib.pyplot as plt

    heights = [3.6, *(row.height for row in rows)]
    figure = plt.figure(figsize=(12, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    parts[0].subplots(1, 3)
    for part, row in zip(parts[1:], rows, strict=True):
        row.draw(list(part.subplots(1, row.panels, squeeze=False)[0]))
    return figure.axes


def discoveries_by_level(rates: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Some levels around this one, and the length of the list at each."""
    levels = np.linspace(0, 0.3, 301) * max(1, min(level / 0.2, 1 / 0.3))
    return levels, np.cumsum(np.histogram(rates, np.append(-1, levels))[0])


def draw_discoveries(
    panel: Axes, rates: np.ndarray, level: float, found: int, rate: str, is_proved: bool
) -> None:
    levels, total = discoveries_by_level(rates, level)
    panel.plot(levels, total, color=BLUE, label="estimated" if is_proved else None)
    label = f"{found:,} proved" if is_proved else f"{found:,} at {rate} {level:g}"
    panel.plot(level, found, "o", color=ORANGE, clip_on=False, label=label)
    panel.set(xlabel=f"{rate} level", ylabel="discoveries", title="Discoveries at each level")
    panel.set(xlim=(0, levels[-1]), ylim=(0, 1.08 * max(total.max(), found, 1)))
    panel.locator_params(axis="y", nbins=6, integer=True)
    panel.yaxis.set_major_formatter("{x:,.0f}")
    panel.legend(frameon=False, loc="upper left")
