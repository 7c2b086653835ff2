"""A nonlinear small room in C. Its right side is that of `simulation/reduced/model.py`, and the two must be kept alike.

An importer's steps are many and short, so a Jacobian must serve for many of them. The method is therefore ROS34PW2
(Rang and Angermann, BIT 45, 2005): linearly implicit and L-stable, and of order 3 even with a Jacobian that is stale.
"""

from collections.abc import Mapping
from string import Template

import numpy as np

from roomfenicsx.export.fmu.c_interface import table
from roomfenicsx.runtime.arrays import Array

GAMMA = 0.435866521508459
ALPHAS = np.array(
    [[0, 0, 0, 0], [0.87173304301691801, 0, 0, 0], [0.84457060015369423, -0.11299064236484185, 0, 0], [0, 0, 1, 0]]
)
GAMMAS = np.array(
    [
        [GAMMA, 0, 0, 0],
        [-0.87173304301691801, GAMMA, 0, 0],
        [-0.90338057013044082, 0.054180672388095326, GAMMA, 0],
        [0.24212380706095346, -1.2232505839045147, 0.54526025533510214, GAMMA],
    ]
)
WEIGHTS = ALPHAS[-1] + GAMMAS[-1]
EMBEDDED_WEIGHTS = np.array([0.37810903145819372, -0.096042292212423178, 0.5, GAMMA / 2])

LAYOUT = """
/* The states are the air's, the lags, the velocity's, and then the rest. The temperature depends on the first two
 * groups, and the flow on the second and the third.
 */
enum { AIR = $air, LAGS = $lags, VELOCITY = $velocity, HEAT = AIR + LAGS, FLOW = LAGS + VELOCITY };
enum { AXES = $axes };

static void add(double sum[], double factor, const double row[], int length)
{
    for (int i = 0; i < length; i++)
        sum[i] += factor * row[i];
}
"""

TRANSPORT = """
/* What the change of flow carries. */
static void add_transport(double rate[], const double x[])
{
    for (int j = 0; j < FLOW; j++) {
        for (int i = 0; i < AIR; i++)
            rate[i] += x[AIR + j] * dot(TRANSPORT_HEAT + (j * AIR + i) * HEAT, x, HEAT);
        for (int i = 0; i < VELOCITY; i++)
            rate[HEAT + i] += x[AIR + j] * dot(TRANSPORT_MOMENTUM + (j * VELOCITY + i) * FLOW, x + AIR, FLOW);
    }
}
"""

MIXING = """
enum { MIXING_POINTS = sizeof MIXING_H / sizeof *MIXING_H / AXES };

/* The diffusion that coarse cells add, at one point. */
static void add_mixing(double rate[], const double x[], int point)
{
    const double *h = MIXING_H + point * AXES;
    double v[AXES][AXES + 1]; /* each component, and then its slopes */
    double speed = 0.0, crossing_rate = 0.0;
    for (int i = 0; i < AXES; i++)
        for (int k = 0; k <= AXES; k++) {
            const int row = (point * AXES + i) * (AXES + 1) + k;
            v[i][k] = MIXING_V_0[row] + dot(MIXING_V + row * FLOW, x + AIR, FLOW);
            speed += v[i][k] * v[i][k];
            crossing_rate += v[i][k] * v[i][k] / (h[i] * h[i]);
        }
    for (int j = 0; j < AXES; j++) {
        const int heat = point * AXES + j, momentum = heat + MIXING_POINTS * AXES;
        const double reach = h[j] * fmin(sqrt(speed), MIXING_FLAT[0] * sqrt(crossing_rate) * h[j]);
        const double conductance = MIXING_WEIGHTS[heat] * (reach - MIXING_THRESHOLDS[heat]);
        const double viscosity = MIXING_WEIGHTS[momentum] * (reach - MIXING_THRESHOLDS[momentum]);
        const double *slope = MIXING_THETA + heat * HEAT;
        if (conductance > 0.0)
            add(rate, -conductance * (MIXING_THETA_0[heat] + dot(slope, x, HEAT)), slope, AIR);
        for (int i = 0; i < AXES && viscosity > 0.0; i++) {
            const double *shear = MIXING_V + ((point * AXES + i) * (AXES + 1) + j + 1) * FLOW;
            add(rate + HEAT, -viscosity * v[i][j + 1], shear + LAGS, VELOCITY);
        }
    }
}
"""

