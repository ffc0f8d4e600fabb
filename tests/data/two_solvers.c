/* Uses two generated solvers at once, and checks the promises of their headers. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "other.h"
#include "step.h"

#define CHECK(condition) if (!(condition)) return printf("line %d\n", __LINE__), 1

int main(void)
{
    static step_workspace work;
    static other_workspace other_work;
    step_result result, kept;
    other_result other;
    double p[STEP_NP] = {0.5, 0}, bad[STEP_NP] = {NAN, 0}, huge[STEP_NP] = {1e300, -1e300};

    memset(&work, 0xff, sizeof work);
    step_init(&work);
    other_init(&other_work);
    CHECK(step_solve(&work, p, NULL, NULL, &result, 1) == STEP_ITERATION_LIMIT && result.iterations == 1);
    CHECK(step_solve(&work, p, NULL, NULL, &result, 0) == STEP_SOLVED && result.stationarity == 'S');
    CHECK(other_solve(&other_work, NULL, NULL, NULL, &other, 0) == OTHER_SOLVED);
    printf("%.17g %.17g\n", result.objective, other.objective);

    kept = result;
    CHECK(step_solve(&work, bad, NULL, &result, &result, 0) == STEP_EVALUATION_ERROR);
    CHECK(!strcmp(step_status_name(result.status), "evaluation_error") && !memcmp(result.x, kept.x, sizeof kept.x));
    CHECK(step_solve(&work, p, NULL, &result, &result, 0) == STEP_SOLVED && result.iterations == 0);
    CHECK(step_solve(&work, huge, NULL, &result, &result, 0) != STEP_SOLVED);
    memset(&result, 0xff, sizeof result);
    CHECK(step_solve(&work, p, NULL, &result, &result, 0) == STEP_SOLVED);
    for (int k = 0; k < 100; k++) {
        p[0] = 0.5 * cos(0.1 * k);
        p[1] = -0.5 * sin(0.1 * k);
        CHECK(step_solve(&work, p, NULL, &result, &result, 0) == STEP_SOLVED);
    }
    return 0;
}
