/* Measure a point from the model and the point alone: its sizes, its violation, and the bounds that it is at.
 *
 * The size of x_j is the shortest move of it that changes something by that thing's own magnitude: a row, the
 * objective, or the objective's slope in x_j. A limit that never binds, or a coefficient of 1e-17, only offers a longer
 * move, so the least is blind to both. A function's magnitude is the sum of its terms and its distance from its bound.
 * Entries of x within ten tolerances of 0 may be mere error, so their terms are left out. A magnitude of 0 counts as 1.
 *
 *     resolution of x_j = max(|x_j|, min(its size, 1)),        that of a row = the sum of |J_ij| resolution_j.
 *
 * A violation may be `tolerance`, and no more than that share of the resolution, unless rounding the terms exceeds it.
 * In single precision, rounding never excuses more than `tolerance` itself, and what it could hide counts against that.
 * Each 1 here is the user's unit. `scale` turns it into the model's, so a scaling by powers of two changes no verdict. */

#define MPEC_PROBE_TURN 0.6180339887 /* the golden ratio's fraction, whose multiples never repeat */
#define MPEC_ACTIVITY 10             /* a bound within this many tolerances is active: solvers stop a little short */
#define MPEC_ROUNDING MPEC_BY_PRECISION(4e-15, 2e-7) /* of a row, relative to the sum of its terms */
#define MPEC_HIDDEN MPEC_BY_PRECISION(0, 1e-7) /* likewise, the violation that may not show */
#define MPEC_NO_ROOM 1e-30           /* is allowed to a row in which that could exceed the tolerance */
#define MPEC_ROUNDED_ACTIVITY MPEC_BY_PRECISION(1e-11, 1e-6) /* likewise, the gap that is active in any case */
#define MPEC_FAINT MPEC_BY_PRECISION(1e-9, 1e-6) /* a smaller magnitude is a 0 that was computed */
#define MPEC_LONGEST 1e6             /* the largest size, beyond the variable's value. Coefficients of 1e-14 still count. */
#define MPEC_PROBE MPEC_BY_PRECISION(1e-7, 1e-3) /* the step that shows how the slopes change, relative to the resolution */
#define MPEC_FLAT_ROW MPEC_BY_PRECISION(1e-8, 1e-4) /* a gradient that so short a step could reverse has no direction */
#define MPEC_VANISHING 1e-4          /* a row whose gradient vanishes is sized by the one that is this far away */

enum { MPEC_FLOOR = 1, MPEC_CEILING = 2, MPEC_FIXED = 3 }; /* in `held`: it may not fall, or rise, or either */

/* A number in [0, 1) that differs from one index to the next. */
static double mpec_turn(int index)
{
    double turns = (index + 1) * MPEC_PROBE_TURN;
    return turns - (double)(long)turns;
}

static double mpec_or_zero(double a) { return mpec_finite(a) ? a : 0; }

/* The variable or row at place i of w, at the point */
static double mpec_entry(const mpec_judge *judge, int i) { return i < judge->model->n ? judge->x[i] : mpec_row(judge->model, &judge->at, i); }

static int mpec_is_small(const mpec_judge *judge, int j) { return fabs(judge->x[j]) <= MPEC_ACTIVITY * judge->tolerance * judge->scale[j]; }

/* A fixed variable has no error. It counts only enough that a coefficient of 1e-17 beside it does not size the row. */
static double mpec_play(const mpec_judge *judge, int j) { return judge->model->lower[j] < judge->model->upper[j] ? judge->resolution[j] : 1e-6 * judge->resolution[j]; }

/* Let a function with this magnitude and this slope offer its move as the size of x_j. */
static void mpec_offer(mpec_judge *judge, int j, double magnitude, double slope)
{
    if (magnitude < judge->size[j] * fabs(slope) && mpec_finite(slope)) judge->size[j] = magnitude / fabs(slope);
}

/* The sums of one function's terms: those of the small entries of x with and without their signs, and the others */
typedef struct {
    double *signed_small, *small, *large;
} mpec_terms;

