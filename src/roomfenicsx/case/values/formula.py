"""Formulas: parsed to a tree of arithmetic, checked node by node, and evaluated with NumPy.

Python's parser only builds the tree. Nothing in it is ever compiled or run.
"""

import ast
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from roomfenicsx.case.values import limits
from roomfenicsx.case.values.scope import DURATIONS, NEEDS_SI, PLAIN, Scope
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import suggest

SPACE = ("x", "y", "z")
TIME = ("t",)
CONSTANTS = {"pi": math.pi, "e": math.e, **DURATIONS}
OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
UNARY: dict[str, Callable[..., Array]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "sqrt")},
    **{name: getattr(np, name) for name in ("log", "log10", "abs", "sign", "floor", "ceil")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "ln": np.log,
    "step": lambda x: np.heaviside(x, 1.0),
    "heaviside": lambda x: np.heaviside(x, 1.0),
}
BINARY: dict[str, Callable[..., Array]] = {"min": np.minimum, "max": np.maximum, "atan2": np.arctan2, "mod": np.mod}
FUNCTIONS = UNARY | BINARY
# What word processors and papers put in place of the plain signs.
PLAIN_SIGNS = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi", "²": "**2", "³": "**3"})
DECIMAL_COMMA = re.compile(r"\d,\d")
USE_A_POINT = "Write decimals with a point (0.5), not a comma (0,5)."


@dataclass(frozen=True)
class Formula:
    """A checked formula: its text as it was typed, and its syntax tree."""

    text: str
    tree: ast.expr = field(compare=False, repr=False)

    def __call__(self, **variables: Array) -> Array:
        """The values at arrays of the variables. They may be infinite or NaN."""
        shape = np.broadcast_shapes(*(np.shape(value) for value in variables.values()))
        with np.errstate(all="ignore"):
            return np.array(np.broadcast_to(evaluate(self.tree, variables), shape), dtype=float)

    def at(self, points: Array) -> Array:
        """The values at points, given as rows of two or three coordinates."""
        return self(**{"z": np.zeros(len(points))} | dict(zip(SPACE, points.T, strict=False)))

    def at_times(self, t: Array) -> Array:
        return self(t=t)

    def uses(self, *names: str) -> bool:
        return any(isinstance(part, ast.Name) and part.id in names for part in ast.walk(self.tree))

    @property
    def is_constant(self) -> bool:
        return is_constant(self.tree)

    @property
    def is_zero(self) -> bool:
        return self.is_constant and bool(self() == 0)


def parse_formula(source: object, variables: tuple[str, ...], scope: Scope = PLAIN) -> Formula:
    """Parse a number, or arithmetic in the variables. Anything else raises a ValueError that says what to write."""
    if isinstance(source, bool) or not isinstance(source, int | float | str):
        raise ValueError(f"must be a number, or a formula in {', '.join(variables)} between quotes.")
    text = str(source)
    if isinstance(source, float) and not math.isfinite(source):
        raise ValueError(f"must be finite, not {text}.")
    if len(text) > limits.FORMULA_LENGTH:
        raise ValueError(f"the formula is longer than {limits.FORMULA_LENGTH} characters. Shorten it.")
    plain = " ".join(text.translate(PLAIN_SIGNS).lower().split())
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(plain.replace("#", "?"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        if plain.count("(") > limits.FORMULA_DEPTH:
            raise _too_deep() from error
        raise _malformed(text) from error
    _check(tree, (*variables, "pi", *scope.durations), text, depth=0)
    formula = Formula(text, tree)
    if is_constant(tree) and not np.isfinite(formula()):
        raise ValueError(f"'{text}' is not finite. Look for a division by zero or an overflow.")
    return formula


def is_constant(node: ast.expr) -> bool:
    return not any(isinstance(part, ast.Name) and part.id in SPACE + TIME for part in ast.walk(node))


def evaluate(node: ast.expr, variables: dict[str, Array]) -> Array | float:
    """The value of a checked syntax tree, at these values of the variables."""
    match node:
        case ast.Constant(value=int() | float() as value):
            return math.inf if abs(value) >= 1e308 else float(value)
        case ast.Name(id=name):
            return CONSTANTS[name] if name in CONSTANTS else variables[name]
        case ast.UnaryOp(op=op, operand=operand):
            return OPERATORS[type(op)](evaluate(operand, variables))
        case ast.BinOp(left=left, op=op, right=right):
            return OPERATORS[type(op)](evaluate(left, variables), evaluate(right, variables))
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return FUNCTIONS[name](*(evaluate(argument, variables) for argument in arguments))
    raise AssertionError("the tree was not checked")


def _check(node: ast.expr, names: tuple[str, ...], text: str, depth: int) -> None:
    """Refuse a tree that holds anything but numbers, these names, arithmetic and known functions."""
    if depth > limits.FORMULA_DEPTH:
        raise _too_deep()
    children: list[ast.expr] = []
    match node:
        case ast.Constant(value=value) if type(value) in (int, float):
            pass
        case ast.Name(id=name):
            if name not in (*names, "e"):
                cure = NEEDS_SI if name in DURATIONS else suggest(name, names)
                raise ValueError(f"unknown name '{name}' in '{text}'. {cure}")
        case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
            children = [operand]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
            children = [left, right]
        case ast.Call(func=ast.Name(id=name), args=children, keywords=[]):
            if name not in FUNCTIONS:
                raise ValueError(f"unknown function '{name}' in '{text}'. {suggest(name, FUNCTIONS)}")
            count, wanted = (2, "2 arguments") if name in BINARY else (1, "1 argument")
            if len(children) != count:
                hint = f" {USE_A_POINT}" if DECIMAL_COMMA.search(text) else ""
                raise ValueError(f"{name} takes {wanted} in '{text}'.{hint}")
        case _:
            raise _malformed(text)
    for child in children:
        _check(child, names, text, depth + 1)


def _too_deep() -> ValueError:
    return ValueError(f"the formula nests deeper than {limits.FORMULA_DEPTH} operations. Simplify it.")


def _malformed(text: str) -> ValueError:
    cure = "Use numbers, + - * / ^ and matching brackets, and write every product with *, as in 2*sin(t)."
    if re.search("[<>≤≥]", text):
        cure = "For a switch use step, as in step(t - 5) for t ≥ 5."
    return ValueError(f"'{text}' is not a formula. {USE_A_POINT if DECIMAL_COMMA.search(text) else cure}")
