"""The samples on their first two principal components."""

import numpy as np

from jaxfdr.models.samples.design import SampleDesign
from jaxfdr.reporting.panels import Axes
from jaxfdr.reporting.text import BLUE, GREY, ORANGE, literal, short
from jaxfdr.reporting.volcano import name_at_the_edge

_NAMED = 30  # samples; with more, the names would hide the points
_MARKERS = "os^Dv<>P"


def draw_samples(
    logs: np.ndarray, design: SampleDesign, names: list[str], panels: list[Axes]
) -> None:
    """Colour is the tested term. Shape is the first other term that has a few labels.

    Nothing is adjusted for, so that a batch shows.
    """
    from matplotlib import colormaps

    (panel,), ((name, _, values), levels) = panels, design.tested_terms[0]
    samples, sizes, _ = np.linalg.svd(np.pad(logs, ((0, 1), (0, 0))).T, full_matrices=False)
    x, y = (samples * sizes)[:, :2].T / np.sqrt(len(logs))
    if levels is None:
        numbers = np.array(values, float)
        colours = colormaps["viridis"]((numbers - numbers.min()) / np.ptp(numbers))
        key = {f"{name} {numbers[i]:g}": colours[i] for i in (numbers.argmax(), numbers.argmin())}
    else:
        palette = dict(zip(levels[1::-1], (ORANGE, BLUE), strict=True))
        colours = np.array([palette.get(value, GREY) for value in values])
        key = {f"{name} {value}": colour for value, colour in palette.items()}
        key |= {"other groups": GREY} if GREY in colours else {}
    for label, colour in key.items():
        panel.plot([], [], "o", color=colour, label=literal(short(label, 30)))

    others = *design.tested_terms[1:], *design.adjusted
    few = (x.variable for x in others if x.levels and len(x.levels) <= len(_MARKERS))
    term, _, labels = next(few, (None, None, [None] * len(names)))
    for level, marker in zip(dict.fromkeys(labels), _MARKERS, strict=False):
        chosen = np.array([own == level for own in labels])
        panel.scatter(x[chosen], y[chosen], c=colours[chosen], marker=marker, alpha=0.85)
        if term is not None:
            text = literal(short(f"{term} {level}", 30))
            panel.plot([], [], marker, color="black", fillstyle="none", label=text)
    halves = np.array_split(np.argsort(x), 2) if len(names) <= _NAMED else ()
    for side, half in zip((-1, 1), halves, strict=False):
        rows = half[np.argsort(-y[half])]
        name_at_the_edge(panel, side, [names[i] for i in rows], x[rows], y[rows], 0.92 / len(rows))
    first, second = (
        f"component {i + 1}, {x**2 / np.sum(sizes**2):.0%}" for i, x in enumerate(sizes[:2])
    )
    panel.set(xlabel=first, ylabel=second, title="The samples' principal components")
    panel.margins(0.3, 0.1)
    panel.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
