"""What all reports share: their colours, their words, and keeping users' labels as text."""

import jaxfdr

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


def tests_and_version(n: int) -> str:
    return f"{plural(n, 'test')} with jaxfdr {jaxfdr.__version__}"
