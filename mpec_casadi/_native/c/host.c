/* The core as a shared library for the package. */

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef int32_t mpec_index;

/* For single precision, _codegen/precision.py rewrites the core's text, and takes the second of these. */
#define MPEC_BY_PRECISION(in_double, in_float) in_double

#ifdef _WIN32
#define MPEC_EXPORT __declspec(dllexport)
#else
#define MPEC_EXPORT __attribute__((visibility("default")))
#endif

/* glibc 2.29 gave these new versions. With the old ones, a wheel loads on every Linux since glibc 2.17. */
#if defined(MPEC_PORTABLE) && defined(__GLIBC__) && defined(__x86_64__) && defined(__LP64__)
__asm__(".symver log,log@GLIBC_2.2.5\n.symver pow,pow@GLIBC_2.2.5\n.symver exp,exp@GLIBC_2.2.5");
#elif defined(MPEC_PORTABLE) && defined(__GLIBC__) && defined(__aarch64__)
__asm__(".symver log,log@GLIBC_2.17\n.symver pow,pow@GLIBC_2.17\n.symver exp,exp@GLIBC_2.17");
#endif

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

#include "host.h"
#include "host_analysis.h"
#include "host_judge.h"
#include "host_operations.h"
#include "host_tape.h"
#include "host_reel.h"
#include "host_scaling.h"
#include "host_pivot.h"

#define MPEC_STEEPEST 1e3 /* what stands for an infinite slope at an edge */

typedef long long mpec_instruction_id(const void *function, long long k);

static int mpec_ask(mpec_host *host, int request)
{
    int answer = host->serve(request);
    host->core.stopped |= answer == -1;
    return answer;
}

static int mpec_on_edge(const mpec_host *host, const double *x, int j)
{
    const mpec_model *model = &host->core.model;
    return (host->edges[j] & 1 && x[j] <= model->lower[j]) || (host->edges[j] & 2 && x[j] >= model->upper[j]);
}

static void mpec_call(mpec_host *host, const double *x, void *buffer, int request)
{
    for (int j = 0; j < host->core.model.n; j++) host->x[j] = x[j] * host->x_scale[j];
    if (host->evaluate) host->evaluate(buffer);
    else mpec_ask(host, request);
}

static void mpec_host_first(void *context, const double *x, double *values, double *gradient, double *jacobian)
{
    mpec_host *host = context;
    const mpec_model *model = &host->core.model;
    mpec_call(host, x, host->first_buffer, MPEC_FIRST);
    for (int i = 0; i <= model->m; i++) values[i] = host->values[i] * host->scales[i];
    for (int j = 0; j < model->n; j++) gradient[j] = host->gradient[j] * host->scales[0] * host->x_scale[j];
    for (int k = 0; k < model->jacobian_count; k++) jacobian[k] = host->jacobian[k] * host->jacobian_scale[k];
    for (int j = 0; host->edges && j < model->n; j++)
        if (mpec_on_edge(host, x, j)) gradient[j] = mpec_clip(gradient[j], -MPEC_STEEPEST, MPEC_STEEPEST);
    for (int k = 0; host->edges && k < model->jacobian_count; k++)
        if (mpec_on_edge(host, x, host->core.matrix.columns[k])) jacobian[k] = mpec_clip(jacobian[k], -MPEC_STEEPEST, MPEC_STEEPEST);
}

static void mpec_host_hessian(void *context, const double *x, const double *y, double *entries)
{
    mpec_host *host = context;
    const mpec_model *model = &host->core.model;
    const mpec_index *rows = host->core.matrix.rows + model->jacobian_count, *columns = host->core.matrix.columns + model->jacobian_count;
    for (int i = 0; i <= model->m; i++) host->weights[i] = host->scales[i] * (i ? y[i - 1] : 1);
    mpec_call(host, x, host->hessian_buffer, MPEC_HESSIAN);
    for (int k = 0; k < model->hessian_count; k++) {
        int on_edge = host->edges && (mpec_on_edge(host, x, rows[k]) || mpec_on_edge(host, x, columns[k]));
        entries[k] = on_edge ? 0 : host->hessian[k] * host->hessian_scale[k];
    }
}

static int mpec_host_watch(void *context, const double *x, double error)
{
    mpec_host *host = context;
    const int room = (int)(sizeof host->log / sizeof host->log[0]);
    mpec_copy(host->latest, x, host->core.model.n);
    if (host->logged < room) host->log[host->logged++] = error;
    return (host->logged >= host->patience || host->logged == room) && mpec_ask(host, MPEC_WATCH) == -1;
}

/* Each of these lays its part out in `memory`, or with NULL only counts. It returns the number of doubles. */
MPEC_EXPORT size_t mpec_host_prepare(mpec_host *host, double *memory)
{
    mpec_memory parts = {memory, 0};
    host->core.model.first = mpec_host_first;
    host->core.model.hessian = mpec_host_hessian;
    host->core.model.watch = mpec_host_watch;
    host->core.model.context = host;
    mpec_take_lm(&host->lm, &host->core.model, &parts);
    return parts.used;
}

