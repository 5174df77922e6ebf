// The frame of a generated kernel. A job is a contract, or one of `slices` shares of its paths.
// A team has NEAR numbers of shared memory and FAR of global memory, and each contract has some
// that are `kept` from one kernel to the next. The contracts are those `chosen`, or else a range.

extern "C" __global__ void __launch_bounds__(TEAM * TEAMS, 1) program(PARAMETERS) {
    extern __shared__ Real shared[];
    const Long team = (Long)blockIdx.x * TEAMS + threadIdx.y;
    Real *const near = shared + threadIdx.y * NEAR, *const far = scratch + team * FAR;
    for (Long job = team; job < jobs; job += (Long)gridDim.x * TEAMS) {
        const Long row = SLICED ? job / slices : job;
        const Long contract = chosen ? chosen[start + row] : start + row;
        Real* const own = kept + row * kept_size;
BODY
    }
}
