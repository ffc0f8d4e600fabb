/* @MARK@
 *
 * The core, joined to this problem. mpec_strategy.h says what a solve does. */

#include "mpec.h"

#include <float.h>
#include <math.h>
#include <stdint.h>

#ifdef __FAST_MATH__
#error "This solver relies on infinities and NaN. Compile it without -ffast-math."
#endif

typedef @INDEX@ mpec_index;

#include "mpec_core.h"
#include "mpec_vector.h"
#include "mpec_ldl.h"
#include "mpec_piecewise.h"
#include "mpec_equilibrium.h"
#include "mpec_lm.h"
#include "mpec_barrier.h"
#include "mpec_direction.h"
#include "mpec_path.h"
#include "mpec_point.h"
#include "mpec_degenerate.h"
#include "mpec_certificate.h"
#include "mpec_strategy.h"

#include "mpec_data.h"

#define MPEC_COUNT(array) ((int)(sizeof(array) / sizeof((array)[0])))

/* In mpec_model.c, from CasADi */
#ifdef __cplusplus
extern "C" {
#endif
typedef int mpec_function(const double **arg, double **res, int *iw, double *w, int mem);
mpec_function mpec_first, mpec_hessian, mpec_bounds, mpec_complete;
#ifdef __cplusplus
}
#endif

/* Call one of those with the parameters as its first input. A failure makes its first output NaN. */
static void mpec_call(mpec_function *function, mpec_workspace *work, const double *x, double *first_output)
{
    work->model_arg[0] = work->p;
    work->model_arg[1] = x;
    work->model_res[0] = first_output;
    if (function(work->model_arg, work->model_res, work->model_int, work->model_real, 0)) first_output[0] = NAN;
}

static void mpec_call_first(void *context, const double *x, double *values, double *gradient, double *jacobian)
{
    mpec_workspace *work = (mpec_workspace *)context;
    work->model_res[1] = gradient;
    work->model_res[2] = jacobian;
    mpec_call(mpec_first, work, x, values);
}

#if MPEC_NHESSIAN
static void mpec_call_hessian(void *context, const double *x, const double *y, double *entries)
{
    mpec_workspace *work = (mpec_workspace *)context;
    work->model_arg[2] = y;
    mpec_call(mpec_hessian, work, x, entries);
}
#endif

#if MPEC_NKINKS
static void mpec_call_complete(void *context, const double *x, double *with_kinks)
{
    mpec_call(mpec_complete, (mpec_workspace *)context, x, with_kinks);
}
#endif

/* Point a zeroed solver into the workspace. Returns whether the bounds at these parameters leave room. */
static int mpec_assemble(mpec_workspace *work, mpec_solver *solver)
{
    mpec_memory memory = {work->memory, 0};
    mpec_model *model = &solver->core->model;
    mpec_matrix *matrix = &solver->core->matrix;
    mpec_judge *judge = &solver->judge;
    const mpec_model sizes = {MPEC_N, MPEC_NROWS, MPEC_K, MPEC_NJACOBIAN, MPEC_NHESSIAN, MPEC_HAS_OBJECTIVE,
                              NULL, NULL, mpec_call_first, NULL, NULL, work};
    const mpec_matrix tables = {MPEC_NW, MPEC_NENTRIES, mpec_rows, mpec_columns, mpec_place, mpec_slot, mpec_column_start,
                                mpec_column_rows, mpec_row_start, mpec_row_columns, NULL, NULL, NULL, NULL, work->next, NULL};
    *model = sizes;
    *matrix = tables;
    matrix->diagonal = mpec_take(&memory, MPEC_NW);
    matrix->entries = mpec_take(&memory, MPEC_NENTRIES);
    matrix->factor = mpec_take(&memory, MPEC_NFACTOR + MPEC_NW);
    matrix->work = mpec_take(&memory, 3 * MPEC_NW);
    solver->plan = &mpec_the_plan;
    judge->scale = mpec_scale;
    judge->objective_scale = mpec_objective_scale;
    judge->tolerance = MPEC_TOLERANCE;
    judge->stationarity_tolerance = MPEC_STATIONARITY_TOLERANCE;
    judge->kinks = MPEC_NKINKS;
    judge->may_jump = MPEC_MAY_JUMP;
    mpec_take_lm(solver->lm, model, &memory);
    mpec_take_solver(solver, MPEC_NGAPS, &memory);
#if MPEC_NHESSIAN
    model->hessian = mpec_call_hessian;
#endif
#if MPEC_NKINKS
    judge->lift = mpec_call_complete;
#endif
#if MPEC_BOUNDS_VARY
    double *lower = mpec_take(&memory, MPEC_NW), *upper = work->model_res[1] = mpec_take(&memory, MPEC_NW);
    mpec_call(mpec_bounds, work, NULL, lower);
    model->lower = lower;
    model->upper = upper;
    for (int i = 0; i < MPEC_NW; i++)
        if (!(lower[i] <= upper[i] && lower[i] < INFINITY && upper[i] > -INFINITY)) return 0;
#else
    model->lower = mpec_lower;
    model->upper = mpec_upper;
#endif
    return 1;
}

