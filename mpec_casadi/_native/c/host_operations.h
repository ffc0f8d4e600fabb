/* The operations that a tape can hold, with their first and second derivatives. At a kink, the slopes are CasADi's. */

/* They have CasADi's names, by which tape.py finds its codes. */
enum {
    MPEC_OP_UNKNOWN, MPEC_OP_CONST, MPEC_OP_INPUT, MPEC_OP_OUTPUT,
    MPEC_OP_NEG, MPEC_OP_TWICE, MPEC_OP_ADD, MPEC_OP_SUB, MPEC_OP_MUL, MPEC_OP_DIV,
    MPEC_OP_POW, MPEC_OP_CONSTPOW, MPEC_OP_SQ, MPEC_OP_SQRT, MPEC_OP_INV, MPEC_OP_EXP, MPEC_OP_EXPM1, MPEC_OP_LOG,
    MPEC_OP_LOG1P, MPEC_OP_SIN, MPEC_OP_COS, MPEC_OP_TAN, MPEC_OP_ASIN, MPEC_OP_ACOS, MPEC_OP_ATAN, MPEC_OP_TANH, MPEC_OP_ERF,
    /* From here on they have no curvature, */
    MPEC_OP_FABS, MPEC_OP_FMIN, MPEC_OP_FMAX,
    /* and from here on a slope of 0 hides an argument that is undefined. */
    MPEC_OP_IF_ELSE_ZERO, MPEC_OP_LT, MPEC_OP_LE, MPEC_OP_EQ, MPEC_OP_NE, MPEC_OP_NOT, MPEC_OP_AND, MPEC_OP_OR, MPEC_OP_SIGN
};

static double mpec_signum(double a) { return a < 0 ? -1 : a > 0 ? 1 : a; }

static int mpec_is_singular(int op)
{
    return op == MPEC_OP_DIV || op == MPEC_OP_POW || op == MPEC_OP_CONSTPOW || op == MPEC_OP_SQRT || op == MPEC_OP_INV ||
           op == MPEC_OP_LOG || op == MPEC_OP_LOG1P || op == MPEC_OP_ASIN || op == MPEC_OP_ACOS;
}

static double mpec_operate(int op, double a, double b)
{
    switch (op) {
    case MPEC_OP_NEG: return -a;
    case MPEC_OP_TWICE: return 2 * a;
    case MPEC_OP_ADD: return a + b;
    case MPEC_OP_SUB: return a - b;
    case MPEC_OP_MUL: return a * b;
    case MPEC_OP_DIV: return a / b;
    case MPEC_OP_POW: case MPEC_OP_CONSTPOW: return pow(a, b);
    case MPEC_OP_SQ: return a * a;
    case MPEC_OP_SQRT: return sqrt(a);
    case MPEC_OP_INV: return 1 / a;
    case MPEC_OP_EXP: return exp(a);
    case MPEC_OP_EXPM1: return expm1(a);
    case MPEC_OP_LOG: return log(a);
    case MPEC_OP_LOG1P: return log1p(a);
    case MPEC_OP_SIN: return sin(a);
    case MPEC_OP_COS: return cos(a);
    case MPEC_OP_TAN: return tan(a);
    case MPEC_OP_ASIN: return asin(a);
    case MPEC_OP_ACOS: return acos(a);
    case MPEC_OP_ATAN: return atan(a);
    case MPEC_OP_TANH: return tanh(a);
    case MPEC_OP_ERF: return erf(a);
    case MPEC_OP_FABS: return fabs(a);
    case MPEC_OP_FMIN: return fmin(a, b);
    case MPEC_OP_FMAX: return fmax(a, b);
    case MPEC_OP_IF_ELSE_ZERO: return a != 0 ? b : 0;
    case MPEC_OP_LT: return a < b;
    case MPEC_OP_LE: return a <= b;
    case MPEC_OP_EQ: return a == b;
    case MPEC_OP_NE: return a != b;
    case MPEC_OP_NOT: return a == 0;
    case MPEC_OP_AND: return a != 0 && b != 0;
    case MPEC_OP_OR: return a != 0 || b != 0;
    default: return mpec_signum(a);
    }
}