static void mpec_add_term(const mpec_judge *judge, const mpec_terms *terms, int i, int j, double slope)
{
    double term = mpec_or_zero(slope * judge->x[j]);
    if (mpec_is_small(judge, j)) {
        terms->signed_small[i] += term;
        terms->small[i] += fabs(term);
    } else {
        terms->large[i] += fabs(term);
    }
}

/* A product with a small factor shows among the large terms too, so those count only beyond twice the small ones. */
static double mpec_magnitude(const mpec_terms *terms, int i, double value, double lower, double upper, double unit)
{
    double rest = value - terms->signed_small[i], distance = mpec_min(fabs(rest - lower), fabs(rest - upper));
    double magnitude = distance + mpec_max(0, terms->large[i] - 2 * terms->small[i]);
    return magnitude > MPEC_FAINT * unit ? magnitude : 0;
}

/* `size` and `resolution` of the variables. In the rows' places, `size` gets their magnitudes and `margin` their terms. */
static void mpec_size_variables(mpec_judge *judge)
{
    const mpec_model *model = judge->model;
    const int n = model->n, size = n + model->m, in_J = model->jacobian_count;
    const mpec_index *rows = judge->rows, *columns = judge->columns;
    const mpec_terms terms = {judge->scratch, judge->allowed, judge->margin};
    const double *x = judge->x, *gradient = judge->at.gradient;
    double *curvature = judge->resolution, objective = 0;
    for (int i = 0; i < size; i++) terms.signed_small[i] = terms.small[i] = terms.large[i] = curvature[i] = 0;
    for (int j = 0; j < n; j++) judge->size[j] = model->lower[j] < model->upper[j] ? model->upper[j] - model->lower[j] : INFINITY;

    /* The objective. Its slope in x_j is a function like any row, and takes the place of x_j among the sums. */
    mpec_curvature(model, x, curvature + n, judge->hessian);
    for (int k = 0; k < model->hessian_count; k++) {
        const int i = rows[in_J + k], j = columns[in_J + k];
        mpec_add_term(judge, &terms, i, j, judge->hessian[k]);
        if (i != j) mpec_add_term(judge, &terms, j, i, judge->hessian[k]);
        else curvature[j] += judge->hessian[k];
    }
    for (int j = 0; j < n; j++)
        if (!mpec_is_small(judge, j)) objective += mpec_or_zero(fabs(gradient[j] * x[j]) + fabs(curvature[j]) * x[j] * x[j]);
    objective = mpec_max(objective, judge->objective_scale);
    for (int j = 0; j < n && model->has_objective; j++) {
        double slope = mpec_magnitude(&terms, j, gradient[j], 0, 0, judge->objective_scale / judge->scale[j]);
        mpec_offer(judge, j, objective, gradient[j]);
        if (slope > 0) mpec_offer(judge, j, slope, curvature[j]);
        if (fabs(curvature[j]) * judge->size[j] * judge->size[j] > objective) judge->size[j] = sqrt(objective / fabs(curvature[j]));
    }

    for (int k = 0; k < in_J; k++) mpec_add_term(judge, &terms, rows[k], columns[k], judge->at.jacobian[k]);
    for (int i = n; i < size; i++) {
        const int is_G = MPEC_AT_G(model) <= i && i < MPEC_AT_H(model);
        const double row = mpec_row(model, &judge->at, i);
        judge->size[i] = mpec_magnitude(&terms, i, row, is_G ? 0 : model->lower[i], is_G ? 0 : model->upper[i], judge->scale[i]);
        judge->margin[i] = terms.small[i] + terms.large[i] + fabs(row);
    }
    for (int k = 0; k < in_J; k++)
        mpec_offer(judge, columns[k], judge->size[rows[k]] > 0 ? judge->size[rows[k]] : judge->scale[rows[k]], judge->at.jacobian[k]);
    for (int j = 0; j < n; j++) {
        double move = mpec_finite(judge->size[j]) ? mpec_min(judge->size[j], MPEC_LONGEST * judge->scale[j]) : judge->scale[j];
        judge->size[j] = mpec_max(judge->margin[j] = fabs(x[j]), move);
        judge->resolution[j] = mpec_max(fabs(x[j]), mpec_min(move, judge->scale[j]));
    }
}

