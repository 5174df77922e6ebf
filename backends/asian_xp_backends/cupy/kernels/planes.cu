// `Backend.resample` and `Backend.relax` for one contract. Planes are (rows, columns) in C order,
// and threads run along the columns, so neighbouring threads touch neighbouring addresses.

static __device__ __noinline__ Real resample(const Real* x, const Real* f, int count, Real target) {
    const int cell = count_below(x + 1, count - 2, 1, target);
    const int room = min(cell, count - 2 - cell), points = room > 1 ? 6 : 2 + 2 * room;
    // Newton's form, on nodes taken from the cell outwards.
    Real at[6], differences[6], total = 0, product = 1;
#pragma unroll
    for (int p = 0; p < 6; ++p) {
        if (p >= points) break;
        const int i = cell + (p % 2 ? (p + 1) / 2 : -p / 2);
        at[p] = x[i];
        differences[p] = f[i];
#pragma unroll
        for (int q = 0; q < p; ++q)
            differences[p] = (differences[p] - differences[q]) / (at[p] - at[q]);
        total += product * differences[p];
        product *= target - at[p];
    }
    return total;
}

// The reciprocal pivots, which all columns share.
__device__ inline void factor(Real* pivots, const Real* lower, const Real* diagonal,
                              const Real* upper, Index rows) {
    Real ratio = 0;
    if (lane == 0) ALONG(rows) {
        pivots[j] = 1 / (diagonal[j] - lower[j] * ratio);
        ratio = upper[j] * pivots[j];
    }
    sync_team();
}

__device__ inline void substitute_back(Real* column, const Real* pivots, const Real* upper,
                                       Index rows, Index columns) {
    Real last = 0;
    ALONG(rows) {
        const Index row = rows - 1 - j;
        column[row * columns] = last = column[row * columns] - upper[row] * pivots[row] * last;
    }
}

__device__ inline void solve_columns(Real* out, Real* pivots, const Real* lower,
                                     const Real* diagonal, const Real* upper, const Real* rhs,
                                     Index rows, Index columns) {
    factor(pivots, lower, diagonal, upper, rows);
    EACH(columns) {
        Real last = 0;
        ALONG(rows) {
            const Index at = j * columns + i;
            out[at] = last = (rhs[at] - lower[j] * last) * pivots[j];
        }
        substitute_back(out + i, pivots, upper, rows, columns);
    }
}

// The same, where each column has bands of its own.
__device__ inline void solve_lines(Real* out, Real* ratios, const Real* lower, const Real* diagonal,
                                   const Real* upper, const Real* rhs, Index rows, Index columns) {
    EACH(columns) {
        Real ratio = 0, last = 0;
        ALONG(rows) {
            const Index at = j * columns + i;
            const Real pivot = 1 / (diagonal[at] - lower[at] * ratio);
            ratios[at] = ratio = upper[at] * pivot;
            out[at] = last = (rhs[at] - lower[at] * last) * pivot;
        }
        last = 0;
        ALONG(rows) {
            const Index at = (rows - 1 - j) * columns + i;
            out[at] = last = out[at] - ratios[at] * last;
        }
    }
}

// Every term's solve is in place in `out`.
static __device__ __noinline__ void relax(Real* out, Real* pivots, const Real* mass,
                                          const Real* matrix, const Real* values,
                                          const Real* weights, Index rows, Index columns,
                                          Index count) {
    factor(pivots, matrix, matrix + rows, matrix + 2 * rows, rows);
    EACH(columns) TIMES(count) {
        const Real weight = weights[turn];
        const auto given = [&](Index at) { return (turn ? out[at] : 0) + weight * values[at]; };
        Real before = 0, here = given(i), last = 0;
        ALONG(rows) {
            const Index at = j * columns + i;
            const Real after = j + 1 < rows ? given(at + columns) : 0;
            const Real rhs = mass[j] * before + mass[rows + j] * here + mass[2 * rows + j] * after;
            out[at] = last = (rhs - matrix[j] * last) * pivots[j];
            before = here, here = after;
        }
        substitute_back(out + i, pivots, matrix + 2 * rows, rows, columns);
    }
}
