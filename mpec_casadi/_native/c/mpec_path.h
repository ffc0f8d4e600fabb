/* Follow the barrier problem's solution as mu, the relaxation t and the softness D shrink together.
 *
 * A primal-dual interior-point iteration with a filter line search, after Waechter and Biegler. It returns at each
 * level, so that the caller can try to finish from there.
 *
 * Tightening t moves the solution by what the products' multipliers make it worth. If that is far more than mu, the
 * iterates meet the boundary and creep along it. So mu keeps in step with those multipliers, and rises when steps jam. */

#define MPEC_CENTRED 20      /* a level is solved when its errors are within this many mu */
#define MPEC_FLAT 15         /* or when it is feasible, and a full step would gain less than about this many mu */
#define MPEC_FASTEST 0.04    /* the factors from one level to the next */
#define MPEC_SLOWEST 0.1
#define MPEC_JAMMED 0.2      /* two steps in a row shorter than this raise mu */
#define MPEC_FLOWING 0.35    /* a step longer than this lets it fall again */
#define MPEC_DUAL_SPREAD 100 /* a dual stays within this factor of mu / gap */
#define MPEC_TRUSTED 0.3     /* the most that a row may stray from its linearisation in a step, beside its size */
#define MPEC_CRAWL 0.05      /* the share of the longest step below which the filter is overruled */
#define MPEC_MERIT_GROWTH 3  /* soft rows can always be met by huge multipliers, so what a step pays for that is capped */
#define MPEC_DIVERGED MPEC_BY_PRECISION(1e13, 1e9) /* times the size of the start */
#define MPEC_CREEPING 1e-5   /* the share of that which suffices if a level takes long, as rounding slows far iterates */
#define MPEC_LONG 60         /* iterations on one level */
#define MPEC_DEEP MPEC_BY_PRECISION(1e-9, 1e-5) /* a barrier below which a level is reached soon, or else is lost in rounding */
#define MPEC_DEEP_ITERATIONS 40
#define MPEC_RECENT 0.1      /* the weight of the last step in the pace */
#define MPEC_STAGNANT 0.005  /* a step that changes the error by less counts as none, however long it is */
#define MPEC_HOPELESS 1e9    /* with multipliers this large, the penalty has forgotten f */

enum { MPEC_AT_LEVEL, MPEC_AT_END, MPEC_LOST_INFEASIBLE, MPEC_LOST_DIVERGED, MPEC_LOST_STALLED, MPEC_LOST_LIMIT, MPEC_STOPPED };

static void mpec_take_direction(mpec_direction *step, size_t size, size_t gaps, mpec_memory *memory)
{
    step->w = mpec_take(memory, size);
    step->v = mpec_take(memory, size);
    step->gaps = mpec_take(memory, gaps);
    step->duals = mpec_take(memory, gaps);
    step->targets = mpec_take(memory, gaps);
}

/* `gaps` is the most that any branch has. */
static void mpec_take_path(mpec_path *path, const mpec_model *model, size_t gaps, mpec_memory *memory)
{
    const size_t size = (size_t)model->n + model->m;
    mpec_take_iterate(&path->point, model, gaps, memory);
    mpec_take_iterate(&path->trial, model, gaps, memory);
    mpec_take_direction(&path->step, size, gaps, memory);
    mpec_take_direction(&path->other, size, gaps, memory);
    path->low = mpec_take(memory, size);
    path->high = mpec_take(memory, size);
    path->slope = mpec_take(memory, size);
    path->stiffness = mpec_take(memory, size);
    path->force = mpec_take(memory, size);
    path->right = mpec_take(memory, size);
    path->duals = mpec_take(memory, gaps);
    path->code = mpec_take(memory, gaps);
    path->hessian = mpec_take(memory, model->hessian_count);
    path->bend = mpec_take(memory, model->n);
    path->block = mpec_take(memory, 4 * (size_t)model->pairs);
}

static void mpec_set_level(mpec_path *path, double level)
{
    path->level = path->aim = path->mu = level;
    path->t = path->sides ? mpec_min(path->schedule.loosest, path->schedule.relaxation * level) : 0;
    path->softness = mpec_max(level * path->schedule.softness, mpec_min(MPEC_BY_PRECISION(1e-13, 1e-6), 0.1 * level));
    path->filtered = path->flat = 0;
    path->level_began = path->iterations;
}

/* Begin at w = (x, y), on a branch or with NULL on none. x keeps within `reach` of its start. */
static void mpec_path_start(const mpec_model *model, mpec_path *path, const mpec_schedule *schedule, const double *w,
                            const signed char *branch, double reach)
{
    path->schedule = *schedule;
    path->rho = schedule->penalty;
    path->jammed = path->softened = path->iterations = path->at_level = path->resists = 0;
    path->delta = 0;
    path->pace = 1;
    path->give = INFINITY;
    path->far = MPEC_DIVERGED * mpec_max(1, mpec_largest(w, model->n));
    mpec_lay_out(model, path, w, branch, reach);
    mpec_set_level(path, schedule->barrier);
    mpec_enter(model, path, w);
    path->size = mpec_max(1, path->point.infeasibility);
}

