"""Any summary: laid out as text or as HTML, and the parts of its JSON that all models share."""

import html
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxfdr.host.envelope import ListBound
from jaxfdr.host.fit_warnings import FitWarning
from jaxfdr.host.theorems import Theorem
from jaxfdr.reporting.text import ORANGE, plural, printable

FDR_LEVELS = np.linspace(0, 1, 1001)
MOST_LINES = 14  # of text, warnings aside
_WIDTH = 100
_LEAST_TABLE = 3  # lines: the header, a row, and how many more there are
_ROWS_IN_HTML = 30
_WARNING = f"border-left: 4px solid {ORANGE}; margin: 0.5em 0; padding-left: 0.6em"


class SummaryTable(NamedTuple):
    length: int
    # The header and at most so many rows, and a line about the rest.
    top: Callable[[int], tuple[list[tuple[str, ...]], str | None]]


class PlotRow(NamedTuple):
    """More of a figure, under its three panels."""

    draw: Callable[[list[Any]], None]  # in these axes
    panels: int = 2
    height: float = 2.8  # inches


class Sections(NamedTuple):
    findings: list[str]  # the headline first
    about: list[str]
    explanations: list[str]  # what a newcomer needs, the most useful first
    warnings: list[FitWarning]
    table: SummaryTable | None = None


def without_a_list(n: int, unit: str, warnings: list[FitWarning]) -> Sections:
    """No count of any other program is given either, since it would be as wrong."""
    return Sections([f"No list can be vouched for, among {plural(n, unit)}"], [], [], warnings)


def as_text(summary: Sections, notes: Sequence[str] = ()) -> str:
    """`notes` are the caller's own lines. The explanations give way to them, and to the table."""
    first = [line for text in summary.findings for line in wrapped(text, max_lines=3)]
    room = MOST_LINES - len(first) - len(summary.about) - len(notes)
    table = _text_table(summary.table, max(room, _LEAST_TABLE)) if summary.table else []
    extras = summary.explanations[: max(room - len(table), 0)]
    warnings = [line for item in summary.warnings for line in wrapped(f"Warning {item}")]
    return "\n".join(map(printable, [*first, *table, *summary.about, *extras, *notes, *warnings]))


def as_html(summary: Sections) -> str:
    """It sets no text colour, so it suits light and dark themes."""
    headline, *details = summary.findings
    parts = [
        f"<p>{element('strong', headline)}</p>",
        f"<ul>{''.join(element('li', line) for line in details)}</ul>",
        *(element("p", f"Warning: {item.message}", _WARNING) for item in summary.warnings),
    ]
    if summary.table:
        parts.append(html_table(summary.table))
    parts += [element("div", line) for line in summary.about]
    parts += [element("div", line, "opacity: 0.7") for line in summary.explanations]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _text_table(table: SummaryTable, lines: int) -> list[str]:
    rows, rest = table.top(lines - 1 if table.length < lines else lines - 2)
    width = max(len(row[0]) for row in rows)
    text = [f"  {name:{width}}" + "".join(f"{x:>13}" for x in figures) for name, *figures in rows]
    return [*text, f"  {rest}"] if rest else text


def wrapped(text: str, max_lines: int | None = None) -> list[str]:
    return textwrap.wrap(
        text,
        _WIDTH,
        subsequent_indent="  ",
        max_lines=max_lines,
        placeholder=" ...",
        break_on_hyphens=False,
    )


def html_table(table: SummaryTable) -> str:
    (header, *rows), rest = table.top(_ROWS_IN_HTML)
    head = "".join(element("th", cell) for cell in header)
    body = "".join(f"<tr>{''.join(element('td', cell) for cell in row)}</tr>" for row in rows)
    whole = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return whole + element("p", rest) if rest else whole


def element(tag: str, text: str, style: str | None = None) -> str:
    # Some notebooks typeset $...$ whatever the class says, but not across elements.
    content = html.escape(printable(text.strip())).replace("$", "<span>$</span>")
    opening = f'{tag} style="{style}"' if style else tag
    return f"<{opening}>{content}</{tag}>"


def discoveries_at_levels(rates: np.ndarray) -> np.ndarray:
    """At each of FDR_LEVELS."""
    return np.cumsum(np.histogram(rates, np.append(-1, FDR_LEVELS))[0])


def bound_keys(bound: ListBound | None) -> dict[str, Any]:
    """A proved list has no bound."""
    return {
        "false_upper": bound and bound.false,
        "nearly_sure": bound and {"first": bound.nearly_sure, "false_upper": bound.false_of_those},
    }


def proof_keys(theorem: Theorem | None, by_benjamini_hochberg: int) -> dict[str, Any]:
    return {"proved": theorem and str(theorem), "bh_discoveries": by_benjamini_hochberg}


def warning_keys(warnings: list[FitWarning]) -> list[dict[str, str]]:
    return [{"code": item.code, "message": item.message} for item in warnings]
