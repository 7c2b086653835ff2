"""Units as people type them, converted by Pint in exact fractions. Pint is imported when the first one is met.

A plain unit is what a key's plain numbers are in. "°C" stands for a temperature, and "K" for a difference of two.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import combinations, islice, product
from pathlib import Path
from typing import Any

from roomfenicsx.case.values.numerals import MINUS_SIGNS

DEFINITIONS = Path(__file__).with_name("units.txt")
FLOW = "m³/s"
TEMPERATURE_SCALES = ("degree_Celsius", "degree_Fahrenheit", "kelvin")
# What each plain unit measures, and units to suggest for it.
KINDS = {
    "": ("a plain number", ""),
    "m": ("a length", "m, cm, ft or in"),
    "s": ("a time", "s, min, h or days"),
    "°C": ("a temperature", "°C, °F or K"),
    "K": ("a temperature difference", "K or °F"),
    "W": ("a power", "W, kW or Btu/h"),
    FLOW: ("an air flow", "m³/h, L/s, cfm or ach"),
    "m/s": ("a speed", "m/s or fpm"),
    "1/s": ("a rate", "1/s or 1/h"),
    "rad/s": ("an angular frequency", "rad/s or cycle/day"),
    "m²/s": ("a diffusivity", "m²/s or ft²/h"),
    "W/m²K": ("a U-value", "W/m²K or Btu/h·ft²·°F"),
    "m²K/W": ("a thermal resistance", "m²K/W or h·ft²·°F/Btu"),
    "W/mK": ("a conductivity", "W/mK or Btu/h·ft·°F"),
    "kg/m³": ("a density", "kg/m³ or lb/ft³"),
    "J/kgK": ("a specific heat", "J/kgK or Btu/lb·°F"),
    "J/m³K": ("a heat capacity per volume", "J/m³K or Btu/ft³·°F"),
    "m/s²K": ("an acceleration per kelvin", "m/s²K"),
    "W/K": ("a power per kelvin", "W/K or Btu/h·°F"),
    "K/K": ("kelvins per kelvin", "K/K"),
    "m³/sK": ("an air flow per kelvin", "m³/h/K or cfm/°F"),
}
ANY = "|".join(unit for unit in KINDS if unit)  # a plain unit may list alternatives
# These patterns are replaced in turn, which leaves only names, powers and the signs between them.
SPELLINGS = {
    r"(?:°|\bdeg(?:ree)?s?\.?|(?<=[/\d])deg)[ _]?(?=[CFK])": " ",
    r"\bair ?changes?(?: per |/)h(?:ou)?r?|\bac/hr?\b": "ach",
    r"\bper\b": "/",
    r"\b(?:square|sq\.?) +([a-z]+)": r"\g<1>2",
    r"\b(?:cubic|cu\.?) +([a-z]+)": r"\g<1>3",
    r"\*\*|\^": "",
    r"^1 ?(?=/)": "",
    "%": "percent",
    r"′′|''|[\"”]": "in",
    "['’′]": "ft",
}
FACTOR = re.compile(r"([^\W\d_]+)(-?[1-9])?|[/()]|[-\s*·⋅∙•×.]")
# The products that are spelled like one known unit, as in W/mK, W/Km², W/°Cm, ms⁻¹ and m²KW⁻¹.
PRODUCT_LIKE_A_UNIT = re.compile(r"(?i:mk)(-?\d)?|[KC]m(-?\d)?|(?i:ms)-\d|KW-1")
LONGEST = 60  # characters of a unit


class UnknownUnitError(ValueError):
    """The text names no known unit, as opposed to a unit of the wrong kind."""


@dataclass(frozen=True)
class Conversion:
    """plain = scale · typed + offset, times the room's volume if it `counts_air_changes`."""

    scale: Fraction
    offset: Fraction = Fraction(0)
    counts_air_changes: bool = False


@cache
def conversion(typed: str, plain: str) -> Conversion:
    """Find the conversion from the typed unit to the plain one. Raises ValueError if it measures something else."""
    readings = _readings(typed)
    for unit, target in product(readings, plain.split("|")):
        if found := _converted(unit, target, is_explicit=plain != ANY):
            return found
    measured = next((kind for other, (kind, _) in KINDS.items() if _converted(readings[0], other, False)), None)
    problem = f"{typed} is {measured}, and" if measured else f"{typed} does not fit:"
    raise ValueError(f"{problem} this is {wanted(plain)}.")


def wanted(plain: str) -> str:
    """Say what the plain unit measures and which units fit it, to end a sentence that starts "This is"."""
    if plain == ANY:
        return "a quantity of a room, such as W or °C"
    kinds = (KINDS[unit] for unit in plain.split("|"))
    return ", or ".join(f"{kind}. Give it in {units}" if units else kind for kind, units in kinds)


