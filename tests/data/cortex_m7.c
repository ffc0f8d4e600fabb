/* Firmware for QEMU's mps2-an500 board, and the same program for the host: a cold solve, then warm ones along a path.
 * path.h gives STEPS rows of parameters. Each line has a status, the iterations, the objective and x. */
#include <stdio.h>

#include "mpec.h"
#include "path.h"

#ifdef __arm__
extern void _start(void);

static void reset(void)
{
    *(volatile unsigned *)0xE000ED88 |= 0xFu << 20; /* the FPU is off after a reset */
    __asm__ volatile("dsb; isb");
    _start();
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {(void (*)(void))0x20400000, reset};
#endif

int main(void)
{
    static mpec_workspace work;
    static mpec_result result;
    mpec_init(&work);
    for (int k = 0; k < STEPS; k++) {
        mpec_solve(&work, path[k], NULL, k ? &result : NULL, &result, 0);
        printf("%d %d %.17g", result.status, result.iterations, result.objective);
        for (int j = 0; j < MPEC_NX; j++) printf(" %.17g", result.x[j]);
        printf("\n");
    }
    return 0;
}