OPENINGS = """
enum { OPENING_POINTS = sizeof OPENINGS_INWARD_0 / sizeof *OPENINGS_INWARD_0 };

/* What comes in with more or less air than at the operating point, at one point of an opening. */
static void add_opening(double rate[], const double x[], const double s[], int point)
{
    const double inward = OPENINGS_INWARD_0[point] + dot(OPENINGS_INWARD + point * FLOW, x + AIR, FLOW);
    const double more = fmax(inward, 0.0) - fmax(OPENINGS_INWARD_0[point], 0.0);
    double warmer = OPENINGS_WARMER_0[point];
    if (more == 0.0)
        return;
    warmer += dot(OPENINGS_WARMER + point * N, x, N) + dot(OPENINGS_WARMER_BY_SIGNALS + point * INPUTS, s, INPUTS);
    add(rate, more * warmer, OPENINGS_HEAT_TESTS + point * AIR, AIR);
    for (int row = point * AXES; row < (point + 1) * AXES; row++) {
        const double v = OPENINGS_V_0[row] + dot(OPENINGS_V + row * FLOW, x + AIR, FLOW);
        add(rate + HEAT, -more * v, OPENINGS_MOMENTUM_TESTS + row * VELOCITY, VELOCITY);
    }
}
"""

RIGHT_SIDE = """
/* Sets rate to E x'. */
static void right_side(double rate[], const double x[], const double s[])
{
    for (int i = 0; i < N; i++)
        rate[i] = dot(A + i * N, x, N) + dot(B + i * INPUTS, s, INPUTS) + F[i];
$calls}
"""

STEPPER = """
/* A state of 1 is a change of about 1 K, or of the air's typical speed. */
static const double TOLERANCE = 0.003; /* for the error of one step */
static const double STALE = 0.3; /* The Jacobian is renewed once the air has changed by so much. */
enum { STAGES = 4, MOST_REJECTIONS = 30 };

typedef struct {
    double x[N];
    double wanted; /* the length of the next step, or 0 at first */
    int has_jacobian;
    double linearised_at[N], jacobian[N * N];
    double h; /* for which lu holds the factors of  E / (GAMMA h) - jacobian */
    double lu[N * N];
    int pivots[N];
} Model;

/* Sets the Jacobian, by differences in the air's states. The right side is linear in the others. */
static void linearise(Model *m, const double s[])
{
    double *x = m->linearised_at;
    double here[N], there[N];
    memcpy(x, m->x, sizeof m->x);
    memcpy(m->jacobian, A, sizeof m->jacobian);
    right_side(here, x, s);
    for (int j = 0; j < HEAT + VELOCITY; j++) {
        x[j] += 1e-6;
        right_side(there, x, s);
        x[j] = m->x[j];
        for (int i = 0; i < N; i++)
            m->jacobian[i * N + j] = (there[i] - here[i]) / 1e-6;
    }
    m->has_jacobian = 1;
    m->h = 0.0;
}

/* Gives the distance of the air from where the Jacobian was found. */
static double staleness(const Model *m)
{
    double sum = 0.0;
    for (int i = 0; i < HEAT + VELOCITY; i++)
        sum += (m->x[i] - m->linearised_at[i]) * (m->x[i] - m->linearised_at[i]);
    return sqrt(sum);
}

static void swap(double *first, double *second)
{
    const double kept = *first;
    *first = *second;
    *second = kept;
}

/* Gaussian elimination with row pivoting. */
static void factorise(Model *m, double h)
{
    double *lu = m->lu;
    m->h = h;
    for (int i = 0; i < N * N; i++)
        lu[i] = E[i] / ($gamma * h) - m->jacobian[i];
    for (int k = 0; k < N; k++) {
        int pivot = k;
        for (int i = k + 1; i < N; i++)
            pivot = fabs(lu[i * N + k]) > fabs(lu[pivot * N + k]) ? i : pivot;
        m->pivots[k] = pivot;
        for (int j = 0; j < N; j++)
            swap(lu + k * N + j, lu + pivot * N + j);
        for (int i = k + 1; i < N; i++) {
            lu[i * N + k] /= lu[k * N + k];
            add(lu + i * N + k + 1, -lu[i * N + k], lu + k * N + k + 1, N - k - 1);
        }
    }
}

static void solve(const Model *m, double b[])
{
    for (int i = 0; i < N; i++) {
        swap(b + i, b + m->pivots[i]);
        b[i] -= dot(m->lu + i * N, b, i);
    }
    for (int i = N - 1; i >= 0; i--)
        b[i] = (b[i] - dot(m->lu + i * N + i + 1, b + i + 1, N - i - 1)) / m->lu[i * N + i];
}

/* Sets end to the state after a step of the length m->h, and gives its error as a share of the tolerance. */
static double try_step(const Model *m, const double s[], double end[])
{
    double stages[STAGES][N], error[N] = {0}, felt[N];
    memcpy(end, m->x, sizeof m->x);
    for (int i = 0; i < STAGES; i++) {
        double x[N], known[N] = {0};
        memcpy(x, m->x, sizeof x);
        for (int j = 0; j < i; j++) {
            add(x, ON_STATE[i * STAGES + j], stages[j], N);
            add(known, ON_RATE[i * STAGES + j] / m->h, stages[j], N);
        }
        right_side(stages[i], x, s);
        for (int row = 0; row < N; row++)
            stages[i][row] += dot(E + row * N, known, N);
        solve(m, stages[i]);
        add(end, ON_END[i], stages[i], N);
        add(error, ON_ERROR[i], stages[i], N);
    }
    /* One more solve takes out the states that follow an input's jump at once, for which no step is short enough. */
    for (int row = 0; row < N; row++)
        felt[row] = dot(E + row * N, error, N) / ($gamma * m->h);
    solve(m, felt);
    return sqrt(dot(felt, felt, N)) / TOLERANCE;
}

static const char *advance(Model *m, double left, const double s[])
{
    for (int rejections = 0; rejections < MOST_REJECTIONS;) {
        const double steps = m->wanted > 0.0 ? fmax(1.0, ceil(left / m->wanted - 0.05)) : 1.0;
        const double h = left / steps;
        double end[N], error, factor;
        if (!m->has_jacobian || staleness(m) > (rejections ? STALE / 10 : STALE))
            linearise(m, s);
        if (fabs(h - m->h) > 1e-8 * h)
            factorise(m, h);
        error = try_step(m, s, end);
        factor = fmin(fmax(0.85 / cbrt(error + 1e-9), 0.15), 4.0);
        if (!(error <= 1.0)) {
            m->wanted = h * factor;
            rejections++;
            continue;
        }
        memcpy(m->x, end, sizeof end);
        /* Steps of one length share their factors. A step that was cut short says nothing against a longer one. */
        m->wanted = factor < 1.0 ? h * factor : fmax(m->wanted, factor > 1.5 ? h * factor : h);
        if (steps == 1.0)
            return 0;
        if (steps > 1e12)
            break;
        left -= h;
        rejections = 0;
    }
    return "The small room cannot follow these inputs. Keep them near the ranges on which it learned.";
}
"""

