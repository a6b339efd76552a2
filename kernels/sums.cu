// Pieces of the delay line times a table: for each column, the sum over i of table[i] x[i].
//
// A strip is one piece of one channel. A thread keeps one column of several strips, so that each entry of the table
// and each staged sample feeds many multiply-adds. The grid is (blocks of strips, slabs of columns).
//
// Over a whole window, a bin's table repeats halfway, negated if the bin is odd. Such a piece is halved: even bins take
// the sum of its halves and odd bins their difference.

const int STRIPS = COMPLEX_INPUT ? 4 : 8;  // for each thread
const int TILE = 32, FLUSH = 64;            // samples staged at a time, and summed before they join the total
const int LOADS = 4;

struct SumJob {
    Line line;
    i64 first_channel;
    i64 width;          // channels, fewer than 2^31; they run fastest among the strips
    i64 first_strip;    // of this launch
    i64 strips;
    i64 first_slot;     // the sums go to a ring with a slot for each strip
    i64 slots;
    int first_end;      // piece k ends at this time plus k steps, or at last_end
    int step;
    int last_end;
    int length;         // of the table
    int planes;         // 2 if the piece is halved, and so twice as long
    int columns;
    int lanes;          // columns in a slab
    int groups;         // of STRIPS strips in a block
    int loaders;        // threads that stage each strip
    int fine_shift;     // table[i] = coarse[i >> fine_shift] * fine[the rest of i]
    int fine_rows;
};

typedef Several<Value, STRIPS> Step;

// An odd pitch spreads the groups over the banks.
DEVICE Step* staged(const SumJob& job, int group, int plane) { return (Step*)shared + (group * job.planes + plane) * (TILE + 1); }

// A thread's share in staging one strip.
struct Loader {
    int channel;  // from the job's first
    int begin;  // the piece's first time
    int skip;   // samples before time 0, or that belong to the piece before
    int turn;
    int place;  // in shared memory; -1 if it has no share

    DEVICE Loader(const SumJob& job, i64 first_strip) {
        // Neighbouring threads read neighbouring channels or, if those are few, neighbouring times.
        const int count = job.groups * STRIPS, fastest = job.width < STRIPS ? job.loaders : count;
        const int slow = threadIdx.x / fastest, fast = threadIdx.x - slow * fastest;
        const int strip = job.width < STRIPS ? slow : fast;
        turn = job.width < STRIPS ? fast : slow;
        const i64 piece = (first_strip + strip) / job.width;
        channel = (int)(first_strip + strip - piece * job.width);
        const int due = job.first_end + (int)piece * job.step, end = least(due, job.last_end);
        begin = end - job.planes * job.length, skip = greatest(due - end, -begin);
        const bool wanted = IN_BOUNDS(threadIdx.x < count * job.loaders) && first_strip + strip < job.strips;
        place = wanted ? &staged(job, strip / STRIPS, 0)->of[strip % STRIPS] - (Value*)shared : -1;
    }

    DEVICE void stage(const SumJob& job, const void* rows, const void* levels, const Real* taper, int first, int steps) const {
        Value* to = (Value*)shared + place;
        ROLLED for (int step = turn; place >= 0 && step < steps; step += LOADS * job.loaders) {
            Value halves[2][LOADS] = {};
            UNROLL for (int half = 0; half < 2 && half < job.planes; ++half) {
                const int offset = begin + first + half * job.length;
                const Times times = {offset + step, job.loaders, begin + skip, offset + steps};
                read_line(job.line, rows, levels, job.first_channel + channel, times, halves[half]);
            }
            UNROLL for (int i = 0, at = step; i < LOADS; ++i, at += job.loaders) {
                if (IN_BOUNDS(at < steps) == false) break;
                Value earlier = halves[0][i], later = halves[1][i];
                if (taper) {
                    earlier = earlier * taper[first + at];
                    later = later * taper[(job.planes - 1) * job.length + first + at];
                }
                if (job.planes == 2) to[(at + TILE + 1) * STRIPS] = earlier - later;
                to[at * STRIPS] = earlier + later;
            }
        }
    }
};

// `fine` is (columns / 32, fine_rows, 32), and `coarse` is (rows, columns) or null.
KERNEL_WITH(384, 20 * sizeof(Real)) sum_pieces(
    JOB(SumJob), const void* rows, const void* levels, const Real* taper, const Complex* coarse, const Complex* fine,
    const int* parities, Complex* sums) {
    const int group = threadIdx.x / job.lanes, column = blockIdx.y * job.lanes + threadIdx.x - group * job.lanes;
    const bool works = IN_BOUNDS(group < job.groups) && IN_BOUNDS(column < job.columns);
    const Loader loader(job, job.first_strip + (i64)blockIdx.x * (job.groups * STRIPS));
    Complex recent[STRIPS] = {};

    ROLLED for (int first = 0; first < job.length; first += TILE) {
        const int steps = least(job.length - first, TILE);
        loader.stage(job, rows, levels, taper, first, steps);
        __syncthreads();
        if (works) {
            const int row = first & ((1 << job.fine_shift) - 1);
            const Complex* entry = fine + ((i64)(column / WARP) * job.fine_rows + row) * WARP + column % WARP;
            const Step* x = staged(job, group, parities ? parities[column] : 0);
            _Pragma("unroll 8") for (int step = 0; step < steps; ++step) {
                const Complex weight = entry[step * WARP];
                const Step here = x[step];
                UNROLL for (int s = 0; s < STRIPS; ++s) recent[s] = multiply_add(weight, here.of[s], recent[s]);
            }
            const bool last = first + TILE >= job.length;
            if (job.length > FLUSH && ((first + TILE) % FLUSH == 0 || last)) {
                // A long piece's totals are touched so seldom that they leave the registers to the loads in flight.
                Complex* totals = (Complex*)staged(job, job.groups, 0) + threadIdx.x;
                const int apart = job.groups * job.lanes;
                const Complex base = coarse ? coarse[(i64)(first >> job.fine_shift) * job.columns + column] : make(1, 0);
                UNROLL for (int s = 0; s < STRIPS; ++s) {
                    const Complex total = multiply_add(base, recent[s], first < FLUSH ? make(0, 0) : totals[s * apart]);
                    totals[s * apart] = total, recent[s] = last ? total : make(0, 0);
                }
            }
        }
        __syncthreads();
    }

    i64 strip = job.first_strip + ((i64)blockIdx.x * job.groups + group) * STRIPS;
    UNROLL for (int s = 0; s < STRIPS; ++s, ++strip) {
        if (!works || IN_BOUNDS(strip < job.strips) == false) return;
        const i64 slot = job.first_slot + strip;
        sums[(IN_BOUNDS(slot < job.slots) ? slot : slot - job.slots) * job.columns + column] = recent[s];
    }
}
