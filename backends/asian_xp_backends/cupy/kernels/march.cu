// Tridiagonal systems that a team shares, and `Backend.diffuse` with its pullback.
//
// Each thread holds ROWS neighbouring rows in its registers, and eliminates all but the last. That
// leaves one unknown for each thread, and parallel cyclic reduction solves for those.

__device__ constexpr int halvings(int n) { return n > 1 ? 1 + halvings(n / 2) : 0; }
const int LEVELS = halvings(TEAM);

#define OWN_ROWS(count) _Pragma("unroll") for (int k = 0; k < (count); ++k)

// Where threads post numbers for each other. It has two sides, so that one barrier does for each
// exchange: nobody writes to a side until all have read it and passed the next barrier.
struct Board {
    Real* memory;
    const Index own = lane;
    Index side = 0;

    __device__ void post(Real first) {
        side = 3 * TEAM - side;
        memory[side + own] = first;
        sync_team();
    }
    __device__ void post(Real first, Real second, Real third = 0) {
        Real* const next = memory + 3 * TEAM - side + own;
        next[TEAM] = second, next[2 * TEAM] = third;
        post(first);
    }
    // Past the ends it wraps round, where the reader's coefficient is zero.
    __device__ Real from(int away, int item = 0) const {
        return memory[side + item * TEAM + (own + away) % TEAM];
    }
};

// Rows are `-lower x[k - 1] + diagonal x[k] - upper x[k + 1]`.
struct Bands { Real lower, diagonal, upper; };

template <int ROWS>
struct System {
    // x[k] = y[k] + spike[k] * (the last x of the thread before) + ahead[k] * x[k + 1],
    // where y[k] = pivot[k] * rhs[k] + behind[k] * y[k - 1].
    Real pivot[ROWS], behind[ROWS], spike[ROWS], ahead[ROWS];
    Real scale[LEVELS + 1], before[LEVELS + 1], after[LEVELS + 1];

    template <typename Row> __device__ __forceinline__ void factor(Board& board, Row row) {
        Real reach = board.own > 0, ratio = 0, back = 0, forth = 1;
        OWN_ROWS(ROWS - 1) {
            const Bands bands = row(k);
            pivot[k] = 1 / (bands.diagonal - bands.lower * ratio);
            behind[k] = bands.lower * pivot[k];
            spike[k] = reach *= behind[k];
            ahead[k] = ratio = bands.upper * pivot[k];
            back += forth * reach, forth *= ratio;
        }
        // The first x is now in terms of the two last ones around it.
        board.post(back, forth);
        const int last = ROWS - 1;
        const Bands bands = row(last);
        pivot[last] = 1 / (bands.diagonal - bands.lower * ratio - bands.upper * board.from(1));
        behind[last] = bands.lower * pivot[last], ahead[last] = bands.upper * pivot[last];
        Real lower = behind[last] * reach, upper = ahead[last] * board.from(1, 1);
        OWN_ROWS(LEVELS) {
            const int away = 1 << k;
            board.post(lower, upper);
            scale[k] = 1 / (1 - lower * board.from(-away, 1) - upper * board.from(away));
            before[k] = lower * scale[k], after[k] = upper * scale[k];
            lower = before[k] * board.from(-away), upper = after[k] * board.from(away, 1);
        }
    }

    // `edge` is the known value ahead of the team's first row.
    __device__ __forceinline__ void solve(Board& board, const Real (&rhs)[ROWS], Real edge,
                                          Real (&x)[ROWS]) const {
        Real y = board.own ? 0 : edge, first = 0;
        OWN_ROWS(ROWS) x[k] = y = pivot[k] * rhs[k] + behind[k] * y;
        OWN_ROWS(ROWS - 1) first = x[ROWS - 2 - k] + ahead[ROWS - 2 - k] * first;
        board.post(first);
        y += ahead[ROWS - 1] * board.from(1);
        OWN_ROWS(LEVELS) {
            board.post(y);
            y = scale[k] * y + before[k] * board.from(-(1 << k)) + after[k] * board.from(1 << k);
        }
        board.post(x[ROWS - 1] = y);
        const Real previous = board.from(-1);
        OWN_ROWS(ROWS - 1) {
            const int at = ROWS - 2 - k;
            x[at] = y = x[at] + spike[at] * previous + ahead[at] * y;
        }
    }
};

template <int N>
__device__ __forceinline__ void solve_tridiagonal(Real* out, Real* memory, const Real* lower,
                                                  const Real* diagonal, const Real* upper,
                                                  const Real* rhs) {
    const int ROWS = (N + TEAM - 1) / TEAM, first = lane * ROWS;
    Board board = {memory};
    System<ROWS> system;
    system.factor(board, [&](int k) {
        const int at = first + k;
        return at < N ? Bands{-lower[at], diagonal[at], -upper[at]} : Bands{0, 1, 0};
    });
    Real given[ROWS], x[ROWS];
    OWN_ROWS(ROWS) given[k] = first + k < N ? rhs[first + k] : 0;
    system.solve(board, given, 0, x);
    OWN_ROWS(ROWS) if (first + k < N) out[first + k] = x[k];
}

// The team holds every node but the first. Any beyond the last stand in for it.
template <int N>
struct March {
    static const int ROWS = (N - 1 + TEAM - 1) / TEAM;
    Real* stencil;  // the weights of each node's left neighbour, and then of its right
    const Real *nodes, *values, *durations, *centres, *floors;
    int stages, substeps, centre_rows;
    const int first = 1 + lane * ROWS;

