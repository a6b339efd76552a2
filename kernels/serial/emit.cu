// A frame: mix or window, then phase, scaling and the output's form.

// Scaling and phase of one output bin, for the frame that follows the stream's sample n.
DEVICE Complex factor(const Block& block, int bin, i64 n) {
    const Complex fixed = block.arrays.factor[bin];
    return block.arrays.origin ? fixed * unwound(block.arrays.origin + 2 * bin, n) : fixed;
}

DEVICE void store_bin(const Block& block, i64 cell, Complex value) {
    if (block.job.output == OUT_COMPLEX) ((Complex*)block.arrays.out)[cell] = value;
    else block.arrays.out[cell] = block.job.output == OUT_POWER ? power(value) : sqrt(power(value));
}

// One output bin of the block's channel c, from the raw spectrum.
DEVICE Complex windowed(const Block& block, int c, int bin) {
    const Job& job = block.job;
    const Complex* raw = block.raw() + c * job.slab_analyzers;
    Complex total = make(0, 0);
    if (METHOD == RESONATOR && ROWS == 1 && block.arrays.mix) {
        const Complex* column = block.arrays.mix + bin;
        ROLLED for (int a = 0; a < job.analyzers; ++a, column += 2 * job.bins)
            total = multiply_add(column[job.bins], raw[a].im, multiply_add(column[0], raw[a].re, total));
        return total;
    }
    if (!job.taps) return raw[bin];
    ROLLED for (int tap = 0; tap < job.taps; ++tap, bin += job.bins) {
        const int place = block.arrays.window_index[bin];
        total = multiply_add(block.arrays.window_taps[bin], place < 0 ? conj(raw[~place]) : raw[place], total);
    }
    return total;
}

DEVICE void emit_bins(const Block& block, i64 row, i64 n) {
    const Job& job = block.job;
    const int first = blockIdx.y * job.slab_bins;
    const int bins = IN_BOUNDS(job.bins - first >= job.slab_bins) ? job.slab_bins : job.bins - first;
    ROLLED for (int i = threadIdx.x; i < block.channels * bins; i += blockDim.x) {
        const int c = i / bins, bin = first + i - c * bins;
        store_bin(block, (row + c) * job.bins + bin, windowed(block, c, bin) * factor(block, bin, n));
    }
}

// "band" and "peak": a team of threads within a warp takes each channel.
DEVICE void emit_reduced(const Block& block, i64 row) {
    const Job& job = block.job;
    const int member = threadIdx.x & (job.team - 1), teams = blockDim.x / job.team;
    ROLLED for (int first = 0; first < block.channels; first += teams) {
        const int c = first + threadIdx.x / job.team;
        const bool real_channel = IN_BOUNDS(c < block.channels);
        Reduction found;
        ROLLED for (int bin = member; real_channel && bin < job.bins; bin += job.team)
            found.add(power(windowed(block, c, bin) * block.arrays.factor[bin]), bin, job.output);
        found.merge(job.team);
        if (real_channel && member == 0) block.arrays.out[row + c] = found.result(block.arrays.freqs, job.output);
    }
}

DEVICE void emit(const Block& block, Analyzer& analyzer, int frame, int j) {
    const Job& job = block.job;
    const i64 row = frame * job.channels + block.first_channel();
    const i64 n = job.position + job.first_wait - 1 + (i64)frame * job.hop;
    const bool from_registers = !job.taps && !block.arrays.mix && job.output < OUT_BAND;
    for_analyzers(block, analyzer, false, [&](int place) {
        Complex weight = analyzer.demodulator(block, j);
        if (from_registers) weight = weight * factor(block, analyzer.index, n);
        UNROLL for (int c = 0; c < CHANNELS; ++c) {
            if (!block.has_channel(c)) break;
            const Complex value = analyzer.read(block, c) * weight;
            if (from_registers) store_bin(block, (row + block.channel(c)) * job.bins + analyzer.index, value);
            else block.raw()[block.channel(c) * job.slab_analyzers + place] = value;
        }
    });
    if (from_registers) return;
    __syncthreads();
    if (job.output < OUT_BAND) emit_bins(block, row, n);
    else emit_reduced(block, row);
    __syncthreads();
}
