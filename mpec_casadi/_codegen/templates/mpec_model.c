/* @MARK@
 *
 * The scaled problem and its derivatives, from CasADi. With c = (g, h, G, H):
 *
 *     mpec_first(p, x)       (f, c), the gradient of f, and the Jacobian of c
 *     mpec_hessian(p, x, y)  the upper triangle of the Hessian of f + y'c
 *     mpec_bounds(p)         the bounds of (x, c), if they depend on p
 *     mpec_complete(p, x)    x with the values of the kinks, if there are any */

#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wunused-variable"
#pragma GCC diagnostic ignored "-Wunused-but-set-variable"
#endif

@MODEL@
