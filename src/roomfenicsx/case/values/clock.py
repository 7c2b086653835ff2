"""Times of day, as people and loggers write them."""

import re

MINUTE = 60.0  # seconds, as are the next two
HOUR = 3600.0
DAY = 86400.0
CLOCK = re.compile(r"(\d+)(?:[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.? ?m\.?|h|uhr)?", re.IGNORECASE)


def seconds_since_midnight(text: str) -> float | None:
    """Read a time such as "07:00", "7:00:30", "7 pm" or "7h30", or give None. The hours may pass 24."""
    if not (found := CLOCK.fullmatch(" ".join(text.split()))):
        return None
    hours, minutes, seconds = int(found[1][:9]), int(found[2] or 0), float((found[3] or "0").replace(",", "."))
    if minutes > 59 or seconds > 60 or (found[4] and not 1 <= hours <= 12):
        return None
    if found[4]:
        hours = hours % 12 + (12 if found[4].lower() == "p" else 0)
    return HOUR * hours + MINUTE * minutes + seconds


def duration_text(seconds: float) -> str:
    """Write a duration in a readable unit, as in "90 s" or "1.5 h"."""
    for unit, length, least in (("days", DAY, 2), ("h", HOUR, 1), ("min", MINUTE, 2)):
        if seconds >= least * length:
            return f"{seconds / length:.6g} {unit}"
    return f"{seconds:.6g} s"
