/* The Newton step of the barrier problem. With the duals z of the gaps and the slacks eliminated, it solves
 *
 *     [ W + z / gaps + delta   J'     ] [dx]
 *     [ J                      -D - C ] [dy] = ...
 *
 * C is the inverse of the slacks' own Hessian: 1 / stiffness for a plain row, and a 2 x 2 block for an open pair.
 * delta is raised until the whole problem is convex along its rows, so that the path ends at a minimum. */

#define MPEC_TO_BOUNDARY 0.99
#define MPEC_LEAST_BEND 0.03 /* the share of delta that a variable gets at least, and twice what a slack gets */
#define MPEC_SOFTENED MPEC_BY_PRECISION(1e-8, 1e-4) /* rows that are stiffer than this can leave the inertia to rounding */
#define MPEC_HARMLESS MPEC_BY_PRECISION(1e-5, 1e-3) /* a delta that does not slow the path */
#define MPEC_SOUND MPEC_BY_PRECISION(1e-4, 1e-2)    /* the error of a linear solve that still gives a step */

/* For each side, `block` has the stiffness of a, and how far a gives way as b grows. Returns the number of pairs
 * whose own Hessian is not convex. With `tame`, the products' curvature is capped so that there are none. */
static int mpec_stiffen(const mpec_model *model, mpec_path *path, double least, double delta, int tame)
{
    const int plain = path->plain, sides = path->sides;
    const double *gaps = path->point.gaps, *z = path->duals;
    double *stiffness = path->stiffness;
    int concave = 0;
    for (int j = 0; j < model->n; j++) stiffness[j] = least + delta * path->bend[j];
    delta = least + MPEC_LEAST_BEND / 2 * delta;
    mpec_fill(stiffness + model->n, delta, model->m);
    for (int g = 0; g < plain; g++) stiffness[mpec_owner(path, g)] += z[g] / gaps[g];
    for (int s = 0, g = plain; s < sides; s++, g++) {
        double a = gaps[g], b = gaps[g + sides], of_a = z[g] / a + delta, of_b = z[g + sides] / b, price = mpec_price(path, s);
        double of_r = mpec_is_relaxed(path) ? price / gaps[g + 2 * sides] : 0;
        if (tame) price = mpec_min(price, 0.9 * sqrt(of_a * of_b));
        path->block[2 * s] = of_a + of_r * b * b;
        path->block[2 * s + 1] = (price + of_r * a * b) / path->block[2 * s];
        stiffness[mpec_owner(path, g)] += of_b + (of_r * a * (a * of_a - 2 * b * price) - price * price) / path->block[2 * s];
    }
    for (int i = MPEC_AT_H(model); i < model->n + model->m; i++) concave += stiffness[i] < 0;
    return concave;
}

/* Factorise. Returns whether the inertia is right. `extra` softens the rows in the matrix alone. */
static int mpec_factorise_barrier(mpec_core *core, mpec_path *path, double least, double delta, double extra, int tame)
{
    const mpec_model *model = &core->model;
    const int n = model->n, in_J = model->jacobian_count, concave = mpec_stiffen(model, path, least, delta, tame);
    double *diagonal = core->matrix.diagonal, *entries = core->matrix.entries, *pairs = entries + in_J + model->hessian_count;
    mpec_copy(entries, path->point.at.jacobian, in_J);
    mpec_copy(entries + in_J, path->hessian, model->hessian_count);
    mpec_fill(pairs, 0, core->matrix.count - in_J - model->hessian_count);
    for (int i = 0; i < n + model->m; i++) {
        int is_free = path->low[i] < path->high[i];
        diagonal[i] = i < n ? (is_free ? path->stiffness[i] : 1e30) : -path->softness - extra - (is_free ? 1 / path->stiffness[i] : 0);
    }
    for (int s = 0; s < path->sides;) {
        int H = mpec_owner(path, path->plain + s);
        double own = 0, gives = 0;
        for (; s < path->sides && mpec_owner(path, path->plain + s) == H; s++) {
            own += 1 / path->block[2 * s];
            gives += path->block[2 * s + 1];
        }
        diagonal[H - model->pairs] = -path->softness - extra - own - gives * gives / path->stiffness[H];
        pairs[H - MPEC_AT_H(model)] = gives / path->stiffness[H];
    }
    core->factored = 0;
    return mpec_factorise(&core->matrix) == n + concave;
}

