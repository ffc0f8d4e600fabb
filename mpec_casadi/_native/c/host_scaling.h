/* The arithmetic of the scalings. _rewrites/fit.py has the mathematics, and evaluates the model between these steps. */

#define MPEC_OBJECTIVE_WEIGHT 0.3 /* costs differ by orders of magnitude on purpose, so they say less than the terms of a row */
#define MPEC_BEND_WEIGHT 0.3      /* many terms are nearly linear */
#define MPEC_OUTLIER 2.0          /* the miss, in natural logarithms, that halves a weight */
#define MPEC_PLAUSIBLE 4.0        /* the miss beyond which a bound's weight falls away */
#define MPEC_LAST_RESORT 1e-5     /* the weight that a bound has in any case */
#define MPEC_FIT_STEP 0.1            /* relative to d */
#define MPEC_NO_SLOPE 1e-15       /* a slope this small beside the largest of its row is a 0 that was computed */
#define MPEC_RUIZ_ROUNDS 8        /* each halves what is left of an imbalance, in logarithms */

/* A slope, with what the fit knows of it */
struct mpec_evidence { double start, least_degree, term, trust, weight, far, bend, bend_weight, power; };

/* Direct evidence of a size: a start or the constant of a row, or a bound */
struct mpec_hint { double size, weight; int is_given, is_bound; };

/* The slopes are the entries of grad f and then the Jacobian's. The unknowns are log d, and then log r for f and each row. */
typedef struct {
    int n, m, count;                 /* of the Jacobian's entries */
    const ptrdiff_t *rows, *columns; /* of those */
    const double *data;              /* the start, lbx, ubx, and the lower and the upper bounds of the rows */
    double *x;                       /* the model's own buffers */
    const double *values, *gradient, *jacobian;
    double *sizes;                   /* d and r, and then the memory of this file */
    const double *adopted;           /* if set, the sizes of the variables */
    mpec_matrix *normal;
    double pull;
} mpec_scaling;

struct mpec_fit { double *fitted, *right, *next; struct mpec_hint *hints; struct mpec_evidence *slopes; int size, count; };

static struct mpec_fit mpec_fit_of(const mpec_scaling *s)
{
    struct mpec_fit fit;
    fit.size = s->n + 1 + s->m, fit.count = s->n + s->count;
    fit.fitted = s->sizes + fit.size, fit.right = fit.fitted + fit.size, fit.next = fit.right + fit.size;
    fit.hints = (struct mpec_hint *)(fit.next + fit.size);
    fit.slopes = (struct mpec_evidence *)(fit.hints + 3 * (size_t)fit.size);
    return fit;
}

static double mpec_slope_at(const mpec_scaling *s, int e) { return e < s->n ? s->gradient[e] : s->jacobian[e - s->n]; }
static int mpec_variable_of(const mpec_scaling *s, int e) { return e < s->n ? e : (int)s->columns[e - s->n]; }
static int mpec_function_of(const mpec_scaling *s, int e) { return s->n + (e < s->n ? 0 : 1 + (int)s->rows[e - s->n]); }

/* A term may be negligible in its row, but cannot be larger than the row. So only the first loses weight. */
static double mpec_if_too_small(double miss) { return miss < 0 ? 1 / (1 + miss * miss / (MPEC_OUTLIER * MPEC_OUTLIER)) : 1; }

static void mpec_hint(struct mpec_hint *hint, double value, int is_bound)
{
    hint->is_given = value != 0 && mpec_finite(value), hint->is_bound = is_bound;
    hint->size = hint->is_given ? log(fabs(value)) : 0;
    hint->weight = hint->is_given * (is_bound ? MPEC_LAST_RESORT : 1);
}

/* Put x at this share of a step of the variables' sizes from the start, as `probe_step` does. */
MPEC_EXPORT void mpec_host_probe(mpec_scaling *s, double length, double share)
{
    for (int j = 0; j < s->n; j++) {
        const double x = s->data[j], above = s->data[2 * s->n + j] - x, below = x - s->data[s->n + j], turns = (j + 1) * 0.6180339887;
        const double step = length * s->sizes[j] * (0.5 + 0.5 * (turns - (double)(int64_t)turns));
        s->x[j] = x + share * (above >= 0.999 * below ? mpec_min(step, 0.5 * above) : -mpec_min(step, 0.5 * below));
    }
}

