/* The MPEC as a barrier problem, with a slack s for each row:
 *
 *     min f(x) - mu sum log(gaps) + y'D y / 2        s.t.   c(x) - s = D y.
 *
 * The gaps are the distances of x and s from their bounds. An MPEC has no interior, which sends the multipliers y of a
 * plain barrier problem to infinity. D makes each row a quadratic penalty instead, so the problem is always feasible.
 * If the MPEC is infeasible, D y stays away from zero as D shrinks.
 *
 * An open pair has a side for each finite bound of H. A side has two gaps: b, from that bound, and a, where the slack of
 * G is the lower side's a less the upper side's. Either a b + r = t, with a third gap r, or rho a b is added to f.
 *
 * `gaps` holds the plain ones, then each side's a, each side's b, and each side's r. */

#define MPEC_DRIFT 5e-3 /* times mu: a slope that keeps the barrier from pushing a half-bounded gap to infinity */

static int mpec_owner(const mpec_path *path, int gap) { return (int)path->code[gap] / 2; }
static double mpec_sign(const mpec_path *path, int gap) { return (int)path->code[gap] % 2 ? -1 : 1; }
static int mpec_is_relaxed(const mpec_path *path) { return path->schedule.relaxation > 0; }

/* The multiplier of a side's product */
static double mpec_price(const mpec_path *path, int side)
{
    return mpec_is_relaxed(path) ? path->duals[path->plain + 2 * path->sides + side] : path->rho;
}

static void mpec_take_iterate(mpec_iterate *point, const mpec_model *model, size_t gaps, mpec_memory *memory)
{
    mpec_take_slopes(&point->at, model, memory);
    point->v = mpec_take(memory, (size_t)model->n + model->m);
    point->y = mpec_take(memory, model->m);
    point->gaps = mpec_take(memory, gaps);
    point->residual = mpec_take(memory, (size_t)model->m + 2 * (size_t)model->pairs);
}

/* `v` at least `margin` times max(1, |bound|) inside each bound, or that share of a narrow range */
static double mpec_push_inside(double v, double low, double high, double margin)
{
    double most = mpec_min(margin, 0.25) * (high - low);
    if (low > -INFINITY) v = mpec_max(v, low + mpec_min(margin * mpec_max(1, fabs(low)), most));
    if (high < INFINITY) v = mpec_min(v, high - mpec_min(margin * mpec_max(1, fabs(high)), most));
    return v;
}

/* List the gaps for a branch, or with NULL for all pairs open. x keeps within `reach` of the start. */
static void mpec_lay_out(const mpec_model *model, mpec_path *path, const double *x, const signed char *branch, double reach)
{
    const int size = model->n + model->m, G = MPEC_AT_G(model), H = MPEC_AT_H(model);
    double *low = path->low, *high = path->high, *open = path->force;
    for (int i = 0; i < size; i++) {
        low[i] = i < model->n ? mpec_max(model->lower[i], x[i] - reach) : model->lower[i];
        high[i] = i < model->n ? mpec_min(model->upper[i], x[i] + reach) : model->upper[i];
        open[i] = 0;
    }
    for (int k = 0; k < model->pairs; k++) {
        int has_sides = low[H + k] < high[H + k] && (low[H + k] > -INFINITY || high[H + k] < INFINITY);
        if (has_sides && (!branch || branch[k] == MPEC_OPEN)) open[G + k] = open[H + k] = 1;
        else mpec_hold_side(model, k, has_sides ? branch[k] : 0, low, high);
    }
    path->plain = path->sides = 0;
    for (int i = 0; i < size; i++) {
        if (open[i] || !(low[i] < high[i])) continue;
        if (low[i] > -INFINITY) path->code[path->plain++] = 2.0 * i;
        if (high[i] < INFINITY) path->code[path->plain++] = 2.0 * i + 1;
    }
    for (int i = H; i < size; i++) {
        if (open[i] && low[i] > -INFINITY) path->code[path->plain + path->sides++] = 2.0 * i;
        if (open[i] && high[i] < INFINITY) path->code[path->plain + path->sides++] = 2.0 * i + 1;
    }
    path->gaps = path->plain + (2 + mpec_is_relaxed(path)) * path->sides;
}