# By the prefix of its arrays, each term has its C function and the call of that.
TERMS = {
    "transport_": (TRANSPORT, "    add_transport(rate, x);\n"),
    "mixing_": (MIXING, "    for (int i = 0; i < MIXING_POINTS; i++)\n        add_mixing(rate, x, i);\n"),
    "openings_": (OPENINGS, "    for (int i = 0; i < OPENING_POINTS; i++)\n        add_opening(rate, x, s, i);\n"),
}


def nonlinear_stepper(arrays: Mapping[str, Array]) -> str:
    """Define `Model` and `advance`, as `rooms.py` needs them."""
    # In these variables, no stage needs a product with the Jacobian.
    inverse = np.linalg.inv(GAMMAS)
    tables = {
        "ON_STATE": ALPHAS @ inverse,
        "ON_RATE": -inverse,
        "ON_END": WEIGHTS @ inverse,
        "ON_ERROR": (WEIGHTS - EMBEDDED_WEIGHTS) @ inverse,
        "E": arrays["E"],
    }
    functions = calls = ""
    for prefix, (function, call) in TERMS.items():
        own = {key.upper(): array for key, array in arrays.items() if key.startswith(prefix)}
        if any(array.size for array in own.values()):  # A room may lack added mixing, or openings.
            tables |= own
            functions += function
            calls += call
    sizes = dict(zip(("air", "lags", "velocity"), arrays["groups"].tolist(), strict=True))
    template = Template(LAYOUT + functions + RIGHT_SIDE + STEPPER)
    code = template.substitute(sizes, axes=arrays["openings_v"].shape[1], calls=calls, gamma=repr(GAMMA))
    return "\n".join(table(name, array) for name, array in tables.items()) + "\n" + code
