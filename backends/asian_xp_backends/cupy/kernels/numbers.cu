// What every kernel starts with, after `Real` has been named.

typedef long long Long;
typedef unsigned int Word, Index;
const int LANES = 64;

__device__ inline Real endless() { return __longlong_as_double(0x7ff0000000000000); }
__device__ inline Real missing() { return __longlong_as_double(0x7ff8000000000000); }

// Unlike fmax and fmin, these keep a NaN.
__device__ inline Real maximum(Real a, Real b) { return a > b || a != a ? a : b; }
__device__ inline Real minimum(Real a, Real b) { return a < b || a != a ? a : b; }
__device__ inline Real sign(Real x) { return x > 0 ? 1 : x < 0 ? -1 : x; }

// Long functions are called, not inlined, which halves the time to compile a large kernel.
#define CALLED(name) static __device__ __noinline__ Real call_##name(Real x) { return name(x); }
CALLED(exp) CALLED(expm1) CALLED(log) CALLED(log1p) CALLED(sinh) CALLED(asinh)
CALLED(sin) CALLED(cos) CALLED(normcdf)

template <int POWER> __device__ inline Real raised(Real x) { return x * raised<POWER - 1>(x); }
template <> __device__ inline Real raised<0>(Real) { return 1; }

// Clamped, so that a NaN upstream cannot become a wild read.
__device__ inline Index within(Real row, Index length) {
    return row >= length ? length - 1 : row > 0 ? Index(row) : 0;
}

static __device__ __noinline__ Real count_below(const Real* column, Index length, Index pitch,
                                                Real value) {
    Index low = 0;
#pragma unroll 1
    for (Index high = length; low < high;) {
        const Index middle = (low + high) / 2;
        if (column[middle * pitch] < value) low = middle + 1;
        else high = middle;
    }
    return low;
}