    __device__ int node(int k) const { return min(first + k, N - 1); }
    __device__ int centre_at(int stage, int substep) const {
        return stage * centre_rows + (centre_rows > 1 ? substep : 0);
    }
    __device__ Real half_step(int stage) const { return durations[stage] * (Real(0.5) / substeps); }
    __device__ Real rate(int at, Real centre, Real floor, Real step) const {
        const Real distance = nodes[at] - centre;
        return (distance * distance + floor) * step;
    }

    // `history`, if there is one, takes every half step.
    __device__ __forceinline__ void run(Board& board, Real (&u)[ROWS], Real* history) const {
        EACH(N) {
            stencil[i] = stencil[N + i] = 0;
            if (i == 0 || i == N - 1) continue;
            const Real back = nodes[i] - nodes[i - 1], ahead = nodes[i + 1] - nodes[i];
            stencil[i] = 1 / (back * (back + ahead)), stencil[N + i] = 1 / (ahead * (back + ahead));
        }
        sync_team();
        OWN_ROWS(ROWS) u[k] = values[node(k)];
        System<ROWS> system = {};  // left unset, it would hold registers through the whole kernel
#pragma unroll 1
        for (int stage = 0; stage < stages; ++stage) {
            const Real step = half_step(stage), floor = floors[stage];
            if (step < 0 || (step == 0 && !history)) continue;
#pragma unroll 1
            for (int substep = 0; substep < substeps; ++substep) {
                const Real centre = centres[centre_at(stage, substep)];
                if (substep < centre_rows)
                    system.factor(board, [&](int k) {
                        const int at = node(k);
                        const Real own = rate(at, centre, floor, step);
                        const Real lower = own * stencil[at], upper = own * stencil[N + at];
                        return Bands{lower, 1 + lower + upper, upper};
                    });
                // Crank-Nicolson is an implicit half step, extrapolated to the whole.
                Real half[ROWS];
                system.solve(board, u, values[0], half);
                OWN_ROWS(ROWS) u[k] = half[k] + half[k] - u[k];
                if (!history) continue;
                Real* const kept = history + (stage * substeps + substep) * N;
                if (first == 1) kept[0] = values[0];
                OWN_ROWS(ROWS) if (first + k < N) kept[node(k)] = half[k];
            }
        }
    }
};

template <int N>
__device__ __forceinline__ void diffuse(Real* out, Real* memory, Real* stencil, const Real* nodes,
                                        const Real* values, const Real* durations,
                                        const Real* centres, const Real* floors, int stages,
                                        int substeps, int centre_rows) {
    const March<N> march = {stencil, nodes, values, durations, centres, floors,
                            stages, substeps, centre_rows};
    const int ROWS = March<N>::ROWS;
    Board board = {memory};
    Real u[ROWS];
    march.run(board, u, nullptr);
    if (lane == 0) out[0] = values[0];
    OWN_ROWS(ROWS) if (march.first + k < N) out[march.node(k)] = u[k];
}

// Marches forward, and then carries the weights back by transposed solves.
template <int N>
__device__ __forceinline__ void pull_back(Real* by_duration, Real* by_centre, Real* by_floor,
                                          Real* memory, Real* stencil, Real* history,
                                          const Real* nodes, const Real* values,
                                          const Real* durations, const Real* centres,
                                          const Real* floors, const Real* weights, int stages,
                                          int substeps, int centre_rows) {
    const March<N> march = {stencil, nodes, values, durations, centres, floors,
                            stages, substeps, centre_rows};
    const int ROWS = March<N>::ROWS;
    Board board = {memory};
    Real u[ROWS];
    march.run(board, u, history);
    EACH(stages) by_duration[i] = by_floor[i] = 0;
    EACH(stages * centre_rows) by_centre[i] = 0;
    sync_team();
    OWN_ROWS(ROWS) u[k] = march.node(k) < N - 1 ? weights[march.node(k)] : 0;
    System<ROWS> system = {};
#pragma unroll 1
    for (int stage = stages - 1; stage >= 0; --stage) {
        const Real step = march.half_step(stage), floor = floors[stage];
        if (step < 0) continue;
#pragma unroll 1
        for (int substep = substeps - 1; substep >= 0; --substep) {
            const Real centre = centres[march.centre_at(stage, substep)];
            if (centre_rows > 1 || substep == substeps - 1)
                system.factor(board, [&](int k) {
                    const int at = march.node(k);
                    if (at == N - 1) return Bands{0, 1, 0};
                    const auto rate = [&](int at) { return march.rate(at, centre, floor, step); };
                    return Bands{rate(at - 1) * stencil[N + at - 1],
                                 1 + rate(at) * (stencil[at] + stencil[N + at]),
                                 rate(at + 1) * stencil[at + 1]};
                });
            Real dual[ROWS], plain = 0, linear = 0, squared = 0;
            system.solve(board, u, 0, dual);
            const Real* const half = history + (stage * substeps + substep) * N;
            OWN_ROWS(ROWS) {
                const int at = march.node(k);
                u[k] = dual[k] + dual[k] - u[k];
                if (at == N - 1) continue;
                const Real distance = nodes[at] - centre;
                const Real term = 2 * dual[k] * (stencil[at] * (half[at - 1] - half[at]) +
                                                 stencil[N + at] * (half[at + 1] - half[at]));
                plain += term, linear += term * distance, squared += term * distance * distance;
            }
            board.post(plain, linear, squared);
            if (board.own > 0) continue;
            ALONG(TEAM - 1) {
                plain += board.from(j + 1), linear += board.from(j + 1, 1);
                squared += board.from(j + 1, 2);
            }
            by_duration[stage] += (squared + floor * plain) * (Real(0.5) / substeps);
            by_centre[march.centre_at(stage, substep)] -= 2 * step * linear;
            by_floor[stage] += step * plain;
        }
    }
}
