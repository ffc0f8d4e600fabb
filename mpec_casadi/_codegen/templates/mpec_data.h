/* @MARK@
 *
 * The constants of this problem and of the method. Private to mpec.c. A table has one spare entry at its end. */

#define MPEC_SENSE @SENSE_SIGN@ /* -1 when maximising */
#define MPEC_HAS_P0 @HAS_P0@
#define MPEC_HAS_OBJECTIVE @HAS_OBJECTIVE@
#define MPEC_BOUNDS_VARY @BOUNDS_VARY@
#define MPEC_MAY_JUMP @MAY_JUMP@
#define MPEC_KINKS_IN_P @KINKS_IN_P@ /* whether there may be some */
#define MPEC_NGAPS @NGAPS@
#define MPEC_TOLERANCE @TOLERANCE@
#define MPEC_STATIONARITY_TOLERANCE @STATIONARITY_TOLERANCE@

static const mpec_plan mpec_the_plan = @PLAN@;
static const double mpec_start_margins[] = {@START_MARGINS@};

static const double mpec_p0[] = {@P0@};
static const double mpec_x0[] = {@X0@};

/* The user's f, x and rows, times these powers of two, are the scaled ones that the model's functions use. */
static const double mpec_objective_scale = @OBJECTIVE_SCALE@;
static const double mpec_scale[] = {@SCALE@};

#if !MPEC_BOUNDS_VARY
static const double mpec_lower[] = {@LOWER@};
static const double mpec_upper[] = {@UPPER@};
#endif

/* The tables of mpec_matrix */
static const mpec_index mpec_rows[] = {@ROWS@};
static const mpec_index mpec_columns[] = {@COLUMNS@};
static const mpec_index mpec_place[] = {@PLACE@};
static const mpec_index mpec_slot[] = {@SLOT@};
static const mpec_index mpec_column_start[] = {@COLUMN_START@};
static const mpec_index mpec_column_rows[] = {@COLUMN_ROWS@};
static const mpec_index mpec_row_start[] = {@ROW_START@};
static const mpec_index mpec_row_columns[] = {@ROW_COLUMNS@};

#if MPEC_HAS_SHIFT
/* In pairs: a place, and the one whose value it takes */
static const mpec_index mpec_moves_of_x[] = {@X_MOVES@};
static const mpec_index mpec_moves_of_g[] = {@G_MOVES@};
static const mpec_index mpec_moves_of_h[] = {@H_MOVES@};
static const mpec_index mpec_moves_of_pairs[] = {@PAIRS_MOVES@};
#endif
