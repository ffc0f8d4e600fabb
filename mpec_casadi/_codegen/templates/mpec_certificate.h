/* @MARK@
 *
 * Judge a point and its multipliers in the user's own units. Private to mpec.c. It evaluates the model
 * afresh and believes nothing that the iteration reports. The scales are powers of two, so undoing
 * them is exact. */

static int mpec_near(double scaled_distance, int i) { return scaled_distance <= MPEC_ACTIVE * mpec_scale[i]; }

/* -1 or 1 if pair k is biactive at its lower or upper bound in the last evaluation, and otherwise 0. */
static int mpec_biactive(const mpec_workspace *work, int k)
{
    int G = MPEC_AT_G + k, H = MPEC_AT_H + k;
    if (!mpec_near(fabs(mpec_row(work, G)), G)) return 0;
    return mpec_near(work->upper[H] - mpec_row(work, H), H) - mpec_near(mpec_row(work, H) - work->lower[H], H);
}

static double mpec_violation(const mpec_workspace *work, const double *x)
{
    double worst = 0;
    for (int i = 0; i < MPEC_AT_G; i++) {
        double value = i < MPEC_NX ? x[i] : mpec_row(work, i);
        double excess = mpec_max(work->lower[i] - value, value - work->upper[i]);
        if (excess > 0) worst = mpec_max(worst, excess / mpec_scale[i]);
    }
    for (int G = MPEC_AT_G, H = MPEC_AT_H; G < MPEC_AT_H; G++, H++) {
        double from_lower = (mpec_row(work, H) - work->lower[H]) / mpec_scale[H];
        double from_upper = (mpec_row(work, H) - work->upper[H]) / mpec_scale[H];
        worst = mpec_max(worst, fabs(mpec_max(mpec_min(mpec_row(work, G) / mpec_scale[G], from_lower), from_upper)));
    }
    return worst;
}

static double mpec_largest_slope(const mpec_workspace *work)
{
    double largest = 0;
    for (int j = 0; j < MPEC_NX; j++) largest = mpec_max(largest, fabs(work->gradient[j]) * mpec_scale[j]);
    return largest / mpec_objective_scale;
}