/* With the model at the start. Its memory must be zeros: 13 doubles for each unknown, and 9 for each slope. */
MPEC_EXPORT void mpec_host_begin_fit(mpec_scaling *s)
{
    const struct mpec_fit fit = mpec_fit_of(s);
    const int n = s->n;
    double *largest = s->sizes, *linear = fit.right, *terms = fit.next, *lengths = fit.fitted;
    for (int e = 0; e < fit.count; e++) {
        const double slope = mpec_slope_at(s, e), start = mpec_finite(slope) ? slope : 0, x = s->data[mpec_variable_of(s, e)];
        const int i = mpec_function_of(s, e);
        fit.slopes[e].start = start;
        fit.slopes[e].least_degree = mpec_finite(slope) ? 1 : -4; /* a pole at the start has a negative one */
        largest[i] = mpec_max(largest[i], fabs(start));
        linear[i] += start * x, terms[i] += fabs(start * x), lengths[i]++;
    }
    for (int e = 0; e < fit.count; e++) {
        struct mpec_evidence *slope = fit.slopes + e;
        if (!(fabs(slope->start) > MPEC_NO_SLOPE * largest[mpec_function_of(s, e)])) continue;
        slope->term = log(fabs(slope->start));
        slope->weight = slope->trust = e < n ? MPEC_OBJECTIVE_WEIGHT : 1;
    }
    for (int j = 0; j < n; j++)
        for (int k = 0; k < 3; k++) mpec_hint(fit.hints + 3 * j + k, !k && s->adopted ? s->adopted[j] : s->data[k * n + j], k > 0);
    for (int row = 0, i = n + 1; row < s->m; row++, i++) {
        double constants[2];
        for (int k = 0; k < 2; k++) {
            constants[k] = s->values[1 + row] - linear[i] - s->data[3 * n + k * s->m + row];
            if (fabs(constants[k]) < 1e-10 * terms[i]) constants[k] = 0;
        }
        for (int k = 0; k < 2; k++) mpec_hint(fit.hints + 3 * i + 1 + k, constants[k], lengths[i] == 1 && constants[0] != constants[1]);
    }
    mpec_fill(fit.fitted, 0, fit.size);
}

/* Solve the normal equations, and move x to a probe. Returns the largest change of a log d. */
MPEC_EXPORT double mpec_host_fit(mpec_scaling *s)
{
    const struct mpec_fit fit = mpec_fit_of(s);
    double *diagonal = s->normal->diagonal, change = 0;
    for (int i = 0; i < fit.size; i++) {
        const struct mpec_hint *hints = fit.hints + 3 * i;
        const double pull = i < s->n ? s->pull : 0;
        /* The tiny pull to the last fit, at first the user's own units, decides what no evidence does. */
        diagonal[i] = 1e-10 + pull, fit.right[i] = 1e-10 * fit.fitted[i] + pull * hints[0].size;
        for (int k = 0; k < 3; k++) diagonal[i] += hints[k].weight, fit.right[i] += hints[k].weight * hints[k].size;
    }
    for (int e = 0; e < fit.count; e++) {
        const struct mpec_evidence *slope = fit.slopes + e;
        const double bent = slope->bend_weight * slope->power, term = slope->weight * slope->term, bend = slope->bend_weight * slope->bend;
        const int j = mpec_variable_of(s, e), i = mpec_function_of(s, e);
        diagonal[j] += slope->weight + bent * slope->power, diagonal[i] += slope->weight + slope->bend_weight;
        fit.right[j] -= term + bend * slope->power, fit.right[i] += term + bend;
        s->normal->entries[e] = -slope->weight - bent;
    }
    if (mpec_factorise(s->normal) < 0) mpec_fill(fit.next, NAN, fit.size);
    else mpec_linear_solve(s->normal, fit.right, fit.next, 1);
    for (int j = 0; j < s->n; j++) {
        const double widest = mpec_max(fabs(s->data[s->n + j]), fabs(s->data[2 * s->n + j]));
        const double size = mpec_max(mpec_max(fabs(s->data[j]), 1e-100), exp(fit.next[j]));
        s->sizes[j] = s->adopted ? s->adopted[j] : mpec_min(size, widest > 0 ? mpec_min(widest, 1e100) : 1e100);
        change = mpec_max(change, fabs(fit.next[j] - fit.fitted[j]));
    }
    mpec_copy(fit.fitted, fit.next, fit.size);
    mpec_host_probe(s, MPEC_FIT_STEP, 1);
    return change;
}

/* With the model at the probe. It moves x half way back, and returns whether any slope has changed. */
MPEC_EXPORT int mpec_host_note_bends(mpec_scaling *s)
{
    const struct mpec_fit fit = mpec_fit_of(s);
    int is_bent = 0;
    for (int e = 0; e < fit.count; e++) is_bent |= (fit.slopes[e].far = fabs(mpec_slope_at(s, e) - fit.slopes[e].start)) > 0;
    mpec_host_probe(s, MPEC_FIT_STEP, 0.5);
    return is_bent;
}

