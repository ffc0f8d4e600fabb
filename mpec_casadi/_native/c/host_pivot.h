/* The pivots of _backends/pivoting.py, which describes the tableau. */

#define MPEC_TINY_PIVOT 1e-13 /* beside the largest entry of its column */
#define MPEC_PIVOT_TIE 1e-11

enum { MPEC_PIVOTS_GO_ON, MPEC_PIVOTS_SOLVED, MPEC_PIVOTS_FAILED };

typedef struct {
    int count, entering, ends[2], logged;
    double direction;
    double *matrix;                /* count rows of count + 1 */
    double *values, *low, *high;   /* two values for each variable */
    ptrdiff_t *basic, *free_ones, *sides;
    signed char *outside;          /* the rows that are beyond their bounds */
    double *work, *log;            /* 4 (count + 1) doubles, and t after each pivot */
} mpec_tableau;

static int mpec_moving(const mpec_tableau *t, int row) { return row < t->count ? (int)t->basic[row] : t->entering; }
static int mpec_is_end(const mpec_tableau *t, int variable) { return variable == t->ends[0] || variable == t->ends[1]; }

/* Move as far as the bounds allow. Returns the row that blocks, or -1. The last row is the entering variable's own.
 * Rows that are `outside` do not block, but if the move brings them in, the last one to come in does. */
static int mpec_ratio_test(mpec_tableau *t, int column, int *at_upper)
{
    const int count = t->count;
    double *rates = t->work, *rooms = rates + count + 1, *steps = rooms + count + 1, *comes_in = steps + count + 1;
    double last = 0, least = INFINITY, largest = 0, tie_break = INFINITY;
    int first = -1;
    for (int i = 0; i < count; i++) rates[i] = t->direction * t->matrix[(size_t)i * (count + 1) + column];
    rates[count] = t->direction;
    const double tiny = MPEC_TINY_PIVOT * mpec_largest(rates, count);
    for (int i = 0; i <= count; i++) {
        const int k = mpec_moving(t, i), out = i < count && t->outside[i];
        steps[i] = INFINITY, comes_in[i] = 0;
        if (i < count && !(fabs(rates[i]) > tiny)) continue;
        rooms[i] = ((rates[i] > 0) != out ? t->high[k] : t->low[k]) - t->values[2 * k];
        comes_in[i] = out && rooms[i] / rates[i] > 0;
        if (!out || comes_in[i]) steps[i] = mpec_max(0, rooms[i] / rates[i]);
        if (comes_in[i]) last = mpec_max(last, steps[i]);
        largest = mpec_max(largest, fabs(t->values[2 * k]));
    }
    for (int i = 0; i <= count; i++) {
        if (comes_in[i] && steps[i] < last * (1 - MPEC_PIVOT_TIE)) steps[i] = INFINITY;
        least = mpec_min(least, steps[i]);
    }
    for (int i = 0; i <= count && least < INFINITY; i++) {
        if (!(steps[i] < INFINITY && steps[i] <= least * (1 + MPEC_PIVOT_TIE) + MPEC_TINY_PIVOT * largest / fabs(rates[i]))) continue;
        const int k = mpec_moving(t, i), out = i < count && t->outside[i];
        const double rank = mpec_is_end(t, k) && !out ? -INFINITY : (out ? 1 : -1) * t->values[2 * k + 1] / rates[i];
        if (first < 0 || rank < tie_break) first = i, tie_break = rank;
    }
    if (first < 0) return -1;
    const double hair = -t->values[2 * mpec_moving(t, first) + 1] / rates[first];
    *at_upper = (rates[first] > 0) != (first < count && t->outside[first]);
    for (int i = 0; i <= count; i++) {
        double *value = t->values + 2 * mpec_moving(t, i);
        value[0] += rates[i] * least, value[1] += rates[i] * hair;
        if (comes_in[i]) t->outside[i] = fabs(rooms[i]) > least * (1 + MPEC_PIVOT_TIE) * fabs(rates[i]);
    }
    return first;
}

static void mpec_exchange(mpec_tableau *t, int row, int column)
{
    const size_t width = (size_t)t->count + 1;
    double *across = t->matrix + row * width;
    const double pivot = across[column];
    for (size_t j = 0; j < width; j++) across[j] /= pivot;
    for (int i = 0; i < t->count; i++) {
        double *own = t->matrix + i * width;
        const double down = own[column];
        if (i == row || down == 0) continue;
        for (size_t j = 0; j < width; j++) own[j] -= down * across[j];
        own[column] = down / pivot;
    }
    for (size_t j = 0; j < width; j++) across[j] = -across[j];
    across[column] = 1 / pivot;
    t->free_ones[column] = t->basic[row], t->basic[row] = t->entering;
}

/* Put H of pair k at its lower bound, or with a side of 1 at its upper one, and give G its sign. */
MPEC_EXPORT void mpec_host_hold(mpec_tableau *t, int k, int side)
{
    const int G = t->count + k, ranged = t->low[k] < t->high[k];
    t->sides[k] = side, t->values[2 * k] = side < 0 ? t->low[k] : t->high[k], t->values[2 * k + 1] = 0;
    t->low[G] = ranged && side < 0 ? 0 : -INFINITY;
    t->high[G] = ranged && side > 0 ? 0 : INFINITY;
}

MPEC_EXPORT int mpec_host_pivot(mpec_tableau *t, int most)
{
    const int count = t->count;
    for (t->logged = 0; t->logged < most;) {
        int column = 0, at_upper = 0, is_outside = 0;
        while (column < count && t->free_ones[column] != t->entering) column++;
        const int row = mpec_ratio_test(t, column, &at_upper);
        if (row < 0) return MPEC_PIVOTS_FAILED;
        const int leaving = mpec_moving(t, row);
        if (row < count) mpec_exchange(t, row, column);
        t->log[t->logged++] = t->values[4 * count];
        if (leaving < count) mpec_host_hold(t, leaving, at_upper ? 1 : -1);
        else t->values[2 * leaving] = t->values[2 * leaving + 1] = 0;
        for (int i = 0; i < count; i++) is_outside |= t->outside[i];
        if (mpec_is_end(t, leaving)) return is_outside ? MPEC_PIVOTS_FAILED : MPEC_PIVOTS_SOLVED;
        t->entering = (leaving + count) % (2 * count), t->direction = -(double)t->sides[leaving % count];
    }
    return MPEC_PIVOTS_GO_ON;
}
