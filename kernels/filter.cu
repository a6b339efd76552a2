// A filter's samples, from the delay line. No spectrum is stored but the one that each segment of time starts from.

// A thread holds this many samples, and as many sums, in registers. A longer tile spills them in double precision.
const int TILE_STEPS = (sizeof(Real) == 8 ? 64 : 128) / sizeof(Value);
const int CORRECTION_PERIOD = 32;

struct FilterJob {
    Line line;
    Real direct[2];    // the gain of the delayed sample
    int depth;         // the line's time of the block's first sample; 0 if there is no comb
    int delay;
    int samples;
    int segment;       // samples for each thread
    int segments;
    int analyzers;
    int age;           // steps since the first segment's state was seeded
    int pieces;        // whole pieces in a window
    int piece_length;
};

// A thread's channel, and which of the segments, or whatever else is shared out beside the channels, is its own.
struct Task {
    i64 channel;
    i64 number;

    DEVICE Task(const FilterJob& job, i64 index) {
        number = index / job.line.channels;
        channel = index - number * job.line.channels;
    }
};

DEVICE Value add_weighted(Complex weight, Complex a, Value total) { return narrow(multiply_add(weight, a, widen(total))); }

// The state that each segment starts from: a window's pieces, after the few older samples that those leave over.
// `pieces` is (pieces, channels, analyzers). `delays` has the pole, a factor for those samples, then one for each piece.
KERNEL seed_segments(JOB(FilterJob), const void* rows, const void* levels, const Complex* pieces, const Complex* delays,
                     Complex* states) {
    const i64 cells = job.line.channels * job.analyzers;
    if (IN_BOUNDS(thread_number() < job.segments * cells) == false) return;
    const Task task(job, thread_number() / job.analyzers);
    const int analyzer = thread_number() % job.analyzers, begin = task.number * job.segment;
    delays += analyzer;

    Complex sum = make(0, 0);
    ROLLED for (int t = begin; t < begin + job.depth - job.pieces * job.piece_length; ++t) {
        Value sample[1];
        read_line(job.line, rows, levels, task.channel, {t, 1, 0, job.line.rows}, sample);
        sum = multiply_add(delays[0], sum, widen(sample[0]));
    }
    sum = sum * delays[job.analyzers];
    pieces += begin / job.piece_length * cells + task.channel * job.analyzers + analyzer, delays += 2 * job.analyzers;
    _Pragma("unroll 4") for (int piece = 0; piece < job.pieces; ++piece, pieces += cells, delays += job.analyzers)
        sum = multiply_add(*delays, *pieces, sum);
    states[thread_number()] = sum;
}

// A thread takes one channel through one segment, a tile of samples at a time, and one resonator after another.
// `states` is (segments, channels, analyzers). The last segment leaves its state in `stream`, unless that is null.
// `table` is (analyzers, 3): the pole, its weight, and what rounding the pole loses in a CORRECTION_PERIOD.
KERNEL_WITH(THREADS, 128) resonate(JOB(FilterJob), const void* rows, const void* levels, const Value* rest_levels,
                                   const Complex* table, Complex* states, Complex* stream, Value* out) {
    const i64 index = (i64)blockIdx.x * blockDim.x + threadIdx.x;
    const Task task(job, index);
    // A surplus thread begins past the last sample, so it has nothing to do.
    const int begin = task.number * job.segment, end = least(begin + job.segment, job.samples);
    const Complex direct = make(job.direct[0], job.direct[1]);
    const Value level = rest_levels ? rest_levels[task.channel] : Value{};
    states += index * job.analyzers;
    if (stream) stream += task.channel * job.analyzers;

    ROLLED for (int t = begin; t < end; t += TILE_STEPS) {
        const int steps = least(TILE_STEPS, end - t);
        const auto read = [&](int first, Value (&values)[TILE_STEPS]) {
            read_line(job.line, rows, levels, task.channel, {first, 1, first, first + steps}, values);
        };
        Value input[TILE_STEPS], output[TILE_STEPS];
        read(t + job.depth, input);
        if (job.depth) {
            read(t, output);
            UNROLL for (int i = 0; i < TILE_STEPS; ++i) input[i] = input[i] - output[i];
        }
        read(t + job.depth - job.delay, output);
        UNROLL for (int i = 0; i < TILE_STEPS; ++i) output[i] = add_weighted(direct, widen(output[i]), level);

        const bool corrects = (job.age + t - begin) % CORRECTION_PERIOD + steps >= CORRECTION_PERIOD;
        Complex* kept = t + steps < end ? states : end == job.samples ? stream : nullptr;
        const auto sweep = [&](bool whole_tile) {
            ROLLED for (int a = 0; a < job.analyzers; ++a) {
                const Complex pole = table[3 * a], weight = table[3 * a + 1];
                Complex state = states[a];
                UNROLL for (int i = 0; i < TILE_STEPS; ++i) {
                    if (!whole_tile && i == steps) break;
                    state = multiply_add(pole, state, widen(input[i]));
                    output[i] = add_weighted(weight, state, output[i]);
                }
                if (corrects) state = multiply_add(table[3 * a + 2], state, state);
                if (kept) kept[a] = state;
            }
        };
        if (steps == TILE_STEPS) sweep(true);
        else sweep(false);

        Value* to = out + t * job.line.channels + task.channel;
        UNROLL for (int i = 0; i < TILE_STEPS; ++i, to += job.line.channels)
            if (IN_BOUNDS(i < steps)) *to = output[i];
    }
}

// `dft` is the definition, so a thread sums one sample from its window. `taps` has the oldest first, in whole runs.
const int TAP_RUN = 8;

KERNEL convolve(JOB(FilterJob), const void* rows, const void* levels, const Value* rest_levels, const Complex* taps,
                Value* out) {
    const Task task(job, thread_number());
    if (IN_BOUNDS(task.number < job.samples) == false) return;
    const int oldest = task.number + 1;
    Value total = {};
    ROLLED for (int first = 0; first < job.depth; first += TAP_RUN) {
        Value samples[TAP_RUN], run = {};
        read_line(job.line, rows, levels, task.channel, {oldest + first, 1, oldest, oldest + job.depth}, samples);
        UNROLL for (int i = 0; i < TAP_RUN; ++i) run = add_weighted(taps[first + i], widen(samples[i]), run);
        total = total + run;
    }
    out[thread_number()] = rest_levels ? total + rest_levels[task.channel] : total;
}
