/* What the package needs besides the core. library.py reads these types, and the functions of host.c. */

enum { MPEC_FIRST, MPEC_HESSIAN, MPEC_WATCH }; /* what the core may ask of Python */

/* A model whose CasADi Functions read and write fixed buffers, in the user's units */
typedef struct {
    mpec_core core;
    mpec_lm lm;
    void (*evaluate)(void *buffer); /* CasADi's own. If it is not set, `serve` evaluates. */
    void *first_buffer, *hessian_buffer;
    int (*serve)(int request);      /* Python. It returns -1 to stop the solve. */
    double *x, *weights, *values, *gradient, *jacobian, *hessian;
    const double *x_scale, *scales, *jacobian_scale, *hessian_scale;
    const signed char *edges;       /* for each variable, 1 if its lower bound is an edge, plus 2 if its upper one is */
    /* The errors of the iterations that Python has not yet seen. After `patience` of them, it is called. */
    double log[256];
    int logged, patience;
    double *latest; /* the last iterate's x */
} mpec_host;
