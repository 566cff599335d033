/* The part of tensor_kernel.h that depends on the width of the vectors. It is included once for each width. */
#define VECTORS (TILE / LANES)

TARGET INLINE void NAMED(transpose_square)(const double *from, int64_t from_step, double *to, int64_t to_step) {
    vector a = *(const vector *)from, b = *(const vector *)(from + from_step);
#if LANES == 2
    *(pair *)to = SHUFFLE(pair_index, a, b, 0, 2);
    *(pair *)(to + to_step) = SHUFFLE(pair_index, a, b, 1, 3);
#else
    quad c = *(const quad *)(from + 2 * from_step), d = *(const quad *)(from + 3 * from_step);
    quad ab_even = SHUFFLE(quad_index, a, b, 0, 4, 2, 6), ab_odd = SHUFFLE(quad_index, a, b, 1, 5, 3, 7);
    quad cd_even = SHUFFLE(quad_index, c, d, 0, 4, 2, 6), cd_odd = SHUFFLE(quad_index, c, d, 1, 5, 3, 7);
    *(quad *)to = SHUFFLE(quad_index, ab_even, cd_even, 0, 1, 4, 5);
    *(quad *)(to + to_step) = SHUFFLE(quad_index, ab_odd, cd_odd, 0, 1, 4, 5);
    *(quad *)(to + 2 * to_step) = SHUFFLE(quad_index, ab_even, cd_even, 2, 3, 6, 7);
    *(quad *)(to + 3 * to_step) = SHUFFLE(quad_index, ab_odd, cd_odd, 2, 3, 6, 7);
#endif
}

TARGET INLINE void NAMED(transpose)(const double *from, int64_t from_step, double *to, int64_t to_step, int64_t rows, int64_t columns) {
    int64_t whole_rows = rows & -LANES, whole_columns = columns & -LANES;
    for (int64_t i = 0; i < whole_rows; i += LANES)
        for (int64_t j = 0; j < whole_columns; j += LANES)
            NAMED(transpose_square)(from + i * from_step + j, from_step, to + j * to_step + i, to_step);
    for (int64_t i = 0; i < rows; i++)
        for (int64_t j = i < whole_rows ? whole_columns : 0; j < columns; j++)
            to[j * to_step + i] = from[i * from_step + j];
}

TARGET INLINE void NAMED(apply_local)(const Factors *f, int64_t first, const double *restrict in, double *restrict out) {
    int64_t padded = (f->count + TILE - 1) / TILE * TILE;
    const int32_t *columns = f->entry_columns, *entries = f->run_entries;
    const double *values = f->entry_values;
    memset(out, 0, f->block * TILE * sizeof(double));
    for (int64_t factor = 0; factor < f->local_factors; factor++) {
        vector weight[VECTORS];
        for (int q = 0; q < VECTORS; q++)
            weight[q] = ((const vector *)(f->local_weights + factor * padded + first))[q] * ((const vector *)(f->scale + first))[q];
        for (int32_t run = f->factor_runs[factor], last = f->factor_runs[factor + 1]; run < last; run++) {
            vector even[VECTORS] = {{0}}, odd[VECTORS] = {{0}}; /* eight running sums hide the latency of additions */
            int32_t entry = entries[run], end = entries[run + 1];
            for (; LANES == 4 && entry + 1 < end; entry += 2)
                for (int q = 0; q < VECTORS; q++) {
                    even[q] += values[entry] * ((const vector *)(in + (int64_t)columns[entry] * TILE))[q];
                    odd[q] += values[entry + 1] * ((const vector *)(in + (int64_t)columns[entry + 1] * TILE))[q];
                }
            for (; entry < end; entry++)
                for (int q = 0; q < VECTORS; q++)
                    even[q] += values[entry] * ((const vector *)(in + (int64_t)columns[entry] * TILE))[q];
            vector *row = (vector *)(out + (int64_t)f->run_rows[run] * TILE);
            for (int q = 0; q < VECTORS; q++) row[q] += weight[q] * (even[q] + odd[q]);
        }
    }
}

/* `scratch` holds 2 × TILE × block finite numbers. */
TARGET static void NAMED(tile)(const Factors *f, int64_t tile, const double *x, const double *ghost, double *out, double *scratch) {
    int64_t first = tile * TILE, block = f->block, lanes = f->count - first < TILE ? f->count - first : TILE;
    NAMED(transpose)(x + first * block, block, scratch, TILE, lanes, block);
    NAMED(apply_local)(f, first, scratch, scratch + TILE * block);
    NAMED(transpose)(scratch + TILE * block, TILE, out + first * block, block, block, lanes);
    for (int64_t n = first; n < first + lanes; n++) apply_links(f, n, x, ghost, out + n * block);
}

#undef NAMED
#undef TARGET
#undef LANES
#undef VECTORS
#undef vector
