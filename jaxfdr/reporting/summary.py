"""A report's summary, laid out as text or as HTML."""

import html
import textwrap
from collections.abc import Sequence

from jaxfdr.reporting.report import Report, Rows, SummaryTable
from jaxfdr.reporting.text import ORANGE, plural, printable

MOST_LINES = 14  # of text, warnings aside
_WIDTH = 100
_LEAST_TABLE = 3  # lines: the header, a row, and how many more there are
_ROWS_IN_HTML = 30
_WARNING = f"border-left: 4px solid {ORANGE}; margin: 0.5em 0; padding-left: 0.6em"


def as_text(report: Report, notes: Sequence[str] = ()) -> str:
    """`notes` are the caller's own lines. The explanations give way to them, and to the table."""
    lines = [line for text in _findings(report) for line in wrapped(text, max_lines=3)]
    if not report.is_withheld:
        about = [*report.about, *report.assumptions]
        room = MOST_LINES - len(lines) - len(about) - len(notes)
        table = _text_table(report.table, max(room, _LEAST_TABLE)) if report.table else []
        lines += [*table, *about, *report.explanations[: max(room - len(table), 0)]]
    warnings = [line for item in report.warnings for line in wrapped(f"Warning {item}")]
    return "\n".join(map(printable, [*lines, *notes, *warnings]))


def as_html(report: Report) -> str:
    """It sets no text colour, so it suits light and dark themes."""
    headline, *details = _findings(report)
    parts = [
        f"<p>{element('strong', headline)}</p>",
        f"<ul>{''.join(element('li', line) for line in details)}</ul>",
        *(element("p", f"Warning: {item.message}", _WARNING) for item in report.warnings),
    ]
    if not report.is_withheld:
        parts += [html_table(*_top(report.table, _ROWS_IN_HTML))] if report.table else []
        parts += [element("div", line) for line in (*report.about, *report.assumptions)]
        parts += [element("div", line, "opacity: 0.7") for line in report.explanations]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _findings(report: Report) -> list[str]:
    if report.is_withheld:
        return [f"No list can be vouched for, among {plural(report.n, 'test')}"]
    check = f"No warnings. Check {report.to_check}."
    if report.warnings:
        check = f"Check first: {plural(len(report.warnings), 'warning')} below."
    headline = report.headline + report.left_out
    return [headline, *(f"  {x}" for x in (*report.findings, check)), " ".join(report.counts)]


def _top(table: SummaryTable, most: int) -> tuple[Rows, str]:
    """The header and at most so many rows, and a line about the rest."""
    others = table.length - most
    rest = f"... and {others:,} more, with {table.rest(most)} between them" if others > 0 else ""
    return [table.header, *table.rows(most)], rest


def _text_table(table: SummaryTable, lines: int) -> list[str]:
    rows, rest = _top(table, lines - 1 if table.length < lines else lines - 2)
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


def html_table(table: Rows, rest: str = "") -> str:
    header, *rows = table
    head = "".join(element("th", cell) for cell in header)
    body = "".join(f"<tr>{''.join(element('td', cell) for cell in row)}</tr>" for row in rows)
    whole = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return whole + element("p", rest) if rest else whole


def element(tag: str, text: str, style: str | None = None) -> str:
    # Some notebooks typeset $...$ whatever the class says, but not across elements.
    content = html.escape(printable(text.strip())).replace("$", "<span>$</span>")
    opening = f'{tag} style="{style}"' if style else tag
    return f"<{opening}>{content}</{tag}>"
