// The totals of all pairs of channels, from frames in memory. A thread takes one bin of a square of pairs.
// One more thread for each square takes 1 for every frame that counts, so its sums of power are the pairs' weights.

const int SIDE = 4;
const int RUN = 128;  // frames at most. Their sum is in the working precision, divided by this so that it overflows no sooner

struct PairsJob {
    i64 first_age;      // frames that follow the first
    Real fading;
    int channels;
    int bins;
    int frames;
    int squares;        // along a side of the matrix
    int columns;        // of the totals
    int cross_column;
    int power_column;
    int weight_column;
};

// One frame's values along both sides of a square, references first.
struct Sides { Complex of[2 * SIDE]; };

KERNEL_WITH(THREADS, 32 * sizeof(Real)) add_pairs(JOB(PairsJob), const Complex* frames, double* totals) {
    // Every square takes a warp's bins before any takes the next, so that they are read from the cache.
    const i64 squares = (i64)job.squares * job.squares, warp = thread_number() / WARP, square = warp % squares;
    const int bin = warp / squares * WARP + threadIdx.x % WARP;
    if (IN_BOUNDS(bin <= job.bins) == false) return;
    const int first_reference = square / job.squares * SIDE, first_channel = square % job.squares * SIDE;
    const auto load = [&](int f) {
        // A square at the matrix's edge repeats the last channel.
        const Complex* frame = frames + (i64)least(f, job.frames - 1) * job.channels * job.bins + least(bin, job.bins - 1);
        Sides found;
        UNROLL for (int i = 0; i < 2 * SIDE; ++i) {
            const int channel = i < SIDE ? first_reference + i : first_channel + i - SIDE;
            found.of[i] = frame[(unsigned)(least(channel, job.channels - 1) * job.bins)];
        }
        return found;
    };

    Sides next = load(0);
    Complex cross[SIDE][SIDE] = {};
    Real powers[SIDE][SIDE] = {};
    ROLLED for (int f = 0; f < job.frames; ++f) {
        Complex values[2 * SIDE];
        Real shares[SIDE];
        const Real weight = (job.fading ? exp(job.fading * (Real)(job.first_age - f)) : 1) / RUN;
        UNROLL for (int i = 0; i < 2 * SIDE; ++i) {
            const bool counts = is_finite(next.of[i].re);
            values[i] = counts && bin < job.bins ? next.of[i] : make(counts, 0);
            if (i < SIDE) shares[i] = counts ? weight : 0;
        }
        next = load(f + 1);  // which arrives while this frame is multiplied
        UNROLL for (int r = 0; r < SIDE; ++r) UNROLL for (int c = 0; c < SIDE; ++c) {
            cross[r][c] = multiply_add(conj(values[r]) * weight, values[SIDE + c], cross[r][c]);
            if (shares[r] > 0) powers[r][c] += power(values[SIDE + c]) * weight;
        }
    }
    UNROLL for (int r = 0; r < SIDE; ++r) UNROLL for (int c = 0; c < SIDE; ++c) {
        if (IN_BOUNDS(first_reference + r < job.channels && first_channel + c < job.channels) == false) continue;
        double* row = totals + ((i64)(first_reference + r) * job.channels + first_channel + c) * job.columns;
        row[bin == job.bins ? job.weight_column : job.power_column + bin] += (double)powers[r][c] * RUN;
        if (bin == job.bins) continue;
        Pair<double>& total = ((Pair<double>*)(row + job.cross_column))[bin];
        total = {total.re + (double)cross[r][c].re * RUN, total.im + (double)cross[r][c].im * RUN};
    }
}