/* The slopes in a and in b, given the value f */
static void mpec_partials(int op, double a, double b, double f, int b_varies, double *d)
{
    switch (op) {
    case MPEC_OP_MUL: d[0] = b, d[1] = a; break;
    case MPEC_OP_DIV: d[0] = 1 / b, d[1] = -f / b; break;
    case MPEC_OP_POW: case MPEC_OP_CONSTPOW: d[0] = b * pow(a, b - 1), d[1] = b_varies ? log(a) * f : 0; break;
    case MPEC_OP_SQ: d[0] = 2 * a; break;
    case MPEC_OP_SQRT: d[0] = 0.5 / f; break;
    case MPEC_OP_INV: d[0] = -f * f; break;
    case MPEC_OP_EXP: d[0] = f; break;
    case MPEC_OP_EXPM1: d[0] = exp(a); break;
    case MPEC_OP_LOG: d[0] = 1 / a; break;
    case MPEC_OP_LOG1P: d[0] = 1 / (1 + a); break;
    case MPEC_OP_SIN: d[0] = cos(a); break;
    case MPEC_OP_COS: d[0] = -sin(a); break;
    case MPEC_OP_TAN: d[0] = 1 + f * f; break;
    case MPEC_OP_ASIN: d[0] = 1 / sqrt(1 - a * a); break;
    case MPEC_OP_ACOS: d[0] = -1 / sqrt(1 - a * a); break;
    case MPEC_OP_ATAN: d[0] = 1 / (1 + a * a); break;
    case MPEC_OP_TANH: d[0] = 1 - f * f; break;
    case MPEC_OP_ERF: d[0] = 1.1283791670955126 * exp(-a * a); break;
    case MPEC_OP_FABS: d[0] = mpec_signum(a); break;
    case MPEC_OP_FMIN: d[0] = (a <= b) / (double)((a <= b) + (b <= a)), d[1] = 1 - d[0]; break;
    case MPEC_OP_FMAX: d[0] = (a >= b) / (double)((a <= b) + (b <= a)), d[1] = 1 - d[0]; break;
    case MPEC_OP_IF_ELSE_ZERO: d[1] = a != 0; break;
    default: break; /* they stay 0 */
    }
}

/* Which arguments a second derivative is in */
enum { MPEC_AA, MPEC_AB, MPEC_BB };

static int mpec_curves(int op, int part)
{
    if (op == MPEC_OP_MUL) return part == MPEC_AB;
    if (op == MPEC_OP_DIV) return part != MPEC_AA;
    return op == MPEC_OP_POW || op == MPEC_OP_CONSTPOW || (op < MPEC_OP_FABS && part == MPEC_AA);
}

static double mpec_second(int op, int part, double a, double b, double f, const double *d)
{
    switch (op) {
    case MPEC_OP_MUL: return 1;
    case MPEC_OP_DIV: return part == MPEC_AB ? -d[0] * d[0] : -2 * d[1] * d[0];
    case MPEC_OP_POW: case MPEC_OP_CONSTPOW:
        return part == MPEC_AA ? b * (b - 1) * pow(a, b - 2) : part == MPEC_AB ? pow(a, b - 1) * (1 + b * log(a)) : d[1] * log(a);
    case MPEC_OP_SQ: return 2;
    case MPEC_OP_SQRT: return -0.5 * d[0] / a;
    case MPEC_OP_INV: return -2 * d[0] * f;
    case MPEC_OP_EXP: case MPEC_OP_EXPM1: return d[0];
    case MPEC_OP_LOG: case MPEC_OP_LOG1P: return -d[0] * d[0];
    case MPEC_OP_SIN: case MPEC_OP_COS: return -f;
    case MPEC_OP_TAN: return 2 * f * d[0];
    case MPEC_OP_ASIN: case MPEC_OP_ACOS: return a * d[0] * d[0] * d[0];
    case MPEC_OP_ATAN: return -2 * a * d[0] * d[0];
    case MPEC_OP_TANH: return -2 * f * d[0];
    default: return -2 * a * d[0];
    }
}
