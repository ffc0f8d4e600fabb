/* @MARK@
 *
 * The constants of this problem and of the method. Private to mpec.c. A table has one spare entry at its end. */

#define MPEC_SENSE @SENSE_SIGN@ /* -1 when maximising */
#define MPEC_HAS_P0 @HAS_P0@
#define MPEC_BOUNDS_VARY @BOUNDS_VARY@
#define MPEC_TOLERANCE @TOLERANCE@
#define MPEC_MAY_JUMP @MAY_JUMP@
#define MPEC_HAS_OBJECTIVE @HAS_OBJECTIVE@
#define MPEC_STATIONARITY_TOLERANCE @STATIONARITY_TOLERANCE@
@CONSTANTS@

/* Where G and H lie in w = (x, y), and in everything else that has an entry for each variable and row. */
#define MPEC_AT_G (MPEC_N + MPEC_NG + MPEC_NH)
#define MPEC_AT_H (MPEC_AT_G + MPEC_K)

typedef @INDEX@ mpec_index;

typedef struct {
    double tolerance;   /* the |F| that counts as zero */
    int max_iterations;
    double eta;         /* the first damping, over |F| */
    int patience;       /* give up after this many steps in which |F| has not fallen by the factor `progress` */
    double progress;
    int memory;         /* a step must improve on the worst of this many last iterates */
    double leeway;      /* the start counts as this many times worse than it is */
} mpec_steering;

typedef struct {
    double softness;   /* the first D */
    double shrink;     /* its factor from one level to the next */
    double smoothing;  /* tau / min(D, 1)^2 */
    double pull;       /* rho / D */
    double weight;     /* of the objective */
    int relaxed_first; /* take the first branch from the problem without its pairs */
    int rows_active;   /* hold each row of g at its nearer bound on the first level */
} mpec_route;

static const mpec_steering mpec_finish_steering = @FINISH@;
static const mpec_steering mpec_refine_steering = @REFINE@;
static const mpec_steering mpec_level_steering = @LEVEL@;
static const mpec_route mpec_warm_route = @WARM_ROUTE@;
static const mpec_route mpec_cold_routes[] = {@COLD_ROUTES@};
static const double mpec_start_margins[] = {@START_MARGINS@};

static const double mpec_p0[] = {@P0@};
static const double mpec_x0[] = {@X0@};

/* The user's f, x and rows, times these powers of two, are the scaled ones that the model's functions use. */
static const double mpec_objective_scale = @OBJECTIVE_SCALE@;
static const double mpec_scale[] = {@SCALE@};

#if !MPEC_BOUNDS_VARY
/* The scaled bounds of x and of the rows. G has a sign where H has only one bound. */
static const double mpec_lower[] = {@LOWER@};
static const double mpec_upper[] = {@UPPER@};
#endif

/* The Jacobian of F, as triplets. Entry k is a share of derivatives[source[k]]. The Jacobian of the rows comes
 * first, so these tables describe it too. The diagonal follows the tabled entries. */
static const mpec_index mpec_entry_row[] = {@ENTRY_ROW@};
static const mpec_index mpec_entry_column[] = {@ENTRY_COLUMN@};
static const mpec_index mpec_entry_source[] = {@ENTRY_SOURCE@};

/* The factor L of the permuted step matrix, by columns and by rows. */
static const mpec_index mpec_place[] = {@PLACE@}; /* of each unknown, and then of each equation */
static const mpec_index mpec_entry_slot[] = {@ENTRY_SLOT@}; /* where in L each entry of the Jacobian goes */
static const mpec_index mpec_column_start[] = {@COLUMN_START@};
static const mpec_index mpec_column_rows[] = {@COLUMN_ROWS@};
static const mpec_index mpec_row_start[] = {@ROW_START@};
static const mpec_index mpec_row_columns[] = {@ROW_COLUMNS@};
