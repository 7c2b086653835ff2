"""A discrete-time controller as one C99 file and its header, with no dependencies.

Its step function is the one statement of the control law besides `control/law.py`. It does what `SampledLaw.step`
does in Python, and the two must be kept alike.
"""

import re
import unicodedata
from pathlib import Path
from string import Template
from urllib.parse import quote

import numpy as np

from roomfenicsx.control.sampled.guard import LARGEST_STATE
from roomfenicsx.export import c_guard
from roomfenicsx.export.form import Exportable
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError

MARK = b"/* A temperature controller from roomfenicsx"  # Both files start with this.
UNLIMITED = 1e37  # This stands for a missing limit. Every C compiler's double must hold it.
HEADER = Template("""\
/* A temperature controller from roomfenicsx. In each step,
 *
 *   v = u0 + K z,   u = v kept within its limits,   z = G1 z + G2 e + G3 (u - v).
 *
 * Call ${name}_init once. Then, every ${NAME}_SAMPLE_TIME, call ${name}_step with the
 * errors e = measurement - reference, and hold the inputs u until the next call.
 *
 * Pass NaN for a reading that is missing. A rejected error never enters z: the inputs are
 * held, and later fall back to u0 within its limits. Control resumes when readings return.
 * After each step, state.status and state.rejected tell what happened.
 *
$signals
 */
#ifndef ${NAME}_H
#define ${NAME}_H

#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_SAMPLE_TIME $sample_time
#define ${NAME}_STATES $states
#define ${NAME}_SENSORS $sensors
#define ${NAME}_ACTUATORS $actuators

$guard_definitions

typedef struct {
    double z[${NAME}_STATES];
$guard_members
} ${name}_state;

/* The plain names are kept for callers without this header: see the end of the .c file. */
#define ${name}_init ${name}_guarded_init
#define ${name}_step ${name}_guarded_step

void ${name}_init(${name}_state *state);
void ${name}_step(${name}_state *state, const double e[${NAME}_SENSORS], double u[${NAME}_ACTUATORS]);

#ifdef __cplusplus
}
#endif

#endif
""")

SOURCE = Template("""\
/* A temperature controller from roomfenicsx. The header says how to call it. */
#include "$header"

static const double G1[${NAME}_STATES][${NAME}_STATES] = $G1;

static const double G2[${NAME}_STATES][${NAME}_SENSORS] = $G2;

static const double K[${NAME}_ACTUATORS][${NAME}_STATES] = $K;

/* Anti-windup: it acts only while an input is at a limit. */
static const double G3[${NAME}_STATES][${NAME}_ACTUATORS] = $G3;

/* For each actuator: u0, the lowest and the highest input, and the demands beyond which G3 acts. */
static const double INPUTS[${NAME}_ACTUATORS][5] = $INPUTS;

$guard_functions

static const int LOOP_OF_STATE[${NAME}_STATES] = $loop_of_state;

static double within(double v, const double limits[2])
{
    return v > limits[1] ? limits[1] : v >= limits[0] ? v : limits[0];
}

void ${name}_init(${name}_state *state)
{
    static ${name}_state zero; /* never written */
    *state = zero;
}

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
    for (int i = 0; i < ${NAME}_STATES; i++)
        if (!is_bounded(next[i], $largest_state))
            give_up(state);
    for (int i = 0; i < ${NAME}_STATES; i++) {
        if (is_lost(state, LOOP_OF_STATE[i]))
            state->z[i] = 0.0; /* Control will resume from the safe inputs, without a jump. */
        else if (!is_waiting(state, LOOP_OF_STATE[i]))
            state->z[i] = next[i];
    }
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
""")


def c_files(form: Exportable, path: Path) -> dict[Path, bytes]:
    """Give the contents of FILE.c and FILE.h. The functions are named after the file."""
    if form.guard is None:
        raise InputError("C code runs in discrete time. Give a sample time (--sample-time).")
    header = path.with_suffix(".h")
    if re.search(r'["\'\\\x00-\x1f]|\?\?', header.name):
        raise InputError(f"{path}: C cannot include a file of this name. Use letters, digits and _.")
    for file in filter(Path.is_file, (path, header)):
        # The default name is the controller's, and many a folder has a main.c of its own.
        if (content := file.read_bytes()) and not content.startswith(MARK):
            raise InputError(f"{file} is not an exported controller, so it is left alone. Choose another name (-o).")
    name = _identifier(path.stem)
    signals = [("e", form.sensors), ("u", form.actuators)]
    law = form.law
    inputs = np.column_stack([law.u0, law.low, law.high, law.windup_low, law.windup_high])
    values = {
        "name": name,
        "NAME": name.upper(),
        "header": header.name,
        # Percent-encoding leaves nothing in a name that could end the comment.
        "signals": "\n".join(
            f" *   {letter}[{i}]: {quote(text, safe=' ')}" for letter, names in signals for i, text in enumerate(names)
        ),
        "sample_time": repr(float(form.sample_time)),
        "states": len(law.G1),
        "sensors": len(form.sensors),
        "actuators": len(form.actuators),
        **{key: _initialiser(getattr(law, key)) for key in ("G1", "G2", "K", "G3")},
        "INPUTS": _initialiser(np.clip(inputs, -UNLIMITED, UNLIMITED)),
        "loop_of_state": c_guard.c_list(form.guard.loops.of_state),
        "largest_state": repr(LARGEST_STATE),
        **c_guard.template_values(form.guard),
    }
    values["guard_definitions"] = Template(c_guard.DEFINITIONS).substitute(values)
    values["guard_members"] = Template(c_guard.STATE_MEMBERS).substitute(values)
    values["guard_functions"] = Template(c_guard.FUNCTIONS).substitute(values)
    return {path: SOURCE.substitute(values).encode(), header: HEADER.substitute(values).encode()}


def _identifier(text: str) -> str:
    """Make a C name. Accents go, and other letters that C lacks become code points, so that names stay distinct."""
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    plain = "".join(letter if letter.isascii() else f"u{ord(letter):04x}" for letter in letters)
    name = re.sub(r"\W+", "_", plain).strip("_")
    return name if name[:1].isalpha() else f"controller_{name}".strip("_")


def _initialiser(matrix: Array) -> str:
    """Write a matrix as a C initialiser, with a line for each row."""
    rows = "".join(f"    {c_guard.c_list(row)},\n" for row in matrix)
    return f"{{\n{rows}}}"