def is_unit(typed: str) -> bool:
    try:
        _readings(typed)
    except UnknownUnitError:
        return False
    return True


def fits(typed: str, plain: str) -> bool:
    """Whether the typed unit can be converted to the plain one."""
    try:
        conversion(typed, plain)
    except ValueError:
        return False
    return True


@cache
def registry() -> Any:
    """Pint's registry of the units in units.txt, which loads much faster than Pint's own."""
    import pint

    return pint.UnitRegistry(DEFINITIONS.read_text(encoding="utf-8").splitlines(), non_int_type=Fraction)


def _converted(unit: Any, plain: str, is_explicit: bool) -> Conversion | None:
    """The conversion from one of Pint's units to one plain unit, or None if there is none.

    Air changes count as a flow, and kelvins as a temperature, only where that is asked for explicitly.
    """
    target = _readings(plain.replace("mK", "m·K"))[0]
    if is_explicit and plain == FLOW and unit.is_compatible_with("ach"):
        return Conversion(_factor(unit, "1/second"), counts_air_changes=True)
    if not unit.is_compatible_with(target):
        return None
    scale = next((name for name in TEMPERATURE_SCALES if unit == _unit(name)), None)
    if plain != "°C" or (not is_explicit and scale == "kelvin"):
        return Conversion(_factor(unit, target))
    if scale is None:
        return None
    return Conversion(_factor(unit, target), registry().Quantity(Fraction(0), scale).m_as("degree_Celsius"))


def _factor(unit: Any, target: Any) -> Fraction:
    return Fraction(registry().Quantity(Fraction(1), unit).m_as(target))


@cache
def _readings(typed: str) -> list[Any]:
    """Each of Pint's units that the text may mean, likeliest first, with degrees as differences.

    As engineers write it, all that follows a slash divides: W/m²K is W/(m²·K).
    """
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", typed)).translate(MINUS_SIGNS).strip()
    for pattern, spelling in SPELLINGS.items():
        text = re.sub(pattern, spelling, text, flags=re.IGNORECASE)
    if len(text) > LONGEST or FACTOR.sub("", text) or text.count("(") != text.count(")"):
        raise UnknownUnitError(f"'{typed[:LONGEST]}' is no unit.")
    factors = []
    sign = 1  # of the exponent, which is −1 after a slash
    signs_of_brackets = [1]
    for part in FACTOR.finditer(text):
        if part[0] == "/":
            sign = -signs_of_brackets[-1]
        elif part[0] == "(":
            signs_of_brackets.append(sign)
        elif part[0] == ")" and len(signs_of_brackets) > 1:
            sign = signs_of_brackets.pop()
        elif part[1]:
            factors.append([unit**sign for unit in _products(part[1], int(part[2] or 1))])
    return [math.prod(choice, start=registry().dimensionless) for choice in islice(product(*factors), 16)]


def _products(word: str, power: int) -> list[Any]:
    """What a run of letters may mean, as mK does millikelvin and m·K. The power belongs to its last unit."""
    splits = sorted((names for names in _splits(word, 3) if not _cuts_a_unit(names, power)), key=len)
    if not splits:
        raise UnknownUnitError(f"the unit '{word}' is not known.")
    return [math.prod(map(_unit, names[:-1]), start=_unit(names[-1]) ** power) for names in splits]


def _splits(word: str, most: int) -> Iterator[list[str]]:
    """Each way to cut a run of letters into the names of at most this many units."""
    for end in range(len(word), 0, -1):
        if _unit(first := word[:end]) is None:
            continue
        if end == len(word):
            yield [first]
        elif most > 1:
            yield from ([first, *rest] for rest in _splits(word[end:], most - 1))


def _cuts_a_unit(names: list[str], power: int) -> bool:
    """Whether neighbours among the names spell one known unit, as k and g do. A kilogram is no kelvin-gram."""
    for first, last in combinations(range(len(names)), 2):
        joined = "".join(names[first : last + 1])
        with_power = f"{joined}{power}" if last == len(names) - 1 else joined
        if joined.casefold() in _names() and not PRODUCT_LIKE_A_UNIT.fullmatch(with_power):
            return True
    return False


def _unit(name: str) -> Any:
    """Look a unit up, or give None. Letter case counts only where it leaves a doubt, as between mW and MW."""
    alike = _names().get(name.casefold(), [])
    if name not in alike and len(alike) != 1:
        return None
    canonical = registry().get_name(name if name in alike else alike[0])
    return registry().Unit(f"delta_{canonical}" if canonical.startswith("degree_") else canonical)


@cache
def _names() -> dict[str, list[str]]:
    """The registry's names, by their spelling in lower case."""
    names: dict[str, list[str]] = {}
    for name in registry():
        names.setdefault(name.casefold(), []).append(name)
    return names
