// The whole bank in one launch. The grid is (blocks of channels, slabs of bins, segments of time).
// There are several segments only where a scan has found the state at the start of each.

// With a horizon of 1, the next sample's prediction follows from the state.
DEVICE Samples first_prediction(const Block& block, Analyzer& analyzer) {
    Samples sum = {};
    if (METHOD != FEEDBACK || block.job.horizon > 1) return sum;
    for_analyzers(block, analyzer, false, [&](int) { analyzer.predict(block, sum); });
    sum_over_lanes(block, sum, 1);
    return sum;
}

DEVICE void sweep(const Block& block, Analyzer& analyzer) {
    const Job& job = block.job;
    Samples predicted = first_prediction(block, analyzer);
    int t = blockIdx.z * job.segment, j = job.first_j, slot = job.first_slot;
    int frame = (t + job.hop - job.first_wait) / job.hop, wait = job.first_wait + frame * job.hop - t;
    const int end = least(t + job.segment, job.samples);
    ROLLED while (t < end) {
        int steps = least(end - t, job.tile_steps);
        if (MAY_HAVE_COMB) steps = least(steps, job.size - j);
        if (METHOD == MODULATOR) steps = least(steps, (((j >> job.fine_shift) + 1) << job.fine_shift) - j);
        prefilter(block, t, steps, j, slot);
        __syncthreads();
        ROLLED for (int done = 0; done < steps;) {
            const int run = least(steps - done, wait);
            if (METHOD == FEEDBACK) close_loop(block, analyzer, predicted, done, run, slot);
            else for_analyzers(block, analyzer, true, [&](int) { analyzer.advance(block, done, run, j + done); });
            done += run, wait -= run;
            if (wait == 0) {
                emit(block, analyzer, frame++, j + done - 1);
                wait = job.hop;
            }
        }
        t += steps, j += steps;
        if (METHOD == FEEDBACK) slot = (slot + steps) % job.horizon;
        if (j == job.size) j = 0;
        __syncthreads();
    }
}

SERIAL_KERNEL(recur) {
    const Arrays arrays = ARRAYS_WITH_STATE(blockIdx.z);
    const Block block(job, arrays);
    locate_sources(block);
    Analyzer analyzer(block);
    sweep(block, analyzer);
    if (!WIDE && analyzer.index >= 0 && state_out) analyzer.store(block);
    if (MAY_HAVE_COMB && history && job.leak == 0 && blockIdx.y == 0) remember(block);
}
