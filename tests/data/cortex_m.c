/* Firmware for QEMU's mps2 boards, and the same program for the host: a cold solve, then warm ones along a path.
 * path.h gives STEPS rows of parameters. Each line has a status, the iterations and the bytes of x.
 * It does without printf, which would bring the routines for double into the image. */
#include <unistd.h>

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

static void put(unsigned value, unsigned base, int digits)
{
    char text[8];
    for (int k = digits - 1; k >= 0; k--, value /= base) text[k] = "0123456789abcdef"[value % base];
    if (write(1, text, digits) != digits) _exit(1);
}

int main(void)
{
    static mpec_workspace work;
    static mpec_result result;
    mpec_init(&work);
    for (int k = 0; k < STEPS; k++) {
        mpec_solve(&work, path[k], NULL, k ? &result : NULL, &result, 0);
        put(result.status, 10, 1);
        if (write(1, " ", 1) != 1) return 1;
        put(result.iterations, 10, 4);
        if (write(1, " ", 1) != 1) return 1;
        for (size_t j = 0; j < sizeof result.x; j++) put(((unsigned char *)result.x)[j], 16, 2);
        if (write(1, "\n", 1) != 1) return 1;
    }
    return 0;
}
