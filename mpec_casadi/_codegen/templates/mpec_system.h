/* @MARK@
 *
 * The equations F(w) = 0, for w = (x, y) and the scaled rows c. Private to mpec.c.
 *
 *     x - P(x - grad L - rho (x - anchor)) = 0,      (c - D y) - P(c - D y + y) = 0
 *
 * L = weight f + y'c, and P clips to the bounds of a branch, with its corners rounded by tau. With
 * tau = D = rho = 0, the solutions are the branch's KKT points. A branch says which side of each pair
 * is held: -1 for H = lbH, 1 for H = ubH, and 0 for G = 0. */

/* In mpec_model.c, from CasADi */
int mpec_first(const double **arg, double **res, int *iw, double *w, int mem);
int mpec_hessian(const double **arg, double **res, int *iw, double *w, int mem);
int mpec_bounds(const double **arg, double **res, int *iw, double *w, int mem);
int mpec_complete(const double **arg, double **res, int *iw, double *w, int mem);

/* Unlike fmin and fmax, these need no call. */
static double mpec_min(double a, double b) { return b < a ? b : a; }
static double mpec_max(double a, double b) { return b > a ? b : a; }
static double mpec_clip(double a, double low, double high) { return mpec_min(mpec_max(a, low), high); }

static void mpec_copy(double *to, const double *from, int count)
{
    for (int i = 0; i < count; i++) to[i] = from[i];
}

static double mpec_norm(const double *v, int count)
{
    double sum = 0;
    for (int i = 0; i < count; i++) sum += v[i] * v[i];
    return sqrt(sum);
}

static int mpec_all_finite(const double *v, int count)
{
    int finite = 1;
    for (int i = 0; i < count; i++) finite &= fabs(v[i]) <= DBL_MAX;
    return finite;
}

/* The value of the row whose multiplier is w[i]. */
static double mpec_row(const mpec_workspace *work, int i) { return work->values[1 + i - MPEC_N]; }

/* f, c, grad f and the Jacobian of c at x. Returns whether all are finite. */
static int mpec_evaluate(mpec_workspace *work, const double *x)
{
    work->model_arg[0] = x;
    work->model_arg[1] = work->p;
    work->model_res[0] = work->values;
    work->model_res[1] = work->gradient;
    work->model_res[2] = work->derivatives;
    return mpec_first(work->model_arg, work->model_res, work->model_int, work->model_real, 0) == 0 &&
           mpec_all_finite(work->values, 1 + MPEC_NROWS) && mpec_all_finite(work->gradient, MPEC_N) &&
           mpec_all_finite(work->derivatives, MPEC_NJACOBIAN);
}

/* The user's own variables from `from`, and the kinks' variables computed from those, into x. */
static void mpec_lift(mpec_workspace *work, const double *from, double *x)
{
#if MPEC_NKINKS
    work->model_arg[0] = from;
    work->model_arg[1] = work->p;
    work->model_res[0] = x;
    if (mpec_complete(work->model_arg, work->model_res, work->model_int, work->model_real, 0)) x[0] = NAN;
#else
    (void)work;
    mpec_copy(x, from, MPEC_N);
#endif
}

/* Returns whether the bounds at the current parameters leave room. */
static int mpec_load_bounds(mpec_workspace *work)
{
#if MPEC_BOUNDS_VARY
    work->model_arg[0] = work->p;
    work->model_res[0] = work->lower;
    work->model_res[1] = work->upper;
    if (mpec_bounds(work->model_arg, work->model_res, work->model_int, work->model_real, 0)) return 0;
    for (int i = 0; i < MPEC_NW; i++)
        if (!(work->lower[i] <= work->upper[i] && work->lower[i] < INFINITY && work->upper[i] > -INFINITY)) return 0;
#else
    mpec_copy(work->lower, mpec_lower, MPEC_NW);
    mpec_copy(work->upper, mpec_upper, MPEC_NW);
#endif
    return 1;
}

/* The side of pair k that the last evaluation is nearest to. A positive lean favours larger H. */
static signed char mpec_nearest_side(const mpec_workspace *work, int k, double lean)
{
    double test = mpec_row(work, MPEC_AT_H + k) - mpec_row(work, MPEC_AT_G + k) + lean;
    return (signed char)(test < work->lower[MPEC_AT_H + k] ? -1 : test > work->upper[MPEC_AT_H + k]);
}

