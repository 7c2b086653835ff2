"""A predictive controller as C. It does what `RunningPredictive.step` does, and the two must be kept alike."""

from pathlib import Path

import numpy as np

from roomfenicsx.control.predictive.planner import ROUNDING
from roomfenicsx.control.predictive.running import RunningPredictive
from roomfenicsx.control.timetables import Timetables
from roomfenicsx.export import c_planner, c_timetables
from roomfenicsx.export.c_text import c_files, initialiser
from roomfenicsx.export.form import arrays_of

DESCRIPTION = """\
At each step it estimates the room's state,
 * and plans the inputs of least cost that keep it comfortable. Its schedules and prices are inside.
 *
 * Call ${name}_init once. Then, every ${NAME}_SAMPLE_TIME, call ${name}_step with the time t
 * and the readings y, and hold the inputs u until the next call. t is in seconds from the
 * midnight that begins the case's first weekday.
 *
 * forecast[k * ${NAME}_FORECASTS + i] is the disturbance w[i] at k samples from now, for k from
 * 0 to ${NAME}_HORIZON. A value that is NaN is taken to be the one before it. With no
 * forecasts, pass a null pointer.
 *
 * The state holds all the memory that a step needs, so make it static. A step that finds no plan
 * within ${NAME}_MOST_STEPS gives the safe inputs.
 *
$bad_readings"""

DECLARATIONS = """\
#define ${NAME}_FORECASTS $forecasts
#define ${NAME}_HORIZON $horizon

/* The solver takes at most so many steps. */
#ifndef ${NAME}_MOST_STEPS
#define ${NAME}_MOST_STEPS $most_steps
#endif

/* The sizes of the plan. */
#define ${NAME}_AMOUNTS $amounts
#define ${NAME}_CHECKS $checks
#define ${NAME}_BOUNDS (2 * ${NAME}_AMOUNTS + 3 * ${NAME}_CHECKS)

typedef struct {
    double x[${NAME}_STATES];
    int solver_steps; /* of the last plan */
$guard_members
    double last_w[$told];
$workspace
} ${name}_state;

void ${name}_init(${name}_state *state);
void ${name}_step(${name}_state *state, double t, const double y[${NAME}_SENSORS], const double *forecast,
    double u[${NAME}_ACTUATORS]);"""

