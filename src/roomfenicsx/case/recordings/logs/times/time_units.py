"""The unit that a log's heading states for its times. One that is not understood is refused."""

import re

from roomfenicsx.case.recordings.logs.headings import LETTER, in_brackets, words_of
from roomfenicsx.case.values import units

TIME_WORDS = {
    "ns": "ns|nanos|nanoseconds?",
    "µs": "[µμu]s|micros|microseconds?",
    "ms": "ms|msecs?|millis|millise[ck][ou]nd(?:s|en|es)?",
    "s": "secs?|se[ckg][ou]nd(?:s|e|en|es|os|i)?",
    "min": "mins?|minut(?:e|es|en|os|i)",
    "h": "hrs?|hours?|hoy|std|stunden?|heures?|horas?",
    "day": "days?|doy|tage?|jours?|d[ií]as?",
    "week": "weeks?",
    "year": "years?",
}
# The "year" in "Hour of year" is not what the column counts.
OF_A_PERIOD = re.compile(r" of (?:the )?(?:day|week|month|year)\b", re.IGNORECASE)
NO_UNIT_OF_TIME = re.compile(r"(?i:utc|gmt|local|unix|epoch|posix|elapsed|rel(ative)?|abs(olute)?)|.*[\d ].*")


def time_unit_in_headings(labels: list[str]) -> str | None:
    """The unit that a column's headings state for its times, or None if they state none."""
    if unit := next(filter(None, map(stated_time_unit, labels)), None):
        return unit
    for label in labels:
        if _hints_at_a_time_unit(label):
            cure = 'Add it, as in time_unit = "h", or name another time_column.'
            raise ValueError(f"time_unit: the heading {label!r} leaves the unit of its times in doubt. {cure}")
    return None


def stated_time_unit(label: str) -> str | None:
    """The unit of time in "Time [h]", "time_ms", "Hour of year" or "Minutes since start"."""
    for text in (*in_brackets(label), label):
        counted = OF_A_PERIOD.sub("", " ".join(words_of(text)))
        words = re.split(r"(?i) (?:since|after|from|elapsed)\b", counted)[0].split()
        if not words or any(word.isdigit() for word in words[-2:]):  # "0.1 s" and "15 min" are no plain units.
            continue
        last_word = words[-1].rpartition("/")[2]
        if unit := _time_word(last_word):
            return unit
        if last_word.isalpha() and units.fits(last_word, "s"):
            return last_word
    return None


def _hints_at_a_time_unit(label: str) -> bool:
    """Whether a heading that states no known unit of time seems to mean one, as "Time [ticks]" and "Month" do."""
    if any(LETTER.search(text) and not NO_UNIT_OF_TIME.fullmatch(text) for text in in_brackets(label)):
        return True
    return any(_time_word(word) or word.lower() in ("s", "h", "d", "month", "months") for word in words_of(label))


def _time_word(word: str) -> str | None:
    """The unit of time that the word spells in one of several languages, if any."""
    return next((unit for unit, words in TIME_WORDS.items() if re.fullmatch(words, word, re.IGNORECASE)), None)