/* With the model there: weigh all evidence by how well it fits. */
MPEC_EXPORT void mpec_host_weigh_evidence(mpec_scaling *s, int with_bounds)
{
    const struct mpec_fit fit = mpec_fit_of(s);
    for (int e = 0; e < fit.count; e++) {
        struct mpec_evidence *slope = fit.slopes + e;
        const int j = mpec_variable_of(s, e);
        const double variable = fit.fitted[j], function = fit.fitted[mpec_function_of(s, e)];
        slope->weight = slope->trust * mpec_if_too_small(slope->term + variable - function);
        slope->bend = slope->bend_weight = 0;
        if (!(slope->far > 1e-10 * fabs(slope->start))) continue;
        /* The change is taken for a power of its own variable, whose degree the two probes give. */
        const double degree = 1.4426950408889634 * log(slope->far / fabs(mpec_slope_at(s, e) - slope->start));
        if (!mpec_finite(degree)) continue;
        slope->power = 1 + mpec_clip(degree, slope->least_degree, 8);
        slope->bend = log(slope->far) - (slope->power - 1) * log(0.75 * MPEC_FIT_STEP * s->sizes[j]);
        const double power = mpec_max(slope->power, 1), trust = MPEC_BEND_WEIGHT * (e < s->n ? MPEC_OBJECTIVE_WEIGHT : 1) / (power * power);
        slope->bend_weight = trust * mpec_if_too_small(slope->bend + slope->power * variable - function);
    }
    for (int k = 0; k < 3 * fit.size; k++) {
        struct mpec_hint *hint = fit.hints + k;
        if (!hint->is_given) continue;
        const double miss = (hint->size - fit.fitted[k / 3]) * (hint->size - fit.fitted[k / 3]);
        const double weight = !hint->is_bound ? 1 : with_bounds ? exp(-miss / (MPEC_PLAUSIBLE * MPEC_PLAUSIBLE)) : 0;
        hint->weight = (weight + MPEC_LAST_RESORT) / (1 + miss / (MPEC_OUTLIER * MPEC_OUTLIER));
    }
}

/* With the model at the probe: give each function the size of its largest term. Returns the range of d, 1 included. */
MPEC_EXPORT double mpec_host_end_fit(mpec_scaling *s)
{
    const struct mpec_fit fit = mpec_fit_of(s);
    const int n = s->n;
    double *sizes = s->sizes, *lengths = fit.right, least = 1, most = 1;
    mpec_fill(sizes + n, 0, 1 + s->m);
    mpec_fill(lengths, 0, fit.size);
    for (int e = 0; e < fit.count; e++) {
        const double term = fabs(mpec_slope_at(s, e)) * sizes[mpec_variable_of(s, e)];
        const int i = mpec_function_of(s, e);
        sizes[i] = mpec_max(sizes[i], term < 1e100 ? term : 0), lengths[i]++;
    }
    sizes[n] = sqrt(sizes[n] * exp(fit.fitted[n])); /* a penalty must not dwarf all other costs */
    for (int i = n; i < fit.size; i++) /* A row that x does not move has no size to go by, and its constant may be mere rounding. */
        if (!(sizes[i] > 1e-100)) sizes[i] = exp(mpec_clip(fit.fitted[i], lengths[i] ? -230 : 0, 230));
    for (int j = 0; j < n; j++) least = mpec_min(least, sizes[j]), most = mpec_max(most, sizes[j]);
    return most / least;
}

/* `slopes` are those at the start, and the model is at a probe. With `equilibrates`, d changes too, by Ruiz's method.
 * Its memory has a double for each unknown. */
MPEC_EXPORT void mpec_host_size_functions(mpec_scaling *s, double *slopes, int equilibrates)
{
    const int n = s->n, size = n + 1 + s->m, count = n + s->count;
    double *sizes = s->sizes, *largest = sizes + size;
    for (int e = 0; e < count; e++) { /* Those that vanish or blow up at the start are taken from the probe. */
        const double here = fabs(slopes[e]), there = fabs(mpec_slope_at(s, e)), near = there < 1e100 ? there : 0;
        slopes[e] = here > 1e-8 * near && here < 1e100 ? here : near;
    }
    mpec_fill(sizes + n, 1, 1 + s->m);
    for (int round = 0; round < (equilibrates ? MPEC_RUIZ_ROUNDS : 1); round++) {
        mpec_fill(largest, 0, size);
        for (int e = n; e < count; e++) {
            const int j = mpec_variable_of(s, e), i = mpec_function_of(s, e);
            const double term = slopes[e] * sizes[j] / sizes[i];
            largest[i] = mpec_max(largest[i], term), largest[j] = mpec_max(largest[j], term);
        }
        for (int i = equilibrates ? 0 : n; i < size; i++)
            if (largest[i] > 1e-100) sizes[i] = !equilibrates ? largest[i] : i < n ? sizes[i] / sqrt(largest[i]) : sizes[i] * sqrt(largest[i]);
    }
    double cost = 0;
    for (int j = 0; j < n; j++) cost = mpec_max(cost, slopes[j] * sizes[j]);
    sizes[n] = cost > 0 ? cost : 1;
}
