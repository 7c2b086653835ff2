"""The C text that solves a `PlanningProblem`, by a primal-dual interior-point method.

DAQP, which solves it in Python, ships no C sources. The problem is strictly convex, so both find the same plan. This
method needs no heap and no library, and takes about the same number of steps for any data.
"""

MOST_STEPS = 80

WORKSPACE = """\
    double a[${NAME}_AMOUNTS], f[${NAME}_AMOUNTS], da[${NAME}_AMOUNTS];
    double low[${NAME}_CHECKS], high[${NAME}_CHECKS];
    double gap[${NAME}_BOUNDS], price[${NAME}_BOUNDS], dgap[${NAME}_BOUNDS];
    double matrix[${NAME}_AMOUNTS * (${NAME}_AMOUNTS + 1L) / 2];"""

SOLVER = """\
/* The plan minimises  a'Ha/2 + f'a + sum of span (LINEAR_WEIGHT s + SQUARE_WEIGHT s^2/2),  where
 *
 *   0 <= a <= top,   low - s <= S a <= high + s,   s >= 0.
 *
 * Each bound has a gap, by which it is kept, and a price. An amount has two bounds, and a check has three.
 * Newton's method follows the path on which gap * price is the same for all bounds, down to FINAL_PRODUCT.
 */
enum { AMOUNTS = ${NAME}_AMOUNTS, CHECKS = ${NAME}_CHECKS, BOUNDS = ${NAME}_BOUNDS };
static const double FINAL_PRODUCT = 1e-10;
#define LOWER(i, j) ((i) * ((i) + 1L) / 2 + (j)) /* the place of an entry in a packed triangle */

/* Gives H[i][j] for j <= i. */
static double hessian(int i, int j)
{
    const int move = i / PARTS;
    const int apart = move - j / PARTS;
    const double changes = apart == 1 ? -1.0 : apart > 1 ? 0.0 : move == MOVES - 1 ? 1.0 : 2.0;
    const int length = MOVE_ENDS[move] - (move ? MOVE_ENDS[move - 1] : 0);
    return (i == j) * AMOUNT_WEIGHT * length + CHANGE_WEIGHT * changes * COUPLING[i % PARTS][j % PARTS];
}

static double reading(int check, const double a[])
{
    double sum = 0.0;
    for (int j = 0; j < AMOUNTS; j++)
        sum += S[check][j] * a[j];
    return sum;
}

/* Solves M x = b in place, by M = L D L'. The lower triangle of M is packed, and is overwritten. */
static void solve_symmetric(double M[], double b[])
{
    for (int i = 0; i < AMOUNTS; i++) {
        double *row = &M[LOWER(i, 0)];
        for (int j = 0; j < i; j++)
            for (int k = 0; k < j; k++)
                row[j] -= row[k] * M[LOWER(j, k)];
        for (int j = 0; j < i; j++) {
            const double factor = row[j] / M[LOWER(j, j)];
            row[i] -= factor * row[j];
            row[j] = factor;
            b[i] -= factor * b[j];
        }
        if (!(row[i] > 0.0)) /* Rounding has eaten this pivot, so its unknown stays as it is. */
            row[i] = 1e30;
    }
    for (int i = AMOUNTS - 1; i >= 0; i--) {
        b[i] /= M[LOWER(i, i)];
        for (int j = i + 1; j < AMOUNTS; j++)
            b[i] -= M[LOWER(j, i)] * b[j];
    }
}

/* A check's part of Newton's equations, with its violation s eliminated:  ds = -(slope + skew dy) / curvature. */
typedef struct {
    double slope, skew, curvature, stiffness, pull;
} check_terms;

static check_terms terms_of(const ${name}_state *w, int check, double product)
{
    const double *gap = &w->gap[2 * AMOUNTS + 3 * check];
    const double *price = &w->price[2 * AMOUNTS + 3 * check];
    const double span = span_of(check / GOALS);
    const double below = price[0] / gap[0];
    const double above = price[1] / gap[1];
    const double own = span * SQUARE_WEIGHT + price[2] / gap[2];
    check_terms terms;
    terms.slope = span * (LINEAR_WEIGHT + SQUARE_WEIGHT * gap[2]) - product * (1 / gap[0] + 1 / gap[1] + 1 / gap[2]);
    terms.skew = below - above;
    terms.curvature = below + above + own;
    terms.stiffness = (4 * below * above + (below + above) * own) / terms.curvature;
    terms.pull = product * (1 / gap[0] - 1 / gap[1]) + terms.skew * terms.slope / terms.curvature;
    return terms;
}

/* Sets da and dgap to Newton's step towards this product of gap and price. */
static void find_direction(${name}_state *w, double product)
{
    for (int i = 0; i < AMOUNTS; i++) {
        w->da[i] = product * (1 / w->gap[2 * i] - 1 / w->gap[2 * i + 1]) - w->f[i];
        for (int j = 0; j <= i; j++) {
            const double entry = w->matrix[LOWER(i, j)] = hessian(i, j);
            w->da[i] -= entry * w->a[j];
            w->da[j] -= j < i ? entry * w->a[i] : 0.0;
        }
        w->matrix[LOWER(i, i)] += w->price[2 * i] / w->gap[2 * i] + w->price[2 * i + 1] / w->gap[2 * i + 1];
    }
    for (int check = 0; check < CHECKS; check++) {
        const check_terms terms = terms_of(w, check, product);
        for (int i = 0; i < AMOUNTS; i++) {
            const double weighted = terms.stiffness * S[check][i];
            w->da[i] += terms.pull * S[check][i];
            for (int j = 0; j <= i && weighted != 0.0; j++)
                w->matrix[LOWER(i, j)] += weighted * S[check][j];
        }
    }
    solve_symmetric(w->matrix, w->da);
    for (int i = 0; i < AMOUNTS; i++) {
        w->dgap[2 * i] = w->da[i];
        w->dgap[2 * i + 1] = -w->da[i];
    }
    for (int check = 0; check < CHECKS; check++) {
        const check_terms terms = terms_of(w, check, product);
        const double dy = reading(check, w->da);
        double *dgap = &w->dgap[2 * AMOUNTS + 3 * check];
        dgap[2] = -(terms.slope + terms.skew * dy) / terms.curvature;
        dgap[0] = dgap[2] + dy;
        dgap[1] = dgap[2] - dy;
    }
}

static double price_change(const ${name}_state *w, int bound, double product)
{
    return (product - w->price[bound] * w->dgap[bound]) / w->gap[bound] - w->price[bound];
}

/* Goes as far along the direction as keeps all gaps and prices positive, and gives the share of it that was gone. */
static double take_step(${name}_state *w, double product)
{
    double share = 1.0;
    for (int i = 0; i < BOUNDS; i++) {
        const double change = price_change(w, i, product);
        if (share * w->dgap[i] < -0.99 * w->gap[i])
            share = -0.99 * w->gap[i] / w->dgap[i];
        if (share * change < -0.99 * w->price[i])
            share = -0.99 * w->price[i] / change;
    }
    for (int i = 0; i < BOUNDS; i++) {
        w->price[i] += share * price_change(w, i, product);
        w->gap[i] += share * w->dgap[i];
    }
    for (int i = 0; i < AMOUNTS; i++)
        w->a[i] += share * w->da[i];
    return share;
}

/* Starts well inside all bounds. */
static void start_plan(${name}_state *w)
{
    for (int i = 0; i < AMOUNTS; i++) {
        const double top = TOPS[i % PARTS];
        w->gap[2 * i] = w->a[i] = top < 20.0 ? top / 2 : 10.0;
        w->gap[2 * i + 1] = top - w->a[i];
    }
    for (int check = 0; check < CHECKS; check++) {
        const double below = w->low[check] - reading(check, w->a);
        const double above = reading(check, w->a) - w->high[check];
        double *gap = &w->gap[2 * AMOUNTS + 3 * check];
        gap[2] = 1.0 + (below > 0.0 ? below : above > 0.0 ? above : 0.0);
        gap[0] = gap[2] - below;
        gap[1] = gap[2] - above;
    }
    for (int i = 0; i < BOUNDS; i++)
        w->price[i] = 10 * SQUARE_WEIGHT / w->gap[i];
}

/* Finds the amounts a from f, low and high. Gives 0 if the steps run out. */
static int solve_plan(${name}_state *w)
{
    double share = 0.0;
    double imbalance = 1.0; /* what is left of that of the start */
    start_plan(w);
    for (w->solver_steps = 0; w->solver_steps < ${NAME}_MOST_STEPS; w->solver_steps++) {
        double product = 0.0;
        for (int i = 0; i < BOUNDS; i++)
            product += w->gap[i] * w->price[i] / BOUNDS;
        if (!is_bounded(product, $largest_state))
            return 0;
        if (product < FINAL_PRODUCT && imbalance < 1e-10)
            return 1;
        product *= 0.05 + 0.45 * (1 - share) * (1 - share); /* A short step is followed by a more careful one. */
        find_direction(w, product);
        share = take_step(w, product);
        imbalance *= 1 - share;
    }
    return 0;
}"""
