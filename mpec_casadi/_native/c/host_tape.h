/* Exact sparse derivatives of a scalar CasADi Function (x, p) -> (f, c), by numbers and with no new graph.
 *
 * A node is an entry of x or p, a constant, or the result of an operation. A *joint* is an operation that depends on x
 * and is not linear with constant factors. A *root* is a node whose sparse gradient is kept: an entry of x, an output,
 * an argument of a joint, or a node that is used twice. What lies between roots is linear, so with constants w
 *
 *     grad r = sum of w * (1, or a joint's slope in its argument s) * grad s,      over earlier roots s.
 *
 * Terms that are constant are added up once, here. One backward pass over the others gives each root's adjoint v, and
 *
 *     Hessian = sum over joints of v * w * (second derivative in s and t) * grad s * grad t'.
 *
 * This file plans those sums, and host_reel.h evaluates them. Unlike the core, it takes memory from the heap. */

typedef struct {
    int op, a, b;
} mpec_operation;

typedef struct {
    int node, owner;  /* the root that it is a term of */
    int a, b;         /* the roots of its arguments, or -1 for one that does not depend on x */
    double weight;
} mpec_joint;

typedef struct {
    int owner, source; /* roots */
    int slope;         /* its place among the joints' slopes, after a first that is 1 */
    int hides;
    double weight;
} mpec_term;

/* How to ask a CasADi Function for its instructions. Each list is a std::vector, which `release` frees. */
typedef struct {
    const void *function;
    void *id, *input, *output, *constant, *release;
    const signed char *codes; /* ours, for each of CasADi's */
    signed char *seen;        /* gets CasADi's codes that occur */
} mpec_reader;

typedef struct {
    int n, parameters, outputs;
    int first, nodes; /* the first that is an operation, and all */
    int joint_count, term_count, roots;
    int has_objective, is_affine, has_poles, longest;
    int jacobian_count, hessian_count;
    double products; /* in a Hessian */
    double *constants;
    mpec_operation *operations;
    mpec_joint *joints;
    mpec_term *terms;
    int *results, *result_roots; /* the node of each output, and its root or -1 */
    int *start, *columns;        /* of each root's gradient */
    double *known;               /* its constant part */
    int *targets;                /* for each product of the terms, in order */
    int *slots, *rows_of, *columns_of; /* for each product of the Hessian, and for each of its entries */
} mpec_tape;

#define MPEC_NEW(pointer, count) ((pointer) = calloc((size_t)(count) + 1, sizeof *(pointer)))

struct mpec_list { long long *begin, *end, *room; };

/* What planning needs of each node */
struct mpec_node {
    int uses, root, owner, terms; /* `terms` heads a list */
    signed char varies, is_root, is_bent;
    double weight;
};

static int mpec_grow(void *pointer, size_t count, size_t size)
{
    void *old, *larger;
    memcpy(&old, pointer, sizeof old);
    if ((larger = realloc(old, count * size))) memcpy(pointer, &larger, sizeof larger);
    return larger != NULL;
}

static void mpec_ask_list(const mpec_reader *reader, void *const *method, long long k, int *two)
{
    struct mpec_list (*ask)(const void *, long long);
    void (*release)(void *);
    memcpy(&ask, method, sizeof ask);
    memcpy(&release, &reader->release, sizeof release);
    const struct mpec_list list = ask(reader->function, k);
    two[0] = (int)list.begin[0];
    two[1] = (int)list.end[-1];
    release(list.begin);
}

