// The same as `scan` for a feedback loop, whose matrix is dense. A block takes a group of one channel's pieces, and a
// thread an analyzer.

struct CoupledJob {
    i64 cells;      // channels times analyzers
    int analyzers;
    int pieces;
    int group;      // pieces
    int first_end;  // piece k ends at this time plus k steps, or with the samples
    int step;
    int samples;
};

// `powers` holds T^1, T^2, T^4 and so on, each as (analyzers, 2, analyzers): the response to a real and an imaginary part.
// `starts` has the state before each group, and `last`, if it is given, gets the one after them all. With no `starts`,
// each group starts from zero, `states` is left as it is, and `last` gets the state after every group.
KERNEL coupled_scan(JOB(CoupledJob), const Complex* powers, Complex* states, const Complex* starts, Complex* last) {
    const bool works = IN_BOUNDS(threadIdx.x < job.analyzers);
    const i64 cell = (i64)blockIdx.x * job.analyzers + threadIdx.x;
    Complex* before = (Complex*)shared;
    Complex state = make(0, 0);
    const bool stores = works && starts;
    if (stores) state = starts[blockIdx.y * job.cells + cell];
    if (stores && !blockIdx.y) states[cell] = state;
    const int first = blockIdx.y * job.group, stop = least(first + job.group, job.pieces);
    ROLLED for (int piece = first, time = first ? job.first_end + (first - 1) * job.step : 0; piece < stop; ++piece) {
        const int end = least(job.first_end + piece * job.step, job.samples);
        Complex* after = states + (piece + 1) * job.cells + cell;
        const Complex sum = works ? *after : make(0, 0);
        ROLLED for (int steps = end - time; steps; steps &= steps - 1) {
            before[threadIdx.x] = state;
            __syncthreads();
            const Complex* response = powers + (__ffs(steps) - 1) * 2 * job.analyzers * job.analyzers + threadIdx.x;
            Complex of_real = make(0, 0), of_imaginary = make(0, 0);
            _Pragma("unroll 4") for (int a = 0; a < (works ? job.analyzers : 0); ++a, response += 2 * job.analyzers) {
                of_real = multiply_add(response[0], before[a].re, of_real);
                of_imaginary = multiply_add(response[job.analyzers], before[a].im, of_imaginary);
            }
            state = of_real + of_imaginary;
            __syncthreads();
        }
        state = state + sum, time = end;
        if (stores) *after = state;
    }
    if (works && !starts) last[blockIdx.y * job.cells + cell] = state;
    if (stores && last && stop == job.pieces) last[cell] = state;
}