/* What slopes are relative to: |grad f|, but at least 1 unless f is that flat a whole step away too. */
static double mpec_slope_unit(mpec_workspace *work, const double *x)
{
    double here = mpec_largest_slope(work), away, *probe = work->scratch;
    if (here >= 1) return here;
    for (int j = 0; j < MPEC_NX; j++) {
        double turns = (j + 1) * MPEC_PROBE_TURN, above = work->upper[j] - x[j], below = x[j] - work->lower[j];
        double step = mpec_max(mpec_scale[j], fabs(x[j])) * (0.5 + 0.5 * (turns - (double)(long)turns));
        probe[j] = x[j] + (above >= below ? mpec_min(step, above / 2) : -mpec_min(step, below / 2));
    }
    away = mpec_evaluate(work, probe) ? mpec_largest_slope(work) : 1;
    mpec_evaluate(work, x);
    return away < 1 ? mpec_max(here, away) : 1;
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

/* The multipliers in w with their forbidden signs cut off, into y. The entries for x balance the gradient.
 * Returns whether what is left unbalanced is within the tolerance. */
static int mpec_verify(mpec_workspace *work, const double *w, int kind, double unit, double *y)
{
    double *norms = work->scratch, largest_change = unit * mpec_objective_scale, left = 0;
    for (int i = MPEC_NX; i < MPEC_NW; i++) {
        double distance = w[i] < 0 ? mpec_row(work, i) - work->lower[i] : work->upper[i] - mpec_row(work, i);
        /* Without an objective, zero multipliers are exact. */
        y[i] = unit > 0 && (i >= MPEC_AT_G || mpec_near(distance, i)) ? w[i] : 0;
        norms[i] = 0;
    }
    for (int k = 0, G = MPEC_AT_G, H = MPEC_AT_H; k < MPEC_NPAIRS; k++, G++, H++) {
        int side = mpec_biactive(work, k);
        if (side) {
            double u = side * y[G] * mpec_scale[G], v = side * y[H] * mpec_scale[H];
            mpec_fit_class(kind, &u, &v);
            y[G] = side * u / mpec_scale[G];
            y[H] = side * v / mpec_scale[H];
        } else {
            double distance = mpec_min(mpec_row(work, H) - work->lower[H], work->upper[H] - mpec_row(work, H));
            y[mpec_near(distance, H) ? G : H] = 0;
        }
    }
    /* A row with no gradient to speak of proves nothing, however large its multiplier. */
    for (int k = 0; k < MPEC_NJACOBIAN; k++)
        norms[mpec_entry_row[k]] += fabs(work->derivatives[k]) * mpec_scale[mpec_entry_column[k]];
    for (int i = MPEC_NX; i < MPEC_NW; i++)
        if (!(norms[i] > MPEC_FLAT_ROW * mpec_scale[i])) y[i] = 0;
    for (int j = 0; j < MPEC_NX; j++) {
        y[j] = -work->gradient[j];
        largest_change = mpec_max(largest_change, fabs(work->gradient[j] * w[j]));
    }
    for (int k = 0; k < MPEC_NJACOBIAN; k++) y[mpec_entry_column[k]] -= work->derivatives[k] * y[mpec_entry_row[k]];
    /* Slopes count for a unit step, and also for a step of the variable's own size. */
    double per_size = largest_change > 0 ? unit * mpec_objective_scale / largest_change : 0;
    for (int j = 0; j < MPEC_NX; j++) {
        if (mpec_near(y[j] < 0 ? w[j] - work->lower[j] : work->upper[j] - w[j], j)) continue;
        left += fabs(y[j]) * mpec_max(mpec_scale[j], fabs(w[j]) * per_size);
        y[j] = 0;
    }
    return left <= MPEC_STATIONARITY_TOLERANCE * unit * mpec_objective_scale && mpec_all_finite(y, MPEC_NW);
}

/* The factor from the scaled multiplier of a variable or row to the user's. */
static double mpec_multiplier_scale(int i) { return (i < MPEC_AT_G ? 1 : -1) * mpec_scale[i] / mpec_objective_scale; }

/* The user's multipliers, laid out as w is, into a result. */
static void mpec_store_multipliers(mpec_result *result, const double *y)
{
    mpec_copy(result->lam_x, y, MPEC_NX);
    mpec_copy(result->lam_g, y + MPEC_NX, MPEC_NG);
    mpec_copy(result->lam_h, y + MPEC_NX + MPEC_NG, MPEC_NH);
    mpec_copy(result->u, y + MPEC_AT_G, MPEC_NPAIRS);
    mpec_copy(result->v, y + MPEC_AT_H, MPEC_NPAIRS);
}

/* A result's multipliers of the rows, scaled, into w. */
static void mpec_load_multipliers(const mpec_result *result, double *w)
{
    mpec_copy(w + MPEC_NX, result->lam_g, MPEC_NG);
    mpec_copy(w + MPEC_NX + MPEC_NG, result->lam_h, MPEC_NH);
    mpec_copy(w + MPEC_AT_G, result->u, MPEC_NPAIRS);
    mpec_copy(w + MPEC_AT_H, result->v, MPEC_NPAIRS);
    for (int i = MPEC_NX; i < MPEC_NW; i++) w[i] /= mpec_multiplier_scale(i);
}

static void mpec_certify(mpec_workspace *work, const double *w, mpec_result *result)
{
    double *y = work->trial;
    int defined = mpec_evaluate(work, w) && mpec_all_finite(w, MPEC_NW);
    result->objective = defined ? MPEC_SENSE * work->values[0] / mpec_objective_scale : NAN;
    result->violation = defined ? mpec_violation(work, w) : INFINITY;
    result->stationarity = 0;
    if (result->violation <= MPEC_TOLERANCE) {
        double unit = mpec_slope_unit(work, w);
        for (const char *kind = "SMCW"; *kind && !result->stationarity; kind++)
            if (mpec_verify(work, w, *kind, unit, y)) result->stationarity = *kind;
    }
    for (int j = 0; j < MPEC_NX; j++) result->x[j] = w[j] / mpec_scale[j];
    for (int i = 0; i < MPEC_NW; i++)
        y[i] = (result->stationarity ? y[i] : i < MPEC_NX ? 0 : w[i]) * mpec_multiplier_scale(i) + 0.0;
    mpec_store_multipliers(result, y);
}