static int mpec_read_tape(mpec_tape *tape, const mpec_reader *reader, int count)
{
    long long (*id)(const void *, long long);
    double (*constant)(const void *, long long);
    int constants = 0, operations = 0, *held = NULL, in[2], out[2], unknown = 0;
    signed char *codes = NULL;
    memcpy(&id, &reader->id, sizeof id);
    memcpy(&constant, &reader->constant, sizeof constant);
    if (!MPEC_NEW(codes, count)) return 0;
    for (int k = 0; k < count; k++) {
        const int code = (int)(id(reader->function, k) & 255);
        reader->seen[code] = 1;
        codes[k] = reader->codes[code];
        constants += codes[k] == MPEC_OP_CONST;
        operations += codes[k] > MPEC_OP_OUTPUT;
        unknown |= codes[k] == MPEC_OP_UNKNOWN;
    }
    tape->first = tape->n + tape->parameters + constants;
    tape->nodes = tape->first + operations;
    const int fits = !unknown && MPEC_NEW(held, count) && MPEC_NEW(tape->constants, constants) &&
                     MPEC_NEW(tape->operations, operations) && MPEC_NEW(tape->results, tape->outputs);
    constants = operations = 0;
    for (int k = 0; fits && k < count; k++) {
        mpec_ask_list(reader, &reader->output, k, out);
        if (codes[k] == MPEC_OP_CONST) {
            held[out[0]] = tape->n + tape->parameters + constants;
            tape->constants[constants++] = constant(reader->function, k);
            continue;
        }
        mpec_ask_list(reader, &reader->input, k, in);
        if (codes[k] == MPEC_OP_INPUT) held[out[0]] = in[0] * tape->n + in[1];
        else if (codes[k] == MPEC_OP_OUTPUT) tape->results[out[1]] = held[in[0]];
        else {
            const mpec_operation operation = {codes[k], held[in[0]], held[in[1]]};
            tape->operations[operations] = operation;
            held[out[0]] = tape->first + operations++;
        }
    }
    free(codes), free(held);
    return fits;
}

static int mpec_arguments(int op)
{
    return op == MPEC_OP_FMIN || op == MPEC_OP_FMAX || (op >= MPEC_OP_ADD && op <= MPEC_OP_CONSTPOW) ||
           (op >= MPEC_OP_IF_ELSE_ZERO && op != MPEC_OP_NOT && op != MPEC_OP_SIGN) ? 2 : 1;
}

/* Whether it is linear with constant factors, which go to `d` */
static int mpec_is_linear(const mpec_tape *tape, const mpec_operation *one, double *d)
{
    const int from = tape->n + tape->parameters, a = one->a >= from && one->a < tape->first, b = one->b >= from && one->b < tape->first;
    d[0] = one->op == MPEC_OP_NEG ? -1 : one->op == MPEC_OP_TWICE ? 2 : 1;
    d[1] = one->op == MPEC_OP_SUB ? -1 : 1;
    if (one->op == MPEC_OP_MUL && (a || b)) d[a] = tape->constants[(a ? one->a : one->b) - from];
    else if (one->op == MPEC_OP_DIV && b) d[0] = 1 / tape->constants[one->b - from];
    else return one->op <= MPEC_OP_SUB;
    return 1;
}

static void mpec_mark_roots(mpec_tape *tape, struct mpec_node *nodes)
{
    double d[2];
    for (int j = 0; j < tape->n; j++) nodes[j].varies = nodes[j].is_root = 1;
    for (int k = tape->first; k < tape->nodes; k++) {
        const mpec_operation *one = tape->operations + (k - tape->first);
        struct mpec_node *a = nodes + one->a, *b = nodes + one->b;
        if (!(nodes[k].varies = a->varies | b->varies)) continue;
        const int is_joint = !mpec_is_linear(tape, one, d);
        const int only_scales = one->op == MPEC_OP_MUL ? !(a->varies && b->varies) : one->op == MPEC_OP_DIV && !b->varies;
        nodes[k].is_bent = (signed char)(a->is_bent | b->is_bent | (is_joint && !only_scales));
        tape->joint_count += is_joint;
        tape->has_poles |= is_joint && !only_scales && mpec_is_singular(one->op);
        if (++a->uses > 1 || is_joint) a->is_root = a->varies;
        if (mpec_arguments(one->op) > 1 && (++b->uses > 1 || is_joint)) b->is_root = b->varies;
    }
    tape->has_objective = nodes[tape->results[0]].varies;
    tape->is_affine = 1;
    for (int i = 0; i < tape->outputs; i++) {
        struct mpec_node *node = nodes + tape->results[i];
        node->is_root = node->varies;
        tape->is_affine &= !i || !node->is_bent;
    }
    for (int k = 0; k < tape->nodes; k++) nodes[k].root = nodes[k].is_root ? tape->roots++ : -1;
}

