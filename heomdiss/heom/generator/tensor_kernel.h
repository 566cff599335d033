/* out = scale ⊙ Σ_f (hierarchy factor f) ⊗ (subsystem factor f) x, for one tile of auxiliary matrices.
 *
 * Factors that act within an auxiliary matrix are vectorised across the tile. Factors that link two of them are
 * stored as 2×2 blocks: a diagonal coupling then costs one complex product for each coherence that it touches.
 * The vector types are GCC's and Clang's portable ones; AVX2 is chosen at run time. */
#include <stdint.h>
#include <string.h>

#define TILE 16
#define CACHED_NUMBERS 1000000 /* in a vector that is likely to stay in the cache */
#define AHEAD 8 /* links */
#define INLINE static inline __attribute__((always_inline))

typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));

typedef int64_t pair_index __attribute__((vector_size(16)));
typedef int64_t quad_index __attribute__((vector_size(32)));

#if defined(__clang__)
#define SHUFFLE(index, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(index, a, b, ...) __builtin_shuffle(a, b, (index){__VA_ARGS__})
#endif

typedef struct {
    int64_t count, block, local_factors;
    const double *scale;         /* [count] */
    const double *local_weights; /* [local_factors][count, padded to whole tiles] */
    const int32_t *factor_runs;  /* [local_factors + 1] into the runs; a run is one non-empty row */
    const int32_t *run_rows, *run_entries, *entry_columns;
    const double *entry_values;
    const int64_t *link_starts; /* [count + 1] */
    const int32_t *link_sources; /* below count: local; from count on: a ghost */
    const int32_t *link_kinds;
    const double *link_weights;
    const int32_t *kind_blocks, *block_places; /* (row, column) of each 2×2 block */
    const double *block_values;                /* m00 m11 m01 m10 */
    const int32_t *kind_singles, *single_places; /* what an odd size leaves outside the blocks */
    const double *single_values;
} Factors;

/* All loads come before the stores: some processors make a load wait for the address of every earlier store. */
INLINE void apply_blocks(int count, const int32_t *places, const pair *matrices, double weight, const double *in, double *out) {
    pair sums[6];
    int64_t rows[6];
    for (int b = 0; b < count; b++) {
        pair value = *(const pair *)(in + places[2 * b + 1]), swapped = {value[1], value[0]};
        rows[b] = places[2 * b];
        sums[b] = matrices[2 * b] * value + matrices[2 * b + 1] * swapped;
    }
    for (int b = 0; b < count; b++) *(pair *)(out + rows[b]) += weight * sums[b];
}

/* Sources lie far apart, where the processor's own prefetching does not find them. */
INLINE void prefetch_link(const Factors *f, int64_t link, const double *x, const double *ghost) {
    int64_t source = f->link_sources[link];
    const double *in = source < f->count ? x + source * f->block : ghost + (source - f->count) * f->block;
    for (int64_t i = 0; i < f->block + 7 && i < 128; i += 8) __builtin_prefetch(in + i);
}

INLINE void apply_links(const Factors *factors, int64_t n, const double *x, const double *ghost, double *restrict out) {
    const Factors f = *factors; /* a copy that stores to `out` cannot alias */
    for (int64_t link = f.link_starts[n], last = f.link_starts[n + 1]; link < last; link++) {
        if (f.count * f.block > CACHED_NUMBERS && link + AHEAD < f.link_starts[f.count]) prefetch_link(&f, link + AHEAD, x, ghost);
        int64_t source = f.link_sources[link], kind = f.link_kinds[link];
        const double *in = source < f.count ? x + source * f.block : ghost + (source - f.count) * f.block;
        double weight = f.link_weights[link] * f.scale[n];
        int64_t b = f.kind_blocks[kind], end = f.kind_blocks[kind + 1];
        for (int64_t s = f.kind_singles[kind], stop = f.kind_singles[kind + 1]; s < stop; s++)
            out[f.single_places[2 * s]] += weight * f.single_values[s] * in[f.single_places[2 * s + 1]];
#define BLOCKS(count) apply_blocks(count, f.block_places + 2 * b, (const pair *)f.block_values + 2 * b, weight, in, out)
        for (; b + 6 <= end; b += 6) BLOCKS(6);
        for (; b + 2 <= end; b += 2) BLOCKS(2);
        if (b < end) BLOCKS(1);
    }
}

#define NAMED(name) name##_portable
#define TARGET
#define LANES 2
#define vector pair
#include "tensor_tile.h"

#if defined(__x86_64__)
#define NAMED(name) name##_wide
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 4
#define vector quad
#include "tensor_tile.h"
static int has_wide_vectors(void) { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
#else
#define tile_wide tile_portable
static int has_wide_vectors(void) { return 0; }
#endif
