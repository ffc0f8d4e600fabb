/* Evaluate a tape. Threads may share the tape, but each needs its own reel. */

typedef struct {
    const mpec_tape *tape;
    /* x, p, (f, c), grad f and the Jacobian's entries, and then what only this file uses. It starts as zeros. */
    double *memory;
    double *weights; /* if set, those of (f, c) in a Hessian, whose entries follow them */
} mpec_reel;

struct mpec_parts { double *values, *gradient, *jacobian, *nodes, *slopes, *gradients, *adjoints, *end; };

static struct mpec_parts mpec_parts_of(const mpec_tape *tape, double *memory)
{
    struct mpec_parts parts;
    parts.values = memory + tape->n + tape->parameters;
    parts.gradient = parts.values + tape->outputs;
    parts.jacobian = parts.gradient + tape->n;
    parts.nodes = parts.jacobian + tape->jacobian_count;
    parts.slopes = parts.nodes + tape->nodes;
    parts.gradients = parts.slopes + 1 + 2 * (size_t)tape->joint_count;
    parts.adjoints = parts.gradients + tape->start[tape->roots];
    parts.end = parts.adjoints + tape->roots;
    return parts;
}

MPEC_EXPORT size_t mpec_host_reel_size(const mpec_tape *tape)
{
    return (size_t)2 * tape->n + tape->parameters + tape->outputs + tape->jacobian_count + tape->nodes + 1 +
           2 * (size_t)tape->joint_count + tape->start[tape->roots] + tape->roots;
}

static void mpec_forward(const mpec_tape *tape, const double *inputs, const struct mpec_parts *parts)
{
    const int count = tape->n + tape->parameters, *target = tape->targets, *start = tape->start;
    double *nodes = parts->nodes, *gradients = parts->gradients;
    if (parts->slopes[0] == 0) mpec_copy(nodes + count, tape->constants, tape->first - count);
    else if (!memcmp(nodes, inputs, count * sizeof(double))) return;
    parts->slopes[0] = 1;
    mpec_copy(nodes, inputs, count);
    const mpec_operation *one = tape->operations;
    for (int k = tape->first; k < tape->nodes; k++, one++) {
        const double a = nodes[one->a], b = nodes[one->b];
        nodes[k] = one->op == MPEC_OP_MUL ? a * b : one->op == MPEC_OP_ADD ? a + b : one->op == MPEC_OP_SUB ? a - b : mpec_operate(one->op, a, b);
    }
    for (int k = 0; k < tape->joint_count; k++) {
        const mpec_joint *joint = tape->joints + k;
        one = tape->operations + (joint->node - tape->first);
        mpec_partials(one->op, nodes[one->a], nodes[one->b], nodes[joint->node], joint->b >= 0, parts->slopes + 1 + 2 * k);
    }
    memcpy(gradients, tape->known, start[tape->roots] * sizeof(double));
    for (const mpec_term *term = tape->terms; term < tape->terms + tape->term_count; term++) {
        const double factor = term->weight * parts->slopes[term->slope];
        const int from = start[term->source], to = start[term->source + 1];
        if (term->hides && factor == 0) target += to - from;
        else for (int q = from; q < to; q++) gradients[*target++] += factor * gradients[q];
    }
}

/* What has the weight 0 is left out, so that an undefined row or an idle branch of if_else spoils nothing. */
static void mpec_backward(const mpec_tape *tape, const struct mpec_parts *parts, const double *weights, double *entries)
{
    const int *slot = tape->slots, *start = tape->start;
    const double *gradients = parts->gradients, *nodes = parts->nodes;
    double *adjoints = parts->adjoints;
    mpec_fill(adjoints, 0, tape->roots);
    mpec_fill(entries, 0, tape->hessian_count);
    for (int i = 0; i < tape->outputs; i++)
        if (tape->result_roots[i] >= 0) adjoints[tape->result_roots[i]] += weights[i];
    for (int k = tape->term_count - 1; k >= 0; k--) {
        const mpec_term *term = tape->terms + k;
        const double factor = term->weight * parts->slopes[term->slope];
        if (adjoints[term->owner] != 0 && !(term->hides && factor == 0)) adjoints[term->source] += adjoints[term->owner] * factor;
    }
    for (int k = 0, s, t; k < tape->joint_count; k++) {
        const mpec_joint *joint = tape->joints + k;
        const mpec_operation *one = tape->operations + (joint->node - tape->first);
        const double pull = adjoints[joint->owner] * joint->weight;
        for (int part = MPEC_AA; part <= MPEC_BB; part++) {
            if (!mpec_part(tape, joint, part, &s, &t)) continue;
            const size_t a = (size_t)mpec_length(tape, s);
            if (pull == 0) {
                slot += part == MPEC_AB ? a * mpec_length(tape, t) : a * (a + 1) / 2;
                continue;
            }
            const double bend = pull * mpec_second(one->op, part, nodes[one->a], nodes[one->b], nodes[joint->node], parts->slopes + 1 + 2 * k);
            for (int p = start[s]; p < start[s + 1]; p++) {
                const double factor = bend * gradients[p];
                if (part != MPEC_AB) for (int q = p; q < start[t + 1]; q++) entries[*slot++] += factor * gradients[q];
                else for (int q = start[t]; q < start[t + 1]; q++) /* with its mirror image, which on the diagonal is itself */
                    entries[*slot++] += (tape->columns[p] == tape->columns[q] ? 2 : 1) * factor * gradients[q];
            }
        }
    }
}

MPEC_EXPORT void mpec_host_play(const mpec_reel *reel)
{
    const mpec_tape *tape = reel->tape;
    const struct mpec_parts parts = mpec_parts_of(tape, reel->memory);
    double *entry = parts.jacobian;
    mpec_forward(tape, reel->memory, &parts);
    if (reel->weights) {
        mpec_backward(tape, &parts, reel->weights, reel->weights + tape->outputs);
        return;
    }
    mpec_fill(parts.gradient, 0, tape->n);
    for (int i = 0; i < tape->outputs; i++) {
        const int root = tape->result_roots[i];
        parts.values[i] = parts.nodes[tape->results[i]];
        if (root < 0) continue;
        if (i) for (int q = tape->start[root]; q < tape->start[root + 1]; q++) *entry++ = parts.gradients[q];
        else for (int q = tape->start[root]; q < tape->start[root + 1]; q++) parts.gradient[tape->columns[q]] = parts.gradients[q];
    }
}
