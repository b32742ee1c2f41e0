"""What the plots share."""

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#C8C8C8"


def literal(text: str) -> str:
    """A user's label, which matplotlib must not read as mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")
