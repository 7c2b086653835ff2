"""Numbers as people and spreadsheets write them: with a decimal point or comma, and marks between thousands."""

import re

GROUP_MARKS = " '’_\xa0\u2009\u202f"  # between thousands
EXPONENT = r"(?:[eE][+-]?\d{1,3})?"
# NUMERAL matches all that may be meant as one number without a sign. `marks_of` says whether it really is one.
NUMERAL = rf"(?:\d+(?:[{GROUP_MARKS}]\d{{3}}(?!\d))*(?:[.,]\d+)*\.?|[.,]\d+){EXPONENT}"
MINUS_SIGNS = str.maketrans("−–‐‑", "----")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands}{GROUP_MARKS}]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+){EXPONENT}")


WITH_DECIMAL_MARK = {".": _pattern(".", ","), ",": _pattern(",", ".")}
TO_PYTHON = {".": str.maketrans("", "", "," + GROUP_MARKS), ",": str.maketrans(",", ".", "." + GROUP_MARKS)}


def marks_of(text: str) -> str:
    """The decimal marks with which the text is a number: "." for 1.5, both for 15 and 1,500, none for 1,5,0."""
    return "".join(mark for mark, pattern in WITH_DECIMAL_MARK.items() if pattern.fullmatch(text))


def plain(text: str, decimal: str) -> str:
    """Rewrite a number that has this decimal mark so that Python can read it."""
    return text.translate(TO_PYTHON[decimal])