/* Evaluate into `bend`, this share of the resolution away. A negative one goes the other way, where there is room. */
static void mpec_probe(mpec_judge *judge, double share)
{
    const mpec_model *model = judge->model;
    for (int j = 0; j < model->n; j++) {
        const double x = judge->x[j], step = fabs(share) * judge->resolution[j] * (0.5 + 0.5 * mpec_turn(j));
        const double above = mpec_max(0, model->upper[j] - x) / 2, below = mpec_max(0, x - model->lower[j]) / 2;
        const int rises = share > 0 ? above >= mpec_min(step, below) : below < mpec_min(step, above);
        judge->scratch[j] = rises ? x + mpec_min(step, above) : x - mpec_min(step, below);
    }
    model->first(model->context, judge->scratch, judge->bend.values, judge->bend.gradient, judge->bend.jacobian);
}

/* How fast each slope changes with a relative move of x, into `bend`. Returns whether any row's does. */
static int mpec_find_bends(mpec_judge *judge)
{
    mpec_slopes *bend = &judge->bend;
    int is_curved = 0;
    mpec_probe(judge, MPEC_PROBE);
    for (int j = 0; j < judge->model->n; j++)
        bend->gradient[j] = mpec_or_zero(fabs(bend->gradient[j] - judge->at.gradient[j]) * (1 / MPEC_PROBE));
    for (int k = 0; k < judge->model->jacobian_count; k++) {
        bend->jacobian[k] = mpec_or_zero(fabs(bend->jacobian[k] - judge->at.jacobian[k]) * (1 / MPEC_PROBE));
        is_curved |= bend->jacobian[k] > 0;
    }
    return is_curved;
}

/* Where a slope vanishes, as at the bottom of a valley, a row offers its move by its curvature. Where even the probe
 * upsets a large slope, as beside a pole, the row's small entries are no mere error. Returns whether the probe went too far. */
static int mpec_offer_bends(mpec_judge *judge)
{
    double *is_upset = judge->scratch;
    int shrank = 0, any = 0;
    mpec_fill(is_upset + judge->model->n, 0, judge->model->m);
    for (int k = 0; k < judge->model->jacobian_count; k++) {
        const int i = judge->rows[k], j = judge->columns[k];
        const double bend = judge->bend.jacobian[k], slope = fabs(judge->at.jacobian[k]);
        if (bend == 0) continue;
        const double magnitude = judge->size[i] > 0 ? judge->size[i] : judge->scale[i], room = magnitude * judge->resolution[j];
        if (MPEC_PROBE * bend > 0.1 * slope && slope * judge->resolution[j] > 0.1 * magnitude) is_upset[i] = any = 1;
        if (bend * judge->size[j] * judge->size[j] > room) judge->size[j] = mpec_max(fabs(judge->x[j]), sqrt(room / bend));
    }
    for (int k = 0; any && k < judge->model->jacobian_count; k++) {
        const int j = judge->columns[k];
        if (is_upset[judge->rows[k]] > 0 && mpec_is_small(judge, j) && judge->x[j] != 0) judge->size[j] = fabs(judge->x[j]);
    }
    for (int j = 0; j < judge->model->n; j++) {
        shrank |= 4 * judge->size[j] < judge->resolution[j];
        judge->resolution[j] = mpec_min(judge->resolution[j], judge->size[j]);
    }
    return shrank;
}

