// From each piece's sum to the resonators' state after it: state = T^length state + sum. The host defines:
//
//   ROWS  complex numbers of state for each analyzer

struct ScanJob {
    i64 cells;      // channels times analyzers
    int analyzers;
    int stages;     // rows that resonate; a further one holds the input
    int pieces;
    int first_end;  // piece k ends at this time plus k steps, or with the samples
    int step;
    int samples;
    int team;       // threads that share a cell's pieces
};

struct __align__(ROWS % 2 ? sizeof(Complex) : 16) Rows { Complex row[ROWS]; };

// The time at which that many pieces are done.
DEVICE int time_after(const ScanJob& job, int pieces) {
    return pieces ? least(job.first_end + (pieces - 1) * job.step, job.samples) : 0;
}

// T^steps state + sum. A power of the cascade's matrix is triangular and constant along its diagonals,
// and `powers` has the first column of T^1, T^2, T^4 and so on.
DEVICE void advance(const ScanJob& job, const Rows* powers, int steps, Rows& state, const Rows& sum) {
    ROLLED for (; steps; steps &= steps - 1) {
        const Rows& column = powers[(i64)(__ffs(steps) - 1) * job.analyzers];
        UNROLL for (int row = ROWS - 1; row >= 0; --row) {
            Complex total = make(0, 0);
            UNROLL for (int from = 0; from <= row; ++from) total = multiply_add(column.row[row - from], state.row[from], total);
            state.row[row] = row < job.stages ? total : make(0, 0);
        }
    }
    UNROLL for (int row = 0; row < ROWS; ++row) state.row[row] = state.row[row] + sum.row[row];
}

// `states` is (1 + pieces, cells), and holds the sums from its second row on. Each member of a team folds a run of
// pieces from zero, the runs are joined by doubling, and each member then goes through its run again from its true start.
KERNEL scan(JOB(ScanJob), const void* transitions, void* all_states, void* stream_state) {
    const int across = THREADS / job.team, member = threadIdx.x / across;
    const i64 cell = (i64)blockIdx.x * across + threadIdx.x % across;
    const bool works = IN_BOUNDS(cell < job.cells);
    const Rows* powers = (const Rows*)transitions + cell % job.analyzers;
    Rows *states = (Rows*)all_states + cell, *stream = (Rows*)stream_state + cell, *ends = (Rows*)shared + threadIdx.x;
    const int run = (job.pieces + job.team - 1) / job.team;
    const int first = least(member * run, job.pieces), last = least(first + run, job.pieces);

    Rows state = {};
    const auto fold = [&](bool keeps) {
        if (!member) state = states[0];
        ROLLED for (int piece = first; piece < last; ++piece) {
            Rows& after = states[(piece + 1) * job.cells];
            advance(job, powers, time_after(job, piece + 1) - time_after(job, piece), state, after);
            if (keeps) after = state;
        }
    };
    if (works && !member) states[0] = *stream;
    if (works && job.team > 1) fold(false);
    *ends = state;
    __syncthreads();
    ROLLED for (int distance = 1; distance < job.team; distance *= 2) {
        if (member >= distance) {
            const int since = time_after(job, least((member - distance + 1) * run, job.pieces));
            state = ends[-distance * across];
            advance(job, powers, time_after(job, last) - since, state, *ends);
        }
        __syncthreads();
        if (member >= distance) *ends = state;
        __syncthreads();
    }
    if (!works) return;
    if (member) state = ends[-across];
    fold(true);
    if (last == job.pieces && first < last) *stream = state;
}
