/* @MARK@
 *
 * The strategy, which is that of method="lm" in Python:
 *
 * 1. A warm start goes straight to the exact equations, whose steps follow changes of the active set.
 * 2. Otherwise, or if that fails, follow a route: solve the smoothed equations of the nearest branch,
 *    choose the branch anew, and smooth less. From each tight level, try the exact equations.
 * 3. Those have only S-stationary solutions, so if they fail, hold the nearest branch. Where a biactive
 *    pair then has a multiplier that shows descent, change its side.
 * 4. If a route gives nothing better than a C-stationary point, start again on the next. */

#include "mpec.h"

#include <float.h>
#include <math.h>
#include <stdint.h>

#ifdef __FAST_MATH__
#error "This solver relies on infinities and NaN. Compile it without -ffast-math."
#endif

#include "mpec_data.h"
#include "mpec_system.h"
#include "mpec_lm.h"
#include "mpec_certificate.h"

#define MPEC_COUNT(array) ((int)(sizeof(array) / sizeof((array)[0])))

static int mpec_spent(const mpec_workspace *work) { return work->iterations >= work->max_iterations; }

static int mpec_strength(const mpec_judged *point)
{
    int kind = point->stationarity;
    return kind == 'S' ? 4 : kind == 'M' ? 3 : kind == 'C' ? 2 : kind == 'W';
}

/* How much better the later objective is, or 0 if rounding could explain the difference. */
static double mpec_gain(const mpec_judged *earlier, const mpec_judged *later)
{
    double gain = earlier->objective - later->objective;
    double size = mpec_max(fabs(earlier->objective), MPEC_SMALL_OBJECTIVE * MPEC_OBJECTIVE_SIZE);
    return fabs(gain) > MPEC_NO_GAIN * size ? gain : 0;
}

/* Whether the caller's start is feasible, and better by more than its own violation could be worth. */
static int mpec_start_is_better(const mpec_workspace *work, const mpec_judged *point)
{
    double worth = 0;
    if (!work->given.feasible) return 0;
    for (int i = MPEC_N; i < MPEC_NW; i++) worth += fabs(point->y[i]) * mpec_scale[i] * work->given.violation;
    return mpec_gain(point, &work->given) > 2 * worth;
}

/* Certify w into `latest`, and keep it if it is the best so far: stationary, or feasible and low, or least violated. */
static void mpec_judge(mpec_workspace *work, const double *w)
{
    const mpec_judged *latest = &work->latest, *best = &work->best;
    mpec_certify(work, w, &work->latest);
    if (latest->stationarity && mpec_start_is_better(work, latest)) work->latest.stationarity = 0;
    int rank = (mpec_strength(latest) > 1) + latest->feasible - (mpec_strength(best) > 1) - best->feasible;
    if (rank ? rank > 0 : latest->feasible ? mpec_gain(best, latest) > 0 : latest->violation < best->violation)
        work->best = work->latest;
}

static void mpec_nearest_branch(mpec_workspace *work, const double *x, double trust_in_G, signed char *branch)
{
    mpec_evaluate(work, x);
    for (int k = 0; k < MPEC_K; k++) {
        int two_sided = work->upper[MPEC_AT_H + k] - work->lower[MPEC_AT_H + k] <= DBL_MAX;
        branch[k] = mpec_nearest_side(work, k, -trust_in_G * two_sided * mpec_row(work, MPEC_AT_G + k));
    }
}

/* LM on the exact equations from `point`, on a branch or with NULL on any. Returns the class that it ends with. */
static int mpec_newton(mpec_workspace *work, const signed char *branch)
{
    mpec_hold(work, branch);
    work->follows = !branch;
    double norm = mpec_iterate(work, work->point, &mpec_finish_steering, mpec_finish_steering.tolerance);
    mpec_judge(work, work->point);
    if (norm <= MPEC_WORTH_JUDGING && !work->latest.stationarity) { /* large rows and small slopes need more digits */
        mpec_iterate(work, work->point, &mpec_refine_steering, mpec_refine_steering.tolerance);
        mpec_judge(work, work->point);
    }
    return norm <= MPEC_WORTH_JUDGING ? work->latest.stationarity : 0;
}

/* The held side of a pair has a multiplier of any sign. Where it pulls inward, hold the other side. */
static int mpec_flip(mpec_workspace *work)
{
    int flipped = 0;
    mpec_evaluate(work, work->point);
    for (int k = 0; k < MPEC_K; k++) {
        int side = mpec_biactive(work, k);
        if (side * work->point[(work->branch[k] ? MPEC_AT_H : MPEC_AT_G) + k] < 0) {
            work->branch[k] = (signed char)(work->branch[k] ? 0 : side);
            flipped = 1;
        }
    }
    return flipped;
}

