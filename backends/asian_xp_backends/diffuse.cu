// Backend.diffuse in one launch: one thread a system, every time step inside the kernel.
// Arrays are (rows, batch) in C order, so neighbouring threads touch neighbouring addresses.
// Threads share nothing, which lets the tests run this file on a CPU.

template <typename Real>
__device__ void march(const Real* __restrict__ nodes, const Real* __restrict__ values,
                      const Real* __restrict__ durations, const Real* __restrict__ centres,
                      const Real* __restrict__ floors, Real* __restrict__ u,
                      Real* __restrict__ scratch, int n, int batch, int stages, int substeps,
                      int centre_rows) {
    const long long system = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (system >= batch) return;
    const long long pitch = batch, last = (n - 1) * pitch + system;
    Real* const above = scratch;
    Real* const partial = scratch + n * pitch;

    for (long long at = system; at <= last; at += pitch) u[at] = values[at];

    for (int stage = 0; stage < stages; ++stage) {
        const Real step = durations[stage * pitch + system] * (Real(0.5) / substeps);
        if (step <= 0) continue;
        const Real floor = floors[stage * pitch + system];
        for (int substep = 0; substep < substeps; ++substep) {
            const long long row = (long long)stage * centre_rows + (centre_rows > 1 ? substep : 0);
            const Real centre = centres[row * pitch + system];
            // Thomas elimination for an implicit half step. The stencil is recomputed from the
            // nodes, since arithmetic is cheaper here than two more arrays of memory traffic.
            Real ratio = 0, half = u[system];
            Real x = nodes[system + pitch], back = x - nodes[system];
            for (long long at = system + pitch; at < last; at += pitch) {
                const Real next = nodes[at + pitch], ahead = next - x, distance = x - centre;
                const Real rate = (distance * distance + floor) * step / (back + ahead);
                const Real lower = rate / back, upper = rate / ahead;
                const Real inverse = 1 / (1 + lower + upper - lower * ratio);
                above[at] = ratio = upper * inverse;
                partial[at] = half = (u[at] + lower * half) * inverse;
                x = next;
                back = ahead;
            }
            // Crank-Nicolson extrapolates the half step to the whole.
            half = u[last];
            for (long long at = last - pitch; at > system; at -= pitch) {
                half = above[at] * half + partial[at];
                u[at] = half + half - u[at];
            }
        }
    }
}

#define DIFFUSE(name, Real)                                                                      \
    extern "C" __global__ void name(const Real* nodes, const Real* values, const Real* durations, \
                                    const Real* centres, const Real* floors, Real* u,            \
                                    Real* scratch, int n, int batch, int stages, int substeps,   \
                                    int centre_rows) {                                           \
        march(nodes, values, durations, centres, floors, u, scratch, n, batch, stages, substeps, \
              centre_rows);                                                                      \
    }

DIFFUSE(diffuse_float32, float)
DIFFUSE(diffuse_float64, double)