/* How the slacks and each a move under `force`, plus dy if given. `step->duals` lends room for the force on each a. */
static void mpec_move_slacks(const mpec_model *model, const mpec_path *path, mpec_direction *step, const double *dw)
{
    const double *on_a = step->duals;
    for (int i = model->n; i < model->n + model->m; i++)
        step->v[i] = path->low[i] < path->high[i] ? (path->force[i] + (dw ? dw[i] : 0)) / path->stiffness[i] : 0;
    for (int first = 0, s = 0; first < path->sides; first = s) {
        int H = mpec_owner(path, path->plain + first), G = H - model->pairs;
        double on_G = path->force[G] + (dw ? dw[G] : 0);
        for (s = first; s < path->sides && mpec_owner(path, path->plain + s) == H; s++)
            step->v[H] -= path->block[2 * s + 1] * (on_G + mpec_sign(path, path->plain + s) * on_a[s]) / path->stiffness[H];
        step->v[G] = 0;
        for (int k = first; k < s; k++) {
            double sign = mpec_sign(path, path->plain + k);
            double da = (sign * on_G + on_a[k]) / path->block[2 * k] - sign * path->block[2 * k + 1] * step->v[H];
            step->gaps[path->plain + k] = da;
            step->v[G] += sign * da;
        }
    }
}

/* The step towards `step->targets`, with the last factors. Returns the relative error of the linear solve. */
static double mpec_direct(mpec_core *core, mpec_path *path, mpec_direction *step)
{
    const mpec_model *model = &core->model;
    const int n = model->n, size = n + model->m, plain = path->plain, sides = path->sides;
    const double *gaps = path->point.gaps, *z = path->duals, *targets = step->targets, drift = MPEC_DRIFT * path->mu;
    const double *excess = path->point.residual + model->m;
    double shrinks = MPEC_TO_BOUNDARY, fades = MPEC_TO_BOUNDARY;
    for (int i = 0; i < size; i++) path->force[i] = -path->slope[i];
    for (int g = 0; g < plain; g++) path->force[mpec_owner(path, g)] += mpec_sign(path, g) * (targets[g] / gaps[g] - drift);
    for (int s = 0, a = plain, b = a + sides, r = b + sides; s < sides; s++, a++, b++, r++) {
        double price = mpec_is_relaxed(path) ? (targets[r] + z[r] * excess[s]) / gaps[r] : path->rho;
        step->duals[s] = targets[a] / gaps[a] - drift - price * gaps[b];
        path->force[mpec_owner(path, a)] += mpec_sign(path, a) * (targets[b] / gaps[b] - drift - price * gaps[a]);
    }
    mpec_move_slacks(model, path, step, NULL);
    for (int i = 0; i < size; i++)
        path->right[i] = i >= n ? step->v[i] - path->point.residual[i - n] : path->low[i] < path->high[i] ? path->force[i] : 0;
    double error = mpec_linear_solve(&core->matrix, path->right, step->w, MPEC_BY_PRECISION(1e-6, 1e-4));
    mpec_move_slacks(model, path, step, step->w);
    for (int j = 0; j < n; j++) step->v[j] = path->low[j] < path->high[j] ? step->w[j] : 0;
    for (int g = 0; g < plain + sides; g++) step->gaps[g < plain ? g : g + sides] = mpec_sign(path, g) * step->v[mpec_owner(path, g)];
    for (int s = 0, a = plain, b = a + sides, r = b + sides; r < path->gaps; s++, a++, b++, r++)
        step->gaps[r] = -excess[s] - gaps[b] * step->gaps[a] - gaps[a] * step->gaps[b];
    for (int g = 0; g < path->gaps; g++) {
        double rate = step->gaps[g] / gaps[g];
        step->duals[g] = targets[g] / gaps[g] - z[g] * (1 + rate);
        shrinks = mpec_max(shrinks, -rate);
        fades = mpec_max(fades, -step->duals[g] / z[g]);
    }
    step->primal = MPEC_TO_BOUNDARY / shrinks;
    step->dual = MPEC_TO_BOUNDARY / fades;
    return error;
}

/* The merit's slope along the step */
static double mpec_decrease(const mpec_model *model, const mpec_path *path, const mpec_direction *step)
{
    const mpec_iterate *point = &path->point;
    const double *moves = step->gaps;
    double slope = 0;
    for (int j = 0; j < model->n; j++) slope += point->at.gradient[j] * step->v[j];
    for (int i = 0; i < model->m; i++) slope += path->softness * point->y[i] * step->w[model->n + i];
    for (int g = 0; g < path->gaps; g++)
        slope += path->mu * moves[g] * (MPEC_DRIFT * (g < path->plain + 2 * path->sides) - 1 / point->gaps[g]);
    for (int a = path->plain, b = a + path->sides; !mpec_is_relaxed(path) && b < path->gaps; a++, b++)
        slope += path->rho * (point->gaps[a] * moves[b] + point->gaps[b] * moves[a]);
    return slope;
}