/* Lists each root's terms, linked by `next` */
static void mpec_list_terms(mpec_tape *tape, struct mpec_node *nodes, mpec_term *terms, int *next)
{
    int count = 0, joints = tape->joint_count;
    for (int k = tape->nodes - 1; k >= tape->first; k--) {
        const mpec_operation *one = tape->operations + (k - tape->first);
        struct mpec_node *node = nodes + k;
        double d[2];
        if (!node->varies) continue;
        if (node->is_root) node->owner = k, node->weight = 1;
        const int is_joint = !mpec_is_linear(tape, one, d), arguments = mpec_arguments(one->op), owner = nodes[node->owner].root;
        if (is_joint) {
            const mpec_joint joint = {k, owner, nodes[one->a].root, arguments > 1 ? nodes[one->b].root : -1, node->weight};
            tape->joints[--joints] = joint;
        }
        for (int i = 0; i < arguments; i++) {
            struct mpec_node *argument = nodes + (i ? one->b : one->a);
            const double weight = is_joint ? node->weight : node->weight * d[i];
            if (argument->is_root) {
                const mpec_term term = {owner, argument->root, is_joint ? 1 + 2 * joints + i : 0, one->op >= MPEC_OP_IF_ELSE_ZERO, weight};
                terms[++count] = term;
                next[count] = nodes[node->owner].terms;
                nodes[node->owner].terms = count;
            } else argument->owner = node->owner, argument->weight = weight;
        }
    }
}

/* The pattern of each root's gradient. Returns the products in all terms, or -1 if that is over `most`. */
static double mpec_plan_gradients(mpec_tape *tape, const struct mpec_node *nodes, const mpec_term *terms, const int *next,
                                  int *place, signed char *moves, double most)
{
    size_t room = 0, target_room = 0;
    int used = 0, targets = 0;
    double products = 0;
    for (int j = 0; j < tape->n; j++) place[j] = -1;
    for (int k = 0; k < tape->nodes; k++) {
        const int root = nodes[k].root, begin = used;
        size_t more = 1;
        if (root < 0) continue;
        for (int t = nodes[k].terms; t; t = next[t]) more += tape->start[terms[t].source + 1] - tape->start[terms[t].source];
        if ((products += (double)more) > most) return -1;
        if (used + more > room && !(mpec_grow(&tape->columns, room = 2 * (used + more), sizeof(int)) && mpec_grow(&tape->known, room, sizeof(double)))) return -1;
        if (targets + more > target_room && !mpec_grow(&tape->targets, target_room = 2 * (targets + more), sizeof(int))) return -1;
        if (k < tape->n) tape->columns[used] = k, tape->known[used++] = 1;
        for (int t = nodes[k].terms; t; t = next[t]) {
            const mpec_term *term = terms + t;
            const int varies = term->slope || moves[term->source];
            for (int q = tape->start[term->source]; q < tape->start[term->source + 1]; q++) {
                const int j = tape->columns[q];
                if (place[j] < begin) place[j] = used, tape->columns[used] = j, tape->known[used++] = 0;
                if (varies) tape->targets[targets++] = place[j];
                else tape->known[place[j]] += term->weight * tape->known[q];
            }
            if (varies) moves[root] = 1, tape->terms[tape->term_count++] = *term;
        }
        tape->start[root + 1] = used;
    }
    return targets;
}

static int mpec_length(const mpec_tape *tape, int root) { return root < 0 ? 0 : tape->start[root + 1] - tape->start[root]; }

/* The roots s and t of one part of a joint's second derivative. Returns whether it has that part. */
static int mpec_part(const mpec_tape *tape, const mpec_joint *joint, int part, int *s, int *t)
{
    *s = part == MPEC_BB ? joint->b : joint->a;
    *t = part == MPEC_AA ? joint->a : joint->b;
    return *s >= 0 && *t >= 0 && mpec_curves(tape->operations[joint->node - tape->first].op, part);
}

MPEC_EXPORT void mpec_host_free_tape(mpec_tape *tape)
{
    free(tape->constants), free(tape->operations), free(tape->joints), free(tape->terms), free(tape->results);
    free(tape->result_roots), free(tape->start), free(tape->columns), free(tape->known), free(tape->targets);
    free(tape->slots), free(tape->rows_of), free(tape->columns_of);
}

/* The tape must have its first three sizes. Returns the products in a Jacobian, or -1 for an operation that is unknown,
 * for more than `most` products, or for lack of memory. */
