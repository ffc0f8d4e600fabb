/* The certificate for the package: the user's own model, unscaled, with buffers that no iteration touches. */

typedef struct {
    mpec_judge judge;
    mpec_model model;
    void (*evaluate)(void *buffer); /* CasADi's own. If it is not set, `serve` evaluates. */
    void *first_buffer, *hessian_buffer;
    int (*serve)(int request);
    double *x, *values, *gradient, *jacobian, *hessian; /* the Functions' buffers */
    double *w;                                          /* the multipliers */
} mpec_court;

static void mpec_court_call(mpec_court *court, const double *x, void *buffer, int request)
{
    mpec_copy(court->x, x, court->model.n);
    if (court->evaluate) court->evaluate(buffer);
    else court->serve(request);
}

static void mpec_court_first(void *context, const double *x, double *values, double *gradient, double *jacobian)
{
    mpec_court *court = context;
    mpec_court_call(court, x, court->first_buffer, MPEC_FIRST);
    mpec_copy(values, court->values, 1 + court->model.m);
    mpec_copy(gradient, court->gradient, court->model.n);
    mpec_copy(jacobian, court->jacobian, court->model.jacobian_count);
}

/* The judge asks only for that of f, and reads the Function's own output. */
static void mpec_court_hessian(void *context, const double *x, const double *y, double *entries)
{
    mpec_court *court = context;
    (void)y, (void)entries;
    mpec_court_call(court, x, court->hessian_buffer, MPEC_HESSIAN);
}

/* The layout of `memory` and `flags` is that of _certificate/point.py. */
MPEC_EXPORT void mpec_host_prepare_court(mpec_court *court, double *memory, signed char *flags)
{
    mpec_judge *judge = &court->judge;
    mpec_model *model = &court->model;
    const size_t size = (size_t)model->n + model->m;
    mpec_memory parts = {memory, 0};
    model->first = mpec_court_first;
    model->hessian = mpec_court_hessian;
    model->context = court;
    judge->model = model;
    judge->hessian = court->hessian;
    judge->x = mpec_take(&parts, size);
    model->lower = mpec_take(&parts, size);
    model->upper = mpec_take(&parts, size);
    court->w = mpec_take(&parts, size);
    judge->size = mpec_take(&parts, size);
    judge->resolution = mpec_take(&parts, size);
    judge->allowed = mpec_take(&parts, size);
    judge->margin = mpec_take(&parts, size);
    judge->cancelled = mpec_take(&parts, size);
    judge->scratch = mpec_take(&parts, size);
    judge->spare = mpec_take(&parts, size);
    double *ones = mpec_take(&parts, size);
    mpec_fill(ones, judge->objective_scale = 1, (int)size);
    judge->scale = ones;
    mpec_take_slopes(&judge->at, model, &parts);
    mpec_take_slopes(&judge->bend, model, &parts);
    judge->held = flags;
    judge->sides = flags + size;
    judge->marks = flags + size + model->pairs;
}

MPEC_EXPORT double mpec_host_violation(mpec_court *court) { return mpec_violation(&court->judge); }

MPEC_EXPORT int mpec_host_measure(mpec_court *court) { return mpec_measure(&court->judge); }

MPEC_EXPORT void mpec_host_weigh(mpec_court *court) { mpec_weigh(&court->judge); }

/* With no `held`, it is the test for S-stationarity. */
MPEC_EXPORT int mpec_host_balances(mpec_court *court, const signed char *held, const double *drift)
{
    return mpec_balances(&court->judge, held ? held : court->judge.held, drift, court->w);
}

/* The violation at each place of w but those of H: in the user's units, and then over what is allowed */
MPEC_EXPORT void mpec_host_excesses(mpec_court *court, double *amounts)
{
    const int count = MPEC_AT_H(&court->model);
    for (int i = 0; i < count; i++) {
        amounts[i] = mpec_excess(&court->judge, i, court->judge.scale);
        amounts[count + i] = mpec_excess(&court->judge, i, court->judge.allowed);
    }
}

/* Put each entry of the point that is within this share of its size of 0, or of a bound, exactly there. */
MPEC_EXPORT void mpec_host_snap(mpec_court *court, double *x, const double *sizes, double within)
{
    const mpec_model *model = &court->model;
    for (int j = 0; j < model->n; j++) {
        const double near = within * sizes[j], value = fabs(x[j]) <= near ? 0 : x[j];
        x[j] = value - model->lower[j] <= near ? model->lower[j] : model->upper[j] - value <= near ? model->upper[j] : value;
    }
}
