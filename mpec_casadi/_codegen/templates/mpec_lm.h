/* @MARK@
 *
 * The globalised Levenberg-Marquardt iteration. Private to mpec.c. A step solves
 *
 *     [ damping I   J' ] [d]   [  0 ]
 *     [ J           -I ] [r] = [ -F ]
 *
 * and is then cut back to the bounds of x and, while smoothing, to the multipliers' signs. The matrix is
 * quasi-definite, so L D L' exists without pivoting, over a pattern
 * that was fixed when this code was generated. */

#define MPEC_NK (2 * MPEC_NW)

static int mpec_row_of(int k) { return k < MPEC_NENTRIES - MPEC_NW ? mpec_entry_row[k] : k - (MPEC_NENTRIES - MPEC_NW); }

static int mpec_column_of(int k) { return k < MPEC_NENTRIES - MPEC_NW ? mpec_entry_column[k] : mpec_row_of(k); }

/* One row of L at a time. `pivots` gets the reciprocals of D. */
static void mpec_factorise(mpec_workspace *work, double damping)
{
    double *restrict L = work->factor, *restrict pivots = work->pivots, *restrict row = work->defect;
    for (int q = 0; q < MPEC_NFACTOR; q++) L[q] = 0;
    for (int k = 0; k < MPEC_NENTRIES; k++) L[mpec_entry_slot[k]] += work->entries[k];
    for (int i = 0; i < MPEC_NK; i++) {
        pivots[mpec_place[i]] = i < MPEC_NW ? damping : -1;
        row[i] = 0;
        work->next[i] = mpec_column_start[i];
    }
    for (int i = 0; i < MPEC_NK; i++) {
        double pivot = pivots[i];
        for (int r = mpec_row_start[i]; r < mpec_row_start[i + 1]; r++) {
            int j = mpec_row_columns[r], slot = work->next[j]++;
            double entry = row[j] + L[slot];
            row[j] = 0;
            if (entry != 0)
                for (int q = mpec_column_start[j]; q < slot; q++) row[mpec_column_rows[q]] -= L[q] * entry;
            L[slot] = entry * pivots[j];
            pivot -= entry * L[slot];
        }
        pivots[i] = 1 / pivot;
    }
    work->factored_damping = damping;
}

static void mpec_substitute(const mpec_workspace *work, double *restrict v)
{
    const double *L = work->factor;
    for (int j = 0; j < MPEC_NK; j++) {
        double entry = v[j];
        for (int q = mpec_column_start[j]; q < mpec_column_start[j + 1]; q++) v[mpec_column_rows[q]] -= L[q] * entry;
    }
    for (int j = MPEC_NK - 1; j >= 0; j--) {
        double entry = v[j] * work->pivots[j];
        for (int q = mpec_column_start[j]; q < mpec_column_start[j + 1]; q++) entry -= L[q] * v[mpec_column_rows[q]];
        v[j] = entry;
    }
}

/* The right-hand side less the matrix times v, into `defect`. Returns its norm. */
static double mpec_defect(mpec_workspace *work, const double *restrict v, double damping)
{
    double *restrict defect = work->defect;
    for (int i = 0; i < MPEC_NW; i++) {
        defect[mpec_place[i]] = -damping * v[mpec_place[i]];
        defect[mpec_place[MPEC_NW + i]] = v[mpec_place[MPEC_NW + i]] - work->residual[i];
    }
    for (int k = 0; k < MPEC_NENTRIES; k++) {
        int unknown = mpec_place[mpec_column_of(k)], equation = mpec_place[MPEC_NW + mpec_row_of(k)];
        defect[unknown] -= work->entries[k] * v[equation];
        defect[equation] -= work->entries[k] * v[unknown];
    }
    return mpec_norm(defect, MPEC_NK);
}

