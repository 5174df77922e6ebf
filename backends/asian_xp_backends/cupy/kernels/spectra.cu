// `Backend.convolve` and `Backend.spline` for one contract.

// One pass of a radix-2 FFT in place. Forward passes leave the spectrum in bit-reversed order, and
// backward ones take it so, which spares a permutation.
__device__ inline void butterflies(Real* re, Real* im, Index count, Index half, bool forward) {
    EACH(count / 2) {
        const Index k = i % half, a = 2 * (i - k) + k, b = a + half;
        const Real angle = Real(3.14159265358979323846) * k / half;
        const Real c = call_cos(angle), s = forward ? -call_sin(angle) : call_sin(angle);
        const Real x = forward ? re[a] - re[b] : re[b], y = forward ? im[a] - im[b] : im[b];
        const Real u = x * c - y * s, v = x * s + y * c;
        const Real sum_re = re[a] + (forward ? re[b] : u), sum_im = im[a] + (forward ? im[b] : v);
        re[b] = forward ? u : re[a] - u, im[b] = forward ? v : im[a] - v;
        re[a] = sum_re, im[a] = sum_im;
    }
    sync_team();
}

static __device__ __noinline__ void convolve(Real* re, Real* im, const Real* values,
                                             const Real* gain_re, const Real* gain_im,
                                             Index count) {
    EACH(count) re[i] = values[i], im[i] = 0;
    sync_team();
    for (Index half = count / 2; half > 0; half /= 2) butterflies(re, im, count, half, true);
    EACH(count) {
        Index k = 0;
        for (Index bit = 1; bit < count; bit *= 2) k = 2 * k + ((i & bit) != 0);
        const bool mirrored = 2 * k > count;
        const Index at = mirrored ? count - k : k;
        const Real c = gain_re[at] / count, s = (mirrored ? -gain_im[at] : gain_im[at]) / count;
        const Real x = re[i], y = im[i];
        re[i] = x * c - y * s, im[i] = x * s + y * c;
    }
    sync_team();
    for (Index half = 1; half < count; half *= 2) butterflies(re, im, count, half, false);
}

static __device__ __noinline__ Real spline(const Real* table, Index count, Real place) {
    const Index cell = within(place, count);
    const Real t = place - cell, s = 1 - t;
    const auto at = [&](Index offset) { return table[(cell + count + offset - 2) % count]; };
    const auto middle = [](Real x) {
        return 1 + x * (5 + x * (10 + x * (10 + x * (5 - 5 * x))));
    };
    const auto inner = [](Real x) {
        return 26 + x * (50 + x * (20 + x * (-20 + x * (-20 + 10 * x))));
    };
    const Real before = at(0) * raised<5>(s) + at(1) * middle(s) + at(2) * inner(s);
    return (before + at(3) * inner(t) + at(4) * middle(t) + at(5) * raised<5>(t)) / 120;
}
