/* Judge a point and its multipliers. It evaluates the model afresh, and believes nothing that an iteration reports.
 *
 * With e the stationarity tolerance, each entry of grad L = grad f + J'y + lam_x may be
 *
 *     e / 1000 of the terms that it is the sum of, as in Oettli and Prager's backward error,
 *     plus what an error of e / 100000 of the resolution of x changes those terms by.
 *
 * What is left, times the sizes, may be e / 1000 of the smallest term of the objective. So no slope is measured against
 * a larger one of another variable. The package asks linear programs where this test does not pass. */

#define MPEC_SLOPE_SHARE 1e-3   /* of e: data are exact, so they need less room than an iterate does */
#define MPEC_BEND_SHARE MPEC_BY_PRECISION(1e-2, 1e-1) /* of a slope's change, which stands for the terms that cancel within it */
#define MPEC_FAR_PROBE 0.1      /* of the resolution: the step that shows that change at a flat minimum */
#define MPEC_NEAR_ROOT 10       /* times e: the Newton step that is near enough there */
#define MPEC_SUM_ROUNDING MPEC_BY_PRECISION(1e-15, 1e-7) /* of a sum of terms */
#define MPEC_SOLVE_ROUNDING MPEC_BY_PRECISION(1e-13, 1e-7) /* of all the multipliers' terms: no solve for them is more exact */
#define MPEC_LEANING 1e-2       /* the share of the objective that the tolerance may be worth, with huge multipliers */
#define MPEC_DIRECTIONS 4       /* in which a jump is looked for, each both ways */
#define MPEC_NOISE MPEC_BY_PRECISION(1e-9, 1e-5) /* the relative change that rounding may explain */

/* The user's own variables from `from`, and the kinks' variables computed from those, into x */
static void mpec_lift(const mpec_judge *judge, const double *from, double *x)
{
    if (judge->lift) judge->lift(judge->model->context, from, x);
    else mpec_copy(x, from, judge->model->n);
}

/* Everything about `judge->x` that needs no multipliers. Returns whether it is feasible. */
static int mpec_measure(mpec_judge *judge)
{
    const mpec_model *model = judge->model;
    judge->runaway = -1;
    judge->excess = judge->violation = mpec_violation(judge);
    if (judge->violation == INFINITY) return 0;
    mpec_size_variables(judge);
    if (judge->marks) judge->collapsed = mpec_count_collapsed(judge, judge->marks);
    if (mpec_find_bends(judge) && mpec_offer_bends(judge)) mpec_find_bends(judge);
    mpec_size_rows(judge);
    mpec_find_active(judge);
    for (int j = 0; j < model->n; j++) judge->cancelled[j] = MPEC_BEND_SHARE * judge->bend.gradient[j];
    judge->is_widened = 0;
    judge->excess = 0;
    for (int i = 0; i < MPEC_AT_H(model) && judge->violation > 0; i++) judge->excess = mpec_max(judge->excess, mpec_excess(judge, i, judge->allowed));
    for (int i = model->n; MPEC_HIDDEN > 0 && i < model->n + model->m; i++)
        if (judge->held[i] && judge->allowed[i] <= MPEC_NO_ROOM) judge->excess = INFINITY;
    judge->slides = judge->excess <= 1 && model->hessian_count ? mpec_slides(judge) : 0;
    return judge->excess <= 1 && !mpec_runs_away(judge);
}

/* At a minimum as flat as that of x^4, the terms that cancel show only further away. They count if they show on both
 * sides, and only for a slope that is near its root. Returns whether any grew. */
