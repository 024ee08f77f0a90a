/* The FMU that lies unpacked in our resources.
 *
 * Each instance loads a copy of its binary, since not every FMU that keeps globals says so. Where
 * no copy can be made, the binary itself serves one instance. */
#ifndef FO_EMBEDDED_FMU_H
#define FO_EMBEDDED_FMU_H

#include "loader.h"

enum { PATH_SIZE = 4096 };

typedef struct {
    Carried carried;
    char copy[PATH_SIZE]; /* its path, for as long as the file exists */
    char resources[3 * PATH_SIZE + 16];
} Wrapped;

/* `resources` is ours, as a file URI or a path. A failure is explained in `carried.log`. */
bool wrapped_open(Wrapped *self, const Spec *layout, const Spec *system, const char *resources);

/* Also after an opening that failed, or on zeros. */
void wrapped_close(Wrapped *self);

#endif
