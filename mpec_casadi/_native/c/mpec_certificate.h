/* Judge a point and its multipliers, by the tests of the Python certificate that need no linear program.
 * It evaluates the model afresh and believes nothing that the iteration reports.
 *
 * A violation must be small in the user's units, and beside the size of its own row. An entry of grad L must
 * be small beside the terms that it is the sum of. No slope is measured against another variable's. */

/* These are the Python certificate's, which gives their reasons. A test compares them. */
#define MPEC_PROBE_TURN 0.6180339887
#define MPEC_ACTIVITY 10
#define MPEC_ROUNDING 4e-15
#define MPEC_ROUNDED_ACTIVITY 1e-11
#define MPEC_FINEST 1e-8
#define MPEC_NEAR_PROBE 0.01
#define MPEC_FAR_PROBE 0.1
#define MPEC_STEEPENING 1e4
#define MPEC_VANISHING_SHARE 1e-2
#define MPEC_FLAT_ROW 1e-6
#define MPEC_UNRESOLVED 1e-2
#define MPEC_SLOPE_SHARE 1e-3
#define MPEC_NEARBY_SHARE 0.1
#define MPEC_SUM_ROUNDING 1e-15
#define MPEC_DIRECTIONS 4
#define MPEC_NOISE 1e-9

#define MPEC_POLE 1e4    /* a scaled row this steep is near a pole */
#define MPEC_NATURAL 0.7 /* the least that a variable's natural size can be, after scaling by a power of two */

/* The user's own variables from `from`, and the kinks' variables computed from those, into x */
static void mpec_lift(const mpec_judge *judge, const double *from, double *x)
{
    if (judge->lift) judge->lift(judge->model->context, from, x);
    else mpec_copy(x, from, judge->model->n);
}

static double mpec_size(double x) { return mpec_max(fabs(x), MPEC_NATURAL); }

/* A number in [0, 1) that differs from one index to the next. */
static double mpec_turn(int index)
{
    double turns = (index + 1) * MPEC_PROBE_TURN;
    return turns - (double)(long)turns;
}

/* -1 or 1 if pair k is biactive at its lower or upper bound in the last evaluation, and otherwise 0. */
static int mpec_biactive(const mpec_judge *judge, int k)
{
    const mpec_model *model = judge->model;
    int G = MPEC_AT_G(model) + k, H = MPEC_AT_H(model) + k;
    double row = mpec_row(model, &judge->at, H);
    if (!(fabs(mpec_row(model, &judge->at, G)) <= judge->margin[G])) return 0;
    return (model->upper[H] - row <= judge->margin[H]) - (row - model->lower[H] <= judge->margin[H]);
}

/* Evaluate a step away, of this share of each variable's resolution. */
static int mpec_probe(mpec_judge *judge, const double *x, double share)
{
    const mpec_model *model = judge->model;
    for (int j = 0; j < model->n; j++) {
        double unit = mpec_clip(judge->scale[j], MPEC_FINEST * MPEC_NATURAL, MPEC_NATURAL);
        double step = MPEC_FAR_PROBE * mpec_max(fabs(x[j]), unit) * (0.5 + 0.5 * mpec_turn(j));
        double above = model->upper[j] - x[j], below = x[j] - model->lower[j];
        step = above >= 0.999 * below ? mpec_min(step, above / 2) : -mpec_min(step, below / 2);
        judge->scratch[j] = x[j] + share / MPEC_FAR_PROBE * step;
    }
    return mpec_evaluate(model, judge->scratch, &judge->at);
}

/* For each row, the sum of its slopes in the last evaluation, times the variables' sizes or else their values. */
static void mpec_row_sums(const mpec_judge *judge, const double *x, double least, double *sums)
{
    const mpec_model *model = judge->model;
    for (int i = model->n; i < model->n + model->m; i++) sums[i] = 0;
    for (int k = 0; k < model->jacobian_count; k++)
        sums[judge->matrix->rows[k]] += fabs(judge->at.jacobian[k]) * mpec_max(fabs(x[judge->matrix->columns[k]]), least);
}

/* Into `sizes`: how large each entry of grad f, and each row, is in the habit of being near x. */
static void mpec_look_around(mpec_judge *judge, const double *x)
{
    const mpec_model *model = judge->model;
    int defined = mpec_probe(judge, x, MPEC_FAR_PROBE);
    for (int j = 0; j < model->n; j++) judge->sizes[j] = defined ? fabs(judge->at.gradient[j]) : 0;
    defined = mpec_probe(judge, x, MPEC_NEAR_PROBE);
    mpec_row_sums(judge, x, MPEC_NATURAL, judge->sizes);
    for (int j = 0; j < model->n; j++) judge->sizes[j] = mpec_min(judge->sizes[j], MPEC_STEEPENING * fabs(judge->at.gradient[j]));
    for (int i = 0; !defined && i < model->n + model->m; i++) judge->sizes[i] = 0;
}

