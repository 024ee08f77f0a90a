/* Vector instructions, for the loops of matrix.c and products.c. */
#ifndef FO_LANES_H
#define FO_LANES_H

#include <stddef.h>

/* `Lanes` are as many numbers as one instruction takes. Ragged ends are met by overlapping the last
 * block. Loops of a constant length are UNROLLED, so that their sums stay in registers. */
#if !defined(__GNUC__)
#define LANES 1
typedef double Lanes;
#define UNROLLED
#define INLINED static inline
#define APART static
#else
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define UNROLLED _Pragma("GCC unroll 8")
#define INLINED static inline __attribute__((always_inline))
#define APART static __attribute__((noinline))
#endif
#define AT(address) (*(const Lanes *)(address))
#define INTO(address) (*(Lanes *)(address))

/* From this many rows on, BLAS is quicker. */
#define LARGE (LANES == 8 ? 257 : LANES == 4 ? 129 : 48)
/* From this many rows on, it pays to look for zeros and to turn blocks in registers. */
#define MEDIUM 32

static inline size_t at_most(size_t a, size_t b) { return a < b ? a : b; }
static inline size_t at_least(size_t a, size_t b) { return a > b ? a : b; }

#endif