MPEC_EXPORT double mpec_host_record(mpec_tape *tape, const mpec_reader *reader, int instructions, double most)
{
    struct mpec_node *nodes = NULL;
    mpec_term *terms = NULL;
    int *next = NULL, *place = NULL, s, t;
    signed char *moves = NULL;
    double products = -1;
    if (mpec_read_tape(tape, reader, instructions) && MPEC_NEW(nodes, tape->nodes)) {
        const size_t count = 2 * (size_t)(tape->nodes - tape->first);
        mpec_mark_roots(tape, nodes);
        if (MPEC_NEW(terms, count) && MPEC_NEW(next, count) && MPEC_NEW(tape->terms, count) && MPEC_NEW(tape->joints, tape->joint_count) &&
            MPEC_NEW(place, tape->n) && MPEC_NEW(moves, tape->roots) && MPEC_NEW(tape->start, tape->roots) &&
            MPEC_NEW(tape->result_roots, tape->outputs)) {
            mpec_list_terms(tape, nodes, terms, next);
            products = mpec_plan_gradients(tape, nodes, terms, next, place, moves, most);
        }
    }
    for (int i = 0; products >= 0 && i < tape->outputs; i++) {
        tape->result_roots[i] = nodes[tape->results[i]].root;
        tape->jacobian_count += i ? mpec_length(tape, tape->result_roots[i]) : 0;
    }
    for (int k = 0; products >= 0 && k < 3 * tape->joint_count; k++)
        if (mpec_part(tape, tape->joints + k / 3, k % 3, &s, &t)) {
            const int a = mpec_length(tape, s), b = mpec_length(tape, t);
            tape->products += k % 3 == MPEC_AB ? (double)a * b : 0.5 * a * (a + 1);
            tape->longest = (int)mpec_max(tape->longest, mpec_min(a, b));
        }
    free(nodes), free(terms), free(next), free(place), free(moves);
    return products;
}

/* Gives each product its entry of the upper triangle, through a hash table. Returns whether there was the memory. */
MPEC_EXPORT int mpec_host_plan_hessian(mpec_tape *tape)
{
    const size_t most = (size_t)mpec_min(tape->products, 0.5 * tape->n * (tape->n + 1.0));
    size_t size = 2, done = 0;
    int *table = NULL, s, t;
    while (size < 2 * most) size *= 2;
    const int fits = MPEC_NEW(tape->rows_of, most) && MPEC_NEW(tape->columns_of, most) && MPEC_NEW(table, size) && MPEC_NEW(tape->slots, tape->products);
    for (int k = 0; fits && k < 3 * tape->joint_count; k++) {
        if (!mpec_part(tape, tape->joints + k / 3, k % 3, &s, &t)) continue;
        for (int p = tape->start[s]; p < tape->start[s + 1]; p++)
            for (int q = k % 3 == MPEC_AB ? tape->start[t] : p; q < tape->start[t + 1]; q++) {
                const int a = tape->columns[p], b = tape->columns[q], i = a < b ? a : b, j = a < b ? b : a;
                size_t at = (size_t)((((uint64_t)i << 32 | (uint64_t)j) * 0x9E3779B97F4A7C15u) >> 32) & (size - 1);
                while (table[at] && (tape->rows_of[table[at] - 1] != i || tape->columns_of[table[at] - 1] != j)) at = (at + 1) & (size - 1);
                if (!table[at]) tape->rows_of[tape->hessian_count] = i, tape->columns_of[tape->hessian_count] = j, table[at] = ++tape->hessian_count;
                tape->slots[done++] = table[at] - 1;
            }
    }
    free(table);
    return fits;
}

/* The rows of the entries and then their columns: of the Jacobian of c, or of the Hessian */
MPEC_EXPORT void mpec_host_pattern(const mpec_tape *tape, int of_hessian, ptrdiff_t *places)
{
    for (int k = 0; of_hessian && k < tape->hessian_count; k++) places[k] = tape->rows_of[k], places[tape->hessian_count + k] = tape->columns_of[k];
    for (int i = 1; !of_hessian && i < tape->outputs; i++)
        for (int q = 0, root = tape->result_roots[i]; q < mpec_length(tape, root); q++, places++)
            places[0] = i - 1, places[tape->jacobian_count] = tape->columns[tape->start[root] + q];
}
