"""A record as HTML. It sets no text colour, so it suits light and dark themes."""

import html

from jaxfdr.reporting import summary
from jaxfdr.reporting.record import Record
from jaxfdr.reporting.style import ORANGE, printable

_FAMILIES_SHOWN = 30
_WARNING = f"border-left: 4px solid {ORANGE}; margin: 0.5em 0; padding-left: 0.6em"


def as_html(record: Record) -> str:
    headline, *details = summary.findings(record)
    parts = [
        f"<p>{_element('strong', headline)}</p>",
        f"<ul>{''.join(_element('li', line) for line in details)}</ul>",
        *(_element("p", text, _WARNING) for text in summary.warnings_of(record)),
    ]
    if summary.has_table(record):
        parts.append(_table(record))
    parts += [_element("div", line) for line in summary.about_the_fit(record)]
    parts += [_element("div", line, "opacity: 0.7") for line in summary.explanations(record)]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(record: Record) -> str:
    (header, *rows), rest = summary.family_rows(record, _FAMILIES_SHOWN)
    head = "".join(_element("th", cell) for cell in header)
    body = "".join(f"<tr>{''.join(_element('td', cell) for cell in row)}</tr>" for row in rows)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return table + _element("p", rest) if rest else table


def _element(tag: str, text: str, style: str | None = None) -> str:
    # Some notebooks typeset $...$ whatever the class says, but not across elements.
    content = html.escape(printable(text.strip())).replace("$", "<span>$</span>")
    opening = f'{tag} style="{style}"' if style else tag
    return f"<{opening}>{content}</{tag}>"