/* The user's x, at least `margin` inside its bounds, as `start` with zero multipliers */
static void mpec_start_at(mpec_solver *solver, const double *x, double margin)
{
    const double *lower = solver->core->model.lower, *upper = solver->core->model.upper;
    for (int j = 0; j < MPEC_NX; j++) {
        solver->level[j] = mpec_clip(x[j] * mpec_scale[j], lower[j], upper[j]);
        if (margin > 0) solver->level[j] = mpec_push_inside(solver->level[j], lower[j], upper[j], margin);
    }
    mpec_lift(&solver->judge, solver->level, solver->start);
    mpec_fill(solver->start + MPEC_N, 0, MPEC_NROWS);
}

/* The factor from the scaled multiplier of a variable or row to the user's */
static double mpec_multiplier_scale(int i) { return (i < MPEC_NW - 2 * MPEC_K ? 1 : -1) * mpec_scale[i] / mpec_objective_scale; }

static void mpec_import(double *y, int at, const double *from, int count)
{
    for (int i = 0; i < count; i++) y[at + i] = from[i] / mpec_multiplier_scale(at + i);
}

static void mpec_export(const double *y, int at, double *to, int count)
{
    for (int i = 0; i < count; i++) to[i] = y[at + i] * mpec_multiplier_scale(at + i) + 0.0;
}

static void mpec_read_result(mpec_solver *solver, const mpec_result *result)
{
    mpec_start_at(solver, result->x, 0);
    mpec_import(solver->start, MPEC_N, result->lam_g, MPEC_NG);
    mpec_import(solver->start, MPEC_N + MPEC_NG, result->lam_h, MPEC_NH);
    mpec_import(solver->start, MPEC_NW - 2 * MPEC_K, result->u, MPEC_NPAIRS);
    mpec_import(solver->start, MPEC_NW - MPEC_K, result->v, MPEC_NPAIRS);
}

static void mpec_write_result(const mpec_judged *point, mpec_result *result)
{
    for (int j = 0; j < MPEC_NX; j++) result->x[j] = point->x[j] / mpec_scale[j];
    mpec_export(point->y, 0, result->lam_x, MPEC_NX);
    mpec_export(point->y, MPEC_N, result->lam_g, MPEC_NG);
    mpec_export(point->y, MPEC_N + MPEC_NG, result->lam_h, MPEC_NH);
    mpec_export(point->y, MPEC_NW - 2 * MPEC_K, result->u, MPEC_NPAIRS);
    mpec_export(point->y, MPEC_NW - MPEC_K, result->v, MPEC_NPAIRS);
    result->objective = MPEC_SENSE * point->objective / mpec_objective_scale;
    result->violation = point->violation;
    result->stationarity = point->stationarity;
}

