"""The colours and the spelling of numbers that figures, the report and the terminal share."""

import re

ROLE_COLOURS = {
    "wall": "#333333",
    "named wall": "#7C8DA6",
    "inlet": "#0072B2",
    "outlet": "#009E73",
    "actuator": "#D55E00",
    "disturbance": "#C79500",
    "sensor": "#A0209F",
    "probe": "#666666",
}
# The widths of lines are in points. Broad marks are drawn first, so that a narrow one on the same wall hides nothing.
ROLE_WIDTHS = {
    "wall": 1.2,
    "inlet": 8,
    "outlet": 8,
    "named wall": 6,
    "actuator": 1.8,
    "disturbance": 1.8,
    "sensor": 2.4,
    "probe": 1.5,
}
LINE_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D", "#8C510A", "#999999")
MISSING = "–"


def number(value: float | None, digits: int = 3) -> str:
    """Write a number with this many significant digits, and without an exponent up to a million."""
    if value is None:
        return MISSING
    text = f"{value + 0.0:.{digits}g}"
    if 10**digits <= abs(float(text)) < 1e6:
        return f"{value:.0f}"
    return re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", text)


def listed(words: list[str]) -> str:
    """Join words as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def shortened(name: str, length: int = 24) -> str:
    """Cut a name to fit a picture, which cannot wrap it. The end is kept, since names often differ only there."""
    name = " ".join(name.split())
    return name if len(name) <= length else f"{name[: length - 9]}…{name[-8:]}"
