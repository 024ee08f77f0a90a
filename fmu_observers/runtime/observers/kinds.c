/* The kinds of observer that have a twin. */
#include "observer.h"

extern const Kind ekf_kind, ukf_kind, high_gain_kind, high_gain_ekf_kind, bank_kind,
    kalman_like_kind, interval_kind;

static const Kind *const kinds[] = {
    &ekf_kind,  &ukf_kind,         &high_gain_kind, &high_gain_ekf_kind,
    &bank_kind, &kalman_like_kind, &interval_kind};

const Kind *observer_kind(const char *name) {
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++)
        if (strcmp(kinds[i]->name, name) == 0) return kinds[i];
    return NULL;
}
