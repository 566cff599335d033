/* out = scale ⊙ Σ_f (hierarchy factor f) ⊗ (subsystem factor f) x, for one tile of auxiliary matrices.
 *
 * Factors that act within an auxiliary matrix are vectorised across the tile. Factors that link two of them are
 * stored as 2×2 blocks: a diagonal coupling then costs one complex product for each coherence that it touches.
 * The vector types are GCC's and Clang's portable ones; AVX2 is chosen at run time. */
#include <stdint.h>
#include <string.h>

#define TILE 16
#define QUADS (TILE / 4)
#define INLINE static inline __attribute__((always_inline))

typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));

#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE __builtin_shufflevector
#else
typedef int64_t quad_index __attribute__((vector_size(32)));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (quad_index){__VA_ARGS__})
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

INLINE void transpose4(const double *from, int64_t from_step, double *to, int64_t to_step) {
    quad a = *(const quad *)from, b = *(const quad *)(from + from_step);
    quad c = *(const quad *)(from + 2 * from_step), d = *(const quad *)(from + 3 * from_step);
    quad ab_even = SHUFFLE(a, b, 0, 4, 2, 6), ab_odd = SHUFFLE(a, b, 1, 5, 3, 7);
    quad cd_even = SHUFFLE(c, d, 0, 4, 2, 6), cd_odd = SHUFFLE(c, d, 1, 5, 3, 7);
    *(quad *)to = SHUFFLE(ab_even, cd_even, 0, 1, 4, 5);
    *(quad *)(to + to_step) = SHUFFLE(ab_odd, cd_odd, 0, 1, 4, 5);
    *(quad *)(to + 2 * to_step) = SHUFFLE(ab_even, cd_even, 2, 3, 6, 7);
    *(quad *)(to + 3 * to_step) = SHUFFLE(ab_odd, cd_odd, 2, 3, 6, 7);
}

INLINE void transpose(const double *from, int64_t from_step, double *to, int64_t to_step, int64_t rows, int64_t columns) {
    int64_t whole_rows = rows & ~3, whole_columns = columns & ~3;
    for (int64_t i = 0; i < whole_rows; i += 4)
        for (int64_t j = 0; j < whole_columns; j += 4)
            transpose4(from + i * from_step + j, from_step, to + j * to_step + i, to_step);
    for (int64_t i = 0; i < rows; i++)
        for (int64_t j = i < whole_rows ? whole_columns : 0; j < columns; j++)
            to[j * to_step + i] = from[i * from_step + j];
}

INLINE void apply_local(const Factors *f, int64_t first, const double *restrict in, double *restrict out) {
    int64_t padded = (f->count + TILE - 1) / TILE * TILE;
    const int32_t *columns = f->entry_columns, *entries = f->run_entries;
    const double *values = f->entry_values;
    memset(out, 0, f->block * TILE * sizeof(double));
    for (int64_t factor = 0; factor < f->local_factors; factor++) {
        quad weight[QUADS];
        for (int q = 0; q < QUADS; q++)
            weight[q] = ((const quad *)(f->local_weights + factor * padded + first))[q] * ((const quad *)(f->scale + first))[q];
        for (int32_t run = f->factor_runs[factor], last = f->factor_runs[factor + 1]; run < last; run++) {
            quad even[QUADS] = {{0}}, odd[QUADS] = {{0}}; /* two sums hide the latency of the additions */
            int32_t entry = entries[run], end = entries[run + 1];
            for (; entry + 1 < end; entry += 2)
                for (int q = 0; q < QUADS; q++) {
                    even[q] += values[entry] * ((const quad *)(in + (int64_t)columns[entry] * TILE))[q];
                    odd[q] += values[entry + 1] * ((const quad *)(in + (int64_t)columns[entry + 1] * TILE))[q];
                }
            if (entry < end)
                for (int q = 0; q < QUADS; q++)
                    even[q] += values[entry] * ((const quad *)(in + (int64_t)columns[entry] * TILE))[q];
            quad *row = (quad *)(out + (int64_t)f->run_rows[run] * TILE);
            for (int q = 0; q < QUADS; q++) row[q] += weight[q] * (even[q] + odd[q]);
        }
    }
}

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

INLINE void apply_links(const Factors *factors, int64_t n, const double *x, const double *ghost, double *restrict out) {
    const Factors f = *factors; /* a copy that stores to `out` cannot alias */
    for (int64_t link = f.link_starts[n], last = f.link_starts[n + 1]; link < last; link++) {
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

/* `scratch` holds 2 × TILE × block finite numbers. */
INLINE void apply_tile(const Factors *f, int64_t tile, const double *x, const double *ghost, double *out, double *scratch) {
    int64_t first = tile * TILE, block = f->block, lanes = f->count - first < TILE ? f->count - first : TILE;
    transpose(x + first * block, block, scratch, TILE, lanes, block);
    apply_local(f, first, scratch, scratch + TILE * block);
    transpose(scratch + TILE * block, TILE, out + first * block, block, block, lanes);
    for (int64_t n = first; n < first + lanes; n++) apply_links(f, n, x, ghost, out + n * block);
}

static void tile_portable(const Factors *f, int64_t tile, const double *x, const double *ghost, double *out, double *scratch) {
    apply_tile(f, tile, x, ghost, out, scratch);
}

#if defined(__x86_64__)
__attribute__((target("avx2,fma")))
static void tile_wide(const Factors *f, int64_t tile, const double *x, const double *ghost, double *out, double *scratch) {
    apply_tile(f, tile, x, ghost, out, scratch);
}
static int has_wide_vectors(void) { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
#else
#define tile_wide tile_portable
static int has_wide_vectors(void) { return 0; }
#endif
