/* Signs that a measured point holds only because a variable has run away, or because some have collapsed to 0. */

#define MPEC_FURTHER 1e3 /* the factor by which a variable is moved in, and out */
#define MPEC_SLIDE 0.01  /* the share of x from which a step down its own direction is no mere error */
#define MPEC_ALIKE 100   /* the factor within which a violation is put down to a term */

/* Whether a row that binds changes much if x_j alone takes this value. It overwrites `bend`. */
static int mpec_is_felt(mpec_judge *judge, int j, double value)
{
    const mpec_model *model = judge->model;
    int felt = 0;
    mpec_copy(judge->scratch, judge->x, model->n);
    judge->scratch[j] = mpec_clip(judge->x[j] > 0 ? value : -value, model->lower[j], model->upper[j]);
    model->first(model->context, judge->scratch, judge->bend.values, judge->bend.gradient, judge->bend.jacobian);
    for (int i = model->n; i < model->n + model->m; i++)
        felt |= judge->held[i] && fabs(mpec_row(model, &judge->bend, i) - mpec_entry(judge, i)) > MPEC_ALIKE * judge->margin[i];
    return felt;
}

/* Whether x_j is so large that the rows which bind no longer feel it, though they did when it was smaller, as with
 * 1 / (1 + x). Then `runaway` is j. Returns whether what remains of a violation is that faded term. */
static int mpec_runs_away(mpec_judge *judge)
{
    const mpec_model *model = judge->model;
    const int n = model->n;
    double *term = judge->scratch; /* the largest of each variable, beside its row's resolution. Infinite if it is felt. */
    double violation = 0, largest = 0;
    int suspect = -1, any = 0;
    for (int j = 0; j < n; j++) {
        const double x = fabs(judge->x[j]), cost = (fabs(judge->at.gradient[j]) + judge->bend.gradient[j]) * x;
        term[j] = judge->held[j] || x <= judge->scale[j] || !(cost <= MPEC_FAINT * judge->objective_scale) ? INFINITY : 0;
        any |= term[j] == 0;
    }
    if (!any) return 0;
    for (int k = 0; k < model->jacobian_count; k++) {
        const int i = judge->rows[k], j = judge->columns[k];
        if (term[j] == INFINITY || !judge->held[i]) continue;
        const double effect = fabs(judge->at.jacobian[k] * judge->x[j]);
        if (!(effect + judge->bend.jacobian[k] * fabs(judge->x[j]) <= MPEC_ALIKE * judge->margin[i])) term[j] = INFINITY;
        else if (judge->bend.jacobian[k] > 0 || effect == 0) term[j] = mpec_max(term[j], effect / judge->resolution[i] + DBL_MIN);
    }
    for (int j = 0; j < n; j++)
        if (term[j] < INFINITY && term[j] > largest) largest = term[suspect = j];
    if (suspect < 0) return 0;
    for (int i = n; i < MPEC_AT_H(model); i++) violation = mpec_max(violation, mpec_excess(judge, i, judge->resolution));
    if (largest > MPEC_ALIKE * mpec_max(violation, MPEC_ROUNDING)) return 0; /* the rows are met with that term and all */

    const double x = fabs(judge->x[suspect]);
    if (mpec_is_felt(judge, suspect, mpec_min(x / MPEC_FURTHER, judge->scale[suspect])) && !mpec_is_felt(judge, suspect, x * MPEC_FURTHER))
        judge->runaway = suspect;
    mpec_find_bends(judge);
    return judge->runaway >= 0 && violation > MPEC_ROUNDING && violation < MPEC_ALIKE * MPEC_ALIKE * largest;
}

/* The entry of x, if it is its own size and no bound holds it. Otherwise 0. */
static double mpec_outward(const mpec_judge *judge, int j) { return !judge->held[j] && judge->size[j] == fabs(judge->x[j]) ? judge->x[j] : 0; }

/* Far out in a valley, the least error of x changes the slopes by more than the valley falls. But along x itself, where
 * no active row moves, that fall shows against a curvature of next to nothing. Returns the way down, or 0. */
static int mpec_slides(mpec_judge *judge)
{
    const mpec_model *model = judge->model;
    const int n = model->n, in_J = model->jacobian_count;
    double slope = 0, terms = 0, curvature = 0, *moves = judge->scratch, *sums = judge->spare;
    for (int j = 0; j < n; j++) {
        moves[j] = mpec_outward(judge, j);
        slope += judge->at.gradient[j] * moves[j];
        terms += fabs(judge->at.gradient[j] * moves[j]);
    }
    if (!(fabs(slope) > judge->stationarity_tolerance * mpec_max(terms, judge->objective_scale))) return 0;
    for (int k = 0; k < model->hessian_count; k++) {
        const int i = judge->rows[in_J + k], j = judge->columns[in_J + k];
        curvature += (1 + (i != j)) * judge->hessian[k] * moves[i] * moves[j];
    }
    if (!(fabs(slope) > MPEC_SLIDE * curvature)) return 0;
    for (int i = n; i < n + model->m; i++) moves[i] = sums[i] = 0;
    for (int k = 0; k < in_J; k++) {
        const double step = moves[judge->columns[k]], move = judge->at.jacobian[k] * step;
        if (judge->held[judge->rows[k]] && step != 0 && judge->bend.jacobian[k] > 0) return 0; /* it is curved */
        moves[judge->rows[k]] += move;
        sums[judge->rows[k]] += fabs(move);
    }
    for (int i = n; i < n + model->m; i++)
        if (judge->held[i] && !(fabs(moves[i]) <= MPEC_ROUNDED_ACTIVITY * sums[i])) return 0;
    return slope < 0 ? 1 : -1;
}

/* How many variables are at 0, cost nothing, and stand only in rows that vanish term by term, as prices that have
 * collapsed do. The rows' magnitudes must still be in `size`. */
static int mpec_count_collapsed(const mpec_judge *judge, signed char *marks)
{
    const mpec_model *model = judge->model;
    int count = 0;
    for (int j = 0; j < model->n; j++) marks[j] = mpec_is_small(judge, j) && model->lower[j] < model->upper[j] && judge->at.gradient[j] == 0;
    for (int k = 0; k < model->jacobian_count; k++)
        if (judge->size[judge->rows[k]] > 0) marks[judge->columns[k]] = 0;
    for (int j = 0; j < model->n; j++) count += marks[j];
    return count;
}