static void mpec_hold_side(mpec_workspace *work, int k, int side)
{
    double lbH = work->lower[MPEC_AT_H + k], ubH = work->upper[MPEC_AT_H + k];
    work->low[MPEC_AT_G + k] = lbH < ubH && side <= 0 ? 0 : -INFINITY;
    work->high[MPEC_AT_G + k] = lbH < ubH && side >= 0 ? 0 : INFINITY;
    work->low[MPEC_AT_H + k] = side > 0 ? ubH : lbH;
    work->high[MPEC_AT_H + k] = side < 0 ? lbH : ubH;
}

/* Set up the exact equations of a branch. With NULL, the pairs keep only the bounds that all branches share. */
static void mpec_hold(mpec_workspace *work, const signed char *branch)
{
    mpec_copy(work->low, work->lower, MPEC_NW);
    mpec_copy(work->high, work->upper, MPEC_NW);
    for (int k = 0; branch && k < MPEC_K; k++) mpec_hold_side(work, k, branch[k]);
    work->tau = work->softness = work->rho = 0;
    work->weight = 1;
    work->follows = 0;
}

static double mpec_softness(const mpec_workspace *work, int i)
{
    return i < MPEC_AT_G ? MPEC_ROW_SOFTNESS * work->softness : work->softness;
}

/* (a + sqrt(a^2 + 4 tau)) / 2. Its slope is added to *slope. */
static double mpec_ramp(double a, double tau, double *slope)
{
    if (a < -DBL_MAX) return 0;
    double root = sqrt(a * a + 4 * tau), value = mpec_max(a, 0) + 2 * tau / (root + fabs(a));
    *slope += value / root;
    return value;
}

/* F(w). Returns its norm, which is NaN where the model is undefined. */
static double mpec_residual(mpec_workspace *work, const double *w, double *F)
{
    if (!mpec_evaluate(work, w)) return NAN;
    for (int j = 0; j < MPEC_N; j++) F[j] = work->weight * work->gradient[j];
    for (int k = 0; k < MPEC_NJACOBIAN; k++) F[mpec_entry_column[k]] += work->derivatives[k] * w[mpec_entry_row[k]];
    /* Ties between G and H go to the side with the larger multiplier. */
    for (int k = 0; work->follows && k < MPEC_K; k++)
        mpec_hold_side(work, k, mpec_nearest_side(work, k, MPEC_TIE * (w[MPEC_AT_H + k] - w[MPEC_AT_G + k])));
    for (int i = 0; i < MPEC_NW; i++) {
        double value = i < MPEC_N ? w[i] : mpec_row(work, i), inside = i < MPEC_N ? F[i] : -w[i];
        if (work->tau > 0) {
            if (i < MPEC_N) inside += work->rho * (w[i] - work->anchor[i]);
            else value -= mpec_softness(work, i) * w[i];
            work->clipped[i] = 0;
            F[i] = inside - mpec_ramp(work->low[i] - (value - inside), work->tau, &work->clipped[i]);
            F[i] += mpec_ramp((value - inside) - work->high[i], work->tau, &work->clipped[i]);
        } else {
            double from_low = value - work->low[i], from_high = value - work->high[i];
            work->clipped[i] = !(from_high < inside && inside < from_low);
            F[i] = mpec_max(mpec_min(inside, from_low), from_high);
        }
    }
    return mpec_norm(F, MPEC_NW);
}

/* The Jacobian of F at the w of the last residual. If it has changed, the factors no longer fit. */
static void mpec_jacobian(mpec_workspace *work, const double *w)
{
    const int tabled = MPEC_NENTRIES - MPEC_NW;
    double *shares = work->scratch;
    int same = 1;
    work->model_arg[0] = w;
    work->model_arg[1] = work->p;
    work->model_arg[2] = &work->weight;
    work->model_arg[3] = w + MPEC_N;
    work->model_res[0] = work->derivatives + MPEC_NJACOBIAN;
    if (mpec_hessian(work->model_arg, work->model_res, work->model_int, work->model_real, 0))
        for (int k = 0; k < MPEC_NHESSIAN; k++) work->derivatives[MPEC_NJACOBIAN + k] = NAN;
    for (int i = 0; i < MPEC_NW; i++) {
        double clipped = work->clipped[i];
        double entry = i < MPEC_N ? clipped + work->rho * (1 - clipped) : clipped * (1 - mpec_softness(work, i)) - 1;
        shares[i] = i < MPEC_N ? 1 - clipped : clipped;
        same &= entry == work->entries[tabled + i];
        work->entries[tabled + i] = entry;
    }
    for (int k = 0; k < tabled; k++) {
        double share = shares[mpec_entry_row[k]];
        double entry = share != 0 ? share * work->derivatives[mpec_entry_source[k]] : 0;
        same &= entry == work->entries[k];
        work->entries[k] = entry;
    }
    if (!same) work->factored_damping = 0;
}
