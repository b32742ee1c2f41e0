"""A report to hand on: one HTML page that loads nothing from elsewhere."""

import base64
from typing import NamedTuple

from jaxfdr.reporting.layout import Sections, Table, as_html, element, html_table
from jaxfdr.reporting.methods import Methods

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white; margin: 2em auto;
  max-width: 62em; padding: 0 1em; overflow-wrap: anywhere }
h2 { font-size: 1.2em; margin-top: 1.8em; border-bottom: 1px solid #ccc }
img { max-width: 100% }
section { overflow-x: auto }
table { border-collapse: collapse; font-size: 0.9em; margin: 0.6em 0; white-space: nowrap }
th, td { padding: 0.1em 0.7em; text-align: right; font-variant-numeric: tabular-nums }
th { border-bottom: 1px solid #888 }
th:first-child, td:first-child { text-align: left }
"""


class Page(NamedTuple):
    title: str
    summary: Sections
    notes: list[str]
    figure: bytes  # as PNG
    top: Table
    methods: Methods
    made_by: list[str]


def as_page(page: Page) -> str:
    notes = "".join(element("div", note) for note in page.notes)
    figure = base64.b64encode(page.figure).decode()
    references = "".join(element("li", work) for work in page.methods.references)
    sections = {
        "Summary": as_html(page.summary) + notes,
        "Figures": f'<img alt="The plots of the fit" src="data:image/png;base64,{figure}">',
        "The top of the list": html_table(page.top),
        "Methods": f"{element('p', page.methods.text)}<ul>{references}</ul>",
        "What made this report": "".join(element("p", line) for line in page.made_by),
    }
    body = "\n".join(f"<h2>{name}</h2><section>{html}</section>" for name, html in sections.items())
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{element('title', page.title)}<style>{_STYLE}</style></head>\n"
        f"<body>{element('h1', page.title)}\n{body}\n</body></html>\n"
    )