/* `allowed`, `margin`, and the rows' `resolution`. A row's `size` becomes the furthest that it can move, or 0 if it is flat. */
static void mpec_size_rows(mpec_judge *judge)
{
    const mpec_model *model = judge->model;
    const int n = model->n, size = n + model->m;
    double *turning = judge->scratch;
    for (int i = n; i < size; i++) judge->size[i] = judge->resolution[i] = turning[i] = 0;
    for (int k = 0; k < model->jacobian_count; k++) {
        const int i = judge->rows[k], j = judge->columns[k];
        const double slope = mpec_or_zero(fabs(judge->at.jacobian[k])), play = mpec_play(judge, j);
        judge->size[i] += slope * judge->size[j];
        judge->resolution[i] += slope * play;
        turning[i] += judge->bend.jacobian[k] * play;
    }
    for (int i = 0; i < size; i++) {
        if (i >= n) {
            if (judge->resolution[i] < MPEC_FLAT_ROW * turning[i]) judge->size[i] = 0;
            judge->resolution[i] = mpec_max(judge->resolution[i], MPEC_VANISHING * turning[i]);
            if (judge->resolution[i] == 0) judge->resolution[i] = judge->scale[i]; /* x does not move it */
        }
        const double accepted = judge->tolerance * mpec_min(judge->resolution[i], judge->scale[i]), terms = judge->margin[i];
        judge->allowed[i] = mpec_max(accepted, MPEC_ROUNDING * terms);
        judge->margin[i] = mpec_max(MPEC_ACTIVITY * accepted, MPEC_ROUNDED_ACTIVITY * terms);
        if (MPEC_HIDDEN > 0 && i >= n)
            judge->allowed[i] = mpec_max(mpec_min(judge->allowed[i], judge->tolerance * judge->scale[i] - MPEC_HIDDEN * terms), MPEC_NO_ROOM);
        /* With no objective to gain by it, a root may lie the whole tolerance outside a bound, unless the box is tiny. */
        if (i < n && !model->has_objective && model->lower[i] < model->upper[i])
            judge->allowed[i] = mpec_max(judge->allowed[i], judge->tolerance * mpec_min(model->upper[i] - model->lower[i], judge->scale[i]));
    }
}

/* The violation at place i of w, in these units. A pair's counts at its G, as min() and not as the product. */
static double mpec_excess(const mpec_judge *judge, int i, const double *units)
{
    const mpec_model *model = judge->model;
    const double value = mpec_entry(judge, i);
    if (i < MPEC_AT_G(model)) {
        const double excess = mpec_max(model->lower[i] - value, value - model->upper[i]);
        return excess > 0 ? excess / units[i] : 0;
    }
    const int H = i + model->pairs;
    const double side = mpec_entry(judge, H);
    return fabs(mpec_max(mpec_min(value / units[i], (side - model->lower[H]) / units[H]), (side - model->upper[H]) / units[H]));
}

/* `held` and `sides`. A biactive pair may move inward on both, which is the piece that S-stationarity is about. */
static void mpec_find_active(mpec_judge *judge)
{
    const mpec_model *model = judge->model;
    signed char *held = judge->held;
    for (int i = 0; i < model->n + model->m; i++) {
        const double value = mpec_entry(judge, i);
        held[i] = (signed char)((value - model->lower[i] <= judge->margin[i]) * MPEC_FLOOR + (model->upper[i] - value <= judge->margin[i]) * MPEC_CEILING);
    }
    for (int k = 0, G = MPEC_AT_G(model), H = MPEC_AT_H(model); k < model->pairs; k++, G++, H++) {
        const int both = held[H] && held[H] != MPEC_FIXED && fabs(mpec_entry(judge, G)) <= judge->margin[G];
        judge->sides[k] = (signed char)(!both ? 0 : held[H] == MPEC_FLOOR ? -1 : 1);
        held[G] = both ? held[H] : held[H] ? 0 : MPEC_FIXED;
        if (!both && held[H]) held[H] = MPEC_FIXED;
    }
}

/* Evaluate at `judge->x`, and return the violation in the user's units. It is infinite where a value is undefined. */
static double mpec_violation(mpec_judge *judge)
{
    const mpec_model *model = judge->model;
    double violation = 0;
    judge->has_slopes = mpec_evaluate(model, judge->x, &judge->at);
    if (!(judge->has_slopes || mpec_all_finite(judge->at.values, 1 + model->m)) || !mpec_all_finite(judge->x, model->n)) return INFINITY;
    for (int i = 0; i < MPEC_AT_H(model); i++) violation = mpec_max(violation, mpec_excess(judge, i, judge->scale));
    return violation;
}
