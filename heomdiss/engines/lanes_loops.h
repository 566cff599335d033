/* The part of lanes.h that depends on the width of the vectors. It is included once for each width. */
typedef double NAMED(packed) __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
#define packed NAMED(packed)
#define EIGHT (8 / WIDTH) /* vectors in eight lanes */

/* `count` is a constant wherever this is inlined, so the sums stay in registers. */
TARGET INLINE void NAMED(lane_rows)(const Sparse *m, int64_t first, int64_t last, const int count, const double *x, const double *ghost, double *out) {
    const int64_t rows = m->rows, lanes = count * WIDTH;
    const int32_t *columns = m->columns;
    const double *values = m->values;
#define SOURCE(entry) ((const packed *)(columns[entry] < rows ? x + columns[entry] * lanes : ghost + (columns[entry] - rows) * lanes))
    for (int64_t row = first; row < last; row++) {
        packed even[4 * EIGHT], odd[4 * EIGHT]; /* two running sums hide the latency of additions */
        for (int q = 0; q < count; q++) even[q] = odd[q] = (packed){0};
        int64_t entry = m->starts[row], end = m->starts[row + 1];
        for (; count <= 4 && entry + 1 < end; entry += 2) {
            const packed *a = SOURCE(entry), *b = SOURCE(entry + 1);
            for (int q = 0; q < count; q++) even[q] += values[entry] * a[q], odd[q] += values[entry + 1] * b[q];
        }
        for (; entry < end; entry++) {
            const packed *a = SOURCE(entry);
            for (int q = 0; q < count; q++) even[q] += values[entry] * a[q];
        }
        for (int q = 0; q < count; q++) ((packed *)(out + row * lanes))[q] = even[q] + odd[q];
    }
#undef SOURCE
}

TARGET static void NAMED(product)(const Sparse *m, int64_t first, int64_t last, int64_t lanes, const double *x, const double *ghost, double *out) {
    switch (lanes) {
    case 8: NAMED(lane_rows)(m, first, last, EIGHT, x, ghost, out); return;
    case 16: NAMED(lane_rows)(m, first, last, 2 * EIGHT, x, ghost, out); return;
    case 24: NAMED(lane_rows)(m, first, last, 3 * EIGHT, x, ghost, out); return;
    case 32: NAMED(lane_rows)(m, first, last, 4 * EIGHT, x, ghost, out); return;
    }
    const int64_t rows = m->rows;
#define TERM(entry) (m->values[entry] * *(m->columns[entry] < rows ? x + m->columns[entry] : ghost + (m->columns[entry] - rows)))
    for (int64_t row = first; row < last; row++) {
        double even = 0, odd = 0;
        int64_t entry = m->starts[row], end = m->starts[row + 1];
        for (; entry + 1 < end; entry += 2) even += TERM(entry), odd += TERM(entry + 1);
        out[row] = even + odd + (entry < end ? TERM(entry) : 0);
    }
#undef TERM
}

/* out[left lanes][right lanes] += leftᵀ right, in tiles of WIDTH by 8. */
TARGET static void NAMED(gram)(int64_t rows, const double *left, int64_t left_lanes, const double *right, int64_t right_lanes, double *out) {
    for (int64_t i = 0; i < left_lanes; i += WIDTH)
        for (int64_t j = 0; j < right_lanes; j += 8) {
            packed sums[WIDTH][EIGHT] = {{{0}}};
            for (int64_t row = 0; row < rows; row++)
                for (int k = 0; k < WIDTH; k++)
                    for (int q = 0; q < EIGHT; q++)
                        sums[k][q] += left[row * left_lanes + i + k] * ((const packed *)(right + row * right_lanes + j))[q];
            for (int k = 0; k < WIDTH; k++)
                for (int q = 0; q < EIGHT; q++) ((packed *)(out + (i + k) * right_lanes + j))[q] += sums[k][q];
        }
}

TARGET INLINE void NAMED(update_rows)(const int count, const double *block, int64_t lanes, const double *mix, int64_t out_lanes, double *out) {
    for (int64_t j = 0; j < out_lanes; j += 8) {
        packed sums[WIDTH][EIGHT];
        for (int k = 0; k < count; k++)
            for (int q = 0; q < EIGHT; q++) sums[k][q] = ((const packed *)(out + k * out_lanes + j))[q];
        for (int64_t i = 0; i < lanes; i++)
            for (int k = 0; k < count; k++)
                for (int q = 0; q < EIGHT; q++) sums[k][q] += block[k * lanes + i] * ((const packed *)(mix + i * out_lanes + j))[q];
        for (int k = 0; k < count; k++)
            for (int q = 0; q < EIGHT; q++) ((packed *)(out + k * out_lanes + j))[q] = sums[k][q];
    }
}

/* out += block × mix. */
TARGET static void NAMED(update)(int64_t rows, const double *block, int64_t lanes, const double *mix, int64_t out_lanes, double *out) {
    int64_t row = 0;
    for (; row + WIDTH <= rows; row += WIDTH) NAMED(update_rows)(WIDTH, block + row * lanes, lanes, mix, out_lanes, out + row * out_lanes);
    for (; row < rows; row++) NAMED(update_rows)(1, block + row * lanes, lanes, mix, out_lanes, out + row * out_lanes);
}

/* out[k] += vectors[k] · x, for `count` vectors that lie `stride` apart. */
TARGET static void NAMED(dots)(int64_t length, const double *vectors, int64_t count, int64_t stride, const double *x, double *out) {
    for (int64_t k = 0; k < count; k++, vectors += stride) {
        packed sums[4] = {{0}};
        int64_t i = 0;
        for (; i + 4 * WIDTH <= length; i += 4 * WIDTH)
            for (int q = 0; q < 4; q++) sums[q] += ((const packed *)(vectors + i))[q] * ((const packed *)(x + i))[q];
        double total = 0;
        for (; i < length; i++) total += vectors[i] * x[i];
        sums[0] += sums[1] + sums[2] + sums[3];
        for (int q = 0; q < WIDTH; q++) total += sums[0][q];
        out[k] += total;
    }
}

/* x = keep × x + Σ mix[k] vectors[k]; returns x · x. */
TARGET static double NAMED(combine)(int64_t length, const double *vectors, int64_t count, int64_t stride, const double *mix, double keep, double *x) {
    packed squares[4] = {{0}};
    int64_t i = 0;
    for (; i + 4 * WIDTH <= length; i += 4 * WIDTH) {
        packed sums[4];
        for (int q = 0; q < 4; q++) sums[q] = keep * ((const packed *)(x + i))[q];
        for (int64_t k = 0; k < count; k++)
            for (int q = 0; q < 4; q++) sums[q] += mix[k] * ((const packed *)(vectors + k * stride + i))[q];
        for (int q = 0; q < 4; q++) ((packed *)(x + i))[q] = sums[q], squares[q] += sums[q] * sums[q];
    }
    double total = 0;
    for (; i < length; i++) {
        double sum = keep * x[i];
        for (int64_t k = 0; k < count; k++) sum += mix[k] * vectors[k * stride + i];
        x[i] = sum, total += sum * sum;
    }
    squares[0] += squares[1] + squares[2] + squares[3];
    for (int q = 0; q < WIDTH; q++) total += squares[0][q];
    return total;
}

static const Loops NAMED(loops) = {NAMED(product), NAMED(gram), NAMED(update), NAMED(dots), NAMED(combine)};

#undef packed
#undef EIGHT
#undef NAMED
#undef TARGET
#undef WIDTH
