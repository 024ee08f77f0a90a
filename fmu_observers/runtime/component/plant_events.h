/* A plant with events. Its hooks wrap those of plant.h.
 *
 * The last of its settings are the memory: values that change at events only. Everything else is
 * a function of the knowns, so a saved state needs no more than those. */
#ifndef FO_PLANT_EVENTS_H
#define FO_PLANT_EVENTS_H

#include "plant.h"

/* See `Memory` in modelica/equations.py. The memory begins with two entries of the kind CLOCK. */
enum { MEMORY_CLOCK, MEMORY_LEFT, MEMORY_SWITCH, MEMORY_PREVIOUS };
enum { LAST_EVENT, NEXT_EVENT };

struct PlantEvents {
    size_t n_memory;
    const unsigned char *kinds;
    Generated starts, updates; /* of the memory */
    Generated jumps;           /* the states after a round of an event */
    Generated indicators, next_time;
};

bool plant_events_create(Context *context);
void plant_events_destroy(Context *context);
bool plant_events_initialize(Context *context);
bool plant_events_refresh(Context *context, Reference reference);
bool plant_events_settle(Context *context, EventOutcome *outcome);
bool plant_events_step(Context *context, double t, double span);
bool plant_events_differentiate(Context *context, const Sensitivity *request);

#endif
