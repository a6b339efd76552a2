// `refresh` by its recursion: X = z (X - oldest + newest z^-size), where X is the window's transform from its oldest
// sample. Each segment of time starts from the sums of a window's pieces, or from the state that the last call left.
// The grid is (blocks of channels, slabs of analyzers, segments). The host defines:
//
//   CHANNELS  for each thread: 1 or 4
//   WINDOW    one of Window
//   REDUCES   1 for "band" and "peak"

enum Window { RECTANGLE, THREE_REAL_TAPS, ANY_TAPS };
const Window TAPS = WINDOW;
const int CORRECTION_PERIOD = 32;

struct SlideJob {
    Line line;
    i64 position;       // of the block's first sample
    Real gain;          // of power, for "band" and "peak"
    Real taps[16];      // real and imaginary parts of the weights of the analyzers 1, 2... above a bin
    int samples;
    int segment;        // whole pieces
    int hop;
    int first_wait;     // samples up to and including the first that a frame follows
    int size;
    int age;            // steps since the state was seeded
    int pieces;         // whole pieces in a window; 0 to go on from the state
    int piece_length;
    int analyzers;      // in all slabs
    int bins;
    int reach;          // taps on each side of a bin
    Divisor width;      // analyzers in a slab; the outer `reach` repeat its neighbours'
    Divisor groups;     // of CHANNELS channels in a block
    int between_bins;
    int tile_steps;     // samples staged at a time; at most CORRECTION_PERIOD
    int tile_pitch;
    int output;
    int powers;         // in shared memory
    int powers_pitch;
    int frame_bytes;    // of those powers
    int team;           // threads that reduce one channel of one frame
    int powers_offset;  // in shared memory, in bytes
};

typedef Several<Value, CHANNELS> Step;

DEVICE Complex from_above(Complex a, int distance) {
    return make(__shfl_down_sync(WHOLE_WARP, a.re, distance), __shfl_down_sync(WHOLE_WARP, a.im, distance));
}
DEVICE Complex from_below(Complex a, int distance) {
    return make(__shfl_up_sync(WHOLE_WARP, a.re, distance), __shfl_up_sync(WHOLE_WARP, a.im, distance));
}

// A thread's place. The groups' analyzers lie end to end over the lanes, and warps overlap by the window's reach,
// so that every bin finds its neighbours in its own warp. The thread's channels are group, group + groups and so on.
struct Place {
    i64 first_channel;  // the block's
    int channels;       // in the block
    int group, column;  // the column is within the slab
    int analyzer;       // -1 for a lane that has none
    int bin;            // -1 if it only serves its neighbours

    DEVICE Place(const SlideJob& job, const int* bin_of) {
        const int reach = TAPS == RECTANGLE ? 0 : job.reach, lane = threadIdx.x % WARP, full = job.groups.value * CHANNELS;
        const int cell = threadIdx.x / WARP * (WARP - 2 * reach) + lane;
        first_channel = (i64)blockIdx.x * full;
        channels = IN_BOUNDS(job.line.channels - first_channel >= full) ? full : (int)(job.line.channels - first_channel);
        group = cell / job.width, column = cell - group * job.width.value;
        analyzer = blockIdx.y * job.width.value + column;
        if (IN_BOUNDS(group < job.groups.value) == false) group = 0, analyzer = -1;
        bin = analyzer >= 0 && lane >= reach && lane < WARP - reach ? bin_of[analyzer] : -1;
    }

    DEVICE bool has_channel(const SlideJob& job, int c) const { return IN_BOUNDS(c * job.groups.value + group < channels); }
};

struct Analyzer {
    Complex sum[CHANNELS] = {};
    Complex pole = {}, wrap = {}, factor = {};
    Real tapered = 0;  // 0 for a raw edge; with three real taps, it takes in their weight

    DEVICE Analyzer(const SlideJob& job, const Place& place, const Complex* table) {
        if (place.analyzer < 0) return;
        table += place.analyzer;
        pole = table[0], wrap = table[2 * job.analyzers];
        factor = table[3 * job.analyzers], tapered = table[4 * job.analyzers].re;
        if (TAPS == THREE_REAL_TAPS) tapered *= job.taps[0];
    }

    // `pieces` is (pieces, channels, analyzers), and `delays` is (pieces in a window, analyzers).
    DEVICE void seed(const SlideJob& job, const Place& place, const Complex* pieces, const Complex* delays) {
        const i64 piece_cells = job.line.channels * job.analyzers;
        pieces += blockIdx.z * (job.segment / job.piece_length) * piece_cells;
        pieces += (place.first_channel + place.group) * job.analyzers + place.analyzer, delays += place.analyzer;
        _Pragma("unroll 2") for (int piece = 0; piece < job.pieces; ++piece, pieces += piece_cells, delays += job.analyzers)
            UNROLL for (int c = 0; c < CHANNELS; ++c)
                if (place.has_channel(job, c))
                    sum[c] = multiply_add(*delays, pieces[c * job.groups.value * job.analyzers], sum[c]);
    }