SOURCE = """\
/* The model is  x[k+1] = A x[k] + B u[k] + G0 w[k] + G1 w[k+1] + CONSTANT.  A reading corrects x by
 * L (y - C x - Y0).  The sensors that have a goal read  C_GOALS x + Y0_GOALS.
 */
enum { STATES = ${NAME}_STATES, SENSORS = ${NAME}_SENSORS, ACTUATORS = ${NAME}_ACTUATORS, GOALS = $goals };
enum { TOLD = $told }; /* Without forecasts, there is one disturbance that does nothing. */

static const double A[STATES][STATES] = $A;

static const double B[STATES][ACTUATORS] = $B;

static const double G0[STATES][TOLD] = $G0;

static const double G1[STATES][TOLD] = $G1;

static const double CONSTANT[STATES] = $c;
static const double W0[TOLD] = $w0;

static const double C[SENSORS][STATES] = $C;

static const double C_GOALS[GOALS][STATES] = $C_goals;

static const double L[STATES][SENSORS] = $L;

static const double Y0[SENSORS] = $y0;
static const double Y0_GOALS[GOALS] = $y0_goals;

/* A plan has an amount a of each part in each move, and a check of each goal at each point. A part
 * moves its actuator from the idle input by its step times a. S gives the checks' answer to the amounts.
 */
enum { PARTS = $parts, MOVES = $moves, POINTS = $points };
static const int MOVE_ENDS[MOVES] = $move_ends;
static const int POINT_TIMES[POINTS] = $point_times;
static const double IDLE[ACTUATORS] = $idle;
static const int ACTUATOR_OF_PART[PARTS] = $actuator_of_part;
static const double STEPS[PARTS] = $steps;
static const double TOPS[PARTS] = $tops;
static const double COSTS[PARTS] = $costs;
static const double LINEAR_WEIGHT = $linear_weight, SQUARE_WEIGHT = $square_weight;
static const double AMOUNT_WEIGHT = $amount_weight, CHANGE_WEIGHT = $change_weight;

static const double COUPLING[PARTS][PARTS] = $coupling;

static const double S[${NAME}_CHECKS][${NAME}_AMOUNTS] = $S;

$guard_functions

$lookup

static int span_of(int point)
{
    return POINT_TIMES[point] - (point ? POINT_TIMES[point - 1] : 0);
}

$solver

static double dot(const double row[], const double x[], int length)
{
    double sum = 0.0;
    for (int i = 0; i < length; i++)
        sum += row[i] * x[i];
    return sum;
}

/* Sets w to this row of the forecast, where that is a number. */
static void take_row(double w[], const double *forecast, int row)
{
    for (int i = 0; forecast && i < ${NAME}_FORECASTS; i++)
        if (is_bounded(forecast[row * ${NAME}_FORECASTS + i], $largest_state))
            w[i] = forecast[row * ${NAME}_FORECASTS + i];
}

/* Moves x on by one sample, and w to this row of the forecast. */
static void predict(double x[], const double u[], double w[], const double *forecast, int row)
{
    double next[STATES];
    for (int i = 0; i < STATES; i++)
        next[i] = dot(A[i], x, STATES) + dot(B[i], u, ACTUATORS) + dot(G0[i], w, TOLD) + CONSTANT[i];
    take_row(w, forecast, row);
    for (int i = 0; i < STATES; i++)
        x[i] = next[i] + dot(G1[i], w, TOLD);
}

static void restart(${name}_state *state)
{
    for (int i = 0; i < STATES; i++)
        state->x[i] = 0.0;
    for (int i = 0; i < TOLD; i++)
        state->last_w[i] = W0[i];
}

/* Brings the estimate up to now, and corrects it if the readings are good. */
static void estimate(${name}_state *state, const double y[], const double *forecast)
{
    double surprises[SENSORS];
    if (state->has_last_inputs)
        predict(state->x, state->last_inputs, state->last_w, forecast, 0);
    else
        take_row(state->last_w, forecast, 0);
    for (int i = 0; i < SENSORS; i++)
        surprises[i] = y[i] - Y0[i];
    screen(state, surprises, surprises);
    for (int i = 0; i < SENSORS; i++)
        surprises[i] -= dot(C[i], state->x, STATES);
    for (int i = 0; i < STATES && !is_waiting(state, 0); i++)
        state->x[i] += dot(L[i], surprises, SENSORS);
    for (int i = 0; i < STATES; i++)
        if (!is_bounded(state->x[i], $largest_state)) {
            restart(state);
            give_up(state);
        }
}

/* Sets low and high to the edges at the points, less the readings that idle inputs would give. */
static void set_checks(${name}_state *state, double t, const double *forecast)
{
    double x[STATES];
    double w[TOLD];
    int sample = 0;
    for (int i = 0; i < STATES; i++)
        x[i] = state->x[i];
    for (int i = 0; i < TOLD; i++)
        w[i] = state->last_w[i];
    for (int point = 0; point < POINTS; point++) {
        /* A point keeps the tighter band of the time before it and after it. */
        const int first = sample;
        const int beyond = point + 1 < POINTS ? POINT_TIMES[point + 1] : ${NAME}_HORIZON + 1;
        while (sample < POINT_TIMES[point])
            predict(x, IDLE, w, forecast, ++sample);
        for (int goal = 0; goal < GOALS; goal++) {
            const double unforced = dot(C_GOALS[goal], x, STATES) + Y0_GOALS[goal];
            double low = -$largest_state;
            double high = $largest_state;
            for (int k = first; k < beyond; k++) {
                const double time = t + (k + 0.5) * ${NAME}_SAMPLE_TIME;
                low = scheduled(goal, time) > low ? scheduled(goal, time) : low;
                high = scheduled(GOALS + goal, time) < high ? scheduled(GOALS + goal, time) : high;
            }
            if (low > high)
                low = high = (low + high) / 2;
            state->low[point * GOALS + goal] = low - unforced;
            state->high[point * GOALS + goal] = high - unforced;
        }
    }
}

/* Sets f to the costs, with a term that ties the first move to the last inputs. */
static void set_costs(${name}_state *state, double t)
{
    const double *last = state->has_last_inputs ? state->last_inputs : SAFE_INPUTS;
    for (int part = 0; part < PARTS; part++) {
        const int actuator = ACTUATOR_OF_PART[part];
        for (int move = 0, k = 0; move < MOVES; move++) {
            double prices = 0.0;
            for (; k < MOVE_ENDS[move]; k++)
                prices += scheduled(2 * GOALS + actuator, t + (k + 0.5) * ${NAME}_SAMPLE_TIME);
            state->f[move * PARTS + part] = prices * COSTS[part];
        }
        state->f[part] -= CHANGE_WEIGHT * (last[actuator] - IDLE[actuator]) / STEPS[part];
    }
}

void ${name}_init(${name}_state *state)
{
    /* A copy from a zeroed state would double the memory. */
    unsigned char *bytes = (unsigned char *)state;
    for (unsigned long i = 0; i < sizeof *state; i++)
        bytes[i] = 0;
    restart(state);
}

void ${name}_step(${name}_state *state, double t, const double y[${NAME}_SENSORS], const double *forecast,
    double u[${NAME}_ACTUATORS])
{
    estimate(state, y, forecast);
    if (!is_bounded(t, LATEST_TIME))
        give_up(state);
    if (!is_waiting(state, 0)) {
        set_checks(state, t, forecast);
        set_costs(state, t);
        if (!solve_plan(state))
            give_up(state);
    }
    for (int i = 0; i < ACTUATORS; i++)
        u[i] = IDLE[i];
    for (int part = 0; part < PARTS; part++)
        u[ACTUATOR_OF_PART[part]] += STEPS[part] * (state->a[part] > $rounding ? state->a[part] : 0.0);
    release(state, u);
}
"""


