/* Whether errors die under a constant gain and sampling, as in observers/high_gain/gains.py. */
#ifndef FO_GAINS_H
#define FO_GAINS_H

#include "spectral.h"

/* z' = A z + K (y - C z), with `rank` entries in z and `channels` in y. */
typedef struct {
    Series *series;
    size_t rank, channels;
    const double *A, *C, *gain;
    double *work; /* 4 rank^2 numbers */
} Feedback;

/* For how long a sample's innovation counts. */
double gains_weight(double rate, double interval);

/* An entry of the diagonal of C K. */
double gains_rate(const Feedback *loop, size_t channel);

/* The channels from `first` up to `end` come every `period`; the others count as continuous. */
bool gains_are_stable(const Feedback *loop, size_t first, size_t end, double period);

/* The period, to 5%, up to which that holds. */
double gains_longest_period(const Feedback *loop, size_t first, size_t end, double theta);

#endif
