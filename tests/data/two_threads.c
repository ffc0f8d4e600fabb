/* Two threads solve with one generated solver, each in its own workspace, or with an argument in the same one. */
#include <math.h>
#include <pthread.h>

#include "step.h"

static void *track(void *work)
{
    step_result result;
    for (int k = 0; k < 50; k++) {
        double p[STEP_NP] = {0.5 * cos(0.1 * k), -0.5 * sin(0.1 * k)};
        if (step_solve(work, p, NULL, k % 10 ? &result : NULL, &result, 0) != STEP_SOLVED) return work;
    }
    return NULL;
}

int main(int count, char **words)
{
    static step_workspace work[2];
    pthread_t threads[2];
    void *failed[2];
    (void)words;
    for (int k = 0; k < 2; k++) step_init(work + k);
    for (int k = 0; k < 2; k++) pthread_create(threads + k, NULL, track, work + (count > 1 ? 0 : k));
    for (int k = 0; k < 2; k++) pthread_join(threads[k], failed + k);
    return failed[0] || failed[1];
}