/* The violation and the verdict on it. Sets `margin`, and the size of a row with no direction to 0. */
static void mpec_measure(mpec_judge *judge, mpec_judged *point)
{
    const mpec_model *model = judge->model;
    const double *x = point->x;
    double *allowed = judge->scratch, *terms = judge->margin;
    mpec_row_sums(judge, x, MPEC_NATURAL, allowed);
    mpec_row_sums(judge, x, 0, terms);
    for (int i = 0; i < model->n + model->m; i++) {
        double size = i < model->n ? mpec_size(x[i]) : mpec_max(allowed[i], MPEC_VANISHING_SHARE * judge->sizes[i]);
        double sum = i < model->n ? fabs(x[i]) : terms[i] + fabs(mpec_row(model, &judge->at, i));
        double accepted = judge->tolerance * (size > 0 ? mpec_min(size, judge->scale[i]) : judge->scale[i]);
        if (i >= model->n) judge->sizes[i] = allowed[i] > MPEC_FLAT_ROW * judge->sizes[i] ? allowed[i] : 0;
        allowed[i] = mpec_max(accepted, MPEC_ROUNDING * sum);
        judge->margin[i] = mpec_max(MPEC_ACTIVITY * accepted, MPEC_ROUNDED_ACTIVITY * sum);
    }
    double error = 0; /* the largest violation beside its row's size */
    point->violation = 0;
    point->feasible = 1;
    for (int i = 0; i < MPEC_AT_G(model); i++) {
        double value = i < model->n ? x[i] : mpec_row(model, &judge->at, i);
        double excess = mpec_max(model->lower[i] - value, value - model->upper[i]);
        if (excess > 0) point->violation = mpec_max(point->violation, excess / judge->scale[i]);
        if (i >= model->n && excess > error * judge->sizes[i] && judge->sizes[i] > 0) error = excess / judge->sizes[i];
        point->feasible &= excess <= allowed[i];
    }
    for (int G = MPEC_AT_G(model), H = MPEC_AT_H(model); G < MPEC_AT_H(model); G++, H++) {
        double side = mpec_row(model, &judge->at, G), low = mpec_row(model, &judge->at, H) - model->lower[H], high = mpec_row(model, &judge->at, H) - model->upper[H];
        double excess = mpec_max(mpec_min(side / judge->scale[G], low / judge->scale[H]), high / judge->scale[H]);
        point->violation = mpec_max(point->violation, fabs(excess));
        point->feasible &= fabs(mpec_max(mpec_min(side / allowed[G], low / allowed[H]), high / allowed[H])) <= 1;
        if (fabs(side) > allowed[G] && judge->sizes[H] > 0) error = mpec_max(error, mpec_min(fabs(low), fabs(high)) / judge->sizes[H]);
    }
    /* Beside a pole, as where prices collapse to 0, that error could change a G entirely. */
    for (int G = MPEC_AT_G(model); G < MPEC_AT_H(model); G++)
        if (judge->sizes[G] > MPEC_POLE)
            point->feasible &= error * judge->sizes[G] <= mpec_max(MPEC_UNRESOLVED * fabs(mpec_row(model, &judge->at, G)), 1e3 * allowed[G]);
}

/* Whether a value or a slope jumps near x. Along a smooth function, a third difference is only rounding. */
static int mpec_jumps(mpec_judge *judge, const double *x)
{
    const mpec_model *model = judge->model;
    static const double weights[] = {1, -3, 3, -1};
    int found = 0;
    for (int way = 0; way < 2 * MPEC_DIRECTIONS && !found; way++) {
        double difference = 0, total = 0;
        for (int point = 3; point >= 0; point--) {
            for (int j = 0; j < model->n; j++) {
                double turn = mpec_turn((j + 1) * (way / 2 + 1) - 1);
                double step = (way % 2 ? -1 : 1) * judge->margin[j] * (turn < 0.5 ? turn - 1 : turn);
                int inside = model->lower[j] <= x[j] + 3 * step && x[j] + 3 * step <= model->upper[j];
                judge->scratch[j] = x[j] + point * inside * step;
            }
            mpec_evaluate(model, judge->scratch, &judge->at);
            for (int i = 0; i < 1 + model->n + model->m + model->jacobian_count; i++) {
                int slope = i - 1 - model->m;
                double entry = slope < 0 ? judge->at.values[i] : slope < model->n ? judge->at.gradient[slope] : judge->at.jacobian[slope - model->n];
                difference += weights[point] * (1 + mpec_turn(i)) * entry;
                total += fabs(entry);
            }
        }
        found = fabs(difference) > MPEC_NOISE * total;
    }
    return found;
}

/* The multipliers (u, v) of a biactive pair, moved to the nearest that the class allows. */
static void mpec_fit_class(int kind, double *u, double *v)
{
    double to_strong = mpec_max(-*u, 0) + mpec_max(-*v, 0);
    if (kind == 'W') return;
    if (kind == 'C' && mpec_max(*u, 0) + mpec_max(*v, 0) < to_strong) {
        *u = mpec_min(*u, 0);
        *v = mpec_min(*v, 0);
    } else if (kind == 'M' && mpec_min(fabs(*u), fabs(*v)) < to_strong) {
        *(fabs(*u) <= fabs(*v) ? u : v) = 0;
    } else {
        *u = mpec_max(*u, 0);
        *v = mpec_max(*v, 0);
    }
}

