/* Products on blocks of vectors. A block is [rows][lanes], so that one pass over a matrix serves every lane.
 * Lanes come in multiples of 8. The loops are compiled for each width of vector, and one set is chosen at run time. */
#include <stdint.h>

typedef struct {
    int64_t rows;
    const int64_t *starts;
    const int32_t *columns; /* below `rows`: local; from there on: a ghost */
    const double *values;
} Sparse;

typedef struct {
    void (*product)(const Sparse *, int64_t, int64_t, int64_t, const double *, const double *, double *);
    void (*gram)(int64_t, const double *, int64_t, const double *, int64_t, double *);
    void (*update)(int64_t, const double *, int64_t, const double *, int64_t, double *);
    void (*dots)(int64_t, const double *, int64_t, int64_t, const double *, double *);
    double (*combine)(int64_t, const double *, int64_t, int64_t, const double *, double, double *);
} Loops;

#define INLINE static inline __attribute__((always_inline))

#define NAMED(name) name##_portable
#define TARGET
#define WIDTH 2
#include "lanes_loops.h"

#if defined(__x86_64__)
#define NAMED(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define WIDTH 4
#include "lanes_loops.h"

#define NAMED(name) name##_avx512
#define TARGET __attribute__((target("avx512f,fma")))
#define WIDTH 8
#include "lanes_loops.h"

static int widest_vector(void) {
    if (__builtin_cpu_supports("avx512f")) return 8;
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? 4 : 2;
}
static const Loops *loops_for(int width) { return width == 8 ? &loops_avx512 : width == 4 ? &loops_avx2 : &loops_portable; }
#else
static int widest_vector(void) { return 2; }
static const Loops *loops_for(int width) { return &loops_portable; }
#endif
