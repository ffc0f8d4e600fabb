/* Small helpers for numbers, vectors and branches. */

#define MPEC_AT_G(model) ((model)->n + (model)->m - 2 * (model)->pairs) /* where the rows G lie in w */
#define MPEC_AT_H(model) ((model)->n + (model)->m - (model)->pairs)
#define MPEC_OPEN 2 /* in a branch: a pair that has not chosen. Otherwise -1 holds H = lbH, 1 H = ubH, and 0 G = 0. */

/* Unlike fmin and fmax, these need no call. They pass over a NaN in b. */
static double mpec_min(double a, double b) { return b < a ? b : a; }
static double mpec_max(double a, double b) { return b > a ? b : a; }
static double mpec_clip(double a, double low, double high) { return mpec_min(mpec_max(a, low), high); }
static int mpec_finite(double a) { return fabs(a) <= DBL_MAX; }

static void mpec_copy(double *to, const double *from, int count)
{
    for (int i = 0; i < count; i++) to[i] = from[i];
}

static void mpec_fill(double *to, double value, int count)
{
    for (int i = 0; i < count; i++) to[i] = value;
}

static double mpec_norm(const double *v, int count)
{
    double sum = 0;
    for (int i = 0; i < count; i++) sum += v[i] * v[i];
    return sqrt(sum);
}

static double mpec_largest(const double *v, int count)
{
    double largest = 0;
    for (int i = 0; i < count; i++) largest = mpec_max(largest, fabs(v[i]));
    return largest;
}

static int mpec_all_finite(const double *v, int count)
{
    int finite = 1;
    for (int i = 0; i < count; i++) finite &= mpec_finite(v[i]);
    return finite;
}

static double *mpec_take(mpec_memory *memory, size_t count)
{
    memory->used += count;
    return memory->start ? memory->start + (memory->used - count) : NULL;
}

static signed char *mpec_take_flags(mpec_memory *memory, size_t count)
{
    return (signed char *)mpec_take(memory, count / sizeof(double) + 1);
}

static void mpec_take_slopes(mpec_slopes *at, const mpec_model *model, mpec_memory *memory)
{
    at->values = mpec_take(memory, 1 + model->m);
    at->gradient = mpec_take(memory, model->n);
    at->jacobian = mpec_take(memory, model->jacobian_count);
}

/* Returns whether all is finite. */
static int mpec_evaluate(const mpec_model *model, const double *x, mpec_slopes *at)
{
    model->first(model->context, x, at->values, at->gradient, at->jacobian);
    return mpec_all_finite(at->values, 1 + model->m) && mpec_all_finite(at->gradient, model->n) &&
           mpec_all_finite(at->jacobian, model->jacobian_count);
}

/* The value of the row whose multiplier is w[i] */
static double mpec_row(const mpec_model *model, const mpec_slopes *at, int i) { return at->values[1 + i - model->n]; }

/* The gradient of f + y'c */
static void mpec_lagrangian_slope(const mpec_core *core, const mpec_slopes *at, const double *y, double *slope)
{
    const mpec_index *rows = core->matrix.rows, *columns = core->matrix.columns;
    const int n = core->model.n;
    mpec_copy(slope, at->gradient, n);
    for (int k = 0; k < core->model.jacobian_count; k++) slope[columns[k]] += at->jacobian[k] * y[rows[k] - n];
}

/* Where an entry is not finite, as for |x|^1.5 at 0, the step does without that curvature. */
static void mpec_curvature(const mpec_model *model, const double *x, const double *y, double *entries)
{
    if (model->hessian_count) model->hessian(model->context, x, y, entries);
    for (int k = 0; k < model->hessian_count; k++)
        if (!mpec_finite(entries[k])) entries[k] = 0;
}

/* Count an iteration. */
static void mpec_tick(mpec_core *core, const double *x, double error)
{
    core->stopped |= ++core->iterations >= core->limit;
    if (core->model.watch) core->stopped |= core->model.watch(core->model.context, x, error);
}

/* The side of pair k that the rows are nearest to. A positive lean favours larger H. */
static signed char mpec_nearest_side(const mpec_model *model, const mpec_slopes *at, int k, double lean)
{
    int G = MPEC_AT_G(model) + k, H = MPEC_AT_H(model) + k;
    double test = mpec_row(model, at, H) - mpec_row(model, at, G) + lean;
    return (signed char)(test < model->lower[H] ? -1 : test > model->upper[H]);
}

/* Give the rows of pair k their bounds on one side. */
static void mpec_hold_side(const mpec_model *model, int k, int side, double *low, double *high)
{
    int G = MPEC_AT_G(model) + k, H = MPEC_AT_H(model) + k;
    double lbH = model->lower[H], ubH = model->upper[H];
    low[G] = lbH < ubH && side <= 0 ? 0 : -INFINITY;
    high[G] = lbH < ubH && side >= 0 ? 0 : INFINITY;
    low[H] = side > 0 ? ubH : lbH;
    high[H] = side < 0 ? lbH : ubH;
}