/* The rows' multipliers in w with their forbidden signs cut off, into y. */
static void mpec_cut_signs(const mpec_judge *judge, const double *w, int kind, double *y)
{
    const mpec_model *model = judge->model;
    for (int i = model->n; i < model->n + model->m; i++) {
        double distance = w[i] < 0 ? mpec_row(model, &judge->at, i) - model->lower[i] : model->upper[i] - mpec_row(model, &judge->at, i);
        /* A row with no gradient to speak of proves nothing. Without an objective, zero multipliers are exact. */
        y[i] = model->has_objective && judge->sizes[i] > 0 && (i >= MPEC_AT_G(model) || distance <= judge->margin[i]) ? w[i] : 0;
    }
    for (int k = 0, G = MPEC_AT_G(model), H = MPEC_AT_H(model); k < model->pairs; k++, G++, H++) {
        int side = mpec_biactive(judge, k);
        if (side) {
            double u = side * y[G], v = side * y[H];
            mpec_fit_class(kind, &u, &v);
            y[G] = side * u;
            y[H] = side * v;
        } else {
            double distance = mpec_min(mpec_row(model, &judge->at, H) - model->lower[H], model->upper[H] - mpec_row(model, &judge->at, H));
            y[distance <= judge->margin[H] ? G : H] = 0;
        }
    }
}

/* Balance grad L with the multipliers of the bounds on x. Returns whether what is left is small enough. */
static int mpec_balances(mpec_judge *judge, const double *x, double *y)
{
    const mpec_model *model = judge->model;
    const double share = MPEC_SLOPE_SHARE * judge->stationarity_tolerance;
    double *terms = judge->scratch, least = INFINITY, largest = 0, total = 0, left = 0;
    for (int j = 0; j < model->n; j++) {
        y[j] = -judge->at.gradient[j];
        terms[j] = 0;
    }
    for (int k = 0; k < model->jacobian_count; k++) {
        double term = judge->at.jacobian[k] * y[judge->matrix->rows[k]];
        y[judge->matrix->columns[k]] -= term;
        terms[judge->matrix->columns[k]] += fabs(term);
    }
    for (int j = 0; j < model->n; j++) {
        double cost = (fabs(judge->at.gradient[j]) + MPEC_NEARBY_SHARE * judge->sizes[j]) * mpec_size(x[j]);
        if (cost > 0) least = mpec_min(least, cost);
        largest = mpec_max(largest, cost);
        if ((y[j] < 0 ? x[j] - model->lower[j] : model->upper[j] - x[j]) <= judge->margin[j]) terms[j] = -1;
        else total += terms[j] * mpec_size(x[j]);
    }
    /* Huge multipliers make every residual small beside its terms. So all that they excuse is capped. */
    double cap = judge->stationarity_tolerance * largest, term_share = total > 0 ? mpec_min(share, cap / total) : 0;
    for (int j = 0; j < model->n; j++) {
        if (terms[j] < 0) continue;
        double excused = share * (fabs(judge->at.gradient[j]) + MPEC_NEARBY_SHARE * judge->sizes[j]) + term_share * terms[j];
        left += mpec_max(fabs(y[j]) - excused, 0) * mpec_size(x[j]);
        y[j] = 0;
    }
    return MPEC_SUM_ROUNDING * total <= cap && left <= share * mpec_min(least, largest) && mpec_all_finite(y, model->n + model->m);
}

static void mpec_certify(mpec_judge *judge, const double *w, mpec_judged *point)
{
    const mpec_model *model = judge->model;
    mpec_lift(judge, w, point->x);
    mpec_look_around(judge, point->x);
    point->feasible = point->stationarity = 0;
    point->objective = NAN;
    point->violation = INFINITY;
    if (mpec_evaluate(model, point->x, &judge->at) && mpec_all_finite(w, model->n + model->m)) {
        point->objective = judge->at.values[0];
        mpec_measure(judge, point);
    }
    if (point->feasible && !(judge->may_jump && model->has_objective && mpec_jumps(judge, point->x))) {
        for (const char *kind = "SMCW"; *kind && !point->stationarity; kind++) {
            mpec_cut_signs(judge, w, *kind, point->y);
            if (mpec_balances(judge, point->x, point->y)) point->stationarity = *kind;
        }
        /* At a kink, the weaker classes would pass a peak. */
        for (int k = model->pairs - judge->kinks; k < model->pairs && point->stationarity && point->stationarity != 'S'; k++)
            if (mpec_biactive(judge, k)) point->stationarity = 'W';
    }
    for (int i = 0; !point->stationarity && i < model->n + model->m; i++) point->y[i] = i < model->n ? 0 : w[i];
}
