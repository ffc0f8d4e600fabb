/* @MARK@
 *
 * Judge a point and its multipliers, by the tests of the Python certificate that need no linear program.
 * Private to mpec.c. It evaluates the model afresh and believes nothing that the iteration reports.
 *
 * A violation must be small in the user's units, and beside the size of its own row. An entry of grad L must
 * be small beside the terms that it is the sum of. No slope is measured against another variable's. */

#define MPEC_NATURAL 0.7 /* the least that a variable's natural size can be, after scaling by a power of two */

static double mpec_size(double x) { return mpec_max(fabs(x), MPEC_NATURAL); }

/* A number in [0, 1) that differs from one index to the next. */
static double mpec_turn(int index)
{
    double turns = (index + 1) * MPEC_PROBE_TURN;
    return turns - (double)(long)turns;
}

/* -1 or 1 if pair k is biactive at its lower or upper bound in the last evaluation, and otherwise 0. */
static int mpec_biactive(const mpec_workspace *work, int k)
{
    int G = MPEC_AT_G + k, H = MPEC_AT_H + k;
    double row = mpec_row(work, H);
    if (!(fabs(mpec_row(work, G)) <= work->margin[G])) return 0;
    return (work->upper[H] - row <= work->margin[H]) - (row - work->lower[H] <= work->margin[H]);
}

/* Evaluate a step away, of this share of each variable's resolution. */
static int mpec_probe(mpec_workspace *work, const double *x, double share)
{
    for (int j = 0; j < MPEC_N; j++) {
        double unit = mpec_clip(mpec_scale[j], MPEC_FINEST * MPEC_NATURAL, MPEC_NATURAL);
        double step = MPEC_FAR_PROBE * mpec_max(fabs(x[j]), unit) * (0.5 + 0.5 * mpec_turn(j));
        double above = work->upper[j] - x[j], below = x[j] - work->lower[j];
        step = above >= 0.999 * below ? mpec_min(step, above / 2) : -mpec_min(step, below / 2);
        work->scratch[j] = x[j] + share / MPEC_FAR_PROBE * step;
    }
    return mpec_evaluate(work, work->scratch);
}

/* For each row, the sum of its slopes in the last evaluation, times the variables' sizes or else their values. */
static void mpec_row_sums(const mpec_workspace *work, const double *x, double least, double *sums)
{
    for (int i = MPEC_N; i < MPEC_NW; i++) sums[i] = 0;
    for (int k = 0; k < MPEC_NJACOBIAN; k++)
        sums[mpec_entry_row[k]] += fabs(work->derivatives[k]) * mpec_max(fabs(x[mpec_entry_column[k]]), least);
}

/* Into `sizes`: how large each entry of grad f, and each row, is in the habit of being near x. */
static void mpec_look_around(mpec_workspace *work, const double *x)
{
    int defined = mpec_probe(work, x, MPEC_FAR_PROBE);
    for (int j = 0; j < MPEC_N; j++) work->sizes[j] = defined ? fabs(work->gradient[j]) : 0;
    defined = mpec_probe(work, x, MPEC_NEAR_PROBE);
    mpec_row_sums(work, x, MPEC_NATURAL, work->sizes);
    for (int j = 0; j < MPEC_N; j++) work->sizes[j] = mpec_min(work->sizes[j], MPEC_STEEPENING * fabs(work->gradient[j]));
    for (int i = 0; !defined && i < MPEC_NW; i++) work->sizes[i] = 0;
}

/* The violation and the verdict on it. Sets `margin`, and the size of a row with no direction to 0. */
static void mpec_measure(mpec_workspace *work, mpec_judged *point)
{
    const double *x = point->x;
    double *allowed = work->scratch, *terms = work->margin;
    mpec_row_sums(work, x, MPEC_NATURAL, allowed);
    mpec_row_sums(work, x, 0, terms);
    for (int i = 0; i < MPEC_NW; i++) {
        double size = i < MPEC_N ? mpec_size(x[i]) : mpec_max(allowed[i], MPEC_VANISHING_SHARE * work->sizes[i]);
        double sum = i < MPEC_N ? fabs(x[i]) : terms[i] + fabs(mpec_row(work, i));
        double accepted = MPEC_TOLERANCE * (size > 0 ? mpec_min(size, mpec_scale[i]) : mpec_scale[i]);
        if (i >= MPEC_N) work->sizes[i] = allowed[i] > MPEC_FLAT_ROW * work->sizes[i] ? allowed[i] : 0;
        allowed[i] = mpec_max(accepted, MPEC_ROUNDING * sum);
        work->margin[i] = mpec_max(MPEC_ACTIVITY * accepted, MPEC_ROUNDED_ACTIVITY * sum);
    }
    point->violation = 0;
    point->feasible = 1;
    for (int i = 0; i < MPEC_AT_G; i++) {
        double value = i < MPEC_N ? x[i] : mpec_row(work, i);
        double excess = mpec_max(work->lower[i] - value, value - work->upper[i]);
        if (excess > 0) point->violation = mpec_max(point->violation, excess / mpec_scale[i]);
        point->feasible &= excess <= allowed[i];
    }
    for (int G = MPEC_AT_G, H = MPEC_AT_H; G < MPEC_AT_H; G++, H++) {
        double side = mpec_row(work, G), low = mpec_row(work, H) - work->lower[H], high = mpec_row(work, H) - work->upper[H];
        double excess = mpec_max(mpec_min(side / mpec_scale[G], low / mpec_scale[H]), high / mpec_scale[H]);
        point->violation = mpec_max(point->violation, fabs(excess));
        point->feasible &= fabs(mpec_max(mpec_min(side / allowed[G], low / allowed[H]), high / allowed[H])) <= 1;
    }
}

