/* The types of the core. It has no heap, I/O, recursion or mutable global: the caller gives it memory, and the
 * model as functions. All is scaled. A vector w has an entry for each variable, and then for each row of
 * c = (g, h, G, H). The includer defines mpec_index. */

/* Generated code is C++ too. */
#ifdef __cplusplus
#define MPEC_RESTRICT __restrict
#define MPEC_ZEROS {}
#else
#define MPEC_RESTRICT restrict
#define MPEC_ZEROS {0}
#endif

/* A symmetric matrix: a diagonal, plus entries at fixed places that count for both triangles. Repeats add up. */
typedef struct {
    int size, count;
    const mpec_index *rows, *columns;
    /* The factor L of the permuted matrix, by columns and by rows */
    const mpec_index *place; /* of each unknown */
    const mpec_index *slot;  /* of each entry, in `factor` */
    const mpec_index *column_start, *column_rows, *row_start, *row_columns;
    double *diagonal, *entries;
    double *factor; /* L, and then the reciprocals of D */
    double *work;   /* three vectors */
    int *next;
    /* If set, it factorises in our place and returns the number of positive pivots, or solves in `work`. */
    int (*library)(int factorises);
} mpec_matrix;

typedef struct {
    int n, m, pairs;
    int jacobian_count, hessian_count;
    int has_objective;
    const double *lower, *upper; /* of w. G has a sign where H has only one bound. */
    /* Where a function is undefined, these give NaN. */
    void (*first)(void *context, const double *x, double *values, double *gradient, double *jacobian);
    void (*hessian)(void *context, const double *x, const double *y, double *entries);
    /* If set, it sees each iterate and its error, and returns whether to stop. */
    int (*watch)(void *context, const double *x, double error);
    void *context;
} mpec_model;

/* The model at one point */
typedef struct {
    double *values; /* f, and then c */
    double *gradient, *jacobian;
} mpec_slopes;

/* The entries of `matrix` are the Jacobian's, the Hessian's, and one for each pair between its two rows.
 * Without an objective, the Jacobian of H follows once more, in the rows of G. */
typedef struct {
    mpec_model model;
    mpec_matrix matrix;
    int iterations, limit, stopped;
    int factored; /* the factors are those of LM's last matrix */
} mpec_core;

typedef struct {
    double tolerance; /* the |F| that counts as zero */
    int max_iterations;
    double eta;       /* the first damping, over |F| */
    double least;     /* damping */
    int patience;     /* give up after this many steps in which |F| has not fallen by the factor `progress` */
    double progress;
    int memory;       /* a step must improve on the worst of this many last iterates */
    double leeway;    /* the start counts as this many times worse than it is */
    double easing;    /* the factor by which `least` falls with each whole step */
} mpec_steering;

typedef struct {
    mpec_slopes at;
    double *w, *trial, *residual, *low, *high, *known, *right, *step, *hessian, *anchor, *spare;
    signed char *pinned;
    const signed char *branch; /* NULL lets it follow w */
    double pull;               /* see mpec_equilibrium.h */
    double damping;            /* in the last factorisation */
    int positive;              /* its positive pivots */
    int is_minimum;            /* whether it showed that the solution is no saddle */
} mpec_lm;

typedef struct {
    double barrier;    /* the first mu */
    double relaxation; /* t / mu. With 0, the products are penalised instead. */
    double loosest;    /* the largest t */
    double coupling;   /* mu is at least this share of t times the mean multiplier of the products */
    double penalty;    /* the first rho */
    double softness;   /* D / mu */
    double x_margin;   /* how far the start is moved inside its bounds */
    double slack_margin;
    int max_iterations;
    double last;       /* level */
    double least_pace; /* the mean length of the last steps below which the path pauses */
    int correctors;    /* the most in one step */
} mpec_schedule;

typedef struct {
    mpec_slopes at;
    double *v;        /* x, and the slack of each row */
    double *y, *gaps;
    double *residual; /* of the rows, and then of the products */
    double infeasibility, merit;
} mpec_iterate;

typedef struct {
    double *w; /* dx and dy */
    double *v, *gaps, *duals;
    double *targets; /* what each gap times its dual should become */
    double primal, dual; /* the longest steps */
} mpec_direction;

typedef struct {
    mpec_schedule schedule;
    double level, t, rho, softness; /* t and D follow `level` */
    double aim, mu;                 /* mu is at its aim unless steps are jammed */
    mpec_iterate point, trial;
    mpec_direction step, other;
    double *low, *high, *duals, *slope, *stiffness, *force, *right, *hessian, *block, *bend;
    double *code; /* for each plain gap 2 i, plus 1 at an upper bound; for each side likewise, with its pair */
    int plain, sides, gaps;
    double filter[64];
    int filtered;
    double delta, size, far, give, error, primal, pace;
    int jammed, softened, flat, resists, iterations, level_began, at_level;
} mpec_path;

/* A point as the certificate found it */
typedef struct {
    double *x, *y; /* y has the multipliers of the bounds on x too */
    double objective, violation;
    int feasible, stationarity;
} mpec_judged;

/* The certificate's view of one point. mpec_point.h says what the sizes mean. */
typedef struct {
    const mpec_model *model;
    const mpec_index *rows, *columns; /* the places in w of the Jacobian's entries, and then of the Hessian's */
    const double *scale;              /* the user's x and rows, times these, are the model's */
    double objective_scale;
    double tolerance, stationarity_tolerance;
    int kinks, may_jump;              /* the last variables and pairs stand for abs, min and max */
    void (*lift)(void *context, const double *x, double *with_kinks); /* may be unset */
    const double *x;
    mpec_slopes at, bend;
    double *hessian, *scratch, *spare;
    double *size, *resolution;
    double *allowed, *margin;         /* the violation that is accepted, and the gap that is active */
    double *cancelled;                /* what stands for the terms that cancel within each entry of grad f */
    signed char *held;                /* the ways in which the bounds that it is at hold each entry of w */
    signed char *sides;               /* -1 or 1 for a pair that is biactive at its lower or upper bound */
    signed char *marks;               /* if set, it gets the variables that are counted in `collapsed` */
    double violation, excess;         /* the largest: in the user's units, and over what is allowed */
    double least_cost, largest_cost, threshold;
    int has_slopes, is_widened, runaway, collapsed;
    int slides;                       /* 1 or -1 if f falls as the large entries of x all grow, or all shrink */
} mpec_judge;

/* A row of the plan */
typedef struct {
    int way, when;
    int goes_on; /* from where the last one ended, and not from the start */
    mpec_schedule schedule;
} mpec_attempt;

/* The package's _methods/plan.py and schedules.py give the values and their reasons. */
typedef struct {
    mpec_schedule resumed, on_branch;
    mpec_steering finish, hasty, warm, refine, far, perturbed;
    double tight, near, settled, worth_judging, least_gain, small_objective;
    int length;
    mpec_attempt attempts[8];
} mpec_plan;

typedef struct {
    mpec_core *core;
    mpec_lm *lm;
    const mpec_plan *plan;
    mpec_path path;
    mpec_judge judge;
    mpec_judged latest, best, given;
    double *start, *level, *point;
    signed char *branch, *held;
} mpec_solver;

/* Hands out parts of the caller's memory. With none, it only counts. */
typedef struct {
    double *start;
    size_t used;
} mpec_memory;
