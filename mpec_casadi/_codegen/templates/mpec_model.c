/* @MARK@
 *
 * The scaled problem and its derivatives, from CasADi. With c = (g, h, G, H):
 *
 *     mpec_first(p, x)       (f, c), the gradient of f, and the Jacobian of c
 *     mpec_hessian(p, x, y)  the upper triangle of the Hessian of f + y'c
 *     mpec_bounds(p)         the bounds of (x, c), if they depend on p
 *     mpec_complete(p, x)    x with the values of the kinks, if there are any
 *     mpec_in_p(p, w, dp)    slopes in p, for mpec_function.c alone */

#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wunused-variable"
#pragma GCC diagnostic ignored "-Wunused-but-set-variable"
#endif

#include <math.h>

#if @HAS_ERFINV@
/* C99 has no erfinv. Newton's method on log erfc, which is concave, converges from any start above the root. */
static double mpec_erfinv(double y)
{
    const double size = fabs(y), rest = log1p(-size);
    double x = size < 0.5 ? size : sqrt(-rest);
    if (!(size < 1)) return size == 1 ? y * INFINITY : NAN;
    for (int step = 0; step < 8; step++) {
        const double tail = erfc(x), miss = (size < 0.5 ? log1p(-erf(x)) : log(tail)) - rest;
        x += miss * tail * exp(x * x) * 0.88622692545275801;
    }
    return y < 0 ? -x : x;
}
#define erfinv mpec_erfinv
#endif

#ifdef __cplusplus
extern "C" {
#endif

@MODEL@

/* The solver passes arrays of @REAL@ and int, so other definitions of these two must not compile. */
typedef char mpec_casadi_real_must_be_@REAL@[sizeof(casadi_real) == sizeof(double) ? 1 : -1];
typedef char mpec_casadi_int_must_be_int[sizeof(casadi_int) == sizeof(int) ? 1 : -1];

#ifdef __cplusplus
}
#endif
