/* A `Host` without Python: an FMU that lies unpacked on disk, loaded and instantiated here. */
#ifndef FO_LOADER_H
#define FO_LOADER_H

#include "system.h"

typedef struct {
    void (*logger)(void *, const char *, int, const char *, const char *, ...);
    void *(*allocate)(size_t, size_t);
    void (*release)(void *);
    void (*step_finished)(void *, int);
    void *environment;
} Fmi2Callbacks;

/* It must stay where it is while it is open. */
typedef struct {
    Host host;
    char log[512]; /* the FMU's latest complaint, or why it did not open; the reader clears it */
    const Spec *spec;
    const char *resources;
    void *library, *instance;
    Fmi2Callbacks callbacks;
} Carried;

/* `spec` is the system's. `binary` is a path in UTF-8; `resources`, which must outlive the FMU, is
 * a file URI for FMI 2 and a path with a closing separator for FMI 3. */
bool carried_open(Carried *self, const Spec *spec, const char *binary, const char *resources);

/* After `system_free`, and also after an opening that failed. */
void carried_close(Carried *self);

#endif
