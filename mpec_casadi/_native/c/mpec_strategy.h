/* A whole solve with the core alone: what generated code runs, and method="lm".
 *
 * 1. A warm start goes straight to LM, whose steps follow changes of the active set. If that fails, the local minimum
 *    has usually vanished, and a short interior path leads from there to the next.
 * 2. A cold start takes the attempts of the plan in order.
 *
 * A path tries LM from each tight level. The free piecewise system has only S-stationary solutions, so if it fails, the
 * nearest branch is held. Where a biactive pair then has a multiplier that shows descent, its side is changed.
 *
 * Each step returns whether it found a point that is S-stationary, or M-stationary with no better neighbour. */

enum { MPEC_PATH, MPEC_AFAR, MPEC_PERTURB, MPEC_DESCEND };  /* an attempt's way */
enum { MPEC_UNSOLVED, MPEC_PAIRS_COST, MPEC_BEATEN }; /* and its condition */

#define MPEC_FLIPS 20 /* changes of branch after one finish */
#define MPEC_IDLE_FLIPS 3 /* in a row without a gain */

static void mpec_take_judged(mpec_judged *point, const mpec_model *model, mpec_memory *memory)
{
    point->x = mpec_take(memory, model->n);
    point->y = mpec_take(memory, (size_t)model->n + model->m);
}

static void mpec_take_solver(mpec_solver *solver, size_t gaps, mpec_memory *memory)
{
    mpec_judge *judge = &solver->judge;
    const mpec_lm *lm = solver->lm;
    const mpec_model *model = judge->model = &solver->core->model;
    const size_t size = (size_t)model->n + model->m;
    solver->start = mpec_take(memory, size);
    solver->level = mpec_take(memory, size);
    solver->point = mpec_take(memory, size);
    solver->branch = mpec_take_flags(memory, model->pairs);
    solver->held = mpec_take_flags(memory, model->pairs);
    mpec_take_judged(&solver->latest, model, memory);
    mpec_take_judged(&solver->best, model, memory);
    mpec_take_path(&solver->path, model, gaps, memory);
    /* The judge borrows what LM and the path do not keep from one call to the next. */
    judge->rows = solver->core->matrix.rows;
    judge->columns = solver->core->matrix.columns;
    judge->at = lm->at;
    judge->hessian = lm->hessian;
    judge->scratch = lm->step;
    judge->spare = lm->right;
    judge->size = lm->trial;
    judge->resolution = lm->residual;
    judge->allowed = lm->known;
    judge->margin = lm->w;
    judge->cancelled = lm->low;
    judge->held = lm->pinned;
    judge->sides = mpec_take_flags(memory, model->pairs);
}

/* 0 if infeasible, then feasible, C-stationary, and M-stationary or better */
static int mpec_rank(const mpec_judged *point)
{
    int kind = point->stationarity;
    return kind == 'S' || kind == 'M' ? 3 : kind == 'C' ? 2 : point->feasible;
}

/* How much lower the later objective is, or 0 if rounding could explain the difference */
static double mpec_gain(const mpec_plan *plan, double earlier, double later)
{
    return fabs(earlier - later) > plan->least_gain * mpec_max(fabs(earlier), plan->small_objective) ? earlier - later : 0;
}

/* Whether the caller's start is feasible, and better by more than its own violation could be worth */
static int mpec_start_is_better(const mpec_solver *solver, const mpec_judged *point)
{
    const mpec_model *model = &solver->core->model;
    double worth = 0;
    if (!solver->given.feasible) return 0;
    for (int i = model->n; i < model->n + model->m; i++) worth += fabs(point->y[i]) * solver->judge.scale[i];
    return mpec_gain(solver->plan, point->objective, solver->given.objective) > 2 * worth * solver->given.violation;
}

static void mpec_judge_latest(mpec_solver *solver, const double *w)
{
    solver->judge.bend = solver->path.trial.at; /* the path's two iterates trade places */
    mpec_certify(&solver->judge, w, &solver->latest);
}

