// `Backend.draws` and `Backend.simulate`, after draws.cu. In the second, a thread takes one lane of
// one walk through every `slices`-th round, with generator, path and payoff fused, and sums in
// double precision. portable/paths.py defines what is computed. Threads share nothing.

enum { EXCHANGE = 1 };
// Places among the single numbers of `PathProblem.packed`.
enum { CONSTANT, STEPS, OFFSET, N_MEANS, REST, LEGS };
enum { REGION = 7, CENTRES = 12, WIDTHS = 16, STRETCHES = 20 };

struct Walk {
    const Real *deviation, *coefficients, *factor, *directions, *blend, *means, *numbers;
    const Real *limits, *levels;
    int length, assets, control;
};

// A thread's scratch has `2 leads + 2 assets + n_means` numbers, `pitch` apart. One asset's stay
// in registers. Unrolling the loops for mean shifts would spill them.
__device__ Real sample(const Walk& w, Stream& stream, Real sign, Real* shifts,
                       Long pitch) {
    const int assets = w.assets, leads = stream.leads, steps = int(w.numbers[STEPS]);
    const int n_means = int(w.numbers[N_MEANS]);
    Real *const places = shifts + leads * pitch, *const z = places + leads * pitch;
    Real *const levels = z + assets * pitch, *const dots = levels + assets * pitch;

    // Making the draws twice spares storing them.
    for (int k = 0; k < leads; ++k) shifts[k * pitch] = 0;
    for (int step = 0, i = 0; leads && step < steps; ++step)
        for (int j = 0; j < assets; ++j, ++i) {
            const Real normal = sign * stream.normal(step, j);
            for (int k = 0; k < leads; ++k)
                shifts[k * pitch] -= w.directions[(Long)k * w.length + i] * normal;
        }
    const Real* mean = 0;
#pragma unroll 1
    for (int k = n_means - 1; k >= 0; --k) {
        dots[k * pitch] = w.levels[k];
        if (-shifts[0] < w.limits[k]) mean = w.means + (Long)k * w.length;
    }
    for (int k = 0, part = 0; k < leads; ++k) {
        Real place = sign * stream.lead(k, part);
        if (stream.mixed && !mean)
            place = k ? place * w.numbers[STRETCHES + k]
                      : w.numbers[CENTRES + part] + w.numbers[WIDTHS + part] * place;
        places[k * pitch] = place;
        shifts[k * pitch] += place;
    }

    Real x = 0, y = w.numbers[CONSTANT], first = 0, second = 0;
    for (int step = 0, i = 0; step < steps; ++step)
        for (int j = 0; j < assets; ++j, ++i) {
            Real normal = sign * stream.normal(step, j);
            for (int k = 0; k < leads; ++k)
                normal += w.directions[(Long)k * w.length + i] * shifts[k * pitch];
            if (mean) {
                normal += mean[i];
#pragma unroll 1
                for (int k = 0; k < leads; ++k)
                    places[k * pitch] += w.directions[(Long)k * w.length + i] * mean[i];
            }
#pragma unroll 1
            for (int k = 0; k < n_means; ++k)
                dots[k * pitch] += w.means[(Long)k * w.length + i] * normal;
            Real shock = w.factor[j * assets + j] * normal;
            if (assets > 1) {
                z[j * pitch] = normal;
                for (int k = 0; k < j; ++k) shock += w.factor[j * assets + k] * z[k * pitch];
                x = step ? levels[j * pitch] : 0;
            }
            x += w.deviation[i] * shock;
            if (assets > 1) levels[j * pitch] = x;
            y += w.coefficients[i] * exp(x);
            if (w.control == EXCHANGE) first += w.blend[i] * x, second += w.blend[w.length + i] * x;
        }

    Real density = 1, inside = 0;
    if (stream.mixed) {
        const Real place = places[0];
        Real spread = 0, scale = w.numbers[REST] / 4;
#pragma unroll 1
        for (int k = 1; k < leads; ++k) {
            const Real inverse = 1 / w.numbers[STRETCHES + k], other = places[k * pitch];
            spread += (1 - inverse * inverse) * other * other / 2, scale *= inverse;
        }
        density = 0, inside = w.numbers[REGION];
        for (int i = 0; i < 4; ++i) {
            const Real width = w.numbers[WIDTHS + i];
            const Real distance = (place - w.numbers[CENTRES + i]) / width;
            const Real exponent = (place * place - distance * distance) / 2 + spread;
            density += scale * exp(fmin(exponent, Real(70))) / width;
        }
#pragma unroll 1
        for (int k = 0; k < n_means; ++k) density += exp(fmin(dots[k * pitch], Real(70)));
        for (int i = 1; i < 3; ++i)
            if (place > w.numbers[REGION + i]) inside += w.numbers[REGION + i + 2];
    }

    const Real result = (Real(y > 0) - inside) * y / density;
    if (w.control != EXCHANGE) return result;
    return result - fmax(w.numbers[LEGS] * exp(first) - w.numbers[LEGS + 1] * exp(second), Real(0));
}

#define DRAWS                                                                                     \
    const Word *keys, const Word *first, const Word *sobol_table, const Real *series, Long terms, \
        Long steps, Long assets, Long leads, Long sobol, Long mixed

extern "C" __global__ void draws(DRAWS, Long paths, Real* out) {
    const Long own = (Long)blockIdx.x * blockDim.x + threadIdx.x, round = own / LANES;
    if (own < paths)
        draw_path(out + round * LANES, paths, keys, sobol_table, series, terms, *first + round,
                  own % LANES, steps, assets, leads, sobol, mixed);
}

// `sums` is (3, batch, slices, LANES). The last round, `whole`, has `spare` lanes.
extern "C" __global__ void simulate(DRAWS, const Real* deviation, const Real* coefficients,
                                    const Real* factor, const Real* directions, const Real* blend,
                                    const Real* means, const Real* numbers, Long rows, Long n_means,
                                    Long batch, Long slices, Long whole, Long spare,
                                    Long antithetic, Long control, Real* scratch, double* sums) {
    const Long threads = batch * slices * LANES, length = steps * assets;
    const Long own = (Long)blockIdx.x * blockDim.x + threadIdx.x, b = own / LANES / slices;
    if (own >= threads) return;
    Stream stream = {keys, sobol_table, series, int(terms), int(leads), int(sobol), int(mixed),
                     0, Word(own % LANES)};
    numbers += b * (STRETCHES + rows + 2 * n_means);
    const Real* const limits = numbers + STRETCHES + rows;
    const Walk w = {deviation + b * length, coefficients + b * length, factor + b * assets * assets,
                    directions + b * rows * length, blend + b * 2 * length,
                    means + b * n_means * length, numbers, limits, limits + n_means,
                    int(length), int(assets), int(control)};
    double total = 0, squares = 0, hits = 0;
    for (int r = own / LANES % slices; r < whole + (own % LANES < spare); r += slices) {
        stream.round = *first + r;
        Real mean = 0;
        for (int side = 0; side <= antithetic; ++side)
            mean += sample(w, stream, Real(1 - 2 * side), scratch + own, threads);
        const double centred = mean / (1 + antithetic) - w.numbers[OFFSET];
        total += centred, squares += centred * centred, hits += mean != 0;
    }
    sums[own] += total, sums[threads + own] += squares, sums[2 * threads + own] += hits;
}
