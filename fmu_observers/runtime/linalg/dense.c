#include "dense.h"

#include <math.h>
#include <stdint.h>

static void swap(double *a, double *b) {
    const double kept = *a;
    *a = *b;
    *b = kept;
}

/* Four partial sums, so that the additions need not wait for one another. */
static double dot(size_t n, const double *x, const double *y) {
    double sums[4] = {0, 0, 0, 0};
    size_t i = 0;
    for (; i + 4 <= n; i += 4)
        for (size_t j = 0; j < 4; j++) sums[j] += x[i + j] * y[i + j];
    for (; i < n; i++) sums[0] += x[i] * y[i];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* Without a branch: an exponent of all ones carries into the sign bit. */
bool dense_is_finite(size_t n, const double *x) {
    uint64_t carries = 0, bits;
    for (size_t i = 0; i < n; i++) {
        memcpy(&bits, x + i, sizeof bits);
        carries |= (bits & (UINT64_C(0x7FF) << 52)) + (UINT64_C(1) << 52);
    }
    return !(carries >> 63);
}

void dense_add_scaled(size_t n, double a, const double *restrict x, double *restrict y) {
    for (size_t i = 0; i < n; i++) y[i] += a * x[i];
}

void dense_apply(size_t rows, size_t columns, const double *A, const double *x, double *y) {
    for (size_t i = 0; i < rows; i++) y[i] = dot(columns, A + i * columns, x);
}

bool dense_lu_factor(size_t n, double *A, size_t *pivots) {
    for (size_t k = 0; k < n; k++) {
        size_t largest = k;
        for (size_t i = k + 1; i < n; i++)
            if (fabs(A[i * n + k]) > fabs(A[largest * n + k])) largest = i;
        pivots[k] = largest;
        double *top = A + k * n;
        if (largest != k)
            for (size_t j = 0; j < n; j++) swap(top + j, A + largest * n + j);
        if (top[k] == 0 || !isfinite(top[k])) return false;
        for (size_t i = k + 1; i < n; i++) {
            double *row = A + i * n;
            if (row[k] == 0) continue; /* the Jacobians of plants are mostly zeros */
            row[k] /= top[k];
            dense_add_scaled(n - k - 1, -row[k], top + k + 1, row + k + 1);
        }
    }
    return true;
}

void dense_lu_solve(size_t n, const double *LU, const size_t *pivots, double *b) {
    for (size_t i = 0; i < n; i++) swap(b + i, b + pivots[i]);
    for (size_t i = 0; i < n; i++) b[i] -= dot(i, LU + i * n, b);
    for (size_t i = n; i-- > 0;) {
        const double *diagonal = LU + i * n + i;
        b[i] = (b[i] - dot(n - i - 1, diagonal + 1, b + i + 1)) / *diagonal;
    }
}
