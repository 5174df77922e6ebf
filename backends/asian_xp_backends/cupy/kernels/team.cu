// Loops and small jobs for the TEAM threads that share a contract. Every thread of a team makes
// each call. Arrays that a function writes come first, and are ready after the next barrier.

#define lane fresh_lane()
// Hidden from the compiler, which would work out every address in advance and run out of registers.
__device__ inline Index fresh_lane() {
    Index found = threadIdx.x;
#ifdef __CUDA_ARCH__
    asm volatile("mov.u32 %0, %%tid.x;" : "=r"(found));
#endif
    return found;
}

// Unrolling would lengthen the compilation, and gain little.
#define EACH(size) _Pragma("unroll 1") for (Index i = lane; i < (size); i += TEAM)
#define ALONG(size) _Pragma("unroll 1") for (Index j = 0; j < (size); ++j)
#define TIMES(count) _Pragma("unroll 1") for (Index turn = 0; turn < (count); ++turn)

// Stable, along lines of this length, by counting. NaNs go last.
__device__ inline void argsort(Real* order, const Real* x, Index size, Index length) {
    EACH(size) {
        const Index own = i % length, first = i - own;
        const Real mine = x[i] == x[i] ? x[i] : endless();
        Index rank = 0;
        ALONG(length) {
            const Real other = x[first + j] == x[first + j] ? x[first + j] : endless();
            rank += other < mine || (other == mine && j < own);
        }
        order[first + rank] = own;
    }
}

__device__ inline void scatter_add(Real* sums, const Real* values, const Real* rows, Index size,
                                   Index length, Index columns) {
    EACH(length * columns) sums[i] = 0;
    sync_team();
    EACH(columns) ALONG(size / columns) {
        const Index at = j * columns + i;
        sums[within(rows[at], length) * columns + i] += values[at];
    }
}