static void mpec_path_estimate(const mpec_model *model, const mpec_path *path, double *w)
{
    mpec_copy(w, path->point.v, model->n);
    mpec_copy(w + model->n, path->point.y, model->m);
}

/* Move `trial` along the step. The gaps are carried along, as rounding would close a tiny one beside a large bound. */
static int mpec_try_length(const mpec_model *model, mpec_path *path, double alpha)
{
    const mpec_iterate *point = &path->point;
    mpec_iterate *trial = &path->trial;
    for (int i = 0; i < model->n + model->m; i++) trial->v[i] = point->v[i] + alpha * path->step.v[i];
    for (int j = 0; j < model->n; j++) trial->v[j] = mpec_clip(trial->v[j], path->low[j], path->high[j]);
    for (int i = 0; i < model->m; i++) trial->y[i] = point->y[i] + alpha * path->step.w[model->n + i];
    for (int g = 0; g < path->gaps; g++) trial->gaps[g] = point->gaps[g] + alpha * path->step.gaps[g];
    if (!mpec_evaluate(model, trial->v, &trial->at)) return 0;
    mpec_assess(model, path, trial);
    double trusted = MPEC_TRUSTED * mpec_max(mpec_max(1, path->primal), mpec_largest(point->v, model->n));
    for (int i = 0; i < model->m; i++)
        if (fabs(trial->residual[i] - (1 - alpha) * point->residual[i]) > trusted) return 0;
    return mpec_finite(trial->merit + trial->infeasibility);
}

/* A trial must improve the infeasibility or the merit, on the point and on each one in the filter. */
static int mpec_accepts(mpec_path *path, double alpha, double decrease)
{
    const int room = (int)(sizeof path->filter / sizeof path->filter[0]);
    const double theta = path->point.infeasibility, merit = path->point.merit + MPEC_BY_PRECISION(1e-14, 1e-6) * fabs(path->point.merit);
    const mpec_iterate *trial = &path->trial;
    if (trial->infeasibility >= 1e4 * path->size || trial->merit >= merit + MPEC_MERIT_GROWTH * (1 + fabs(merit) + theta)) return 0;
    for (int k = 0; k < path->filtered && k < room; k += 2)
        if (trial->infeasibility >= path->filter[k] && trial->merit >= path->filter[k + 1]) return 0;
    if (theta <= 1e-4 * path->size && decrease < 0 && alpha * decrease * decrease > theta)
        return trial->merit <= merit + 1e-8 * alpha * decrease; /* nearly feasible, so the merit must fall */
    if (trial->infeasibility >= (1 - 1e-4 * alpha) * theta && trial->merit > merit - 1e-8 * theta) return 0;
    path->filter[path->filtered++ % room] = (1 - 1e-4 * alpha) * theta;
    path->filter[path->filtered++ % room] = merit - 1e-8 * theta;
    return 1;
}

/* Returns the length of the step to `trial`, or 0. */
static double mpec_line_search(const mpec_model *model, mpec_path *path, double decrease)
{
    double alpha = path->step.primal, leap = 0;
    for (int cuts = 0; cuts < 30; cuts++, alpha /= 2) {
        /* Along curved rows the filter lets only tiny steps pass. Then take a long one that stays roughly feasible. */
        if (leap > 0 && alpha < MPEC_CRAWL * path->step.primal) {
            path->filtered = 0;
            return mpec_try_length(model, path, leap) * leap;
        }
        if (!mpec_try_length(model, path, alpha)) continue;
        if (mpec_accepts(path, alpha, decrease)) return alpha;
        if (leap == 0 && alpha > 1e-4 && path->trial.infeasibility < mpec_max(8, path->point.infeasibility)) leap = alpha;
        if (cuts == 10) path->filtered = 0;
    }
    return 0;
}

/* One iteration. Returns whether the path goes on. */
static int mpec_path_step(mpec_core *core, mpec_path *path, double reach, int is_stagnant)
{
    const double mu = path->mu, far = mpec_max(1, reach / 1e4); /* with a fixed floor, a divergence would only be linear */
    if (!mpec_newton(core, path, MPEC_BY_PRECISION(1e-9, 1e-5) / (far * far))) return 0;
    mpec_correct(core, path);
    double decrease = mpec_decrease(&core->model, path, &path->step), alpha = mpec_line_search(&core->model, path, decrease);
    path->pace += MPEC_RECENT * ((is_stagnant ? 0 : alpha) - path->pace);
    path->jammed = path->step.primal < MPEC_JAMMED ? path->jammed + 1 : 0;
    path->flat = alpha == 0 || (alpha > 0.4 && fabs(decrease) < MPEC_FLAT * mu * (1 + path->gaps / 500.0));
    if (alpha == 0) return path->primal <= MPEC_CENTRED * mu;
    const mpec_iterate old = path->point;
    path->point = path->trial;
    path->trial = old;
    for (int g = 0; g < path->gaps; g++) {
        double central = mu / path->point.gaps[g], dual = path->duals[g] + path->step.dual * path->step.duals[g];
        path->duals[g] = mpec_clip(dual, central / MPEC_DUAL_SPREAD, MPEC_DUAL_SPREAD * central);
    }
    return 1;
}

