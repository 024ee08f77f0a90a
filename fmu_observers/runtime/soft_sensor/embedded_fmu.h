/* A `Host` without Python: the FMU that lies unpacked in our resources, loaded and instantiated.
 *
 * Each instance loads a copy of its binary, since not every FMU that keeps globals says so. Where
 * no copy can be made, the binary itself serves one instance. */
#ifndef FO_EMBEDDED_FMU_H
#define FO_EMBEDDED_FMU_H

#include "fmu.h"

enum { PATH_SIZE = 4096 };

/* It must stay where it is while it is open. */
typedef struct {
    Host host;
    char log[TEXT_SIZE]; /* the FMU's latest complaint, or why it did not open; the reader clears it
                          */

    const char *identifier, *token, *const *log_categories;
    size_t n_log_categories;
    bool is_fmi2, co_simulation, needs_tool, copied;
    void *library, *instance;
    bool running; /* see `Host` */
    char binary[PATH_SIZE];
    fmi2CallbackFunctions callbacks;
    char copy[PATH_SIZE]; /* its path, for as long as the file exists */
    char resources[3 * PATH_SIZE + 16];
} EmbeddedFmu;

/* `self` holds zeros. The entries come from export/embedded_model.py, and `resources` is our own
 * folder, as a file URI or a path. */
bool embedded_open(EmbeddedFmu *self, const Entry *entries, const char *resources, Pool *pool);

/* After `system_free`; also after an opening that failed, or on zeros. */
void embedded_close(EmbeddedFmu *self);

#endif
