#include "gains.h"

#include <math.h>

double gains_weight(double rate, double interval) {
    const double span = larger(rate * interval, 1e-300);
    return -expm1(-span) / span * interval;
}

double gains_rate(const Feedback *loop, size_t channel) {
    double rate = 0;
    for (size_t i = 0; i < loop->rank; i++)
        rate += loop->C[channel * loop->rank + i] * loop->gain[i * loop->channels + channel];
    return rate;
}

bool gains_are_stable(const Feedback *loop, size_t first, size_t end, double period) {
    const size_t r = loop->rank, m = loop->channels;
    double *flow = loop->work, *jump = flow + r * r, *step = jump + r * r;
    copy(r * r, loop->A, flow);
    matrix_identity(r, jump);
    for (size_t k = 0; k < m; k++) {
        const bool sampled = k >= first && k < end;
        const double weight = sampled ? gains_weight(gains_rate(loop, k), period) : 1;
        for (size_t i = 0; i < r; i++)
            dense_add_scaled(r, -weight * loop->gain[i * m + k], loop->C + k * r,
                             (sampled ? jump : flow) + i * r);
    }
    spectral_exponential(loop->series, r, period, flow, step);
    matrix_multiply(loop->series->blas, r, r, r, jump, flow, step);
    return spectral_radius(loop->series->blas, r, step, STABLE_RADIUS, flow) < STABLE_RADIUS;
}

double gains_longest_period(const Feedback *loop, size_t first, size_t end, double theta) {
    double low = 0;
    for (int power = -20; power < 18; power++) {
        double period = pow(1.5, power) / theta;
        if (gains_are_stable(loop, first, end, period)) {
            low = period;
            continue;
        }
        for (int halving = 0; halving < 4; halving++) {
            const double middle = (low + period) / 2;
            if (gains_are_stable(loop, first, end, middle)) low = middle;
            else period = middle;
        }
        return low;
    }
    return HUGE_VAL;
}