/* Certify w into `latest`, and keep it if it is the best so far. */
static void mpec_consider(mpec_solver *solver, const double *w)
{
    mpec_judged *latest = &solver->latest, *best = &solver->best;
    mpec_judge_latest(solver, w);
    if (latest->stationarity && mpec_start_is_better(solver, latest)) latest->stationarity = 0;
    double gain = mpec_rank(latest) - mpec_rank(best);
    if (gain == 0) gain = latest->feasible ? mpec_gain(solver->plan, best->objective, latest->objective) : best->violation - latest->violation;
    if (!(gain > 0 || (gain == 0 && latest->stationarity == 'S'))) return;
    const mpec_judged worse = *best; /* the two trade their vectors */
    *best = *latest;
    latest->x = worse.x;
    latest->y = worse.y;
}

static void mpec_nearest_branch(mpec_solver *solver, const double *x, signed char *branch)
{
    const mpec_model *model = &solver->core->model;
    mpec_evaluate(model, x, &solver->lm->at);
    for (int k = 0; k < model->pairs; k++) branch[k] = mpec_nearest_side(model, &solver->lm->at, k, 0);
}

/* LM from `point`, on a branch or with NULL on any. Returns the class that it ends with, or 0. */
static int mpec_converge(mpec_solver *solver, const signed char *branch, const mpec_steering *steering)
{
    const mpec_plan *plan = solver->plan;
    int converged = mpec_lm_solve(solver->core, solver->lm, solver->point, branch, steering) <= plan->worth_judging;
    if (!converged && !solver->core->stopped) return 0;
    mpec_consider(solver, solver->point);
    if (converged && !solver->latest.stationarity && solver->judge.runaway < 0) { /* large rows and small slopes need more digits */
        mpec_lm_solve(solver->core, solver->lm, solver->point, branch, &plan->refine);
        mpec_consider(solver, solver->point);
    }
    return solver->latest.stationarity;
}

/* The held side of a pair has a multiplier of any sign. Where it pulls inward, hold the other side. */
static int mpec_flip(mpec_solver *solver)
{
    const mpec_model *model = &solver->core->model;
    int flipped = 0;
    for (int k = 0; k < model->pairs; k++) {
        int side = solver->judge.sides[k];
        if (side * solver->point[(solver->branch[k] ? MPEC_AT_H(model) : MPEC_AT_G(model)) + k] < 0) {
            solver->branch[k] = (signed char)(solver->branch[k] ? 0 : side);
            flipped = 1;
        }
    }
    return flipped;
}

/* With `holds`, the nearest branch gets a try too. */
static int mpec_finish(mpec_solver *solver, const double *from, const mpec_steering *steering, int holds)
{
    const mpec_core *core = solver->core;
    double lowest = INFINITY;
    int found = 0, idle = 0;
    mpec_copy(solver->point, from, core->matrix.size);
    if (mpec_converge(solver, NULL, steering) == 'S') return 1;
    if (!holds || !core->model.pairs || !core->model.has_objective) return 0;
    mpec_copy(solver->point, from, core->matrix.size);
    mpec_nearest_branch(solver, from, solver->branch);
    for (int flips = 0; flips <= MPEC_FLIPS && idle < MPEC_IDLE_FLIPS && !core->stopped; flips++) {
        int kind = mpec_converge(solver, solver->branch, steering);
        double gain = flips ? mpec_gain(solver->plan, lowest, solver->latest.objective) : 1;
        if (!kind || gain < 0) break;
        if (kind == 'S') return 1;
        found = kind == 'M' || (found && gain == 0);
        idle = gain > 0 ? 0 : idle + 1;
        lowest = solver->latest.objective;
        if (!mpec_flip(solver)) break;
    }
    return found;
}

/* The path from `from`, on a branch or with NULL on none. It is left once it cannot end below `to_beat`. */
static int mpec_follow(mpec_solver *solver, const mpec_schedule *schedule, const double *from, const signed char *branch, double to_beat)
{
    mpec_core *core = solver->core;
    mpec_path *path = &solver->path;
    const mpec_plan *plan = solver->plan;
    const mpec_steering *finish = schedule == &plan->resumed ? &plan->hasty : &plan->finish;
    mpec_path_start(&core->model, path, schedule, from, branch, INFINITY);
    for (int event = MPEC_AT_LEVEL; event == MPEC_AT_LEVEL;) {
        event = mpec_path_advance(core, path);
        mpec_path_estimate(&core->model, path, solver->level);
        if (event != MPEC_AT_LEVEL || mpec_max(path->mu, path->t) > plan->tight) continue;
        if (path->point.at.values[0] - path->mu * path->gaps > to_beat) return 0;
        int near = path->level < MPEC_DEEP || mpec_lm_distance(core, solver->lm, solver->level) <= plan->near;
        if (near && mpec_finish(solver, solver->level, finish, path->t <= plan->settled)) return 1;
    }
    mpec_consider(solver, solver->level);
    return 0;
}