static void mpec_take_point(mpec_workspace *work, const double *from, double weight)
{
    for (int i = 0; i < MPEC_NW; i++) work->point[i] = i < MPEC_N ? from[i] : from[i] / weight;
}

/* An S-stationary point, or an M-stationary one that no change of branch improves, or NULL. */
static const mpec_judged *mpec_finish(mpec_workspace *work, const double *from, double weight)
{
    int found = 0, idle = 0;
    mpec_take_point(work, from, weight);
    if (mpec_newton(work, NULL) == 'S') return &work->latest;
    mpec_take_point(work, from, weight);
    mpec_nearest_branch(work, work->point, 0, work->branch);
    for (int flips = 0; MPEC_K > 0 && flips <= MPEC_FLIPS && !mpec_spent(work); flips++) {
        int kind = mpec_newton(work, work->branch);
        double gain = found ? mpec_gain(&work->incumbent, &work->latest) : 1;
        if (!kind || gain < 0) break;
        if (kind == 'S') return &work->latest;
        if (gain > 0 || mpec_strength(&work->latest) > mpec_strength(&work->incumbent)) work->incumbent = work->latest;
        found = 1;
        idle = gain > 0 ? 0 : idle + 1;
        if (idle == MPEC_IDLE_FLIPS || !mpec_flip(work)) break;
    }
    return found && work->incumbent.stationarity == 'M' ? &work->incumbent : NULL;
}

/* Follow a route from `start`. */
static const mpec_judged *mpec_follow(mpec_workspace *work, const mpec_route *route)
{
    double softness = route->softness, *level = work->level;
    int stalls = 0, repeated = 0, relaxed = route->relaxed_first, rows_active = route->rows_active;
    for (int i = 0; i < MPEC_NW; i++) level[i] = i < MPEC_N ? work->start[i] : route->weight * work->start[i];
    mpec_nearest_branch(work, level, 0, work->route_branch);
    while (softness >= MPEC_LAST_SOFTNESS && stalls < MPEC_STALLS && !mpec_spent(work)) {
        int changed = relaxed;
        mpec_hold(work, relaxed ? NULL : work->route_branch);
        for (int i = MPEC_N; rows_active && i < MPEC_N + MPEC_NG; i++) {
            double row = mpec_row(work, i), nearer = row - work->low[i] < work->high[i] - row ? work->low[i] : work->high[i];
            if (fabs(nearer) <= DBL_MAX) work->low[i] = work->high[i] = nearer;
        }
        work->tau = route->smoothing * mpec_min(softness, 1) * mpec_min(softness, 1);
        work->softness = softness;
        work->rho = route->pull * softness;
        work->weight = route->weight;
        mpec_copy(work->anchor, level, MPEC_N);
        double tolerance = sqrt(work->tau);
        stalls = mpec_iterate(work, level, &mpec_level_steering, tolerance) <= tolerance ? 0 : stalls + 1;
        mpec_nearest_branch(work, level, relaxed ? MPEC_TRUST_IN_G : 0, work->branch);
        for (int k = 0; k < MPEC_K; k++) {
            changed |= work->branch[k] != work->route_branch[k];
            work->route_branch[k] = work->branch[k];
        }
        relaxed = rows_active = 0;
        repeated = changed && !repeated;
        if (repeated && !mpec_spent(work)) continue;
        if (softness <= MPEC_FINISH_BELOW || stalls == MPEC_STALLS || mpec_spent(work)) {
            const mpec_judged *found = mpec_finish(work, level, route->weight);
            if (found) return found;
        }
        softness *= route->shrink;
    }
    return NULL;
}

/* The user's x within its bounds, at least `margin` inside each, as `start` with zero multipliers. */
static void mpec_start_at(mpec_workspace *work, const double *x, double margin)
{
    for (int j = 0; j < MPEC_NX; j++) {
        double lower = work->lower[j], upper = work->upper[j], most = margin * (upper - lower);
        if (margin > 0 && lower > -INFINITY) lower += mpec_min(margin * mpec_max(1, fabs(lower)), most);
        if (margin > 0 && upper < INFINITY) upper -= mpec_min(margin * mpec_max(1, fabs(upper)), most);
        work->level[j] = mpec_clip(x[j] * mpec_scale[j], lower, upper);
    }
    mpec_lift(work, work->level, work->start);
    for (int i = MPEC_N; i < MPEC_NW; i++) work->start[i] = 0;
}

/* The factor from the scaled multiplier of a variable or row to the user's. */
static double mpec_multiplier_scale(int i) { return (i < MPEC_AT_G ? 1 : -1) * mpec_scale[i] / mpec_objective_scale; }

static void mpec_import(double *y, int at, const double *from, int count)
{
    for (int i = 0; i < count; i++) y[at + i] = from[i] / mpec_multiplier_scale(at + i);
}

static void mpec_export(const double *y, int at, double *to, int count)
{
    for (int i = 0; i < count; i++) to[i] = y[at + i] * mpec_multiplier_scale(at + i) + 0.0;
}

