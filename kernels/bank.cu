// The whole bank in one launch. The grid is (blocks of channels, slabs of bins, segments of time).

// Take samples t..end through the bank. `frame` is the next one due.
DEVICE void sweep(const Block& block, Analyzer& analyzer, Samples& predicted, i64 t, i64 end, int j, i64 frame) {
    const Job& job = block.job;
    int slot = job.first_slot;
    ROLLED while (t < end) {
        int steps = least((int)least<i64>(end - t, job.tile_steps), job.size - j);
        if (USES_TWIDDLES) steps = least(steps, (((j >> job.fine_shift) + 1) << job.fine_shift) - j);
        prefilter(block, t, steps, j, slot);
        __syncthreads();
        int wait = (int)least<i64>(job.first_wait + frame * job.hop - t, steps + 1);
        ROLLED for (int done = 0; done < steps;) {
            const int run = least(steps - done, wait);
            if (METHOD == FEEDBACK) close_loop(block, analyzer, predicted, done, run, slot);
            else for_analyzers(block, analyzer, true, [&](int) { analyzer.advance(block, done, run, j + done); });
            done += run, wait -= run;
            if (wait == 0) {
                emit(block, analyzer, frame++, j + done - 1);
                wait = (int)least<i64>(job.hop, steps + 1);
            }
        }
        analyzer.settle(block);
        t += steps, j += steps;
        if (METHOD == FEEDBACK) slot = (slot + steps) % job.horizon;
        if (j == job.size) {
            j = 0;
            if (REFRESHES) for_analyzers(block, analyzer, true, [&](int) { analyzer.refresh(block); });
        }
        __syncthreads();
    }
}

DEVICE void run_direct(const Block& block, Analyzer& analyzer) {
    const Job& job = block.job;
    Samples unused = {};
    const i64 end = least(job.samples, (blockIdx.z + 1) * job.segment);
    ROLLED for (i64 frame = blockIdx.z * job.segment_frames;; ++frame) {
        const i64 due = job.first_wait + frame * job.hop;
        if (due > end) return;
        for_analyzers(block, analyzer, true, [&](int) { analyzer.clear(block); });
        sweep(block, analyzer, unused, due - job.size, due, 0, frame);
    }
}

DEVICE void run_recursive(const Block& block, Analyzer& analyzer) {
    const Job& job = block.job;
    const bool owns_state = !WIDE && analyzer.index >= 0;
    const bool carries_prediction = METHOD == FEEDBACK && job.horizon == 1 && block.has_group();
    Samples predicted = {};
    UNROLL for (int c = 0; c < CHANNELS; ++c)
        if (carries_prediction && block.has_channel(c)) predicted.of[c] = *prediction(block, 0, block.channel(c));

    // A later segment rebuilds its state from the `size` samples before it.
    const i64 begin = blockIdx.z * job.segment;
    const int warmup = blockIdx.z ? job.size : 0;
    if (owns_state && !warmup) analyzer.load(block, block.arrays.state_in);
    const int j = warmup ? (int)((job.first_j + begin) % job.size) : job.first_j;
    sweep(block, analyzer, predicted, begin - warmup, least(begin + job.segment, job.samples), j,
          blockIdx.z * job.segment_frames);

    if (owns_state && blockIdx.z == gridDim.z - 1) analyzer.store(block);
    UNROLL for (int c = 0; c < CHANNELS; ++c)
        if (carries_prediction && block.lane == 0 && block.has_channel(c))
            *prediction(block, 0, block.channel(c)) = predicted.of[c];
}

extern "C" __global__ void __launch_bounds__(MAX_THREADS, MIN_BLOCKS) process(
    const __grid_constant__ Job job, const void* x, void* out, const void* state_in, void* state_out,
    void* history, Value* predictions, const void* levels, const Complex* coefficients, const Complex* coarse,
    const Complex* fine, const Real* taper, const int* slabs, const int* window_index, const Complex* window_taps,
    const Complex* mix, const Complex* factor, const u64* origin, const Real* freqs, Complex* workspace) {
    const Arrays arrays = {
        (const char*)x, (Real*)out, (const Rows*)state_in, (Rows*)state_out, (char*)history, predictions,
        (const char*)levels, coefficients, coarse, fine, taper, slabs, window_index, window_taps, mix, factor,
        origin, freqs, workspace};
    const Block block(job, arrays);

    Analyzer analyzer;
    analyzer.clear(block);
    analyzer.index = -1;
    if (!WIDE && block.has_group() && IN_BOUNDS(block.lane < job.slab_analyzers))
        analyzer.index = slabs[blockIdx.y * job.slab_analyzers + block.lane];
    analyzer.pole = IN_BOUNDS(analyzer.index >= 0) ? coefficients[analyzer.index] : make(0, 0);

    locate_sources(block);
    if (METHOD == DIRECT) run_direct(block, analyzer);
    else run_recursive(block, analyzer);
    if (history && job.leak == 0 && blockIdx.y == 0 && blockIdx.z == gridDim.z - 1) remember(block);
}
