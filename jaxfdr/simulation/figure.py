"""A study's table as a figure."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, each with a marker, so that a line can be told in grey too.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9"
_MARKERS, _DASHES = "os^DvPX*", ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
_NAMES = {
    "pi0": "π0",
    "fdr": "FDR",
    "fwer": "FWER",
    "fdp_95": "95th centile of the false share",
    "rmse": "RMSE",
    "rmise": "RMISE",
    "n": "number of tests",
    "level": "nominal level",
}
_HELD_TO_THE_LEVEL = "fdr", "fwer", "fdp_95", "wrong_sign"
_MOST_PANELS, _IN_A_ROW = 36, 4


def plot(table: "pl.DataFrame", x: str, y: str, by: str | Sequence[str] | None = None) -> "Figure":
    """Draw `y` against `x` from the table of `run_study`, with a line for each method.

    Bars reach two Monte Carlo standard errors. For an error rate, a dotted line marks the nominal
    level. Several levels get a style of line each.

    Args:
        table: Filter it first, so that nothing varies but `x`, `by`, the method and the level.
        x: A factor, or "n", "level" or "model".
        y: A score, such as "fdr", "power" or "power_gain".
        by: A column, with a panel for each of its values; or two, for rows and columns of panels.
    """
    import matplotlib.pyplot as plt

    by = [by] if isinstance(by, str) else list(by or ())
    lines = [name for name in ("method", "level") if name not in (x, *by)]
    _check(table, x, y, by, lines)
    values = {name: table[name].unique(maintain_order=True).to_list() for name in (x, *by, *lines)}
    panels = list(itertools.product(*(values[name] for name in by)))
    if len(panels) > _MOST_PANELS:
        raise ValueError(f"that would be {len(panels)} panels, and the limit is {_MOST_PANELS}")
    width = len(values[by[1]]) if len(by) == 2 else min(len(panels), _IN_A_ROW)
    height = -(-len(panels) // width)
    size = max(2.7 * width + 0.6, 4.5), 2.4 * height + 1
    figure, grid = plt.subplots(
        height, width, figsize=size, sharex=True, sharey=True, squeeze=False, layout="constrained"
    )
    parts = table.partition_by(by, as_dict=True) if by else {(): table}
    handles: dict[str, Any] = {}
    for place, (axes, key) in enumerate(itertools.zip_longest(grid.flat, panels)):
        if key is None:
            axes.remove()
            grid.flat[place - width].tick_params(labelbottom=True)
            continue
        handles |= _panel(axes, parts.get(key, table[:0]), x, y, lines, values)
        title = (f"{_name(name)} = {_text(value)}" for name, value in zip(by, key, strict=True))
        axes.set_title(", ".join(title), fontsize="medium")
    if y in _HELD_TO_THE_LEVEL:
        grid[0, 0].set_ylim(bottom=0)
    figure.supxlabel(_name(x), fontsize="medium")
    figure.supylabel(_name(y) + " (± 2 SE)" * (f"{y}_se" in table), fontsize="medium")
    columns = max(1, int(13 * size[0] / (np.mean(list(map(len, handles))) + 9)))
    figure.legend(
        handles.values(), handles, loc="outside upper center", ncols=columns, frameon=False
    )
    return figure


def _check(table: "pl.DataFrame", x: str, y: str, by: list[str], lines: list[str]) -> None:
    if "replicate" in table or table.is_empty() or len({x, *by}) <= len(by) or len(by) > 2:
        raise ValueError(
            "plot needs a table of means, one column for x, and up to two others for by"
        )
    if absent := [name for name in (x, y, *by, *lines) if name not in table]:
        raise ValueError(
            f"the table has no column {absent[0]!r}; it has {', '.join(table.columns)}"
        )
    if not table[y].dtype.is_numeric() or not table[y].count():
        raise ValueError(f"the column {y!r} has no numbers to draw")
    for rows in table.partition_by(x, *by, *lines):
        if len(rows) > 1:
            heads = table.columns[: table.get_column_index("method")]
            varying = [name for name in heads[::-1] if rows[name].n_unique() > 1] or ["model"]
            raise ValueError(
                f"several rows fall on one point, since {varying[0]!r} varies too: filter the "
                "table, or name it in by"
            )


def _panel(
    axes: "Axes", rows: "pl.DataFrame", x: str, y: str, lines: list[str], values: dict[str, Any]
) -> dict[str, Any]:
    """It returns the entries for the legend."""
    handles: dict[str, Any] = {}
    is_numeric = rows[x].dtype.is_numeric() and None not in values[x]
    for key, line in (rows.partition_by(lines, as_dict=True) if lines else {(): rows}).items():
        own = dict(zip(lines, key, strict=True))
        method, level = (values[k].index(own[k]) if k in own else 0 for k in ("method", "level"))
        line = line.sort(x) if is_numeric else line
        aside = 0.4 * ((method + 0.5) / len(values.get("method", "_")) - 0.5)
        at = line[x].to_numpy() if is_numeric else [values[x].index(v) + aside for v in line[x]]
        errors = 2 * line[f"{y}_se"].to_numpy() if f"{y}_se" in line else None
        style: dict[str, Any] = {
            "color": _COLOURS[method % len(_COLOURS)],
            "marker": _MARKERS[method % len(_MARKERS)],
        }
        style["linestyle"] = _DASHES[level % len(_DASHES)] if is_numeric else "none"
        drawn = axes.errorbar(at, line[y].to_numpy(), errors, ms=4, lw=1.2, capsize=2, **style)
        shown = (_text(v) for k, v in own.items() if k == "method" or len(values[k]) > 1)
        handles[" at ".join(shown) or _name(y)] = drawn[0]
    dotted: dict[str, Any] = {"color": "0.4", "linestyle": ":", "zorder": 0}
    levels = np.unique(rows["level"])
    if y in _HELD_TO_THE_LEVEL and x == "level":
        handles["nominal level"] = axes.plot(levels, levels, **dotted)[0]
    elif y in _HELD_TO_THE_LEVEL:
        for nominal in levels:
            handles["nominal level"] = axes.axhline(nominal, **dotted)
    elif y.endswith("_gain"):
        axes.axhline(0, **dotted)
    if not is_numeric:
        axes.set_xticks(range(len(values[x])), list(map(_text, values[x])), rotation=30, ha="right")
    elif min(values[x]) > 0 and max(values[x]) >= 20 * min(values[x]):
        axes.set_xscale("log")
    axes.spines[["top", "right"]].set_visible(False)
    return handles


def _name(column: str) -> str:
    if column.endswith("_gain"):
        return f"gain in {_name(column.removesuffix('_gain'))}"
    return _NAMES.get(column, _text(column))


def _text(value: Any) -> str:
    """Matplotlib would take a dollar sign for mathematics, and hide a label that starts with _."""
    text = f"{value:g}" if isinstance(value, float) else str(value).replace("$", r"\$")
    return "\u200b" * text.startswith("_") + text
