/* @MARK@
 *
 * An example: solve cold, then warm, at the parameters on the command line or else the model's own. */

#include <stdio.h>
#include <stdlib.h>

#include "mpec.h"

static void mpec_report(const char *start, const mpec_result *result)
{
    printf("%s: %s after %d iterations, objective %.17g, violation %.2g, stationarity %c\n", start,
           mpec_status_name(result->status), result->iterations, result->objective, result->violation,
           result->stationarity ? result->stationarity : '-');
}

int main(int count, char **words)
{
    static mpec_workspace work;
    static mpec_result result;
    static double given[MPEC_LENGTH(MPEC_NP)];
    const double *p = count > 1 ? given : NULL;

    for (int i = 1; i < count; i++) {
        char *end = words[i];
        if (count - 1 == MPEC_NP) given[i - 1] = strtod(words[i], &end);
        if (end == words[i] || *end) {
            fprintf(stderr, "Give %d numbers for the parameters, or none.\n", MPEC_NP);
            return 2;
        }
    }
    mpec_init(&work);
    mpec_solve(&work, p, NULL, NULL, &result, 0);
    mpec_report("cold", &result);
    mpec_solve(&work, p, NULL, &result, &result, 0);
    mpec_report("warm", &result);
    for (int j = 0; j < MPEC_NX; j++) printf("x[%d] = %.17g\n", j, result.x[j]);
    return result.status != MPEC_SOLVED;
}
