/* Sparse L D L' over a pattern that is known beforehand.
 *
 * There is no pivoting. That is safe for quasi-definite matrices, [P A'; A -N] with P and N positive definite.
 * Iterative refinement wins back the digits that small pivots cost. */

#define MPEC_REFINEMENTS 4
#define MPEC_PANEL 8 /* the entries above a row from which four columns are worth taking at once */

/* v less `factor` times a sparse vector. The last entries of a column are often neighbours, and need no indices. */
static void mpec_subtract(double *MPEC_RESTRICT v, const mpec_index *at, const double *MPEC_RESTRICT entries, int count, double factor)
{
    int q = 0;
    if (count < 8) {
        for (; q < count; q++) v[at[q]] -= entries[q] * factor;
        return;
    }
    const int shift = at[count - 1] - (count - 1);
    for (; at[q] != shift + q; q++) v[at[q]] -= entries[q] * factor;
    for (; q < count; q++) v[shift + q] -= entries[q] * factor;
}

/* Whether columns j to j + 3 lie in one dense block, and so have the same rows below it */
static int mpec_is_panel(const mpec_matrix *matrix, int j)
{
    const mpec_index *start = matrix->column_start + j, *rows = matrix->column_rows;
    int is_panel = 1;
    for (int k = 0; k < 3 && is_panel; k++) is_panel = rows[start[k]] == j + k + 1 && start[k + 1] - start[k] == start[k + 2] - start[k + 1] + 1;
    return is_panel;
}

/* The work of such columns for one row of L, in one pass. It rounds as four passes would. Returns the new pivot. */
static double mpec_panel(mpec_matrix *matrix, int j, double pivot)
{
    const mpec_index *start = matrix->column_start + j, *at = matrix->column_rows + start[3];
    double *L = matrix->factor, *MPEC_RESTRICT row = matrix->work, entries[4];
    const double *pivots = L + matrix->column_start[matrix->size] + j, *a = L + start[0] + 3, *b = L + start[1] + 2, *c = L + start[2] + 1, *d = L + start[3];
    const int count = matrix->next[j + 3] - start[3], shift = count ? at[count - 1] - (count - 1) : 0;
    int q = 0;
    for (int k = 0; k < 4; k++) {
        const int slot = matrix->next[j + k]++;
        entries[k] = row[j + k] + L[slot];
        row[j + k] = 0;
        for (int later = k + 1; later < 4; later++) row[j + later] -= L[start[k] + later - k - 1] * entries[k];
        L[slot] = entries[k] * pivots[k];
        pivot -= entries[k] * L[slot];
    }
    const double u = entries[0], v = entries[1], w = entries[2], z = entries[3];
    if (u == 0 && v == 0 && w == 0 && z == 0) return pivot;
    for (; q < count && at[q] != shift + q; q++) row[at[q]] = row[at[q]] - a[q] * u - b[q] * v - c[q] * w - d[q] * z;
    for (; q < count; q++) row[shift + q] = row[shift + q] - a[q] * u - b[q] * v - c[q] * w - d[q] * z;
    return pivot;
}

/* One row of L at a time. Returns the number of positive eigenvalues, or -1 if it broke down. */
static int mpec_factorise(mpec_matrix *matrix)
{
    if (matrix->library) return matrix->library(1);
    const mpec_index *start = matrix->column_start, *rows = matrix->column_rows;
    const int size = matrix->size;
    double *L = matrix->factor, *pivots = L + start[size], *MPEC_RESTRICT row = matrix->work;
    int positive = 0;
    mpec_fill(L, 0, start[size]);
    for (int i = 0; i < size; i++) {
        pivots[matrix->place[i]] = matrix->diagonal[i];
        row[i] = 0;
        matrix->next[i] = start[i];
    }
    for (int k = 0; k < matrix->count; k++) L[matrix->slot[k]] += matrix->entries[k];
    for (int i = 0; i < size; i++) {
        double pivot = pivots[i];
        for (int r = matrix->row_start[i]; r < matrix->row_start[i + 1]; r++) {
            const int j = matrix->row_columns[r];
            if (matrix->next[j] - start[j] >= MPEC_PANEL && r + 3 < matrix->row_start[i + 1] && matrix->row_columns[r + 3] == j + 3 && mpec_is_panel(matrix, j)) {
                pivot = mpec_panel(matrix, j, pivot);
                r += 3;
                continue;
            }
            const int slot = matrix->next[j]++;
            double entry = row[j] + L[slot];
            row[j] = 0;
            if (entry != 0) mpec_subtract(row, rows + start[j], L + start[j], slot - start[j], entry);
            L[slot] = entry * pivots[j];
            pivot -= entry * L[slot];
        }
        if (!(fabs(pivot) > 0)) return -1;
        positive += pivot > 0;
        pivots[i] = 1 / pivot;
    }
    return positive;
}

/* Add the solution for `right` to `solution`, with the last factors. */
static void mpec_substitute(mpec_matrix *matrix, const double *right, double *solution)
{
    const mpec_index *start = matrix->column_start, *rows = matrix->column_rows;
    const int size = matrix->size;
    double *MPEC_RESTRICT v = matrix->work;
    for (int i = 0; i < size; i++) v[matrix->place[i]] = right[i];
    if (matrix->library) {
        matrix->library(0);
    } else {
        const double *L = matrix->factor, *pivots = L + start[size];
        for (int j = 0; j < size; j++) {
            double entry = v[j];
            for (int q = start[j]; q < start[j + 1]; q++) v[rows[q]] -= L[q] * entry;
        }
        for (int j = size - 1; j >= 0; j--) {
            double entry = v[j] * pivots[j];
            for (int q = start[j]; q < start[j + 1]; q++) entry -= L[q] * v[rows[q]];
            v[j] = entry;
        }
    }
    for (int i = 0; i < size; i++) solution[i] += v[matrix->place[i]];
}

/* `right` less the matrix times v, into `defect`. Returns its norm. */
static double mpec_defect(const mpec_matrix *matrix, const double *right, const double *v, double *MPEC_RESTRICT defect)
{
    for (int i = 0; i < matrix->size; i++) defect[i] = right[i] - matrix->diagonal[i] * v[i];
    for (int k = 0; k < matrix->count; k++) {
        int row = matrix->rows[k], column = matrix->columns[k];
        defect[row] -= matrix->entries[k] * v[column];
        if (row != column) defect[column] -= matrix->entries[k] * v[row];
    }
    return mpec_norm(defect, matrix->size);
}

/* Solve, and refine until the relative residual is `accuracy` or stops falling. Returns that residual. */
static double mpec_linear_solve(mpec_matrix *matrix, const double *right, double *solution, double accuracy)
{
    const int size = matrix->size;
    double *defect = matrix->work + size, *refined = defect + size, scale = mpec_norm(right, size) + MPEC_BY_PRECISION(1e-300, 1e-30);
    mpec_fill(solution, 0, size);
    mpec_substitute(matrix, right, solution);
    double error = mpec_defect(matrix, right, solution, defect) / scale;
    for (int round = 0; round < MPEC_REFINEMENTS && error > accuracy; round++) {
        double previous = error;
        mpec_copy(refined, solution, size);
        mpec_substitute(matrix, defect, refined);
        error = mpec_defect(matrix, right, refined, defect) / scale;
        if (!(error < previous)) return previous;
        mpec_copy(solution, refined, size);
        if (error > 0.5 * previous) break;
    }
    return error;
}
