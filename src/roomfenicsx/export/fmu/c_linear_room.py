"""A linear small room in C. Its step is exact for inputs that are held, whatever its length."""

from collections.abc import Mapping

import numpy as np

from roomfenicsx.runtime.arrays import Array

STEPPER = """
/* The room is  x' = A x + B s + F.  With D = exp(A h) - I, and P the integral of exp(A t) up to h, a step is
 *
 *   x += D x + P (B s + F).
 */
typedef struct {
    double x[N];
    double h; /* for which D and P hold */
    double D[N * N], P[N * N], product[N * N];
} Model;

static void multiply(double product[], const double left[], const double right[])
{
    memset(product, 0, N * N * sizeof *product);
    for (int i = 0; i < N; i++)
        for (int k = 0; k < N; k++)
            for (int j = 0; j < N; j++)
                product[i * N + j] += left[i * N + k] * right[k * N + j];
}

/* Sums Taylor's series for a step so short that ten terms are exact, and then doubles that step. */
static void prepare(Model *m, double h)
{
    int doublings = 0;
    m->h = h;
    for (; h * NORM_OF_A > 0.125; h /= 2)
        doublings++;
    memset(m->D, 0, sizeof m->D);
    for (int term = 10; term > 0; term--) {
        for (int i = 0; i < N * N; i++)
            m->P[i] = (m->D[i] + (i % (N + 1) == 0)) * h / term;
        multiply(m->D, A, m->P);
    }
    while (doublings--) {
        multiply(m->product, m->D, m->P);
        for (int i = 0; i < N * N; i++)
            m->P[i] = 2 * m->P[i] + m->product[i];
        multiply(m->product, m->D, m->D);
        for (int i = 0; i < N * N; i++)
            m->D[i] = 2 * m->D[i] + m->product[i];
    }
}

static const char *advance(Model *m, double h, const double s[])
{
    double drive[N], change[N];
    if (fabs(h - m->h) > 1e-8 * h) /* An importer's even steps differ by rounding. */
        prepare(m, h);
    for (int i = 0; i < N; i++)
        drive[i] = dot(B + i * INPUTS, s, INPUTS) + F[i];
    for (int i = 0; i < N; i++)
        change[i] = dot(m->D + i * N, m->x, N) + dot(m->P + i * N, drive, N);
    for (int i = 0; i < N; i++)
        m->x[i] += change[i];
    return 0;
}
"""


def linear_stepper(arrays: Mapping[str, Array]) -> str:
    """Define `Model` and `advance`, as `rooms.py` needs them."""
    norm = float(np.abs(arrays["A"]).sum(axis=1).max())
    return f"static const double NORM_OF_A = {norm!r};\n{STEPPER}"
