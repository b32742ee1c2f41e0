"""A report's summary, laid out as text or as HTML."""

import html
import textwrap
from collections.abc import Sequence

from jaxfdr.reporting.report import Report, Rows, SummaryTable
from jaxfdr.reporting.text import ORANGE, plural, printable

_WIDTH = 100
_LINES_OF_A_TABLE = 5
_ROWS_IN_HTML = 30
_WARNING = f"border-left: 4px solid {ORANGE}; margin: 0.5em 0; padding-left: 0.6em"


def as_text(report: Report, notes: Sequence[str] = ()) -> str:
    """What was found, how sure that is, and what was read. `notes` are the caller's own lines."""
    lines = [line for text in _findings(report) for line in wrapped(text, max_lines=3)]
    if not report.is_withheld:
        lines += _text_table(report.table, _LINES_OF_A_TABLE) if report.table else []
        lines += [*report.about, *report.assumptions]
    warnings = [line for item in report.warnings for line in wrapped(f"Warning {item}")]
    return "\n".join(map(printable, [*lines, *notes, *warnings]))


def as_html(report: Report) -> str:
    """It sets no text colour, so it suits light and dark themes."""
    headline, *details = _findings(report)
    details += [] if report.warnings else [f"No warnings. Check {report.to_check}."]
    parts = [
        f"<p>{element('strong', headline)}</p>",
        f"<ul>{''.join(element('li', line) for line in details)}</ul>",
        *(element("p", f"Warning: {item.message}", _WARNING) for item in report.warnings),
    ]
    if not report.is_withheld:
        tables = filter(None, (report.table, report.breakdown))
        parts += [html_table(*_top(table, _ROWS_IN_HTML)) for table in tables]
        parts += [element("div", line) for line in (*report.about, *report.assumptions)]
        parts += [element("div", line, "opacity: 0.7") for line in report.explanations]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _findings(report: Report) -> list[str]:
    if report.is_withheld:
        return [f"No list can be vouched for, among {plural(report.n, 'test')}"]
    check = [f"Check first: {plural(len(report.warnings), 'warning')} below."] * bool(
        report.warnings
    )
    details = *report.findings, " ".join(report.counts), *check
    return [report.headline + report.left_out, *(f"  {x}" for x in details)]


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
