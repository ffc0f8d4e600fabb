/* The equations of a model with no objective. The unknowns are x alone, within its bounds:
 *
 *     c - clip(c, lower, upper) = 0 for g and h,        phi(H - lbH, -phi(ubH - H, -G)) = 0 for each pair.
 *
 * phi(a, b) = a + b - sqrt(a^2 + b^2) is Fischer and Burmeister's function. It is zero
 * just where min(a, b) is, and its square has a gradient. `pull` adds pull (H - anchor) to G. That is Billups' proximal
 * perturbation, which makes a model more monotone, and tilts a false minimum of |F| away.
 *
 * With A the Jacobian, the LM step solves  [damping, A'; A, -damping] [dx; r] = [0; -F].  Each pair uses the row of G. */

/* Also multiplies da by the slope in a, and db by that in b. An infinite a gives b. */
static double mpec_fischer(double a, double b, double *da, double *db)
{
    if (a > DBL_MAX) return *da = 0, b;
    double root = sqrt(a * a + b * b);
    *da *= root > 0 ? 1 - a / root : 0.3;
    *db *= root > 0 ? 1 - b / root : 0.3;
    return a + b > 0 ? 2 * a * b / (a + b + root) : a + b - root;
}

/* F(x), into `residual`. `low` gets each row's weight in the Jacobian. */
static void mpec_equilibrium_residual(const mpec_core *core, mpec_lm *lm)
{
    const mpec_model *model = &core->model;
    double *F = lm->residual, *weight = lm->low;
    mpec_fill(F, 0, model->n);
    for (int i = model->n; i < MPEC_AT_G(model); i++) {
        double row = mpec_row(model, &lm->at, i);
        F[i] = row - mpec_clip(row, model->lower[i], model->upper[i]);
        weight[i] = row <= model->lower[i] || row >= model->upper[i];
    }
    for (int G = MPEC_AT_G(model), H = MPEC_AT_H(model); G < MPEC_AT_H(model); G++, H++) {
        double row = mpec_row(model, &lm->at, H), side = mpec_row(model, &lm->at, G);
        double to_upper = 1, to_side = 1, to_lower = 1, to_inner = 1;
        if (lm->pull > 0) side += lm->pull * (row - lm->anchor[H]);
        double inner = -mpec_fischer(model->upper[H] - row, -side, &to_upper, &to_side);
        F[G] = mpec_fischer(row - model->lower[H], inner, &to_lower, &to_inner);
        F[H] = 0;
        weight[G] = to_inner * to_side;
        weight[H] = to_lower + to_inner * to_upper + lm->pull * weight[G];
    }
}

/* The system for the step from the x of the last residual. A variable stays at a bound that |F| presses it on. */
static void mpec_equilibrium_system(mpec_core *core, mpec_lm *lm, const double *x)
{
    const mpec_model *model = &core->model;
    mpec_matrix *matrix = &core->matrix;
    const int n = model->n, H = MPEC_AT_H(model), in_J = model->jacobian_count;
    const double *weight = lm->low;
    double *slope = lm->step;
    int same = 1, copy = in_J + model->pairs;
    mpec_fill(slope, 0, n);
    for (int k = 0; k < in_J; k++) {
        int row = matrix->rows[k];
        slope[matrix->columns[k]] += weight[row] * lm->at.jacobian[k] * lm->residual[row < H ? row : row - model->pairs];
    }
    for (int i = 0; i < matrix->size; i++) {
        lm->pinned[i] = i >= n ? i >= H : model->lower[i] == model->upper[i] ||
                                          (slope[i] > 0 ? x[i] <= model->lower[i] : slope[i] < 0 && x[i] >= model->upper[i]);
        lm->known[i] = 0;
        lm->right[i] = -lm->residual[i];
        same &= mpec_set(&matrix->diagonal[i], (i < n ? 1 : -1) * (lm->pinned[i] ? 1 : lm->damping));
    }
    for (int k = 0; k < in_J; k++) {
        double entry = lm->pinned[matrix->columns[k]] ? 0 : weight[matrix->rows[k]] * lm->at.jacobian[k];
        if (matrix->rows[k] >= H) matrix->entries[k] = 0;
        same &= mpec_set(&matrix->entries[matrix->rows[k] < H ? k : copy++], entry);
    }
    mpec_fill(matrix->entries + in_J, 0, model->pairs);
    core->factored &= same;
}
