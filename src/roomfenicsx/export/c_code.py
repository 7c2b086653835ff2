"""A discrete-time controller as one C99 file and its header, with no dependencies."""

import re
import unicodedata
from pathlib import Path
from string import Template
from urllib.parse import quote

import numpy as np

from roomfenicsx.export.form import Exportable
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError

MARK = b"/* A temperature controller from roomfenicsx"  # how both files start
UNLIMITED = 1e37  # The largest value that every C compiler's double must hold.
HEADER = Template("""\
/* A temperature controller from roomfenicsx. In each step,
 *
 *   v = u0 + K z,   u = v kept within its limits,   z = G1 z + G2 e + G3 (u - v).
 *
 * Call ${name}_init once. Then, every ${NAME}_SAMPLE_TIME, call ${name}_step with the
 * errors e = measurement - reference, and hold the inputs u until the next call.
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

typedef struct {
    double z[${NAME}_STATES];
} ${name}_state;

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

static double within(double v, const double limits[2])
{
    return v > limits[1] ? limits[1] : v >= limits[0] ? v : limits[0];
}

void ${name}_init(${name}_state *state)
{
    for (int i = 0; i < ${NAME}_STATES; i++)
        state->z[i] = 0.0;
}

void ${name}_step(${name}_state *state, const double e[${NAME}_SENSORS], double u[${NAME}_ACTUATORS])
{
    ${name}_state next;
    for (int i = 0; i < ${NAME}_STATES; i++) {
        next.z[i] = 0.0;
        for (int j = 0; j < ${NAME}_STATES; j++)
            next.z[i] += G1[i][j] * state->z[j];
        for (int j = 0; j < ${NAME}_SENSORS; j++)
            next.z[i] += G2[i][j] * e[j];
    }
    for (int i = 0; i < ${NAME}_ACTUATORS; i++) {
        double v = INPUTS[i][0];
        for (int j = 0; j < ${NAME}_STATES; j++)
            v += K[i][j] * state->z[j];
        u[i] = within(v, &INPUTS[i][1]);
        for (int j = 0; j < ${NAME}_STATES; j++)
            next.z[j] += G3[j][i] * (within(v, &INPUTS[i][3]) - v);
    }
    *state = next;
}
""")


def c_files(form: Exportable, path: Path) -> dict[Path, bytes]:
    """The contents of FILE.c and FILE.h. The functions are named after the file."""
    if not form.sample_time:
        raise InputError("C code runs in discrete time. Give a sample time (--sample-time).")
    header = path.with_suffix(".h")
    if re.search(r'["\'\\\x00-\x1f]|\?\?', header.name):
        raise InputError(f"{path}: C cannot include a file of this name. Use letters, digits and _.")
    for file in filter(Path.is_file, (path, header)):
        # The default name is the controller's, and many a folder has a main.c of its own.
        if (content := file.read_bytes()) and not content.startswith(MARK):
            raise InputError(f"{file} is not an exported controller, so it is left alone. Choose another name (-o).")
    name = identifier(path.stem)
    signals = [("e", form.sensors), ("u", form.actuators)]
    inputs = np.column_stack([form.u0, form.low, form.high, form.windup_low, form.windup_high])
    values = {
        "name": name,
        "NAME": name.upper(),
        "header": header.name,
        # Percent-encoding leaves nothing in a name that could end the comment.
        "signals": "\n".join(
            f" *   {letter}[{i}]: {quote(text, safe=' ')}" for letter, names in signals for i, text in enumerate(names)
        ),
        "sample_time": repr(float(form.sample_time)),
        "states": len(form.G1),
        "sensors": len(form.sensors),
        "actuators": len(form.actuators),
        **{key: _initialiser(getattr(form, key)) for key in ("G1", "G2", "K", "G3")},
        "INPUTS": _initialiser(np.clip(inputs, -UNLIMITED, UNLIMITED)),
    }
    return {path: SOURCE.substitute(values).encode(), header: HEADER.substitute(values).encode()}


def identifier(text: str) -> str:
    """Accents go, and other letters that C lacks become their code points, so that names stay distinct."""
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    plain = "".join(letter if letter.isascii() else f"u{ord(letter):04x}" for letter in letters)
    name = re.sub(r"\W+", "_", plain).strip("_")
    return name if name[:1].isalpha() else f"controller_{name}".strip("_")


def _initialiser(matrix: Array) -> str:
    rows = "".join(f"    {{{', '.join(map(repr, row))}}},\n" for row in matrix.tolist())
    return f"{{\n{rows}}}"