/* The largest product of an open pair */
static double mpec_overlap(const mpec_path *path)
{
    double largest = 0;
    for (int a = path->plain; a < path->plain + path->sides; a++)
        largest = mpec_max(largest, path->point.gaps[a] * path->point.gaps[a + path->sides]);
    return largest;
}

static void mpec_next_level(const mpec_model *model, mpec_path *path)
{
    double level = path->level, overlap = mpec_overlap(path), price = 0;
    /* While no product is near t, tightening does nothing, and mu would be tiny by the time that it does. */
    if (overlap < 0.5 * path->t)
        path->schedule.relaxation = mpec_min(path->schedule.relaxation, mpec_max(1, 10 * overlap / level));
    /* On the path, a product that is penalised enough is of the order of mu. */
    if (!mpec_is_relaxed(path) && path->rho > 0 && path->rho < MPEC_HOPELESS && overlap > pow(level, 0.8)) path->rho *= 10;
    else level *= mpec_clip(sqrt(level), MPEC_FASTEST, MPEC_SLOWEST);
    mpec_set_level(path, mpec_max(level, path->schedule.last));
    for (int s = 0; s < path->sides; s++) price += mpec_price(path, s) / path->sides;
    path->aim = path->mu = mpec_max(path->level, path->schedule.coupling * price * path->t);
    mpec_assess(model, path, &path->point);
    path->size = mpec_max(path->size, path->point.infeasibility);
}

/* When steps jam, raise mu towards what the residuals are worth for each gap. Lower it as they fade. */
static void mpec_adapt_barrier(const mpec_model *model, mpec_path *path)
{
    const mpec_iterate *point = &path->point;
    double worth = 0;
    if (path->jammed < 2 && path->mu == path->aim) return;
    for (int i = 0; i < model->m; i++)
        worth += fabs(point->y[i]) * (fabs(point->residual[i]) + 0.025 * path->softness * fabs(point->y[i]));
    for (int s = 0; s < path->sides; s++) worth += mpec_price(path, s) * fabs(point->residual[model->m + s]);
    double factor = path->jammed >= 2 ? 20 : path->step.primal > MPEC_FLOWING ? 0.3 : 1;
    double mu = mpec_clip(3.5 * worth / (path->gaps + 1), 0.1 * path->mu, factor * path->mu);
    if (mu < 2 * path->aim) mu = path->aim;
    else if (mu < 1.5 * path->mu && 1.5 * mu > path->mu) return;
    if (mu > path->mu) path->jammed = 0;
    path->mu = mu;
    path->filtered = path->flat = 0;
    mpec_assess(model, path, &path->point);
}

static int mpec_is_centred(const mpec_path *path)
{
    double allowed = MPEC_CENTRED * path->mu;
    if (path->iterations == path->level_began || path->mu > path->aim) return 0;
    return path->error <= allowed || (path->flat && path->primal <= mpec_max(allowed, 0.06 * path->t));
}

/* Go on to the next level, or say why the path ends. */
static int mpec_path_advance(mpec_core *core, mpec_path *path)
{
    const mpec_model *model = &core->model;
    if (path->at_level && path->level <= path->schedule.last) return MPEC_AT_END;
    if (path->at_level) mpec_next_level(model, path);
    path->at_level = 0;
    for (double error = 0;; error = path->error) {
        double reach = mpec_largest(path->point.v, model->n);
        mpec_adapt_barrier(model, path);
        mpec_measure_errors(core, path);
        if (!mpec_finite(path->error + path->point.merit)) return MPEC_LOST_STALLED;
        if (mpec_is_centred(path)) break;
        if (core->stopped) return MPEC_STOPPED;
        if (reach > path->far * (path->iterations - path->level_began > MPEC_LONG ? MPEC_CREEPING : 1)) return MPEC_LOST_DIVERGED;
        if (path->iterations >= path->schedule.max_iterations || path->pace < path->schedule.least_pace) return MPEC_LOST_LIMIT;
        if (path->mu < MPEC_DEEP && path->iterations - path->level_began >= MPEC_DEEP_ITERATIONS) return MPEC_LOST_LIMIT;
        const int is_stagnant = fabs(path->error - error) < MPEC_STAGNANT * error;
        if (!mpec_path_step(core, path, reach, is_stagnant)) return core->stopped ? MPEC_STOPPED : MPEC_LOST_STALLED;
        path->iterations++;
        mpec_tick(core, path->point.v, path->error);
    }
    double pull = mpec_largest(path->point.y, model->m), before = path->give;
    path->give = path->softness * pull;
    path->resists = path->give > mpec_max(0.5 * before, 1e-5); /* though they are much stiffer than at the last level */
    path->at_level = 1;
    return pull > MPEC_HOPELESS && path->give > 1e-7 ? MPEC_LOST_INFEASIBLE : MPEC_AT_LEVEL;
}