MPEC_EXPORT size_t mpec_host_prepare_path(mpec_host *host, mpec_path *path, size_t gaps, double *memory)
{
    mpec_memory parts = {memory, 0};
    mpec_take_path(path, &host->core.model, gaps, &parts);
    return parts.used;
}

MPEC_EXPORT size_t mpec_host_prepare_solver(mpec_host *host, mpec_solver *solver, size_t gaps, double *memory)
{
    mpec_memory parts = {memory, 0};
    solver->core = &host->core;
    solver->lm = &host->lm;
    mpec_take_solver(solver, gaps, &parts);
    return parts.used;
}

MPEC_EXPORT double mpec_host_lm(mpec_host *host, double *point, const signed char *branch, const mpec_steering *steering)
{
    return mpec_lm_solve(&host->core, &host->lm, point, branch, steering);
}

MPEC_EXPORT double mpec_host_distance(mpec_host *host, double *point) { return mpec_lm_distance(&host->core, &host->lm, point); }

MPEC_EXPORT int mpec_host_perturb(mpec_host *host, double *point, const mpec_steering *steering)
{
    return mpec_lm_perturb(&host->core, &host->lm, point, steering);
}

/* Leaves the best point in w, with the multipliers of its rows. A warm start returns whether it sufficed. */
MPEC_EXPORT int mpec_host_strategy(mpec_host *host, mpec_solver *solver, double *w, int is_warm)
{
    const int n = host->core.model.n;
    int found = 0;
    mpec_copy(solver->start, w, host->core.matrix.size);
    mpec_forget(solver);
    if (is_warm) found = mpec_solve_warm(solver);
    else mpec_solve_cold(solver);
    if (mpec_finite(solver->best.violation)) {
        mpec_copy(w, solver->best.x, n);
        mpec_copy(w + n, solver->best.y + n, host->core.model.m);
    }
    return found;
}

/* A warm solve at its simplest: LM, and then the certificate. `w` has the user's x, lam_g, lam_h, u and v. If this
 * returns true, it has those of a strict minimum, then lam_x, and the judge is at it. */
MPEC_EXPORT int mpec_host_track(mpec_host *host, mpec_court *court, double *w, const mpec_steering *steering, double tidy)
{
    mpec_judge *judge = &court->judge;
    const mpec_model *model = &court->model;
    const int n = model->n, size = n + model->m, G = MPEC_AT_G(model);
    double *x = (double *)judge->x, *y = court->w, start = INFINITY;
    for (int j = 0; j < n; j++) x[j] = mpec_clip(w[j], model->lower[j], model->upper[j]);
    if (model->has_objective && mpec_violation(judge) <= judge->tolerance) start = judge->at.values[0];
    for (int i = 0; i < size; i++) w[i] /= i < n ? host->x_scale[i] : (i < G ? 1 : -1) * host->scales[1 + i - n] / host->scales[0];
    host->core.iterations = host->core.stopped = host->logged = 0;
    host->core.limit = host->patience = 1 + steering->max_iterations;
    if (!(mpec_lm_solve(&host->core, &host->lm, w, NULL, steering) <= steering->tolerance)) return 0;
    if (model->has_objective && !host->lm.is_minimum) return 0;
    for (int j = 0; j < n; j++) x[j] = w[j] * host->x_scale[j];
    for (int i = n; i < size; i++) y[i] = w[i] * (host->scales[1 + i - n] / host->scales[0]);
    mpec_host_snap(court, x, host->x_scale, tidy);
    if (!mpec_measure(judge) || !judge->has_slopes || judge->runaway >= 0 || judge->collapsed > 1) return 0;
    if (start < judge->at.values[0] || !mpec_balances(judge, judge->held, NULL, y)) return 0;
    for (int i = 0; i < size; i++) w[i] = i < n ? x[i] : i < G ? y[i] + 0 : 0 - y[i];
    for (int j = 0; j < n; j++) w[size + j] = y[j] + 0;
    return 1;
}

MPEC_EXPORT void mpec_host_start(mpec_host *host, mpec_path *path, const mpec_schedule *schedule, const double *w,
                                 const signed char *branch, double reach)
{
    mpec_path_start(&host->core.model, path, schedule, w, branch, reach);
}

/* Go on to the next level at which mu and t are at most `tight`. */
MPEC_EXPORT int mpec_host_advance(mpec_host *host, mpec_path *path, double tight, double *w)
{
    int event;
    do event = mpec_path_advance(&host->core, path);
    while (event == MPEC_AT_LEVEL && mpec_max(path->mu, path->t) > tight);
    mpec_path_estimate(&host->core.model, path, w);
    return event;
}

/* Mark the operations of a CasADi Function, given its method instruction_id. From Python each call takes a microsecond. */
MPEC_EXPORT void mpec_host_scan(mpec_instruction_id *method, const void *function, size_t count, signed char *seen)
{
    for (size_t k = 0; k < count; k++) seen[method(function, (long long)k) & 255] = 1;
}

MPEC_EXPORT int mpec_host_factorise(mpec_matrix *matrix) { return mpec_factorise(matrix); }

MPEC_EXPORT double mpec_host_solve(mpec_matrix *matrix, const double *right, double *solution, double accuracy)
{
    return mpec_linear_solve(matrix, right, solution, accuracy);
}
