"""A sampled law for comfort bands, as C. It does what `SampledBand.step` does, and the two must be kept alike."""

from pathlib import Path

import numpy as np

from roomfenicsx.control.band_law import BandLaw
from roomfenicsx.export import c_guard, c_timetables
from roomfenicsx.export.c_text import c_files, initialiser
from roomfenicsx.export.form import Exportable

DESCRIPTION = """\
It heats at the low edge of each sensor's
 * comfort band, cools at the high edge, and rests between them. Its schedules are inside.
 *
 * Call ${name}_init once. Then, every ${NAME}_SAMPLE_TIME, call ${name}_step with the time t
 * and the readings y, and hold the inputs u until the next call. t counts as in the case:
 * for an SI case, in seconds from the midnight that begins its first weekday.
 *
$bad_readings"""

DECLARATIONS = """\
typedef struct {
    double z[${NAME}_STATES];
$guard_members
} ${name}_state;

void ${name}_init(${name}_state *state);
void ${name}_step(${name}_state *state, double t, const double y[${NAME}_SENSORS], double u[${NAME}_ACTUATORS]);"""

SOURCE = """\
/* Each actuator has a part that heats, a part that cools, or both. With the parts' demands v, a step is
 *
 *   v = v0 + K z,   z += G1 z + G2 e + G3 (v kept within its limits - v) + DRIFT.
 *
 * The errors e are the readings less their bases, less their low edges, and less their high edges.
 */
enum { PARTS = $parts, ERRORS = 3 * ${NAME}_SENSORS };

static const double G1[${NAME}_STATES][${NAME}_STATES] = $G1;

static const double G2[${NAME}_STATES][ERRORS] = $G2;

static const double K[PARTS][${NAME}_STATES] = $K;

static const double G3[${NAME}_STATES][PARTS] = $G3;

static const double DRIFT[${NAME}_STATES] = $drift;

/* For each part: v0, and its lowest and its highest input. */
static const double INPUTS[PARTS][3] = $inputs;

static const int ACTUATOR_OF_PART[PARTS] = $actuator_of_part;
static const double IDLE[${NAME}_ACTUATORS] = $idle;

$guard_functions

$state_functions

$lookup

void ${name}_step(${name}_state *state, double t, const double y[${NAME}_SENSORS], double u[${NAME}_ACTUATORS])
{
    const int has_time = is_bounded(t, LATEST_TIME);
    double edges[ERRORS];
    double e[ERRORS];
    double next[${NAME}_STATES];
    for (int i = 0; i < ERRORS; i++) {
        edges[i] = scheduled(i, has_time ? t : 0.0);
        e[i] = y[i % ${NAME}_SENSORS] - edges[i];
    }
    screen(state, e, e);
    for (int i = ${NAME}_SENSORS; i < ERRORS; i++)
        e[i] = e[i % ${NAME}_SENSORS] + edges[i % ${NAME}_SENSORS] - edges[i];
    if (!has_time)
        give_up(state);
    for (int i = 0; i < ${NAME}_STATES; i++) {
        next[i] = state->z[i] + DRIFT[i];
        for (int j = 0; j < ${NAME}_STATES; j++)
            next[i] += G1[i][j] * state->z[j];
        for (int j = 0; j < ERRORS; j++)
            next[i] += G2[i][j] * e[j];
    }
    for (int i = 0; i < ${NAME}_ACTUATORS; i++)
        u[i] = IDLE[i];
    for (int i = 0; i < PARTS; i++) {
        double v = INPUTS[i][0];
        for (int j = 0; j < ${NAME}_STATES; j++)
            v += K[i][j] * state->z[j];
        u[ACTUATOR_OF_PART[i]] += within(v, &INPUTS[i][1]);
        for (int j = 0; j < ${NAME}_STATES; j++)
            next[j] += G3[j][i] * (within(v, &INPUTS[i][1]) - v);
    }
    advance(state, next);
    release(state, u);
}
"""


def band_files(form: Exportable, law: BandLaw, path: Path) -> dict[Path, bytes]:
    """Give the contents of FILE.c and FILE.h."""
    assert form.guard
    assert form.edges
    values = {
        "sample_time": repr(float(form.sample_time)),
        "parts": len(law.K),
        **{key: initialiser(getattr(law, key)) for key in ("G1", "G2", "K", "G3", "drift", "idle")},
        "inputs": initialiser(np.column_stack([law.u0, law.low, law.high])),
        "actuator_of_part": initialiser(law.parts.argmax(axis=0)),
        **c_timetables.template_values(form.edges),
    }
    pieces = {
        "state_functions": c_guard.STATE_FUNCTIONS,
        "lookup": c_timetables.LOOKUP,
        "description": DESCRIPTION,
        "declarations": DECLARATIONS,
        "source": SOURCE,
    }
    return c_files(path, pieces, values, {"y": form.sensors, "u": form.actuators}, form.guard)