static void mpec_write_result(const mpec_judged *point, mpec_result *result)
{
    for (int j = 0; j < MPEC_NX; j++) result->x[j] = point->x[j] / mpec_scale[j];
    mpec_export(point->y, 0, result->lam_x, MPEC_NX);
    mpec_export(point->y, MPEC_N, result->lam_g, MPEC_NG);
    mpec_export(point->y, MPEC_N + MPEC_NG, result->lam_h, MPEC_NH);
    mpec_export(point->y, MPEC_AT_G, result->u, MPEC_NPAIRS);
    mpec_export(point->y, MPEC_AT_H, result->v, MPEC_NPAIRS);
    result->objective = MPEC_SENSE * point->objective / mpec_objective_scale;
    result->violation = point->violation;
    result->stationarity = point->stationarity;
}

static const mpec_judged *mpec_solve_warm(mpec_workspace *work, const mpec_result *warm)
{
    mpec_start_at(work, warm->x, 0);
    mpec_import(work->start, MPEC_N, warm->lam_g, MPEC_NG);
    mpec_import(work->start, MPEC_N + MPEC_NG, warm->lam_h, MPEC_NH);
    mpec_import(work->start, MPEC_AT_G, warm->u, MPEC_NPAIRS);
    mpec_import(work->start, MPEC_AT_H, warm->v, MPEC_NPAIRS);
    if (!mpec_all_finite(work->start, MPEC_NW)) return NULL;
    const mpec_judged *found = mpec_finish(work, work->start, 1);
    return found ? found : mpec_follow(work, &mpec_warm_route);
}

static const mpec_judged *mpec_solve_cold(mpec_workspace *work, const double *x0)
{
    const mpec_judged *found = NULL;
    mpec_start_at(work, x0, 0);
    for (int k = 0; k < MPEC_COUNT(mpec_start_margins) && !mpec_evaluate(work, work->start); k++)
        mpec_start_at(work, x0, mpec_start_margins[k]);
    mpec_judge(work, work->start);
    work->given = work->latest;
    if (!(work->given.violation < INFINITY)) return NULL;
    if (mpec_start_is_better(work, &work->best)) work->best = work->given;
    for (int k = 0; k < MPEC_COUNT(mpec_cold_routes) && !found; k++) {
        found = mpec_follow(work, &mpec_cold_routes[k]);
        if (!found && !k && work->given.feasible) found = mpec_finish(work, work->start, 1);
    }
    return found;
}

void mpec_init(mpec_workspace *work)
{
    unsigned char *bytes = (unsigned char *)work;
    for (size_t i = 0; i < sizeof *work; i++) bytes[i] = 0;
}

mpec_status mpec_solve(mpec_workspace *work, const double *p, const double *x0, const mpec_result *warm,
                       mpec_result *result, int max_iterations)
{
    const mpec_judged *found = NULL;
    mpec_status status = MPEC_SOLVED;
    if (!x0) x0 = warm && warm->status == MPEC_SOLVED && mpec_all_finite(warm->x, MPEC_NX) ? warm->x : mpec_x0;
    work->iterations = 0;
    work->max_iterations = max_iterations > 0 ? max_iterations : MPEC_MAX_ITERATIONS;
    work->best.violation = INFINITY;
    work->best.stationarity = work->best.feasible = work->given.feasible = 0;
    mpec_copy(work->p, p ? p : mpec_p0, MPEC_NP);
    if ((p || MPEC_HAS_P0) && mpec_all_finite(work->p, MPEC_NP) && mpec_load_bounds(work)) {
        if (warm) found = mpec_solve_warm(work, warm);
        if (!found) found = mpec_solve_cold(work, x0);
    }
    if (!found && work->best.violation < INFINITY) {
        found = &work->best;
        if (mpec_spent(work)) status = MPEC_ITERATION_LIMIT;
        else if (mpec_strength(found) < 2) status = MPEC_STALLED;
    }
    if (found) {
        mpec_write_result(found, result);
    } else {
        status = MPEC_EVALUATION_ERROR;
        if (warm) {
            *result = *warm;
        } else {
            for (int i = 0; i < MPEC_NW; i++) work->best.y[i] = 0;
            mpec_write_result(&work->best, result);
            mpec_copy(result->x, mpec_x0, MPEC_NX);
        }
        result->objective = NAN;
        result->violation = INFINITY;
        result->stationarity = 0;
    }
    result->iterations = work->iterations;
    result->status = (int)status;
    return status;
}

const char *mpec_status_name(int status)
{
    static const char names[][17] = {@STATUS_NAMES@};
    return status >= 0 && status < MPEC_COUNT(names) ? names[status] : "unknown";
}

size_t mpec_workspace_size(void) { return sizeof(mpec_workspace); }
