"""Reads the frequencies of a formula in t, by expanding it to  Σ c t^d exp(iωt)."""

import ast
import cmath
import math
from collections.abc import Iterable

import numpy as np

from roomfenicsx.case.values import limits
from roomfenicsx.case.values.formula import Formula, evaluate, is_constant

type Terms = dict[tuple[float, int], complex]  # (ω, d) → c

ROUNDING = 1e-12  # Frequencies this close, relatively, are equal, and terms that cancel this well are 0.


class _NotHarmonicError(Exception):
    """The formula is no sum of sines with polynomial amplitudes, or has too many terms."""


def frequencies_of(signal: Formula) -> list[float] | None:
    """List each ω ≥ 0, d + 1 times if its amplitude has degree d. Give None if the formula is no such sum."""
    terms = _terms(signal)
    return None if terms is None else merged([abs(omega)] * (degree + 1) for omega, degree in terms)


def constant_part(signal: Formula) -> float | None:
    """The term with ω = 0 and d = 0, or None if the formula is no such sum."""
    terms = _terms(signal)
    return None if terms is None else terms.get((0.0, 0), 0.0).real


def merged(lists: Iterable[list[float]]) -> list[float]:
    """The shortest sorted list of frequencies that contains each of the lists."""
    copies: dict[float, int] = {}
    for frequencies in lists:
        for omega in frequencies:
            known = _known(omega, copies)
            copies[known] = max(copies.get(known, 0), frequencies.count(omega))
    return sorted(omega for omega, count in copies.items() for _ in range(count))


def _terms(signal: Formula) -> Terms | None:
    try:
        with np.errstate(all="ignore"):
            return _expand(signal.tree)
    except (_NotHarmonicError, OverflowError, ValueError):
        return None


def _known(omega: float, known: Iterable[float]) -> float:
    """The known frequency that equals ω but for rounding, or else ω itself."""
    return next((other for other in known if math.isclose(omega, other, rel_tol=ROUNDING)), omega)


def _expand(node: ast.expr) -> Terms:
    if is_constant(node):
        return _collect([((0.0, 0), complex(evaluate(node, {})))])
    match node:
        case ast.Name():
            return {(0.0, 1): 1.0}
        case ast.UnaryOp(op=op, operand=operand):
            return _scaled(_expand(operand), -1 if isinstance(op, ast.USub) else 1)
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as op, right=right):
            second = _scaled(_expand(right), -1 if isinstance(op, ast.Sub) else 1)
            return _collect([*_expand(left).items(), *second.items()])
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return _product(_expand(left), _expand(right))
        case ast.BinOp(left=left, op=ast.Div(), right=right) if is_constant(right):
            return _scaled(_expand(left), float(np.divide(1, evaluate(right, {}))))
        case ast.BinOp(left=left, op=ast.Pow(), right=right) if is_constant(right):
            return _power(_expand(left), float(evaluate(right, {})))
        case ast.Call(func=ast.Name(id="sin" | "cos" as name), args=[argument]):
            return _wave(name, _expand(argument))
    raise _NotHarmonicError


def _wave(name: str, angle: Terms) -> Terms:
    """Expand the sine or cosine of ωt + φ by Euler's formula."""
    if not set(angle) <= {(0.0, 0), (0.0, 1)}:
        raise _NotHarmonicError
    omega, phase = angle.get((0.0, 1), 0).real, angle.get((0.0, 0), 0).real
    c = cmath.exp(1j * phase) / (2j if name == "sin" else 2)
    return _collect([((omega, 0), c), ((-omega, 0), c.conjugate())])


def _power(base: Terms, exponent: float) -> Terms:
    if not (exponent.is_integer() and 0 <= exponent <= 2 * limits.SIGNAL_FREQUENCIES):
        raise _NotHarmonicError
    result: Terms = {(0.0, 0): 1}
    for _ in range(int(exponent)):
        result = _product(result, base)
    return result


def _scaled(terms: Terms, factor: float) -> Terms:
    return _collect((key, factor * c) for key, c in terms.items())


def _product(first: Terms, second: Terms) -> Terms:
    return _collect(
        ((0.0 if math.isclose(a, -b, rel_tol=ROUNDING) else a + b, m + n), c * d)
        for (a, m), c in first.items()
        for (b, n), d in second.items()
    )


def _collect(terms: Iterable[tuple[tuple[float, int], complex]]) -> Terms:
    """Add like terms, and drop those that cancel."""
    groups: dict[tuple[float, int], list[complex]] = {}
    seen: set[float] = set()
    for (omega, degree), c in terms:
        omega = omega if omega in seen else _known(omega, seen)
        seen.add(omega)
        too_rich = degree > limits.SIGNAL_DEGREE or len(seen) > 2 * limits.SIGNAL_FREQUENCIES
        if too_rich or not (cmath.isfinite(c) and math.isfinite(omega)):
            raise _NotHarmonicError
        groups.setdefault((omega, degree), []).append(c)
    return {key: sum(cs) for key, cs in groups.items() if abs(sum(cs)) > ROUNDING * max(map(abs, cs))}
