/* The stationarity conditions with min() in place of the paper's products, which needs no slacks.
 *
 * The unknowns are w = (x, y), and L = f + y'c:
 *
 *     x - clip(x - grad L, lower, upper) = 0,        c - clip(c + y, low, high) = 0.
 *
 * The rows' bounds are those of a branch. If it is fixed, the solutions are that branch's KKT points. If it follows
 * w, with ties between G and H going to the side with the larger multiplier, they are the solutions of the paper's
 * S system. A product a b has no gradient at a = b = 0, where LM slows to a linear rate. min(a, b) has no such point.
 *
 * An equation that only sets a variable to its bound, or a multiplier to 0, pins that unknown. The rest is symmetric,
 * with W the Hessian of L and A the Jacobian of the active rows, and is damped on both sides:
 *
 *     [ W + damping   A'       ] [dx]
 *     [ A             -damping ] [dy] = -F
 *
 * Where W = 0 that is the paper's step with the damping squared. It has the pattern of the interior path's matrix. */

#define MPEC_TIE MPEC_BY_PRECISION(1e-7, 1e-3) /* the weight of the multipliers in the choice of branch: enough to break ties only */
#define MPEC_PULLING 1e-9 /* the multiplier that holds its bound in place */

/* F(w), into `residual`. */
static void mpec_piecewise_residual(const mpec_core *core, mpec_lm *lm, const double *w)
{
    const mpec_model *model = &core->model;
    const int n = model->n, G = MPEC_AT_G(model), H = MPEC_AT_H(model);
    double *F = lm->residual;
    mpec_lagrangian_slope(core, &lm->at, w + n, F);
    for (int k = 0; !lm->branch && k < model->pairs; k++)
        mpec_hold_side(model, k, mpec_nearest_side(model, &lm->at, k, MPEC_TIE * (w[H + k] - w[G + k])), lm->low, lm->high);
    for (int i = 0; i < n + model->m; i++) {
        double value = i < n ? w[i] : mpec_row(model, &lm->at, i), inside = i < n ? F[i] : -w[i];
        double from_low = value - lm->low[i], from_high = value - lm->high[i];
        lm->pinned[i] = (from_high < inside && inside < from_low) == (i >= n);
        F[i] = mpec_max(mpec_min(inside, from_low), from_high);
    }
}

/* Returns whether the entry had that value before. */
static int mpec_set(double *entry, double value)
{
    int same = *entry == value;
    *entry = value;
    return same;
}

/* The system for the step from the w of the last residual, but for its damping. */
static void mpec_piecewise_system(mpec_core *core, mpec_lm *lm, const double *w)
{
    const mpec_model *model = &core->model;
    mpec_matrix *matrix = &core->matrix;
    const int n = model->n, in_J = model->jacobian_count, in_both = in_J + model->hessian_count;
    int same = 1;
    mpec_curvature(model, w, w + n, lm->hessian);
    for (int i = 0; i < matrix->size; i++) {
        lm->known[i] = !lm->pinned[i] ? 0 : i < n ? -lm->residual[i] : lm->residual[i];
        lm->right[i] = lm->pinned[i] ? 0 : -lm->residual[i];
        same &= mpec_set(&matrix->diagonal[i], (i < n ? 1 : -1) * (lm->pinned[i] ? 1 : lm->damping));
    }
    for (int k = 0; k < in_both; k++) {
        int row = matrix->rows[k], column = matrix->columns[k];
        double entry = k < in_J ? lm->at.jacobian[k] : lm->hessian[k - in_J];
        if (lm->pinned[row] && !lm->pinned[column]) lm->right[column] -= entry * lm->known[row];
        if (lm->pinned[column] && !lm->pinned[row]) lm->right[row] -= entry * lm->known[column];
        same &= mpec_set(&matrix->entries[k], lm->pinned[row] || lm->pinned[column] ? 0 : entry);
    }
    mpec_fill(matrix->entries + in_both, 0, matrix->count - in_both);
    core->factored &= same;
}

/* Whether each bound that is held has a multiplier, so that the last inertia covers every way out. */
static int mpec_is_strict(const mpec_core *core, mpec_lm *lm, const double *w)
{
    const mpec_model *model = &core->model;
    const int n = model->n;
    int strict = 1;
    mpec_lagrangian_slope(core, &lm->at, w + n, lm->step);
    for (int i = 0; i < MPEC_AT_G(model); i++)
        if (lm->pinned[i] == (i < n) && model->lower[i] < model->upper[i])
            strict &= fabs(i < n ? lm->step[i] : w[i]) > MPEC_PULLING;
    for (int G = MPEC_AT_G(model), H = MPEC_AT_H(model); G < MPEC_AT_H(model); G++, H++) {
        double row = mpec_row(model, &lm->at, H), gap = mpec_min(row - model->lower[H], model->upper[H] - row);
        if (fabs(mpec_row(model, &lm->at, G)) + gap < MPEC_TIE)
            strict &= (lm->pinned[G] || fabs(w[G]) > MPEC_PULLING) && (lm->pinned[H] || fabs(w[H]) > MPEC_PULLING);
    }
    return strict;
}