    DEVICE Complex& kept(const SlideJob& job, const Place& place, Complex* state, int c) const {
        return state[(place.first_channel + c * job.groups.value + place.group) * job.analyzers + place.analyzer];
    }

    // The rounded pole errs alike at every step. Now and then a step makes up for that, before its own rounding.
    DEVICE void advance(const SlideJob& job, const Step* staged, bool between_bins, const Complex* correction) {
        const Step first = staged[0];
        if (between_bins) {
            const Step newest = staged[job.tile_steps];
            UNROLL for (int c = 0; c < CHANNELS; ++c) sum[c] = multiply_add(wrap, newest.of[c], sum[c]);
        }
        UNROLL for (int c = 0; c < CHANNELS; ++c) sum[c] = sum[c] + first.of[c];
        if (correction) {
            UNROLL for (int c = 0; c < CHANNELS; ++c) sum[c] = multiply_add(pole, sum[c], *correction * sum[c]);
        } else {
            UNROLL for (int c = 0; c < CHANNELS; ++c) sum[c] = pole * sum[c];
        }
    }

    // Every lane of the warp takes part.
    DEVICE void apply_window(const SlideJob& job, Complex (&bin)[CHANNELS]) const {
        UNROLL for (int c = 0; c < CHANNELS; ++c) {
            bin[c] = sum[c];
            if (TAPS == THREE_REAL_TAPS)
                bin[c] = multiply_add(from_above(sum[c], 1) + from_below(sum[c], 1), tapered, sum[c]);
        }
        ROLLED for (int distance = 1; TAPS == ANY_TAPS && distance <= job.reach; ++distance) {
            const Complex tap = make(job.taps[2 * distance - 2], job.taps[2 * distance - 1]) * tapered;
            UNROLL for (int c = 0; c < CHANNELS; ++c) {
                bin[c] = multiply_add(tap, from_above(sum[c], distance), bin[c]);
                bin[c] = multiply_add(conj(tap), from_below(sum[c], distance), bin[c]);
            }
        }
    }
};

// The comb, once for each sample: (groups, steps), and between bins a second plane for the newest samples.
// What left the window before `seeded_at` was never in the sum. The block's last threads go first, as its first
// ones may still be reducing.
DEVICE void stage(const SlideJob& job, const Place& place, const void* rows, const void* levels, int first, int steps,
                  int seeded_at) {
    ROLLED for (int i = blockDim.x - 1 - threadIdx.x; i < steps * CHANNELS * job.groups.value; i += blockDim.x) {
        const int turn = i / job.groups, group = i - turn * job.groups.value, step = turn / CHANNELS, c = turn % CHANNELS;
        if (IN_BOUNDS(c * job.groups.value + group < place.channels) == false) continue;
        Value ends[2];
        const Times times = {first + step, job.size, seeded_at, job.line.rows};
        read_line(job.line, rows, levels, place.first_channel + c * job.groups.value + group, times, ends);
        Step* to = (Step*)shared + group * job.tile_pitch + step;
        to->of[c] = (job.between_bins ? Value{} : ends[1]) - ends[0];
        if (job.between_bins) to[job.tile_steps].of[c] = ends[1];
    }
}

// Frames of every bin go straight from the registers. `n` is the stream's position of the frame's newest sample.
DEVICE void store_frame(const SlideJob& job, const Place& place, const Analyzer& analyzer, const u64* origin, void* out,
                        i64 cell, i64 n) {
    Complex bin[CHANNELS];
    analyzer.apply_window(job, bin);
    if (place.bin < 0) return;
    const Complex factor = origin ? analyzer.factor * unwound(origin + 2 * place.bin, n) : analyzer.factor;
    UNROLL for (int c = 0; c < CHANNELS; ++c) bin[c] = bin[c] * factor;
    const int apart = job.groups.value * job.bins;
    if (job.output == OUT_COMPLEX) {
        UNROLL for (int c = 0; c < CHANNELS; ++c)
            if (place.has_channel(job, c)) ((Complex*)out + cell)[c * apart] = bin[c];
    } else {
        UNROLL for (int c = 0; c < CHANNELS; ++c)
            if (place.has_channel(job, c))
                ((Real*)out + cell)[c * apart] = job.output == OUT_POWER ? power(bin[c]) : sqrt(power(bin[c]));
    }
}

// For "band" and "peak", powers wait in shared memory as (frames, groups, columns), so that a tile's frames share its
// barriers. The columns are those within the slab's reach, and one with no bin holds zero.
typedef Several<Real, CHANNELS> Powers;

DEVICE Powers* powers(const SlideJob& job, int row) { return (Powers*)(shared + job.powers_offset) + row * job.powers_pitch; }

DEVICE void hold_powers(const SlideJob& job, const Place& place, const Analyzer& analyzer, int offset) {
    Complex bin[CHANNELS];
    analyzer.apply_window(job, bin);
    Powers found;
    UNROLL for (int c = 0; c < CHANNELS; ++c) found.of[c] = power(bin[c]);
    if (place.bin >= 0) *(Powers*)(shared + offset) = found;
}

