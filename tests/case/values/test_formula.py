import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roomfenicsx.case.signals.harmonics import constant_part, frequencies_of
from roomfenicsx.case.values.formula import SPACE, TIME, parse_formula

X = 0.7
expressions = st.recursive(
    st.just(("x", X)) | st.integers(0, 9).map(lambda n: (str(n), float(n))),
    lambda parts: (
        st.tuples(parts, parts).map(lambda p: (f"({p[0][0]} - {p[1][0]})", p[0][1] - p[1][1]))
        | st.tuples(parts, parts).map(lambda p: (f"{p[0][0]} * {p[1][0]}", p[0][1] * p[1][1]))
        | parts.map(lambda p: (f"sin({p[0]})^2", math.sin(p[1]) ** 2))
    ),
    max_leaves=8,
)


@given(expressions)
def test_value_matches_the_one_built_beside_the_text(expression):
    text, value = expression
    assert parse_formula(text, SPACE)(x=np.array(X)) == pytest.approx(value, abs=1e-9)


@given(st.text("xt0123456789.,+-*/^()[] sinecoxp_'\\#:\0", max_size=20))
def test_any_text_is_a_formula_or_a_value_error(text):
    with contextlib.suppress(ValueError):
        assert parse_formula(text, SPACE).at(np.ones((3, 2))).shape == (3,)


@pytest.mark.parametrize(("text", "value"), [("-2^2", -4), ("2^3^2", 512), ("2*3^2", 18), ("SIN(π/2) − 3", -2)])
def test_precedence_and_typography(text, value):
    assert parse_formula(text, SPACE)() == value


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("__import__('os').getcwd()", "not a formula"),
        ("x.real", "not a formula"),
        ("(lambda: 1)()", "not a formula"),
        ("eval('1')", "unknown function"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("2x", r"with \*"),
        ("1,5*x", "point"),
        ("sin(0,5*x)", "point"),
        ("t", "unknown name 't'"),
        ("9^9^9^9", "not finite"),
        ("x+" * 1500 + "x", "longer than"),
        ("(" * 500 + "x" + ")" * 500, "nests deeper"),
        ("-" * 500 + "x", "nests deeper"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, cure):
    with pytest.raises(ValueError, match=cure):
        parse_formula(text, SPACE)


@pytest.mark.parametrize(
    ("text", "frequencies"),
    [
        (21, [0]),
        (0, []),
        ("20 + 2*sin(0.5*t + 1)", [0, 0.5]),
        ("0.1*t", [0, 0]),
        ("t*cos(t)", [1, 1]),
        ("sin(2*pi*t/24)", [math.pi / 12]),
        ("sin(t)^2", [0, 2]),
        ("sin(t)^2 + cos(t)^2", [0]),
        ("sin(0.1*t) * sin(0.2*t) + cos(0.3*t)", [0.1, 0.3]),
        ("step(t - 1)", None),
        ("tanh(t)", None),
        ("sin(t^2)", None),
        ("(sin(t) + sin(pi*t) + t)^90", None),
    ],
)
def test_frequencies(text, frequencies):
    assert frequencies_of(parse_formula(text, TIME)) == (frequencies and pytest.approx(frequencies))


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(0, 1), st.floats(0, 3)), min_size=1, max_size=3))
def test_signal_lies_in_the_span_of_its_frequencies(factors):
    signal = parse_formula(" * ".join(f"(1 + t^{d} * cos({w}*t + {p}))" for w, d, p in factors), TIME)
    found, t = frequencies_of(signal), np.linspace(-4, 4, 400)
    basis = np.array(
        [t**d * wave(w * t) for w in set(found) for d in range(found.count(w)) for wave in (np.sin, np.cos)]
    )
    fit = basis.T @ np.linalg.lstsq(basis.T, signal(t=t))[0]
    assert np.abs(fit - signal(t=t)).max() < 1e-8


def test_constant_part():
    assert constant_part(parse_formula("3 + t + sin(t)^2", TIME)) == pytest.approx(3.5)