/* The step from w, as the point `trial`. Returns the |F| that the linearisation predicts there. */
static double mpec_step(mpec_workspace *work, double damping, double norm)
{
    double *solution = work->solution, *predicted = work->scratch;
    if (damping != work->factored_damping) mpec_factorise(work, damping);
    for (int i = 0; i < MPEC_NW; i++) {
        solution[mpec_place[i]] = 0;
        solution[mpec_place[MPEC_NW + i]] = -work->residual[i];
    }
    mpec_substitute(work, solution);
    /* Refinement wins back the digits that small pivots cost. */
    double error = mpec_defect(work, solution, damping);
    for (int round = 0; round < MPEC_REFINEMENTS && error > MPEC_STEP_ACCURACY * norm; round++) {
        double previous = error;
        mpec_substitute(work, work->defect);
        for (int i = 0; i < MPEC_NK; i++) work->refined[i] = solution[i] + work->defect[i];
        error = mpec_defect(work, work->refined, damping);
        if (error < previous) mpec_copy(solution, work->refined, MPEC_NK);
        if (!(error <= 0.5 * previous)) break;
    }
    for (int i = 0; i < MPEC_NW; i++) {
        double target = work->w[i] + solution[mpec_place[i]];
        if (i < MPEC_N) target = mpec_clip(target, work->lower[i], work->upper[i]);
        else if (work->tau > 0 && (target < 0 ? work->low[i] == -INFINITY : work->high[i] == INFINITY)) target = 0;
        work->trial[i] = target;
        work->refined[i] = work->trial[i] - work->w[i];
        predicted[i] = work->residual[i];
    }
    for (int k = 0; k < MPEC_NENTRIES; k++)
        predicted[mpec_row_of(k)] += work->entries[k] * work->refined[mpec_column_of(k)];
    return mpec_norm(predicted, MPEC_NW);
}

/* Iterate from `point`, and leave in it the iterate with the smallest |F|. Returns that |F|. */
static double mpec_iterate(mpec_workspace *work, double *point, const mpec_steering *steering, double tolerance)
{
    double recent[MPEC_MEMORY], eta = steering->eta;
    double norm = mpec_residual(work, point, work->residual), best = norm, milestone = norm;
    int accepted = 0, idle = 0, moved = 1;
    mpec_copy(work->w, point, MPEC_NW);
    for (int i = 0; i < steering->memory; i++) recent[i] = i ? 0 : steering->leeway * norm;
    for (int k = 0; k < steering->max_iterations && idle < steering->patience; k++) {
        if (!(norm > tolerance) || work->iterations >= work->max_iterations) break;
        work->iterations++;
        if (moved) mpec_jacobian(work, work->w);
        double damping = mpec_max(eta * norm, MPEC_LEAST_DAMPING), model = mpec_step(work, damping, norm), worst = 0;
        double trial = mpec_residual(work, work->trial, work->trial_residual);
        double predicted = norm * norm - model * model, actual = norm * norm - trial * trial;
        for (int i = 0; i < steering->memory; i++) worst = mpec_max(worst, recent[i]);
        moved = trial < worst && model <= DBL_MAX;
        if (moved) {
            if (predicted > 0 && actual > MPEC_GOOD_RATIO * predicted) eta /= MPEC_DAMPING_FACTOR;
            else if (!(predicted > 0 && actual > MPEC_POOR_RATIO * predicted)) eta *= MPEC_DAMPING_FACTOR;
            mpec_copy(work->w, work->trial, MPEC_NW);
            mpec_copy(work->residual, work->trial_residual, MPEC_NW);
            recent[++accepted % steering->memory] = norm = trial;
            if (norm < best) mpec_copy(point, work->w, MPEC_NW);
            best = mpec_min(best, norm);
        } else { /* NaN comes here too, so it shortens the step */
            eta = MPEC_DAMPING_FACTOR * MPEC_DAMPING_FACTOR * damping / norm;
        }
        idle = norm < steering->progress * milestone ? 0 : idle + 1;
        if (!idle) milestone = norm;
    }
    return best;
}
