/* CasADi loads its plugins with RTLD_DEEPBIND, which AddressSanitizer refuses. Preloaded first, this drops the flag. */
#define _GNU_SOURCE
#include <dlfcn.h>

void *dlopen(const char *file, int flags)
{
    void *(*next)(const char *, int) = dlsym(RTLD_NEXT, "dlopen");
    return next(file, flags & ~RTLD_DEEPBIND);
}