/* Gondzio's correctors: aim anew at the few products that cut a step short. Each costs only a substitution. */
static void mpec_correct(mpec_core *core, mpec_path *path)
{
    for (int round = 0; round < path->schedule.correctors && mpec_min(path->step.primal, path->step.dual) < 0.9; round++) {
        const mpec_direction step = path->step;
        double primal = mpec_min(1, 1.5 * step.primal + 0.1), dual = mpec_min(1, 1.5 * step.dual + 0.1);
        for (int g = 0; g < path->gaps; g++) {
            double product = (path->point.gaps[g] + primal * step.gaps[g]) * (path->duals[g] + dual * step.duals[g]);
            double change = mpec_clip(product, 0.1 * path->mu, 10 * path->mu) - product;
            path->other.targets[g] = step.targets[g] + mpec_max(change, -10 * path->mu);
        }
        double error = mpec_direct(core, path, &path->other);
        int longer = path->other.primal * path->other.dual > 1.02 * step.primal * step.dual;
        if (!(error < MPEC_SOUND && longer && path->other.primal >= 0.9 * step.primal)) return;
        double slope = mpec_decrease(&core->model, path, &step); /* if that outweighs the residuals, it must stay downhill */
        if (-slope > 1e3 * path->point.infeasibility && mpec_decrease(&core->model, path, &path->other) > 0) return;
        path->step = path->other;
        path->other = step;
    }
}

/* Each variable's share of delta follows its own negative curvature, so that one bent row does not slow all others. */
static void mpec_share_out(const mpec_core *core, mpec_path *path)
{
    double *bend = path->bend, most = MPEC_BY_PRECISION(1e-300, 1e-30);
    mpec_fill(bend, 0, core->model.n);
    for (int k = 0, at = core->model.jacobian_count; k < core->model.hessian_count; k++, at++) {
        int row = core->matrix.rows[at], column = core->matrix.columns[at];
        double entry = row == column ? mpec_max(-path->hessian[k], 0) : fabs(path->hessian[k]);
        most = mpec_max(most, bend[row] += entry);
        if (row != column) most = mpec_max(most, bend[column] += entry);
    }
    for (int j = 0; j < core->model.n; j++) bend[j] = mpec_max(MPEC_LEAST_BEND, sqrt(bend[j] / most));
}

/* Returns whether there is a step. `least` keeps the pivot of a free variable off zero. */
static int mpec_newton(mpec_core *core, mpec_path *path, double least)
{
    double delta = 0, extra = path->softened * MPEC_SOFTENED;
    int tame = 0, may_soften = path->softness < MPEC_SOFTENED;
    mpec_curvature(&core->model, path->point.v, path->point.y, path->hessian);
    mpec_share_out(core, path);
    mpec_fill(path->step.targets, path->mu, path->gaps);
    while (delta < 1e20 && !core->stopped) {
        if (mpec_factorise_barrier(core, path, least, delta, extra, tame)) {
            if (mpec_direct(core, path, &path->step) < MPEC_SOUND) {
                if (delta > 0) path->delta = delta;
                return 1;
            }
            extra = mpec_clip(10 * extra, MPEC_BY_PRECISION(1e-9, 1e-5), MPEC_HARMLESS);
        } else if (!tame && path->sides) { /* the products are the usual cause, and taming them spares all else */
            tame = 1;
            continue;
        }
        if (delta > 0) delta *= path->delta > 0 ? 8 : 100;
        else delta = path->delta > 0 ? mpec_max(MPEC_SOFTENED, path->delta / 3) : 1e-4;
        /* Before a large delta makes the path crawl, see whether softer rows in the matrix alone do without it. */
        if (may_soften && delta > MPEC_HARMLESS) {
            may_soften = 0;
            if (mpec_factorise_barrier(core, path, least, MPEC_HARMLESS, mpec_max(extra, MPEC_SOFTENED), tame) && mpec_direct(core, path, &path->step) < MPEC_SOUND) {
                path->delta = MPEC_HARMLESS;
                return path->softened = 1;
            }
            if (path->softened) extra = path->softened = 0;
        }
    }
    return 0;
}