def predictive_files(controller: RunningPredictive, path: Path) -> dict[Path, bytes]:
    """Give the contents of FILE.c and FILE.h."""
    model, problem = controller.model, controller.problem
    S = problem.S(model)
    signs = np.sign(problem.parts)
    arrays = arrays_of(model) | {
        "S": S,
        "move_ends": problem.move_ends,
        "point_times": problem.points,
        "idle": problem.idle,
        "actuator_of_part": problem.actuator_of_part,
        "steps": problem.parts.sum(axis=0),
        "tops": problem.tops,
        "costs": problem.costs,
        "coupling": signs.T @ signs,
    }
    weights = zip(("linear", "square", "amount", "change"), problem.weights.tolist(), strict=True)
    tables = Timetables.of([*controller.edges.tables, *controller.prices.tables], 1, 1)
    values = {
        "sample_time": repr(float(controller.sample_time)),
        "forecasts": len(controller.forecasts),
        "told": max(1, len(controller.forecasts)),
        "horizon": problem.samples,
        "most_steps": c_planner.MOST_STEPS,
        "rounding": repr(ROUNDING),
        "goals": len(model.C_goals),
        "parts": len(problem.tops),
        "moves": len(problem.move_ends),
        "points": len(problem.points),
        "checks": S.shape[0],
        "amounts": S.shape[1],
        **{f"{name}_weight": repr(weight) for name, weight in weights},
        **{name: initialiser(array) for name, array in arrays.items()},
        **c_timetables.template_values(tables),
    }
    pieces = {
        "workspace": c_planner.WORKSPACE,
        "solver": c_planner.SOLVER,
        "lookup": c_timetables.LOOKUP,
        "description": DESCRIPTION,
        "declarations": DECLARATIONS,
        "source": SOURCE,
    }
    signals = {"y": controller.sensors, "w": controller.forecasts, "u": controller.actuators}
    return c_files(path, pieces, values, signals, controller.settings)
