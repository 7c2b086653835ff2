"""Times of day, as people and loggers write them."""

import re

HOUR = 3600.0
DAY = 86400.0
CLOCK = r"(\d+)(?:[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.? ?m\.?|h|uhr)?"
_CLOCK = re.compile(CLOCK, re.IGNORECASE)


def seconds_since_midnight(text: str) -> float | None:
    """Of "07:00", "7:00:30", "7 pm" or "7h30". The hours may pass 24. None for anything else."""
    if not (found := _CLOCK.fullmatch(" ".join(text.split()))):
        return None
    hours, minutes, seconds = int(found[1][:9]), int(found[2] or 0), float((found[3] or "0").replace(",", "."))
    if minutes > 59 or seconds > 60 or (found[4] and not 1 <= hours <= 12):
        return None
    if found[4]:
        hours = hours % 12 + (12 if found[4].lower() == "p" else 0)
    return 3600.0 * hours + 60 * minutes + seconds


def duration_text(seconds: float) -> str:
    for unit, length, least in (("days", DAY, 2), ("h", 3600, 1), ("min", 60, 2)):
        if seconds >= least * length:
            return f"{seconds / length:.6g} {unit}"
    return f"{seconds:.6g} s"