// A team takes each frame of each channel. With several slabs, `out` takes each one's Reduction, for `join_slabs`.
DEVICE void reduce_powers(const SlideJob& job, const Place& place, const Real* gains, const int* bin_of, const Real* freqs,
                          void* out, int first_frame, int frames) {
    const int member = threadIdx.x & (job.team - 1), first_analyzer = blockIdx.y * job.width.value + job.reach;
    const int shares = frames * job.groups.value * CHANNELS * job.team;
    ROLLED for (int first = threadIdx.x / WARP * WARP; first < shares; first += blockDim.x) {
        const int task = (first + threadIdx.x % WARP) >> (__ffs(job.team) - 1), row = task / CHANNELS, c = task % CHANNELS;
        const int slot = row / job.groups, channel = c * job.groups.value + row - slot * job.groups.value;
        const int columns = IN_BOUNDS(slot < frames) && IN_BOUNDS(channel < place.channels) ? job.width.value - 2 * job.reach : 0;
        const Powers* held = powers(job, row);
        Reduction found;
        if (job.output == OUT_BAND && job.team == 1 && !gains) {
            _Pragma("unroll 16") for (int i = 0; i < columns; ++i) found.total += held[i].of[c];
        } else {
            _Pragma("unroll 2") for (int i = member; i < columns; i += job.team)
                found.add(held[i].of[c] * (gains ? gains[first_analyzer + i] : 1), i, job.output);
        }
        found.merge(job.team);
        if (member || !columns) continue;
        found.total *= job.gain, found.most *= job.gain;
        if (found.most > 0) found.where = bin_of[first_analyzer + found.where];
        const i64 cell = (first_frame + slot) * job.line.channels + place.first_channel + channel;
        if (gridDim.y == 1) ((Real*)out)[cell] = found.result(freqs, job.output);
        else ((Reduction*)out)[cell * gridDim.y + blockIdx.y] = found;
    }
}

// `table` is (5, analyzers): the pole, its correction, z^-size, the factor, and `tapered`.
// `gains` has each bin's power over `gain`, or is null if they are all alike.
KERNEL_OF(512) slide(JOB(SlideJob), const void* rows, const void* levels, const Complex* pieces, Complex* state, void* out,
                     const Complex* table, const int* bin_of, const Complex* delays, const u64* origin, const Real* gains,
                     const Real* freqs) {
    const Place place(job, bin_of);
    Analyzer analyzer(job, place, table);
    if (place.analyzer >= 0 && job.pieces) analyzer.seed(job, place, pieces, delays);
    UNROLL for (int c = 0; c < CHANNELS; ++c)
        if (place.analyzer >= 0 && !job.pieces && place.has_channel(job, c))
            analyzer.sum[c] = analyzer.kept(job, place, state, c);
    ROLLED for (int i = threadIdx.x; REDUCES && i < job.powers; i += blockDim.x) powers(job, 0)[i] = {};

    // Whole pieces may fall short of the window. Its last few samples are then stepped through.
    const int begin = blockIdx.z * job.segment, end = least(begin + job.segment, job.samples);
    int t = job.pieces ? begin - (job.size - job.pieces * job.piece_length) : begin;
    int frame = (begin + job.hop - job.first_wait) / job.hop, wait = job.first_wait + frame * job.hop - t;
    int age = job.age;
    i64 cell = (frame * job.line.channels + place.first_channel + place.group) * job.bins + place.bin;

    ROLLED while (t < end) {
        const int steps = least(job.tile_steps, end - t);
        stage(job, place, rows, levels, t, steps, begin);
        __syncthreads();
        const Step* staged = (const Step*)shared + place.group * job.tile_pitch;
        const int corrected = ~age & (CORRECTION_PERIOD - 1), first_frame = frame;
        int held = job.powers_offset + (place.group * job.powers_pitch + place.column - job.reach) * (int)sizeof(Powers);
        // A reduction is bound by its instructions, so its usual tile, with a frame after every step, skips the tests.
        const auto step_through = [&](bool usual) {
            ROLLED for (int step = 0; step < steps; ++step) {
                const Complex* correction = table + job.analyzers + greatest(place.analyzer, 0);
                const bool corrects = !usual && step == corrected;
                analyzer.advance(job, staged + step, !usual && job.between_bins, corrects ? correction : nullptr);
                if (!usual && --wait) continue;
                if (REDUCES) hold_powers(job, place, analyzer, held);
                else store_frame(job, place, analyzer, origin, out, cell, job.position + t + step);
                wait = job.hop, ++frame, held += job.frame_bytes, cell += job.line.channels * job.bins;
            }
        };
        if (REDUCES && job.hop == 1 && wait == 1 && !job.between_bins && corrected >= steps) step_through(true);
        else step_through(false);
        __syncthreads();
        if (REDUCES) reduce_powers(job, place, gains, bin_of, freqs, out, first_frame, frame - first_frame);
        t += steps, age += steps;
    }

    UNROLL for (int c = 0; c < CHANNELS; ++c)
        if (place.analyzer >= 0 && blockIdx.z == gridDim.z - 1 && place.has_channel(job, c))
            analyzer.kept(job, place, state, c) = analyzer.sum[c];
}