/* A path from the start, and if that ends short, the branch nearest to its end */
static int mpec_locate(mpec_solver *solver, const mpec_schedule *schedule)
{
    const mpec_model *model = &solver->core->model;
    if (solver->core->stopped) return 0;
    if (mpec_follow(solver, schedule, solver->start, NULL, INFINITY)) return 1;
    if (solver->core->stopped || !model->pairs) return 0;
    mpec_nearest_branch(solver, solver->level, solver->held);
    mpec_fill(solver->level + model->n, 0, model->m);
    return mpec_follow(solver, &solver->plan->on_branch, solver->level, solver->held, INFINITY);
}

/* Without an objective: out of one false minimum of |F| after another, from `point` */
static int mpec_escape(mpec_solver *solver)
{
    while (mpec_lm_perturb(solver->core, solver->lm, solver->point, &solver->plan->perturbed))
        if (mpec_converge(solver, NULL, &solver->plan->far)) return 1;
    return 0;
}

static int mpec_try(mpec_solver *solver, const mpec_attempt *attempt)
{
    if (!attempt->goes_on) mpec_copy(solver->point, solver->start, solver->core->matrix.size);
    if (attempt->when == MPEC_PAIRS_COST) return mpec_follow(solver, &attempt->schedule, solver->start, NULL, solver->best.objective);
    switch (attempt->way) {
    case MPEC_PATH: return mpec_locate(solver, &attempt->schedule);
    case MPEC_AFAR: return mpec_converge(solver, NULL, &solver->plan->far) != 0;
    case MPEC_PERTURB: return mpec_escape(solver);
    default:
        if (mpec_finish(solver, solver->start, &solver->plan->warm, 1)) return 1;
        mpec_nearest_branch(solver, solver->start, solver->held);
        return mpec_follow(solver, &attempt->schedule, solver->start, solver->held, INFINITY);
    }
}

/* Whether the best point would not be stationary without the products */
static int mpec_pairs_cost(const mpec_model *model, const double *y)
{
    int costs = 0;
    for (int i = MPEC_AT_G(model); i < model->n + model->m; i++) {
        int two_sided = mpec_finite(model->upper[i] - model->lower[i]);
        costs |= fabs(y[i]) > MPEC_BY_PRECISION(1e-7, 1e-4) && (two_sided || !mpec_finite(y[i] > 0 ? model->upper[i] : model->lower[i]));
    }
    return costs;
}

static void mpec_forget(mpec_solver *solver)
{
    solver->best.violation = INFINITY;
    solver->best.stationarity = solver->best.feasible = solver->given.feasible = 0;
}

/* From `start`, with its multipliers */
static int mpec_solve_warm(mpec_solver *solver)
{
    const mpec_plan *plan = solver->plan;
    if (!mpec_all_finite(solver->start, solver->core->matrix.size)) return 0;
    if (mpec_finish(solver, solver->start, &plan->warm, 0)) return 1;
    return !solver->core->stopped && mpec_follow(solver, &plan->resumed, solver->start, NULL, INFINITY);
}

/* From the x of `start`, which no answer is worse than if it is feasible */
static void mpec_solve_cold(mpec_solver *solver)
{
    const mpec_model *model = &solver->core->model;
    const mpec_plan *plan = solver->plan;
    mpec_fill(solver->start + model->n, 0, model->m);
    mpec_judge_latest(solver, solver->start);
    solver->given = solver->latest;
    if (!mpec_finite(solver->given.violation)) return;
    if (mpec_rank(&solver->best) && mpec_start_is_better(solver, &solver->best)) solver->best.stationarity = 0;
    mpec_consider(solver, solver->start);
    /* A point that the start beats is no solution, so a feasible start beats them all until there is one. */
    for (int k = 0, solved = 0; k < plan->length && !solver->core->stopped; k++) {
        const int when = plan->attempts[k].when;
        if (when == MPEC_PAIRS_COST ? solved && mpec_pairs_cost(model, solver->best.y) : !solved && (when == MPEC_UNSOLVED || solver->given.feasible))
            solved |= mpec_try(solver, &plan->attempts[k]);
    }
}
