"""What all reports share: their colours, their words, and keeping users' labels as text."""

from collections.abc import Sized

from jaxfdr.host.envelope import ListBound
from jaxfdr.host.theorems import Theorem

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#C8C8C8"


def printable(text: str) -> str:
    """With line breaks and control characters spelled out, so they cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def literal(text: str) -> str:
    """A user's label, which matplotlib must not read as mathematics."""
    return printable(" ".join(text.split())).replace("$", r"\$")


def short(label: str, width: int = 40) -> str:
    """Long labels often differ only at their end."""
    half = (width - 3) // 2
    return label if len(label) <= width else f"{label[:half]}...{label[-half:]}"


def plural(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def discoveries(count: int) -> str:
    return plural(count, "discovery", "discoveries")


def missing(count: int) -> str:
    return f", leaving out {plural(count, 'missing value')}" if count else ""


def roughly(expected: float) -> str:
    return format(expected, ",.0f" if expected >= 9.5 else ".2g")


def check_first(warnings: Sized) -> str:
    return f"  Check first: {plural(len(warnings), 'warning')} below."


def by_benjamini_hochberg(found: int, of: str = "") -> str:
    return f"Plain Benjamini-Hochberg{of} gives {found:,}."


def as_proved(theorem: Theorem, estimated: int) -> list[str]:
    return [
        f"  That level is proved, by {theorem}.",
        f"  The proof assumes {theorem.assumes}, and that every test is counted.",
        "  " + f"{theorem.proviso} The estimated list has {estimated:,}.".lstrip(),
    ]


def how_sure(bound: ListBound) -> list[str]:
    lines = [f"  At most {_so_many(bound.false)} false, with {bound.confidence}."]
    if not bound.nearly_sure or bound.false <= bound.false_of_those:
        return lines
    if bound.nearly_sure == 1:
        return [*lines, "  The one with the smallest p is real, with the same confidence."]
    false = f"at most {_so_many(bound.false_of_those)}" if bound.false_of_those else "none is"
    return [*lines, f"  Of the {bound.nearly_sure:,} with the smallest p, {false} false."]


def _so_many(count: int) -> str:
    return f"{count:,} {'is' if count == 1 else 'are'}"