/* Whether a value or a slope jumps near x. Along a smooth function, a third difference is only rounding. */
static int mpec_jumps(mpec_workspace *work, const double *x)
{
    static const double weights[] = {1, -3, 3, -1};
    int found = 0;
    for (int way = 0; way < 2 * MPEC_DIRECTIONS && !found; way++) {
        double difference = 0, total = 0;
        for (int point = 3; point >= 0; point--) {
            for (int j = 0; j < MPEC_N; j++) {
                double turn = mpec_turn((j + 1) * (way / 2 + 1) - 1);
                double step = (way % 2 ? -1 : 1) * work->margin[j] * (turn < 0.5 ? turn - 1 : turn);
                int inside = work->lower[j] <= x[j] + 3 * step && x[j] + 3 * step <= work->upper[j];
                work->scratch[j] = x[j] + point * inside * step;
            }
            mpec_evaluate(work, work->scratch);
            for (int i = 0; i < 1 + MPEC_NW + MPEC_NJACOBIAN; i++) {
                int slope = i - 1 - MPEC_NROWS;
                double entry = slope < 0 ? work->values[i] : slope < MPEC_N ? work->gradient[slope] : work->derivatives[slope - MPEC_N];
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
static void mpec_cut_signs(const mpec_workspace *work, const double *w, int kind, double *y)
{
    for (int i = MPEC_N; i < MPEC_NW; i++) {
        double distance = w[i] < 0 ? mpec_row(work, i) - work->lower[i] : work->upper[i] - mpec_row(work, i);
        /* A row with no gradient to speak of proves nothing. Without an objective, zero multipliers are exact. */
        y[i] = MPEC_HAS_OBJECTIVE && work->sizes[i] > 0 && (i >= MPEC_AT_G || distance <= work->margin[i]) ? w[i] : 0;
    }
    for (int k = 0, G = MPEC_AT_G, H = MPEC_AT_H; k < MPEC_K; k++, G++, H++) {
        int side = mpec_biactive(work, k);
        if (side) {
            double u = side * y[G], v = side * y[H];
            mpec_fit_class(kind, &u, &v);
            y[G] = side * u;
            y[H] = side * v;
        } else {
            double distance = mpec_min(mpec_row(work, H) - work->lower[H], work->upper[H] - mpec_row(work, H));
            y[distance <= work->margin[H] ? G : H] = 0;
        }
    }
}

/* Balance grad L with the multipliers of the bounds on x. Returns whether what is left is small enough. */
static int mpec_balances(mpec_workspace *work, const double *x, double *y)
{
    const double share = MPEC_SLOPE_SHARE * MPEC_STATIONARITY_TOLERANCE;
    double *terms = work->scratch, least = INFINITY, largest = 0, total = 0, left = 0;
    for (int j = 0; j < MPEC_N; j++) {
        y[j] = -work->gradient[j];
        terms[j] = 0;
    }
    for (int k = 0; k < MPEC_NJACOBIAN; k++) {
        double term = work->derivatives[k] * y[mpec_entry_row[k]];
        y[mpec_entry_column[k]] -= term;
        terms[mpec_entry_column[k]] += fabs(term);
    }
    for (int j = 0; j < MPEC_N; j++) {
        double cost = (fabs(work->gradient[j]) + MPEC_NEARBY_SHARE * work->sizes[j]) * mpec_size(x[j]);
        if (cost > 0) least = mpec_min(least, cost);
        largest = mpec_max(largest, cost);
        if ((y[j] < 0 ? x[j] - work->lower[j] : work->upper[j] - x[j]) <= work->margin[j]) terms[j] = -1;
        else total += terms[j] * mpec_size(x[j]);
    }
    /* Huge multipliers make every residual small beside its terms. So all that they excuse is capped. */
    double cap = MPEC_STATIONARITY_TOLERANCE * largest, term_share = total > 0 ? mpec_min(share, cap / total) : 0;
    for (int j = 0; j < MPEC_N; j++) {
        if (terms[j] < 0) continue;
        double excused = share * (fabs(work->gradient[j]) + MPEC_NEARBY_SHARE * work->sizes[j]) + term_share * terms[j];
        left += mpec_max(fabs(y[j]) - excused, 0) * mpec_size(x[j]);
        y[j] = 0;
    }
    return MPEC_SUM_ROUNDING * total <= cap && left <= share * mpec_min(least, largest) && mpec_all_finite(y, MPEC_NW);
}

static void mpec_certify(mpec_workspace *work, const double *w, mpec_judged *point)
{
    mpec_lift(work, w, point->x);
    mpec_look_around(work, point->x);
    point->feasible = point->stationarity = 0;
    point->objective = NAN;
    point->violation = INFINITY;
    if (mpec_evaluate(work, point->x) && mpec_all_finite(w, MPEC_NW)) {
        point->objective = work->values[0];
        mpec_measure(work, point);
    }
    if (point->feasible && !(MPEC_MAY_JUMP && MPEC_HAS_OBJECTIVE && mpec_jumps(work, point->x))) {
        for (const char *kind = "SMCW"; *kind && !point->stationarity; kind++) {
            mpec_cut_signs(work, w, *kind, point->y);
            if (mpec_balances(work, point->x, point->y)) point->stationarity = *kind;
        }
        /* At a kink, the weaker classes would pass a peak. */
        for (int k = MPEC_NPAIRS; k < MPEC_K && point->stationarity && point->stationarity != 'S'; k++)
            if (mpec_biactive(work, k)) point->stationarity = 'W';
    }
    for (int i = 0; !point->stationarity && i < MPEC_NW; i++) point->y[i] = i < MPEC_N ? 0 : w[i];
}
