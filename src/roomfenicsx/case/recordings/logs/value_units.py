"""The unit that a log states for its values. It is understood, refused or warned of, and never dropped in silence."""

import re
from functools import cache
from typing import Any

from roomfenicsx.case.recordings.logs import headings
from roomfenicsx.case.recordings.logs.headings import words_of
from roomfenicsx.case.recordings.logs.log_file import LogFile
from roomfenicsx.case.values import units

DEGREES = re.compile(r"(?:[°º˚] ?|(?<![a-z])deg(?:rees?)?[ _.]*)[CFK](?![a-z])|[℃℉]|fahrenheit|celsius", re.IGNORECASE)
# As in temp_f, TemperatureF, temp_out_f, "Temp Deg F" and the weather stations' tempf, tmpf and tempinf.
TEMPERATURE_SCALE = re.compile(
    r"(?:^| )(?:temp(?:erature?)?|tmp|dry ?bulb)(?: ?(?:in|out|air|avg|mean|min|max))? ?([CFK])(?: |$)", re.IGNORECASE
)
# Unlike "in", "SW" or "L", these are no part of a sensor's name.
PLAINLY_A_UNIT = re.compile(
    r"(?i:[km]wh|watts?|kilowatts?|k?btu[sh]?|kcal|cfm|fpm|mph|ppm|lux|[hk]pa|kelvin)|k[Ww]|Wh|MW|[kM]J|%"
    r"|.*[²³]|k?Wm-?2"
)
# These may be a unit, as in outdoor_f and PowerkW, or just the end of a name, as in T_f and PeakW.
DOUBTFUL_ENDING = re.compile(r"(?:(?<=[a-z])F|(?<=[ _])f|kW)$")
# As in "0.1 °C", "1/10 °C" and "°C x 10".
FACTOR_OF_TEN = re.compile(r"^(?:0[.,]0*1|(?:1/)?10+) ?[*x×]? ?| ?[*x×/] ?(?:0[.,]0*1|10+)$")


def unit_in_headings(file: LogFile, column: int) -> str | None:
    """The unit that the column's headings state. None stands for the plain unit."""
    plain = file.scope.unit
    doubts: list[str] = []
    for label in file.sheet.labels(column):
        _refuse_factor(label, plain)
        candidates = _candidates(label, plain)
        if fitting := [unit for unit, _ in candidates if units.fits(unit, plain)]:
            return fitting[0]
        for unit, is_certain in candidates:
            # What an imported plant takes is not known, so no unit is wrong for it.
            if is_certain and plain != units.ANY:
                raise ValueError(f"unit: {_mismatch(unit, plain)} If the heading misleads, add unit.")
            doubts.append(unit)
        last_word = re.split(r"[\s_,]", label)[-1]
        if last_word in ("F", "K") and last_word != plain and units.fits(last_word, plain):
            raise ValueError(f"unit: the heading {label!r} may mean the unit {last_word}. To settle it, add unit.")
        doubts += [word for word in words_of(label) if PLAINLY_A_UNIT.fullmatch(word)]
        doubts += [ending for ending in DOUBTFUL_ENDING.findall(label) if units.fits(ending, plain)]
    if doubts:
        reading = "as they are" if plain == units.ANY else f"in {plain}"
        doubt = f"'{doubts[0]}' in the heading is not taken for a unit, so the values are read {reading}."
        file.warn(f"{doubt} To settle it, add unit.")
    return None


def is_fahrenheit(unit: str) -> bool:
    return units.fits(unit, "°C") and units.conversion(unit, "°C").scale != 1


def _refuse_factor(label: str, plain: str) -> None:
    """Refuse a heading such as "T [0.1 °C]", whose values are not in the unit that it names."""
    for text in headings.in_brackets(label):
        if FACTOR_OF_TEN.search(text) and units.fits(FACTOR_OF_TEN.sub("", text), plain) and plain != units.ANY:
            cure = "Multiply the column out. If the heading misleads, add unit."
            raise ValueError(f"unit: the factor in '{text}' is not applied. {cure}")


def _candidates(label: str, plain: str) -> list[tuple[str, bool]]:
    """What may be a unit in the heading, likeliest first, each with whether it is certainly one."""
    found = [(text, _is_any_unit(text)) for text in headings.IN_SQUARE_BRACKETS.findall(label)]
    found += [(text, True) for text in DEGREES.findall(label)]
    for text in headings.IN_ROUND_BRACKETS.findall(label):
        found.append((text, _is_plainly_a_unit(text) or units.fits(text, "°C|W|s")))
    words = " ".join(words_of(label))
    scales = [f"°{scale.upper()}" for scale in TEMPERATURE_SCALE.findall(words)]
    found += [(text, True) for text in (*scales, *DEGREES.findall(words), *_unmarked_units(label, plain))]
    return [(text, is_certain) for text, is_certain in found if headings.LETTER.search(text)]


def _unmarked_units(label: str, plain: str) -> list[str]:
    """The units at the end of a heading such as "power_kW", "P/kW" or "LoadKWh", or in a row of units."""
    last_word = re.split(r"[\s_,]", label)[-1]
    # T_in and T_min are neither inches nor minutes, and one letter may name a zone.
    after_slash = last_word.partition("/")[2]
    endings = [text for text in (last_word, after_slash) if len(text) > 1 and text.lower() not in ("in", "min")]
    fitting = [text for text in (label, *endings) if units.fits(text, plain) or text == "W"]
    return fitting + [text for text in (label, *endings, *words_of(label)[-1:]) if _is_plainly_a_unit(text)]


def _is_plainly_a_unit(text: str) -> bool:
    return bool(PLAINLY_A_UNIT.fullmatch(text)) or ("/" in text.strip("/") and units.is_unit(text))


def _is_any_unit(text: str) -> bool:
    """Whether the text is a unit, even one that no room needs, such as Pa, hp, °R or µg/m³."""
    if units.is_unit(text) or _is_plainly_a_unit(text) or text.startswith(("°", "%")):
        return True
    # One letter, as in "Room [A]", is more often a name.
    return len(text) > 1 and all(name.isalpha() and name in _all_units() for name in text.split("/"))


@cache
def _all_units() -> Any:
    """Pint's own list of units. It is slow to load, so only a heading with an unknown unit asks for it."""
    import pint

    return pint.UnitRegistry()


def _mismatch(unit: str, plain: str) -> str:
    """Why the unit cannot be converted to the plain one, with the units that can."""
    try:
        units.conversion(unit, plain)
    except units.UnknownUnitError:
        pass
    except ValueError as error:
        return str(error)
    return f"{unit} does not fit: this is {units.wanted(plain)}."