/* The residuals and the merit of a point whose model has been evaluated */
static void mpec_assess(const mpec_model *model, const mpec_path *path, mpec_iterate *point)
{
    const double *a = point->gaps + path->plain, *b = a + path->sides, *r = b + path->sides;
    double total = 0, give = 0, drift = 0, logarithm = 0, product = 1, penalty = 0;
    for (int i = 0; i < model->m; i++) {
        point->residual[i] = point->at.values[1 + i] - point->v[model->n + i] - path->softness * point->y[i];
        total += fabs(point->residual[i]);
        give += point->y[i] * point->y[i];
    }
    for (int s = 0; s < path->sides; s++) {
        point->residual[model->m + s] = mpec_is_relaxed(path) ? a[s] * b[s] + r[s] - path->t : 0;
        total += fabs(point->residual[model->m + s]);
        penalty += mpec_is_relaxed(path) ? 0 : path->rho * a[s] * b[s];
    }
    for (int g = 0; g < path->gaps; g++) { /* one logarithm serves many gaps */
        product *= point->gaps[g];
        if (!(product > MPEC_BY_PRECISION(1e-150, 1e-15) && product < MPEC_BY_PRECISION(1e150, 1e15))) logarithm += log(product), product = 1;
        if (g < path->plain + 2 * path->sides) drift += mpec_min(point->gaps[g], 1e20);
    }
    point->infeasibility = total;
    point->merit = point->at.values[0] + penalty + path->mu * (MPEC_DRIFT * drift - logarithm - log(product)) +
                   0.5 * path->softness * give;
}

/* The first iterate, from w = (x, y) */
static void mpec_enter(const mpec_model *model, mpec_path *path, const double *w)
{
    const int n = model->n, plain = path->plain, sides = path->sides;
    const double margin = path->schedule.slack_margin;
    mpec_iterate *point = &path->point;
    double *v = point->v, *gaps = point->gaps;
    for (int j = 0; j < n; j++) v[j] = mpec_push_inside(w[j], path->low[j], path->high[j], path->schedule.x_margin);
    mpec_evaluate(model, v, &point->at);
    for (int i = n; i < n + model->m; i++) v[i] = mpec_push_inside(mpec_row(model, &point->at, i), path->low[i], path->high[i], margin);
    mpec_copy(point->y, w + n, model->m);
    for (int g = 0; g < plain + sides; g++) {
        int i = mpec_owner(path, g);
        gaps[g < plain ? g : g + sides] = mpec_sign(path, g) > 0 ? v[i] - path->low[i] : path->high[i] - v[i];
        if (g >= plain) v[i - model->pairs] = 0;
    }
    for (int g = plain; g < plain + sides; g++) {
        int G = mpec_owner(path, g) - model->pairs;
        gaps[g] = mpec_max(margin, mpec_sign(path, g) * mpec_row(model, &point->at, G));
        v[G] += mpec_sign(path, g) * gaps[g];
        if (mpec_is_relaxed(path)) gaps[g + 2 * sides] = mpec_max(path->t - gaps[g] * gaps[g + sides], mpec_min(margin, path->t));
    }
    for (int g = 0; g < path->gaps; g++) path->duals[g] = path->mu / gaps[g];
    mpec_assess(model, path, point);
}

/* Sets `slope`, the largest residual `primal`, and the largest `error` of any kind. */
static void mpec_measure_errors(const mpec_core *core, mpec_path *path)
{
    const mpec_model *model = &core->model;
    const mpec_iterate *point = &path->point;
    const int size = model->n + model->m, plain = path->plain, sides = path->sides;
    const double *z = path->duals, drift = MPEC_DRIFT * path->mu;
    double *dual = path->force, worst = 0, total = 0;
    mpec_lagrangian_slope(core, &point->at, point->y, path->slope);
    for (int i = 0; i < model->m; i++) path->slope[model->n + i] = -point->y[i];
    mpec_copy(dual, path->slope, size);
    for (int g = 0; g < plain; g++) dual[mpec_owner(path, g)] += mpec_sign(path, g) * (drift - z[g]);
    for (int g = plain; g < plain + sides; g++) {
        int H = mpec_owner(path, g), G = H - model->pairs;
        double sign = mpec_sign(path, g), price = mpec_price(path, g - plain);
        dual[H] += sign * (drift - z[g + sides] + price * point->gaps[g]);
        worst = mpec_max(worst, fabs(sign * path->slope[G] + drift - z[g] + price * point->gaps[g + sides]));
        dual[G] = 0;
    }
    for (int i = 0; i < size; i++)
        if (path->low[i] < path->high[i]) worst = mpec_max(worst, fabs(dual[i]));
    for (int g = 0; g < path->gaps; g++) {
        worst = mpec_max(worst, fabs(point->gaps[g] * z[g] - path->mu));
        total += z[g];
    }
    path->primal = 0;
    for (int i = 0; i < model->m + sides; i++) path->primal = mpec_max(path->primal, fabs(point->residual[i]));
    for (int i = 0; i < model->m; i++) total += fabs(point->y[i]);
    path->error = mpec_max(path->primal, worst / mpec_max(1, total / (model->m + path->gaps + 1) / 100));
}
