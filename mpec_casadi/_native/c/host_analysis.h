/* The pattern of L, from that of a matrix and an ordering. Only the package runs this: generated code gets the tables.
 *
 * Row i of L holds the columns on the paths in the elimination tree from the entries of row i up to i. */

/* The permuted entries below the diagonal, by rows: `start` has size + 1 places, and `entries` one for each entry. */
static void mpec_sort_entries(const mpec_matrix *matrix, mpec_index *start, mpec_index *entries)
{
    for (int i = 0; i <= matrix->size; i++) start[i] = 0;
    for (int pass = 0; pass < 2; pass++) {
        for (int k = 0; k < matrix->count; k++) {
            int a = matrix->place[matrix->rows[k]], b = matrix->place[matrix->columns[k]], row = a > b ? a : b;
            if (pass) entries[--start[row]] = k;
            else start[row]++;
        }
        for (int i = 0; !pass && i < matrix->size; i++) start[i + 1] += start[i];
    }
}

static int mpec_column_of(const mpec_matrix *matrix, int k)
{
    int a = matrix->place[matrix->rows[k]], b = matrix->place[matrix->columns[k]];
    return a < b ? a : b;
}

/* Fill `place` by SuiteSparse's amd_l_order. Returns whether that worked. */
MPEC_EXPORT int mpec_host_order(const mpec_matrix *matrix, mpec_index *place, void *method)
{
    int64_t (*amd)(int64_t, const int64_t *, const int64_t *, int64_t *, double *, double *);
    const size_t size = (size_t)matrix->size;
    int64_t *start = calloc(2 * size + 1 + matrix->count, sizeof *start);
    if (!start) return 0;
    int64_t *order = start + size + 1, *rows = order + size;
    memcpy(&amd, &method, sizeof amd);
    for (int k = 0; k < matrix->count; k++) start[matrix->columns[k]]++;
    for (size_t i = 0; i < size; i++) start[i + 1] += start[i];
    for (int k = matrix->count - 1; k >= 0; k--) rows[--start[matrix->columns[k]]] = matrix->rows[k];
    const int worked = (int)amd(matrix->size, start, rows, order, NULL, NULL) >= 0;
    for (int i = 0; worked && i < matrix->size; i++) place[order[i]] = i;
    free(start);
    return worked;
}

/* The length of each column of L, into `counts`. `work` has 3 size + 1 + count places, and is kept for the next
 * function. Returns the number of entries, or more than `most` as soon as that is certain. */
MPEC_EXPORT double mpec_host_count(const mpec_matrix *matrix, mpec_index *counts, mpec_index *work, double most, double *multiplications)
{
    mpec_index *parent = work, *seen = parent + matrix->size, *start = seen + matrix->size, *entries = start + matrix->size + 1;
    double total = 0;
    *multiplications = 0;
    mpec_sort_entries(matrix, start, entries);
    for (int i = 0; i < matrix->size && total <= most; i++) {
        parent[i] = -1;
        seen[i] = i;
        counts[i] = 0;
        for (int q = start[i]; q < start[i + 1]; q++)
            for (int j = mpec_column_of(matrix, entries[q]); seen[j] != i; j = parent[j]) {
                if (parent[j] < 0) parent[j] = i;
                seen[j] = i;
                *multiplications += counts[j]++ + 0.5;
                total++;
            }
    }
    return total;
}

/* Sum the `counts` up to `column_start`, which ends with them. Then fill the other tables, one after the other. */
MPEC_EXPORT void mpec_host_tabulate(mpec_matrix *matrix, mpec_index *counts, mpec_index *slot, mpec_index *work)
{
    const int size = matrix->size;
    for (int i = 1; i < size; i++) counts[i] += counts[i - 1];
    mpec_index *column_rows = slot + matrix->count, *row_start = column_rows + counts[size - 1], *row_columns = row_start + size + 1;
    matrix->slot = slot, matrix->column_rows = column_rows, matrix->row_start = row_start, matrix->row_columns = row_columns;
    mpec_index *parent = work, *seen = parent + size, *start = seen + size, *entries = start + size + 1;
    int *next = matrix->next;
    row_start[0] = 0;
    for (int i = 0; i < size; i++) {
        next[i] = matrix->column_start[i];
        seen[i] = i;
        row_start[i + 1] = row_start[i];
        for (int q = start[i]; q < start[i + 1]; q++) {
            int column = mpec_column_of(matrix, entries[q]);
            for (int j = column; seen[j] != i; j = parent[j]) {
                seen[j] = i;
                column_rows[next[j]++] = i;
                row_start[i + 1]++;
            }
            slot[entries[q]] = column == i ? matrix->column_start[size] + i : next[column] - 1;
        }
    }
    for (int i = 0; i < size; i++) next[i] = row_start[i];
    for (int j = 0; j < size; j++)
        for (int q = matrix->column_start[j]; q < matrix->column_start[j + 1]; q++) row_columns[next[column_rows[q]]++] = j;
}