static int mpec_widen(mpec_judge *judge, const double *residual)
{
    const int n = judge->model->n;
    const double *slope = judge->at.gradient, within = MPEC_NEAR_ROOT * judge->stationarity_tolerance;
    double *most = judge->spare;
    int is_near = 0, grew = 0;
    for (int j = 0; j < n && !judge->is_widened; j++) {
        most[j] = fabs(slope[j]) <= within * judge->bend.gradient[j] ? MPEC_NEAR_ROOT / MPEC_SLOPE_SHARE * judge->bend.gradient[j] : 0;
        is_near |= most[j] > 0 && residual[j] > 0;
    }
    if (!is_near) return 0;
    for (int side = -1; side <= 1; side += 2) {
        mpec_probe(judge, side * MPEC_FAR_PROBE);
        for (int j = 0; j < n; j++) most[j] = mpec_min(most[j], MPEC_BEND_SHARE / MPEC_FAR_PROBE * mpec_or_zero(fabs(judge->bend.gradient[j] - slope[j])));
    }
    mpec_find_bends(judge);
    for (int j = 0; j < n; j++) {
        grew |= most[j] > 2 * judge->cancelled[j];
        judge->cancelled[j] = mpec_max(judge->cancelled[j], most[j]);
    }
    judge->is_widened = 1;
    return grew;
}

/* The smallest and the largest term of the objective */
static void mpec_weigh(mpec_judge *judge)
{
    double least = INFINITY, largest = 0;
    for (int j = 0; j < judge->model->n; j++) {
        const double cost = (fabs(judge->at.gradient[j]) + judge->cancelled[j]) * judge->size[j];
        if (cost > 0) least = mpec_min(least, cost);
        largest = mpec_max(largest, cost);
    }
    judge->least_cost = mpec_min(least, judge->largest_cost = largest);
    judge->threshold = mpec_max(MPEC_SLOPE_SHARE * judge->stationarity_tolerance * judge->least_cost, MPEC_SUM_ROUNDING * largest);
}

/* The sum of what is left of grad L, each entry times its variable's size. A short size must not hide it. So where the
 * rows with a multiplier all allow a longer move, that counts. */
static double mpec_left_over(mpec_judge *judge, const double *y, const double *left)
{
    const mpec_model *model = judge->model;
    double *reach = judge->spare, sum = 0;
    mpec_fill(reach, INFINITY, model->n);
    for (int k = 0; k < model->jacobian_count; k++) {
        const int i = judge->rows[k], j = judge->columns[k];
        if (left[j] > 0 && y[i] != 0) reach[j] = mpec_min(reach[j], judge->size[i] / fabs(judge->at.jacobian[k]));
    }
    for (int j = 0; j < model->n; j++)
        if (left[j] > 0) sum += left[j] * mpec_max(judge->size[j], reach[j] < MPEC_LONGEST * judge->scale[j] ? reach[j] : 0);
    return sum;
}

/* What the rows' distances from their bounds are worth, at these multipliers */
static double mpec_leaning(const mpec_judge *judge, const double *y)
{
    const mpec_model *model = judge->model;
    double worth = 0;
    for (int i = model->n; i < model->n + model->m; i++) {
        const double row = mpec_entry(judge, i);
        const int is_G = MPEC_AT_G(model) <= i && i < MPEC_AT_H(model);
        if (y[i] != 0) worth += fabs(y[i]) * (is_G ? fabs(row) : mpec_min(fabs(row - model->lower[i]), fabs(row - model->upper[i])));
    }
    return worth;
}

/* Cut the signs that `held` forbids off the rows' multipliers in y, and put those of the bounds on x before them.
 * Returns whether they balance the objective's slope, to which `drift` is added if it is set. */