static void mpec_search(mpec_solver *solver, const double *x0, const mpec_result *warm)
{
    if (warm) {
        mpec_read_result(solver, warm);
        if (mpec_solve_warm(solver)) return;
    }
    if (!x0) x0 = warm && warm->status == MPEC_SOLVED && mpec_all_finite(warm->x, MPEC_NX) ? warm->x : mpec_x0;
    mpec_start_at(solver, x0, 0);
    for (int k = 0; k < MPEC_COUNT(mpec_start_margins) && !mpec_evaluate(&solver->core->model, solver->start, &solver->lm->at); k++)
        mpec_start_at(solver, x0, mpec_start_margins[k]);
    mpec_solve_cold(solver);
}

void mpec_init(mpec_workspace *work)
{
    unsigned char *bytes = (unsigned char *)work;
    for (size_t i = 0; i < sizeof *work; i++) bytes[i] = 0;
}

mpec_status mpec_solve(mpec_workspace *work, const double *p, const double *x0, const mpec_result *warm,
                       mpec_result *result, int max_iterations)
{
    mpec_core core = MPEC_ZEROS;
    mpec_lm lm = MPEC_ZEROS;
    mpec_solver solver = MPEC_ZEROS;
    mpec_status status = MPEC_EVALUATION_ERROR;
    core.limit = max_iterations > 0 ? max_iterations : MPEC_MAX_ITERATIONS;
    core.factored = work->factored;
    lm.positive = work->positive;
    solver.core = &core;
    solver.lm = &lm;
    mpec_copy(work->p, p ? p : mpec_p0, MPEC_NP);
    mpec_forget(&solver);
    if (mpec_assemble(work, &solver) && (p || MPEC_HAS_P0) && mpec_all_finite(work->p, MPEC_NP)) mpec_search(&solver, x0, warm);
    work->factored = core.factored;
    work->positive = lm.positive;
    if (mpec_finite(solver.best.violation)) {
        int rank = mpec_rank(&solver.best);
        status = rank == 3 ? MPEC_SOLVED : core.stopped ? MPEC_ITERATION_LIMIT : rank == 2 ? MPEC_SOLVED : MPEC_STALLED;
        mpec_write_result(&solver.best, result);
    } else {
        if (warm) {
            *result = *warm;
        } else {
            mpec_fill(solver.best.y, 0, MPEC_NW);
            mpec_write_result(&solver.best, result);
            mpec_copy(result->x, mpec_x0, MPEC_NX);
        }
        result->objective = NAN;
        result->violation = INFINITY;
        result->stationarity = 0;
    }
    result->iterations = core.iterations;
    result->status = (int)status;
    return status;
}

#if MPEC_HAS_SHIFT
static void mpec_move(double *v, const mpec_index *moves, int count)
{
    for (int k = 0; k + 1 < count; k += 2) v[moves[k]] = v[moves[k + 1]];
}

void mpec_shift(mpec_result *result)
{
    mpec_move(result->x, mpec_moves_of_x, MPEC_COUNT(mpec_moves_of_x));
    mpec_move(result->lam_x, mpec_moves_of_x, MPEC_COUNT(mpec_moves_of_x));
    mpec_move(result->lam_g, mpec_moves_of_g, MPEC_COUNT(mpec_moves_of_g));
    mpec_move(result->lam_h, mpec_moves_of_h, MPEC_COUNT(mpec_moves_of_h));
    mpec_move(result->u, mpec_moves_of_pairs, MPEC_COUNT(mpec_moves_of_pairs));
    mpec_move(result->v, mpec_moves_of_pairs, MPEC_COUNT(mpec_moves_of_pairs));
    result->objective = NAN;
    result->stationarity = 0;
}
#endif

const char *mpec_status_name(int status)
{
    static const char names[][17] = {@STATUS_NAMES@};
    return status >= 0 && status < MPEC_COUNT(names) ? names[status] : "unknown";
}

size_t mpec_workspace_size(void) { return sizeof(mpec_workspace); }
