"""A discrete-time controller on errors, as C.

Its step function states the law of `control/law.py` once more. It does what `SampledLaw.step`
does in Python, and the two must be kept alike.
"""

from pathlib import Path

import numpy as np

from roomfenicsx.export import c_guard
from roomfenicsx.export.c_text import c_files, initialiser
from roomfenicsx.export.form import Exportable

DESCRIPTION = """\
In each step,
 *
 *   v = u0 + K z,   u = v kept within its limits,   z = G1 z + G2 e + G3 (u - v).
 *
 * Call ${name}_init once. Then, every ${NAME}_SAMPLE_TIME, call ${name}_step with the
 * errors e = measurement - reference, and hold the inputs u until the next call.
 *
$bad_readings"""

DECLARATIONS = """\
typedef struct {
    double z[${NAME}_STATES];
$guard_members
} ${name}_state;

/* The plain names are kept for callers without this header: see the end of the .c file. */
#define ${name}_init ${name}_guarded_init
#define ${name}_step ${name}_guarded_step

void ${name}_init(${name}_state *state);
void ${name}_step(${name}_state *state, const double e[${NAME}_SENSORS], double u[${NAME}_ACTUATORS]);"""

SOURCE = """\
static const double G1[${NAME}_STATES][${NAME}_STATES] = $G1;

static const double G2[${NAME}_STATES][${NAME}_SENSORS] = $G2;

static const double K[${NAME}_ACTUATORS][${NAME}_STATES] = $K;

/* Anti-windup: it acts only while an input is at a limit. */
static const double G3[${NAME}_STATES][${NAME}_ACTUATORS] = $G3;

/* For each actuator: u0, the lowest and the highest input, and the demands beyond which G3 acts. */
static const double INPUTS[${NAME}_ACTUATORS][5] = $INPUTS;

$guard_functions

$state_functions

void ${name}_step(${name}_state *state, const double e[${NAME}_SENSORS], double u[${NAME}_ACTUATORS])
{
    double screened[${NAME}_SENSORS];
    double next[${NAME}_STATES];
    screen(state, e, screened);
    for (int i = 0; i < ${NAME}_STATES; i++) {
        next[i] = 0.0;
        for (int j = 0; j < ${NAME}_STATES; j++)
            next[i] += G1[i][j] * state->z[j];
        for (int j = 0; j < ${NAME}_SENSORS; j++)
            next[i] += G2[i][j] * screened[j];
    }
    for (int i = 0; i < ${NAME}_ACTUATORS; i++) {
        double v = INPUTS[i][0];
        for (int j = 0; j < ${NAME}_STATES; j++)
            v += K[i][j] * state->z[j];
        u[i] = within(v, &INPUTS[i][1]);
        if (is_waiting(state, LOOP_OF_ACTUATOR[i]))
            continue;
        for (int j = 0; j < ${NAME}_STATES; j++)
            next[j] += G3[j][i] * (within(v, &INPUTS[i][3]) - v);
    }
    advance(state, next);
    release(state, u);
}

/* A caller that finds the functions by name, such as Python's ctypes, may give z alone as the state.
 * That has no room for the last inputs, so a rejected error gives the safe ones at once.
 */
#undef ${name}_init
#undef ${name}_step
void ${name}_init(double z[]);
void ${name}_step(double z[], const double e[], double u[]);

void ${name}_init(double z[])
{
    for (int i = 0; i < ${NAME}_STATES; i++)
        z[i] = 0.0;
}

void ${name}_step(double z[], const double e[], double u[])
{
    ${name}_state state;
    ${name}_guarded_init(&state);
    for (int i = 0; i < ${NAME}_STATES; i++)
        state.z[i] = z[i];
    ${name}_guarded_step(&state, e, u);
    for (int i = 0; i < ${NAME}_STATES; i++)
        z[i] = state.z[i];
}
"""


def law_files(form: Exportable, path: Path) -> dict[Path, bytes]:
    """Give the contents of FILE.c and FILE.h."""
    assert form.guard
    law = form.law
    values = {
        "sample_time": repr(float(form.sample_time)),
        **{key: initialiser(getattr(law, key)) for key in ("G1", "G2", "K", "G3")},
        "INPUTS": initialiser(np.column_stack([law.u0, law.low, law.high, law.windup_low, law.windup_high])),
    }
    pieces = {
        "state_functions": c_guard.STATE_FUNCTIONS,
        "description": DESCRIPTION,
        "declarations": DECLARATIONS,
        "source": SOURCE,
    }
    return c_files(path, pieces, values, {"e": form.sensors, "u": form.actuators}, form.guard)
