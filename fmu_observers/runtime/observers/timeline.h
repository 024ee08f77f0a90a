/* The fast path: an observer that takes the rows of a log, with a history that grows as its delays
 * need. Exported observers may not allocate in a step, so they keep a `History` of their own. */
#ifndef FO_TIMELINE_H
#define FO_TIMELINE_H

#include "history.h"

typedef struct {
    History history;
    size_t capacity; /* with delays, as many blocks again follow, to undo a failed replay */
} Timeline;

/* As `observer_create`. */
FO_API Timeline *timeline_create(const Kind *kind, const Entry *entries, System *system, char *why);
FO_API void timeline_free(Timeline *self);

/* Those of a state, a node and a result row. */
FO_API void timeline_layouts(const Timeline *self, Layout layouts[3]);

/* The nodes, and the time before which none has changed since the last call. */
FO_API const double *timeline_nodes(Timeline *self, size_t *count, double *revised);

/* The last node, of a timeline that has any. */
FO_API const double *timeline_newest(Timeline *self);

/* With no nodes, the next row starts from the priors. */
FO_API bool timeline_replace(Timeline *self, size_t count, const double *blocks);

/* Take the row at t, and fill a result row, whose time is written last. A failure changes no node.
 */
FO_API bool timeline_advance(Timeline *self, double t, const double *u, const double *y,
                             double *result);

/* Rows `first` up to `end` of a log and of its table. Returns the row that failed, or `end`. */
FO_API size_t timeline_run(Timeline *self, size_t first, size_t end, const double *times,
                           const double *inputs, const double *samples, double *table);

/* A log, and `Forecasts` of observers/records.py. */
typedef struct {
    const double *times, *inputs, *samples;
    const double *blanks; /* `samples`, with NaN for every sensor */
    const bool *late;
    const size_t *offsets, *targets, *columns;
    double *values;
    double *row; /* room for a result row */
    char *why;   /* TEXT_SIZE bytes, for the first forecast that fails */
    size_t n_columns;
    bool has_events;
} Forecasts;

/* As `timeline_run`, with the forecasts from each of these rows in place of a table. */
FO_API size_t timeline_forecast(Timeline *self, size_t first, size_t end, const Forecasts *wanted);

/* For a forecast that Python makes: the system's `memory`, and its size. */
FO_API void *system_memory(System *system, size_t *size);

#endif
