/* @MARK@
 *
 * A solver for one parametric MPEC:
 *
 *     @SENSE@ f(x, p)   s.t.   lbx <= x <= ubx,   lbg <= g(x, p) <= ubg,   h(x, p) = 0,
 *                          lbH <= H(x, p) <= ubH   complementary to   G(x, p)
 *
 * Compile mpec.c and mpec_model.c as C99 or C++17, and link libm. Do not use -ffast-math: the code relies on
 * infinities and NaN. There is no heap, no I/O, no recursion and no mutable global, so any number
 * of threads can solve at once, each with its own workspace.
 *
 *     static mpec_workspace work;
 *     static mpec_result result;
 *     mpec_init(&work);
 *     mpec_solve(&work, p, NULL, NULL, &result, 0);          // cold
 *     mpec_solve(&work, p, NULL, &result, &result, 50);      // warm, with at most 50 iterations
 */
#ifndef MPEC_H
#define MPEC_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MPEC_NX @NX@ /* variables */
#define MPEC_NP @NP@ /* parameters */
#define MPEC_NG @NG@ /* rows of g */
#define MPEC_NH @NH@ /* rows of h */
#define MPEC_NPAIRS @NPAIRS@
#define MPEC_MAX_ITERATIONS @MAX_ITERATIONS@ /* the cap, unless a call gives its own */

/* The places in p and x */
@PLACES@

/* In the order of Python's Status. This solver cannot tell infeasible or unbounded from stalled,
 * and has no clock, so it never returns those three. */
typedef enum {
    MPEC_SOLVED = 0, /* feasible, and the multipliers are S-, M- or C-stationary */
    MPEC_INFEASIBLE = 1,
    MPEC_UNBOUNDED = 2,
    MPEC_STALLED = 3,
    MPEC_ITERATION_LIMIT = 4,
    MPEC_TIME_LIMIT = 5,
    MPEC_EVALUATION_ERROR = 6 /* a parameter is not finite, bounds cross, or the start is undefined */
} mpec_status;

/* C has no empty arrays, so an absent part has one unused entry. */
#define MPEC_LENGTH(count) ((count) > 0 ? (count) : 1)

/* grad f + lam_x + grad g lam_g + grad h lam_h - grad G u - grad H v = 0, for the f that is minimised. */
typedef struct {
    double x[MPEC_NX];
    double lam_x[MPEC_NX];
    double lam_g[MPEC_LENGTH(MPEC_NG)];
    double lam_h[MPEC_LENGTH(MPEC_NH)];
    double u[MPEC_LENGTH(MPEC_NPAIRS)];
    double v[MPEC_LENGTH(MPEC_NPAIRS)];
    double objective;
    double violation; /* the largest, with pairs measured by min() */
    int status;       /* a mpec_status */
    int stationarity; /* 'S', 'M', 'C' or 'W': the class of these multipliers. 0 if they have none. */
    int iterations;   /* steps of LM and of the interior path */
} mpec_result;

/* Inside, each abs, min and max is one more variable and one more pair. */
#define MPEC_NKINKS @NKINKS@
#define MPEC_N (MPEC_NX + MPEC_NKINKS)
#define MPEC_K (MPEC_NPAIRS + MPEC_NKINKS)
#define MPEC_NROWS (MPEC_NG + MPEC_NH + 2 * MPEC_K)
#define MPEC_NW (MPEC_N + MPEC_NROWS)
#define MPEC_NJACOBIAN @NJACOBIAN@
#define MPEC_NHESSIAN @NHESSIAN@
#define MPEC_NENTRIES @NENTRIES@
#define MPEC_NFACTOR @NFACTOR@

/* The solver's memory. Its fields are private. Make it static: it may be too large for a stack. */
typedef struct {
    double p[MPEC_LENGTH(MPEC_NP)];
    double memory[@NMEMORY@];
    int next[MPEC_NW];
    int factored, positive; /* the factors are kept from one solve to the next, for as long as they fit */
    double model_real[@MODEL_REAL@];
    int model_int[@MODEL_INT@];
    const double *model_arg[@MODEL_ARG@];
    double *model_res[@MODEL_RES@];
} mpec_workspace;

/* Prepare a workspace, once. */
void mpec_init(mpec_workspace *work);

/* Solve at the parameters p, and return result->status.
 *
 *   p               MPEC_NP values, or NULL for the model's own p0
 *   x0              where a cold start begins, or NULL: then at a solved warm start, or the model's own x0
 *   warm            an earlier result, or NULL. It may be the same struct as `result`.
 *   max_iterations  the cap for this call, or 0 for MPEC_MAX_ITERATIONS
 *
 * On failure, `result` is the best point seen. On MPEC_EVALUATION_ERROR it keeps the point and the
 * multipliers of `warm`, so it can be the next call's warm start. */
mpec_status mpec_solve(mpec_workspace *work, const double *p, const double *x0, const mpec_result *warm,
                       mpec_result *result, int max_iterations);

#define MPEC_HAS_SHIFT @HAS_SHIFT@ /* whether generate_c was given a shift */
#if MPEC_HAS_SHIFT
/* Move the point and its multipliers on by one stage of the horizon, for the next warm start. The last stage keeps its
 * values. It is then no solution: the objective is NaN, and only `status` still tells of the solve that it came from. */
void mpec_shift(mpec_result *result);
#endif

/* Python's word for a status, such as "solved". */
const char *mpec_status_name(int status);

/* sizeof(mpec_workspace), for callers from other languages. */
size_t mpec_workspace_size(void);

#ifdef __cplusplus
}
#endif

#endif
