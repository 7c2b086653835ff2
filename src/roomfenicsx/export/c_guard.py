"""The C text that keeps bad readings away from a controller, as `control/sampled/guard.py` does in Python.

The pieces are templates that `c_text.py` puts into each controller's files.
"""

from roomfenicsx.control.sampled.guard import GuardSettings
from roomfenicsx.runtime.arrays import Array

DEFINITIONS = """\
/* An error that is not finite, or is larger than this, is rejected. */
#ifndef ${NAME}_MAX_ERROR
#define ${NAME}_MAX_ERROR $max_error
#endif

/* Inputs are held for so many steps without a good reading. Then they fall back to their safe values. */
#ifndef ${NAME}_HOLD_STEPS
#define ${NAME}_HOLD_STEPS ${hold_steps}L
#endif

/* The values of state.status. */
#define ${NAME}_OK 0
#define ${NAME}_HOLDING 1
#define ${NAME}_FALLBACK 2"""

STATE_MEMBERS = """\
    int status; /* after the last step, of the loop that is worst off */
    int rejected[${NAME}_SENSORS]; /* 1 for each error that the last step did not use */
    /* The rest is private. */
    int has_last_inputs;
    long missed_steps[$loop_count];
    double last_inputs[${NAME}_ACTUATORS];"""

FUNCTIONS = """\
/* Sensors and actuators with the same number form a loop, which runs on while another loop waits for a reading. */
enum { LOOP_COUNT = $loop_count };
static const int LOOP_OF_SENSOR[${NAME}_SENSORS] = $loop_of_sensor;
static const int LOOP_OF_ACTUATOR[${NAME}_ACTUATORS] = $loop_of_actuator;
static const double SAFE_INPUTS[${NAME}_ACTUATORS] = $safe_inputs;

/* Whether |value| <= bound. NaN fails every comparison, and so is never within it. */
static int is_bounded(double value, double bound)
{
#if defined(__GNUC__) && __SIZEOF_DOUBLE__ == 8
    /* With -ffast-math the compiler assumes that NaN never occurs, so its bits are tested too. */
    volatile union { double number; unsigned long long bits; } view;
    view.number = value;
    if ((view.bits >> 52 & 0x7ff) == 0x7ff)
        return 0;
#endif
    return value >= -bound && value <= bound;
}

static int is_waiting(const ${name}_state *state, int loop)
{
    return state->missed_steps[loop] > 0;
}

static int is_lost(const ${name}_state *state, int loop)
{
    return state->missed_steps[loop] > ${NAME}_HOLD_STEPS;
}

/* Copies the errors, with 0 in place of each rejected one, and counts the steps that each loop has missed. */
static void screen(${name}_state *state, const double e[], double screened[])
{
    int lacks_reading[LOOP_COUNT] = {0};
    for (int i = 0; i < ${NAME}_SENSORS; i++) {
        state->rejected[i] = !is_bounded(e[i], ${NAME}_MAX_ERROR);
        screened[i] = state->rejected[i] ? 0.0 : e[i];
        lacks_reading[LOOP_OF_SENSOR[i]] |= state->rejected[i];
    }
    for (int loop = 0; loop < LOOP_COUNT; loop++) {
        if (!lacks_reading[loop])
            state->missed_steps[loop] = 0;
        else if (!is_lost(state, loop)) /* The count stops there, so it cannot wrap round. */
            state->missed_steps[loop]++;
    }
}

/* Sends all loops to their safe inputs at once, because this step could not be computed. */
static void give_up(${name}_state *state)
{
    for (int loop = 0; loop < LOOP_COUNT; loop++)
        state->missed_steps[loop] = ${NAME}_HOLD_STEPS + 1;
}

/* Replaces the inputs of a waiting loop by the last or the safe ones, and sets the status. */
static void release(${name}_state *state, double u[])
{
    for (int i = 0; i < ${NAME}_ACTUATORS; i++) {
        if (is_lost(state, LOOP_OF_ACTUATOR[i]))
            u[i] = SAFE_INPUTS[i];
        else if (is_waiting(state, LOOP_OF_ACTUATOR[i]))
            u[i] = state->has_last_inputs ? state->last_inputs[i] : SAFE_INPUTS[i];
        state->last_inputs[i] = u[i];
    }
    state->has_last_inputs = 1;
    state->status = ${NAME}_OK;
    for (int loop = 0; loop < LOOP_COUNT; loop++) {
        if (is_lost(state, loop))
            state->status = ${NAME}_FALLBACK;
        else if (is_waiting(state, loop) && state->status == ${NAME}_OK)
            state->status = ${NAME}_HOLDING;
    }
}"""

# These serve a linear law, whose state is z.
STATE_FUNCTIONS = """\
static const int LOOP_OF_STATE[${NAME}_STATES] = $loop_of_state;

static double within(double v, const double limits[2])
{
    return v > limits[1] ? limits[1] : v >= limits[0] ? v : limits[0];
}

/* Takes the next state, except in a loop that waits or is lost. */
static void advance(${name}_state *state, const double next[])
{
    for (int i = 0; i < ${NAME}_STATES; i++)
        if (!is_bounded(next[i], $largest_state))
            give_up(state);
    for (int i = 0; i < ${NAME}_STATES; i++) {
        if (is_lost(state, LOOP_OF_STATE[i]))
            state->z[i] = 0.0; /* Control will resume from the safe inputs, without a jump. */
        else if (!is_waiting(state, LOOP_OF_STATE[i]))
            state->z[i] = next[i];
    }
}

void ${name}_init(${name}_state *state)
{
    static ${name}_state zero; /* never written */
    *state = zero;
}"""

BAD_READINGS = """\
 * Pass NaN for a reading that is missing. A rejected value never enters the state: the inputs are
 * held, and later fall back to their safe values. Control resumes when readings return.
 * After each step, state.status and state.rejected tell what happened."""

PIECES = {
    "guard_definitions": DEFINITIONS,
    "guard_members": STATE_MEMBERS,
    "guard_functions": FUNCTIONS,
    "bad_readings": BAD_READINGS,
}


def template_values(settings: GuardSettings) -> dict[str, object]:
    """Give the values that the pieces above need, beside the controller's name."""
    return {
        "max_error": repr(settings.max_error),
        "hold_steps": settings.hold_steps,
        "loop_count": settings.loops.count,
        "loop_of_state": c_list(settings.loops.of_state),
        "loop_of_sensor": c_list(settings.loops.of_sensor),
        "loop_of_actuator": c_list(settings.loops.of_actuator),
        "safe_inputs": c_list(settings.safe_inputs),
    }


def c_list(vector: Array) -> str:
    """Write a vector as a C initialiser, with all of its digits."""
    return "{" + ", ".join(map(repr, vector.tolist())) + "}"
