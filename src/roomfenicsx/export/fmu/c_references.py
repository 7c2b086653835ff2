"""A case's references as C, for a controller that takes errors. Formulas stay formulas, so they hold at any time."""

import ast
import math
from collections.abc import Mapping
from string import Template

import numpy as np

from roomfenicsx.case.signals.signal import FormulaSignal, RecordedSignal, Signal
from roomfenicsx.case.values.formula import evaluate, is_constant
from roomfenicsx.control.anticipation import Anticipation
from roomfenicsx.control.timetables import Timetables
from roomfenicsx.export import c_timetables
from roomfenicsx.export.fmu.c_interface import table
from roomfenicsx.runtime.steps import Steps

SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.USub: "-", ast.UAdd: "+"}
# These functions of a formula have another name in C.
RENAMED = {"abs": "fabs", "ln": "log", "min": "fmin", "max": "fmax", "step": "heaviside"}

SOURCE = """\
static inline double heaviside(double x) { return x >= 0.0; }
static inline double sign(double x) { return (x > 0.0) - (x < 0.0); }

static inline double mod(double x, double y)
{
    const double rest = fmod(x, y);
    return rest != 0.0 && (rest < 0.0) != (y < 0.0) ? rest + y : rest;
}

/* A log is a straight line between its rows, and keeps its first and its last value beyond them. */
static inline double logged(const double times[], const double values[], long rows, double t)
{
    long before = 0;
    long after = rows - 1;
    if (t < times[before] || t >= times[after])
        return values[t < times[before] ? before : after];
    while (after - before > 1) {
        const long middle = before + (after - before) / 2;
        if (times[middle] <= t)
            before = middle;
        else
            after = middle;
    }
    return values[before] + (values[after] - values[before]) * (t - times[before]) / (times[after] - times[before]);
}

$logs
$lookup

/* A schedule has the controller's lead and offset in it. Any other reference is read ahead, and added to its offset. */
static double reference(int sensor, double now)
{
    const double t = now + $lead;
    const double stepwise = fabs(t) <= LATEST_TIME ? scheduled(sensor, now) : NAN;
    switch (sensor) {
$cases    default: return stepwise;
    }
}
"""


def references_in_c(references: Mapping[str, Signal], anticipation: Anticipation) -> str:
    """Define the function `reference(sensor, t)`, for the sensors in this order."""
    schedules, logs, cases = [], [], []
    for number, (sensor, signal) in enumerate(references.items()):
        if signal.steps:
            schedules.append(anticipation.applied(sensor, (signal, signal))[0])
            continue
        schedules.append(Steps(np.zeros(1), np.array([float(anticipation.offset)])))
        if isinstance(signal, RecordedSignal):
            rows = signal.recording
            logs += [table(f"LOG_TIMES_{number}", rows.times), table(f"LOG_VALUES_{number}", rows.values)]
            value = f"logged(LOG_TIMES_{number}, LOG_VALUES_{number}, {len(rows.times)}, t)"
        else:
            assert isinstance(signal, FormulaSignal)
            value = expression(signal.tree)
        cases.append(f"    case {number}: return stepwise + {value};\n")
    lookup = Template(c_timetables.LOOKUP).substitute(c_timetables.template_values(Timetables.of(schedules, 1, 1)))
    lead = repr(float(anticipation.lead))
    return Template(SOURCE).substitute(logs="\n".join(logs), lookup=lookup, lead=lead, cases="".join(cases))


def expression(node: ast.expr) -> str:
    """Write a checked formula in t as C. None of the user's text gets into it."""
    if is_constant(node):
        with np.errstate(all="ignore"):
            value = float(evaluate(node, {}))
        return f"({value!r})" if math.isfinite(value) else f"({value})".replace("inf", "INFINITY").upper()
    match node:
        case ast.UnaryOp(op=op, operand=operand):
            return f"({SIGNS[type(op)]}{expression(operand)})"
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            return f"pow({expression(left)}, {expression(right)})"
        case ast.BinOp(left=left, op=op, right=right):
            return f"({expression(left)} {SIGNS[type(op)]} {expression(right)})"
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return f"{RENAMED.get(name, name)}({', '.join(map(expression, arguments))})"
    return "t"
