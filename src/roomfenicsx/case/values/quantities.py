"""Text such as "1,5 kW" or "8 ft 6 in", as a number in its key's plain unit."""

import re
from fractions import Fraction

from roomfenicsx.case.values import numerals, units
from roomfenicsx.case.values.formula import FUNCTIONS, SPACE, TIME
from roomfenicsx.case.values.scope import Scope
from roomfenicsx.runtime.progress import log

AMOUNT = rf"(?:\d+[ -])?\d+/[1-9]\d*|{numerals.NUMERAL}"
QUANTITY = re.compile(rf"([+±-]?) ?({AMOUNT}) ?((?:[^\d.,+*^-]|(?<= )1 ?/).*)")
# A sum is feet and inches, or hours and minutes.
SUM = re.compile(rf"({AMOUNT}) ?([^\W\d]+|['’′])(?: |(?<=['’′h]) ?- ?|(?<=['’′hnt]))(\d.*[^\d])")
FORMULA_WORDS = {*SPACE, *TIME, "pi", *FUNCTIONS} - {"min"}  # Text that holds one of these is a mistyped formula.
COLDEST = -150  # °C. Below it, kelvins were meant as a difference, or the number is a logger's mark for no value.


def read_quantity(text: str, scope: Scope) -> float | None:
    """Convert a number with a unit, or give None if the text is none. A wrong unit raises ValueError."""
    found = QUANTITY.fullmatch(" ".join(text.translate(numerals.MINUS_SIGNS).split()))
    if not found or len(text) > 2 * units.LONGEST:
        return None
    sign, amount, unit = found.groups()
    if FORMULA_WORDS.intersection(re.findall(r"[a-z]+\d*(?=\()|[a-z]+", unit.lower())):
        return None
    terms = _terms(amount, unit, found.string[found.start(2) :], scope)
    if scope.plain_unit is None:
        if all(units.is_unit(unit) for _, unit in terms):
            scope.require_units(f"'{text}' has a unit.")
        return None
    if sign == "±" and scope.unit != "K":
        raise ValueError(f"'{text}' is two numbers. Give one.")
    try:
        value = float(sum(_in_plain_unit(amount, unit, -1 if sign == "-" else 1, scope) for amount, unit in terms))
    except units.UnknownUnitError as error:
        raise ValueError(f"'{text}': {error} This is {units.wanted(scope.unit)}.") from None
    except OverflowError:
        raise ValueError(f"must be a finite number, not '{text}'.") from None
    except ValueError as error:
        raise ValueError(f"'{text}': {error}") from None
    if scope.unit == "°C" and value < COLDEST:
        raise ValueError(f"'{text}' is {value:g} °C. This is a temperature, not a difference: give it in °C or °F.")
    return value


def refuse_bare_rate(text: str, scope: Scope) -> None:
    """Refuse a rate that would be misread as a formula: "4/hour" is 4 m³/h, and "1/day" is not once a day."""
    if scope.plain_unit and (found := re.fullmatch(r"\s*([\d.]+)\s*/\s*(minute|hour|day)\s*", text.lower())):
        count, time = found.groups()
        if scope.unit == units.FLOW:
            raise ValueError(f'\'{text}\' is ambiguous. Write "{count} m³/{time}", or air changes as in "4 ach".')
        if scope.unit == "rad/s":
            raise ValueError(f'\'{text}\' is ambiguous. Write "{count} cycle/{time}" or "{count} rad/{time}".')


def _terms(amount: str, unit: str, unsigned: str, scope: Scope) -> list[tuple[str, str]]:
    """The amount and unit of each term of a sum such as "8 ft 6 in". Any other quantity has one term."""
    if scope.unit in ("m", "s") and (found := SUM.fullmatch(unsigned)) and (rest := QUANTITY.fullmatch(found[3])):
        return [(found[1], found[2]), *_terms(rest[2], rest[3], found[3], scope)]
    return [(amount, unit)]


def _in_plain_unit(amount: str, unit: str, sign: int, scope: Scope) -> Fraction | float:
    conversion = units.conversion(unit, scope.unit)
    if conversion.scale <= 1 and scope.unit not in ("m", "°C") and re.fullmatch(r"[1-9]\d{0,2}\.\d00", amount):
        log.warning(f"'{amount} {unit}' is read as {float(amount):g} {unit}. Write thousands without a point.")
    value = sign * _exact(amount) * conversion.scale + conversion.offset
    return value * scope.volume if conversion.counts_air_changes and value else value


def _exact(amount: str) -> Fraction:
    """Read a decimal number, or a fraction such as "2 1/2", without rounding."""
    if "/" in amount:
        return sum(map(Fraction, re.split("[ -]", amount)), Fraction(0))
    marks = numerals.marks_of(amount)
    if not marks:
        raise ValueError(f"{amount} is no number. Write it as in 1500.5.")
    if len(marks) == 2 and "," in amount:
        thousands, decimal = (float(numerals.plain(amount, mark)) for mark in ".,")
        raise ValueError(f"the comma is ambiguous. Write {thousands:g} or {decimal:g}.")
    return Fraction(numerals.plain(amount, marks[0]))
