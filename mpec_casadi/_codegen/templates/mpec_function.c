/* @MARK@
 *
 * The solver as the Function `solution` of casadi.external, p -> x, with its Jacobian. Only to_function builds this.
 *
 * Each value is a cold solve in CasADi's own work array, so the Function has no memory, and threads can share it.
 * The Jacobian differentiates mpec_piecewise.h's F(w, p) = 0, whose matrix is LM's:  F_w dw = -F_p dp.
 * At a kink, the solution is first followed a short way along the parameter, to find the piece on that side. */

#include "mpec.c"

#define MPEC_BESIDE MPEC_BY_PRECISION(1e-6, 1e-2)  /* that short way, relative to max(1, |p|) */
#define MPEC_DAMPING MPEC_BY_PRECISION(1e-9, 1e-4)
#define MPEC_SETTLED MPEC_BY_PRECISION(1e-7, 1e-3) /* the share of F_p that may stay unbalanced */
#define MPEC_ROUNDS 20

typedef long long mpec_count; /* CasADi's integers and numbers, whatever the solver's are. The build defines the second. */
typedef MPEC_DOUBLE mpec_number;

mpec_function mpec_in_p;

typedef struct {
    mpec_workspace work;
    mpec_result result;
    double p[MPEC_NP], step[MPEC_NP], w[MPEC_NW], slopes[3 * MPEC_NW], right[MPEC_NW], move[MPEC_NW];
} mpec_room;

static int mpec_solve_in(mpec_room *room, const mpec_number *p)
{
    for (int k = 0; k < MPEC_NP; k++) room->p[k] = p ? (double)p[k] : 0;
    mpec_init(&room->work);
    return mpec_solve(&room->work, room->p, NULL, NULL, &room->result, 0) == MPEC_SOLVED;
}

/* Converge from the result at the workspace's p, into `w`. A solution that is not S-stationary needs its branch held.
 * Leaves the residual's state at `w` in LM, and returns whether it is a solution. */
static int mpec_settle(mpec_room *room, mpec_solver *solver)
{
    const mpec_plan *plan = &mpec_the_plan;
    if (!mpec_assemble(&room->work, solver)) return 0;
    mpec_read_result(solver, &room->result);
    for (int holds = 0; holds <= 1; holds++) {
        mpec_copy(room->w, solver->start, MPEC_NW);
        if (holds) mpec_nearest_branch(solver, room->w, solver->branch);
        solver->core->iterations = solver->core->stopped = 0;
        if (mpec_lm_solve(solver->core, solver->lm, room->w, holds ? solver->branch : NULL, &plan->warm) > plan->worth_judging) continue;
        mpec_copy(solver->lm->low, solver->core->model.lower, MPEC_NW);
        mpec_copy(solver->lm->high, solver->core->model.upper, MPEC_NW);
        for (int k = 0; holds && k < MPEC_K; k++) mpec_hold_side(&solver->core->model, k, solver->branch[k], solver->lm->low, solver->lm->high);
        mpec_evaluate(&solver->core->model, room->w, &solver->lm->at);
        mpec_piecewise_residual(solver->core, solver->lm, room->w);
        return 1;
    }
    return 0;
}

/* Whether a bound, or both sides of a pair, are met with no multiplier to hold them there */
static int mpec_at_kink(const mpec_room *room, mpec_solver *solver)
{
    const mpec_model *model = &solver->core->model;
    const mpec_lm *lm = solver->lm;
    int found = MPEC_KINKS_IN_P;
    mpec_lagrangian_slope(solver->core, &lm->at, room->w + MPEC_N, lm->step);
    for (int i = 0; i < MPEC_AT_G(model); i++) {
        const double value = i < MPEC_N ? room->w[i] : mpec_row(model, &lm->at, i), pull = i < MPEC_N ? lm->step[i] : room->w[i];
        found |= model->lower[i] < model->upper[i] && mpec_min(value - model->lower[i], model->upper[i] - value) + fabs(pull) < MPEC_SETTLED;
    }
    for (int G = MPEC_AT_G(model), H = MPEC_AT_H(model); H < MPEC_NW; G++, H++) {
        const double row = mpec_row(model, &lm->at, H);
        found |= fabs(mpec_row(model, &lm->at, G)) + mpec_min(row - model->lower[H], model->upper[H] - row) < MPEC_SETTLED;
    }
    return found;
}