static int mpec_balances(mpec_judge *judge, const signed char *held, const double *drift, double *y)
{
    const mpec_model *model = judge->model;
    const int n = model->n;
    const double share = MPEC_SLOPE_SHARE * judge->stationarity_tolerance;
    double *left = judge->scratch;
    /* A row with no direction proves nothing. Without an objective, zero multipliers are exact. */
    for (int i = n; i < n + model->m; i++)
        if (!(model->has_objective && judge->size[i] > 0 && held[i] & (y[i] < 0 ? MPEC_FLOOR : MPEC_CEILING))) y[i] = 0;
    if (judge->slides) return 0;
    do {
        double total = 0;
        int is_exact = 1;
        mpec_weigh(judge);
        for (int j = 0; j < n; j++) {
            y[j] = 0 - judge->at.gradient[j] - (drift ? drift[j] : 0);
            left[j] = 0;
        }
        for (int k = 0; k < model->jacobian_count; k++) {
            const double weight = y[judge->rows[k]], slope = judge->at.jacobian[k];
            if (weight == 0) continue;
            y[judge->columns[k]] -= weight * slope;
            left[judge->columns[k]] += fabs(weight) * (fabs(slope) + MPEC_BEND_SHARE * judge->bend.jacobian[k]);
        }
        for (int j = 0; j < n; j++) {
            if (held[j] & (y[j] < 0 ? MPEC_FLOOR : MPEC_CEILING)) left[j] = -1;
            else total += left[j] * judge->size[j];
        }
        /* Huge multipliers make every residual small beside its terms. So all that they excuse is capped. */
        const double cap = judge->stationarity_tolerance * judge->largest_cost, term_share = total > 0 ? mpec_min(share, cap / total) : 0;
        if (!(MPEC_SUM_ROUNDING * total <= cap && mpec_all_finite(y, n + model->m))) return 0;
        if (total > judge->largest_cost && mpec_leaning(judge, y) > MPEC_LEANING * judge->largest_cost) return 0;
        for (int j = 0; j < n; j++) {
            if (left[j] < 0) continue;
            left[j] = fabs(y[j]) - share * (fabs(judge->at.gradient[j]) + judge->cancelled[j]) - term_share * left[j];
            is_exact &= left[j] <= 0;
            y[j] = 0;
        }
        const double rounding = mpec_min(MPEC_SOLVE_ROUNDING * total, share * judge->largest_cost);
        if (is_exact || mpec_left_over(judge, y, left) <= judge->threshold + rounding) return 1;
    } while (mpec_widen(judge, left));
    return 0;
}

/* Whether a value or a slope jumps near x. Along a smooth function, a third difference is only rounding. */
static int mpec_jumps(mpec_judge *judge)
{
    const mpec_model *model = judge->model;
    const double *x = judge->x;
    static const double weights[] = {1, -3, 3, -1};
    int found = 0;
    for (int way = 0; way < 2 * MPEC_DIRECTIONS && !found; way++) {
        double difference = 0, total = 0;
        for (int j = 0; MPEC_HIDDEN > 0 && j < model->n; j++) total += judge->bend.gradient[j]; /* terms that cancel are rounded too */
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

/* The strongest class that the multipliers in w show of a feasible point, or 0. y gets them as that class has them. */
static int mpec_classify(mpec_judge *judge, const double *w, double *y)
{
    const mpec_model *model = judge->model;
    int biactive = 0, at_kink = 0;
    for (int k = 0; k < model->pairs; k++) {
        biactive |= judge->sides[k] != 0;
        at_kink |= judge->sides[k] && k >= model->pairs - judge->kinks;
    }
    for (const char *kind = biactive ? "SMCW" : "S"; *kind; kind++) {
        mpec_copy(y + model->n, w + model->n, model->m);
        for (int k = 0, G = MPEC_AT_G(model), H = MPEC_AT_H(model); biactive && k < model->pairs; k++, G++, H++) {
            const int side = judge->sides[k];
            if (!side) continue;
            double u = side * y[G] * judge->size[G], v = side * y[H] * judge->size[H];
            mpec_fit_class(*kind, &u, &v);
            y[G] *= u != 0;
            y[H] *= v != 0;
            judge->held[G] = judge->held[H] = MPEC_FIXED;
        }
        /* At a kink, the weaker classes would pass a peak. */
        if (mpec_balances(judge, judge->held, NULL, y)) return at_kink && *kind != 'S' ? 'W' : *kind;
    }
    return 0;
}

static void mpec_certify(mpec_judge *judge, const double *w, mpec_judged *point)
{
    const mpec_model *model = judge->model;
    mpec_lift(judge, w, point->x);
    judge->x = point->x;
    point->feasible = mpec_measure(judge);
    point->objective = judge->at.values[0];
    point->violation = judge->violation;
    if (!(judge->has_slopes && mpec_all_finite(w, model->n + model->m))) {
        point->feasible = 0;
        point->violation = INFINITY;
    }
    const int is_smooth = point->feasible && !(judge->may_jump && model->has_objective && mpec_jumps(judge));
    point->stationarity = is_smooth ? mpec_classify(judge, w, point->y) : 0;
    for (int i = 0; !point->stationarity && i < model->n + model->m; i++) point->y[i] = i < model->n ? 0 : w[i];
}
