// Input and the delay line: conversion, offset and the comb, done once for each sample and shared by its bins.

// A raw sample, less its channel's level, in the working precision.
DEVICE Value centred(const Block& block, const char* at, i64 channel) {
    const Job& job = block.job;
    Value value = {};
    with_sample_type(job.view.kind, [&](auto zero) {
        typedef decltype(zero) Sample;
        const Sample sample = *(const Sample*)at;
        if constexpr (sizeof(Sample) <= 2) {
            if (job.compact_bytes) {
                value = narrow(make(sample - (block.arrays.levels ? ((const Sample*)block.arrays.levels)[channel] : 0), 0));
                return;
            }
        }
        value = rounded(sample, (const double*)block.arrays.levels, channel, job.zero_nonfinite);
    });
    return value;
}

// Where each of the block's channels starts in the input.
DEVICE void locate_sources(const Block& block) {
    ROLLED for (int c = threadIdx.x; c < block.channels; c += blockDim.x)
        block.sources()[c] = channel_offset(block.job.view, block.first_channel() + c);
    __syncthreads();
}

DEVICE const char* source(const Block& block, int t, int c) {
    return block.arrays.x + block.sources()[c] + t * block.job.view.time_stride;
}

// The cell of the delay line that lies `rows` past its oldest row.
DEVICE i64 history_cell(const Block& block, int rows, int c) {
    int row = block.job.head + rows;
    if (IN_BOUNDS(row < block.job.history_rows) == false) row -= block.job.history_rows;
    return row * block.job.channels + block.first_channel() + c;
}

// Sample t of this call; a negative t reaches into the delay line.
DEVICE Value sample(const Block& block, int t, int c) {
    const char* at = source(block, t, c);
    if (IN_BOUNDS(t >= 0) == false) {
        const i64 cell = history_cell(block, block.job.size + t, c);
        if (!block.job.compact_bytes) return ((const Value*)block.arrays.history)[cell];
        at = block.arrays.history + cell * block.job.compact_bytes;
    }
    return centred(block, at, block.first_channel() + c);
}

DEVICE Value* prediction(const Block& block, int slot, int c) {
    if (IN_BOUNDS(slot < block.job.horizon) == false) slot -= block.job.horizon;
    return block.arrays.predictions + slot * block.job.channels + block.first_channel() + c;
}

// Stage samples t..t + steps in shared memory.
DEVICE void prefilter(const Block& block, int t, int steps, int j, int slot) {
    const Job& job = block.job;
    const int inner = job.view.time_is_contiguous ? steps : block.channels;
    ROLLED for (int i = threadIdx.x; i < steps * block.channels; i += blockDim.x) {
        const int slow = i / inner, fast = i - slow * inner;
        const int step = job.view.time_is_contiguous ? fast : slow, c = job.view.time_is_contiguous ? slow : fast;
        Value value = sample(block, t + step, c), old = narrow(make(0, 0));
        if (METHOD == FEEDBACK) {
            if (job.horizon > 1) old = *prediction(block, slot + step, c);
        } else if (MAY_HAVE_COMB && job.leak != 0) {
            Value* cell = (Value*)block.arrays.history + (j + step) * job.channels + block.first_channel() + c;
            old = *cell;
            *cell = value = value + old * job.leak;
        } else if (MAY_HAVE_COMB && job.comb) {
            old = sample(block, t + step - job.size, c);
        }
        const int turn = CHANNELS == 1 ? 0 : c / job.groups;
        block.staged(c - turn * job.groups, step)->of[turn] = value - old;
    }
}

// Append the newest samples to the delay line.
DEVICE void remember(const Block& block) {
    const Job& job = block.job;
    const int kept = least(job.samples, job.size);
    const int skip = job.history_rows - job.size;  // past the rows that other blocks may still be reading
    // Threads stride over (row, channel) without forming its index, which can pass 32 bits.
    const int row_step = blockDim.x / block.channels, channel_step = blockDim.x - row_step * block.channels;
    int row = threadIdx.x / block.channels, c = threadIdx.x - row * block.channels;
    ROLLED while (row < kept) {
        const char* at = source(block, job.samples - kept + row, c);
        const i64 cell = history_cell(block, skip + row, c);
        if (job.compact_bytes == 1) block.arrays.history[cell] = *at;
        else if (job.compact_bytes == 2) ((short*)block.arrays.history)[cell] = *(const short*)at;
        else ((Value*)block.arrays.history)[cell] = centred(block, at, block.first_channel() + c);
        row += row_step, c += channel_step;
        if (IN_BOUNDS(c < block.channels) == false) c -= block.channels, ++row;
    }
}
