/* The Levenberg-Marquardt iteration, on the piecewise system or, without an objective, on the equilibrium's equations.
 *
 * The damping is eta |F|. A step is cut back to the bounds of x, and shortened until it improves on the worst of the
 * last few iterates. eta falls after a whole step and rises after a short one. */

#define MPEC_MEMORY 10 /* the most iterates that a step is compared with */
#define MPEC_CUTS 6
#define MPEC_FIRST_PULL 0.1
#define MPEC_PERTURBATIONS 40
#define MPEC_STEP_ACCURACY MPEC_BY_PRECISION(1e-7, 1e-4)

static void mpec_take_lm(mpec_lm *lm, const mpec_model *model, mpec_memory *memory)
{
    const size_t size = (size_t)model->n + model->m;
    mpec_take_slopes(&lm->at, model, memory);
    lm->w = mpec_take(memory, size);
    lm->trial = mpec_take(memory, size);
    lm->residual = mpec_take(memory, size);
    lm->low = mpec_take(memory, size);
    lm->high = lm->anchor = mpec_take(memory, size);
    lm->known = mpec_take(memory, size);
    lm->right = mpec_take(memory, size);
    lm->step = mpec_take(memory, size);
    lm->spare = mpec_take(memory, model->has_objective ? 0 : size);
    lm->hessian = mpec_take(memory, model->hessian_count);
    lm->pinned = mpec_take_flags(memory, size);
}

/* |F(w)|, or NaN where the model is undefined */
static double mpec_lm_residual(const mpec_core *core, mpec_lm *lm, const double *w)
{
    if (!mpec_evaluate(&core->model, w, &lm->at)) return NAN;
    if (core->model.has_objective) mpec_piecewise_residual(core, lm, w);
    else mpec_equilibrium_residual(core, lm);
    return mpec_norm(lm->residual, core->matrix.size);
}

/* Keep to a branch, or with NULL let it follow w. `point` is moved into the bounds. Returns |F| there. */
static double mpec_lm_start(const mpec_core *core, mpec_lm *lm, double *point, const signed char *branch)
{
    const mpec_model *model = &core->model;
    for (int j = 0; j < model->n; j++) point[j] = mpec_clip(point[j], model->lower[j], model->upper[j]);
    lm->branch = branch;
    if (model->has_objective) {
        mpec_copy(lm->low, model->lower, core->matrix.size);
        mpec_copy(lm->high, model->upper, core->matrix.size);
        for (int k = 0; branch && k < model->pairs; k++) mpec_hold_side(model, k, branch[k], lm->low, lm->high);
    } else {
        mpec_fill(point + model->n, 0, model->m);
        if (lm->pull > 0 && mpec_evaluate(model, point, &lm->at)) mpec_copy(lm->anchor + model->n, lm->at.values + 1, model->m);
    }
    return mpec_lm_residual(core, lm, point);
}

/* The step from the w of the last residual. Unchanged factors are used again, also from an earlier solve. */
static int mpec_lm_step(mpec_core *core, mpec_lm *lm, double damping)
{
    lm->damping = damping;
    if (core->model.has_objective) mpec_piecewise_system(core, lm, lm->w);
    else mpec_equilibrium_system(core, lm, lm->w);
    if (!core->factored) lm->positive = mpec_factorise(&core->matrix);
    core->factored = 1;
    return lm->positive >= 0 && mpec_linear_solve(&core->matrix, lm->right, lm->step, MPEC_STEP_ACCURACY) < 0.1;
}

/* Move `trial` along the step until |F| is below `worst`. Returns the number of cuts, and |F| in *norm. */
static int mpec_lm_search(const mpec_core *core, mpec_lm *lm, double worst, double *norm)
{
    const mpec_model *model = &core->model;
    double length = 1;
    for (int cuts = 0; cuts < MPEC_CUTS; cuts++, length *= 0.4) {
        for (int i = 0; i < core->matrix.size; i++) {
            double target = lm->w[i] + length * (lm->step[i] + lm->known[i]);
            lm->trial[i] = i < model->n ? mpec_clip(target, model->lower[i], model->upper[i]) : model->has_objective * target;
        }
        if ((*norm = mpec_lm_residual(core, lm, lm->trial)) < (1 - 1e-4 * length) * worst) return cuts;
    }
    return MPEC_CUTS;
}

