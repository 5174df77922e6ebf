// The draws of portable/kernels/draws.py, one path to a thread.

struct Words { Word a, b, c, d; };

__device__ inline Words philox(const Word* keys, Words w) {
    for (int i = 0; i < 10; ++i) {
        const unsigned long long first = 0xD2511F53ull * w.a, second = 0xCD9E8D57ull * w.c;
        w = {Word(second >> 32) ^ w.b ^ keys[2 * i], Word(second),
             Word(first >> 32) ^ w.d ^ keys[2 * i + 1], Word(first)};
    }
    return w;
}

struct Four {
    Real a, b, c, d;

    __device__ static void pair(Word size, Word turn, Real& first, Real& second) {
        const Real unit = Real(1.0 / 4294967296.0), half = Real(0.5);
        const Real radius = sqrt(-2 * log((size + half) * unit));
        const Real angle = 2 * (turn + half) * unit - 1;
        first = radius * cospi(angle);
        second = radius * sinpi(angle);
    }
    __device__ void fill(Words w) { pair(w.a, w.b, a, b), pair(w.c, w.d, c, d); }
    __device__ Real next() {
        const Real taken = a;
        a = b, b = c, c = d;
        return taken;
    }
};

// One path's draws. Normals must be asked for in order.
struct Stream {
    const Word *keys, *directions;
    const Real* series;
    int terms, leads, sobol, mixed;
    Word round, path;
    Four own, others;

    __device__ Real normal(Word step, Word asset) {
        if (asset == 0) {
            if (step % 4 == 0) own.fill(philox(keys, {round, path, step / 4, 0}));
            return own.next();
        }
        if (asset % 4 == 1) others.fill(philox(keys, {round, path, step, asset / 4 + 1}));
        return others.next();
    }

    __device__ Real lead(Word k, int& part) const {
        const Words seeds = philox(keys, {sobol ? 0 : round, path, k + sobol, 0xFFFFFFFFu});
        Word word = seeds.a;
        if (sobol) {
            Word point = 0;
            for (Word left = round, bit = 0; left; left >>= 1, ++bit)
                if (left & 1) point ^= directions[32 * k + bit];
            point = ((point ^ point * 0x3D20ADEAu) + seeds.a) * (seeds.b | 1);
            point ^= point * 0x05526C56u;
            word = __brev(point ^ point * 0x53A22864u);
        }
        if (mixed && k == 0) part = word >> 30, word = word << 2 | 2;
        const bool upper = word >> 31;
        const Real tails = ((upper ? ~word : word) + Real(0.5)) * Real(1.0 / 2147483648.0);
        const Real twice = sqrt(fabs(log(tails * (2 - tails)))) * Real(4 / 4.66) - 2;
        Real later = 0, latest = 0;
        for (int i = terms - 1; i > 0; --i) {
            const Real following = series[i] + twice * later - latest;
            latest = later, later = following;
        }
        return (upper ? 1 - tails : tails - 1) * (series[0] + twice / 2 * later - latest);
    }
};

// One path's column of `Backend.draws`, whose rows are `pitch` apart.
__device__ inline void draw_path(Real* out, Long pitch, const Word* keys, const Word* directions,
                                 const Real* series, int terms, Word round, Word path, int steps,
                                 int assets, int leads, int sobol, int mixed) {
    Stream stream = {keys, directions, series, terms, leads, sobol, mixed, round, path};
    int part = 0;
    out += path;
#pragma unroll 1
    for (int i = 0; i < steps * assets; ++i, out += pitch)
        *out = stream.normal(i / assets, i % assets);
#pragma unroll 1
    for (int k = 0; k < leads; ++k, out += pitch) *out = stream.lead(k, part);
    *out = part;
}