/* The slope of the scaled x in parameter k, into `move`. Returns whether there is one. */
static int mpec_differentiate(mpec_room *room, mpec_solver *solver, int k)
{
    mpec_core *core = solver->core;
    mpec_lm *lm = solver->lm;
    mpec_matrix *matrix = &core->matrix;
    const double *of_lower = room->slopes + MPEC_NW, *of_upper = of_lower + MPEC_NW;
    for (int j = 0; j < MPEC_NP; j++) room->step[j] = j == k;
    room->work.model_arg[2] = room->step;
    mpec_call(mpec_in_p, &room->work, room->w, room->slopes);
    for (int i = 0; i < MPEC_NW; i++) {
        const double value = i < MPEC_N ? room->w[i] : mpec_row(&core->model, &lm->at, i);
        const double of_bound = fabs(value - core->model.lower[i]) <= fabs(value - core->model.upper[i]) ? of_lower[i] : of_upper[i];
        lm->residual[i] = i < MPEC_N ? (lm->pinned[i] ? -of_bound : room->slopes[i]) : lm->pinned[i] ? 0 : room->slopes[i] - of_bound;
    }
    lm->damping = MPEC_DAMPING;
    mpec_piecewise_system(core, lm, room->w);
    if (!core->factored) lm->positive = mpec_factorise(matrix);
    core->factored = 1;
    /* The damped factors solve the undamped system, by refinement. */
    const double size = mpec_norm(lm->right, MPEC_NW);
    double error = INFINITY, before;
    int round = 0;
    for (int i = 0; i < MPEC_NW; i++) matrix->diagonal[i] *= lm->pinned[i];
    mpec_fill(room->move, 0, MPEC_NW);
    mpec_copy(room->right, lm->right, MPEC_NW);
    do {
        before = error;
        mpec_substitute(matrix, room->right, room->move);
        error = mpec_defect(matrix, lm->right, room->move, room->right);
    } while (++round < MPEC_ROUNDS && error < 0.9 * before);
    for (int i = 0; i < MPEC_NW; i++) {
        if (!lm->pinned[i]) matrix->diagonal[i] = i < MPEC_N ? MPEC_DAMPING : -MPEC_DAMPING;
        room->move[i] += lm->known[i];
    }
    return lm->positive >= 0 && error <= MPEC_SETTLED * size && mpec_all_finite(room->move, MPEC_N);
}

int solution(const mpec_number **arg, mpec_number **res, mpec_count *iw, mpec_number *w, int mem)
{
    mpec_room *room = (mpec_room *)w;
    const int solved = mpec_solve_in(room, arg[0]);
    for (int j = 0; res[0] && j < MPEC_NX; j++) res[0][j] = solved ? room->result.x[j] : NAN;
    return 0;
}

int jac_solution(const mpec_number **arg, mpec_number **res, mpec_count *iw, mpec_number *w, int mem)
{
    mpec_room *room = (mpec_room *)w;
    mpec_core core = MPEC_ZEROS;
    mpec_lm lm = MPEC_ZEROS;
    mpec_solver solver = MPEC_ZEROS;
    core.limit = MPEC_MAX_ITERATIONS;
    solver.core = &core;
    solver.lm = &lm;
    const int solved = mpec_solve_in(room, arg[0]) && mpec_settle(room, &solver), at_kink = solved && mpec_at_kink(room, &solver);
    for (int k = 0; res[0] && k < MPEC_NP; k++) {
        if (at_kink) room->work.p[k] += MPEC_BESIDE * mpec_max(1, fabs(room->p[k]));
        const int found = solved && (!at_kink || mpec_settle(room, &solver)) && mpec_differentiate(room, &solver, k);
        for (int j = 0; j < MPEC_NX; j++) res[0][k * MPEC_NX + j] = found ? room->move[j] / mpec_scale[j] : NAN;
        room->work.p[k] = room->p[k];
    }
    return 0;
}

/* The rest describes those two. A dense pattern is its rows, its columns and 1. */
static const mpec_count mpec_shapes[][3] = {{MPEC_NP, 1, 1}, {MPEC_NX, 1, 1}, {MPEC_NX, MPEC_NP, 1}};

const mpec_count *solution_sparsity_in(mpec_count i) { return mpec_shapes[0]; }
const mpec_count *solution_sparsity_out(mpec_count i) { return mpec_shapes[1]; }
const char *solution_name_in(mpec_count i) { return "p"; }
const char *solution_name_out(mpec_count i) { return "x"; }

mpec_count jac_solution_n_in(void) { return 2; }
const mpec_count *jac_solution_sparsity_in(mpec_count i) { return mpec_shapes[i]; }
const mpec_count *jac_solution_sparsity_out(mpec_count i) { return mpec_shapes[2]; }

int solution_work(mpec_count *arg, mpec_count *res, mpec_count *iw, mpec_count *w)
{
    *arg = 2;
    *res = 1;
    *iw = 0;
    *w = sizeof(mpec_room) / sizeof(mpec_number) + 1;
    return 0;
}

int jac_solution_work(mpec_count *arg, mpec_count *res, mpec_count *iw, mpec_count *w) { return solution_work(arg, res, iw, w); }