/* Iterate from `point`, and leave in it the iterate with the smallest |F|. Returns that |F|. */
static double mpec_lm_solve(mpec_core *core, mpec_lm *lm, double *point, const signed char *branch, const mpec_steering *steering)
{
    const int size = core->matrix.size, memory = steering->memory < MPEC_MEMORY ? steering->memory : MPEC_MEMORY;
    double norm = mpec_lm_start(core, lm, point, branch), best = norm, milestone = norm;
    double recent[MPEC_MEMORY], eta = steering->eta, least = steering->least;
    int accepted = 0, idle = 0;
    mpec_copy(lm->w, point, size);
    for (int i = 0; i < memory; i++) recent[i] = i ? 0 : steering->leeway * norm;
    for (int k = 0; k < steering->max_iterations && idle < steering->patience; k++) {
        if (!(norm > steering->tolerance && mpec_finite(norm)) || core->stopped) break;
        double damping = mpec_max(eta * norm, least), worst = 0;
        for (int i = 0; i < memory; i++) worst = mpec_max(worst, recent[i]);
        int solved = mpec_lm_step(core, lm, damping), cuts = solved ? mpec_lm_search(core, lm, worst, &norm) : MPEC_CUTS;
        if (cuts < MPEC_CUTS) {
            eta = cuts ? 4 * mpec_max(eta, least / worst) : eta / 4;
            if (!cuts) least *= steering->easing;
            mpec_copy(lm->w, lm->trial, size);
            recent[++accepted % memory] = norm;
            if (norm < best) mpec_copy(point, lm->w, size);
            best = mpec_min(best, norm);
        } else {
            norm = mpec_lm_residual(core, lm, lm->w);
            if (solved) eta = 30 * damping / norm;
            else least = 30 * damping; /* rounding has spoilt the factors */
        }
        mpec_tick(core, lm->w, norm);
        idle = norm < steering->progress * milestone ? 0 : idle + 1;
        if (!idle) milestone = norm;
    }
    lm->is_minimum = core->model.has_objective && accepted && norm <= steering->tolerance && lm->damping < 1e-6 &&
                     lm->positive == core->model.n && mpec_is_strict(core, lm, lm->w);
    return best;
}

/* The largest entry of F, with the branch following the point */
static double mpec_lm_distance(const mpec_core *core, mpec_lm *lm, double *point)
{
    return mpec_finite(mpec_lm_start(core, lm, point, NULL)) ? mpec_largest(lm->residual, core->matrix.size) : INFINITY;
}

/* Without an objective: solve perturbed problems, each pulling H towards the last solution, until |F| is well below its
 * value at the start. A harder pull makes a problem easier, and its step shorter. Returns whether that came about. */
static int mpec_lm_perturb(mpec_core *core, mpec_lm *lm, double *point, const mpec_steering *steering)
{
    double pull = MPEC_FIRST_PULL, stuck = mpec_lm_start(core, lm, point, NULL), norm = stuck;
    mpec_steering rough = *steering;
    for (int k = 0; k < MPEC_PERTURBATIONS && core->model.pairs && !core->stopped && norm >= 0.7 * stuck; k++) {
        mpec_copy(lm->spare, point, core->matrix.size);
        rough.tolerance = 0.03 * norm;
        lm->pull = pull;
        int solved = mpec_lm_solve(core, lm, lm->spare, NULL, &rough) <= rough.tolerance;
        lm->pull = 0;
        pull *= solved ? 0.6 : 4;
        if (solved) mpec_copy(point, lm->spare, core->matrix.size);
        norm = mpec_lm_start(core, lm, point, NULL);
    }
    return norm < 0.7 * stuck;
}
