// Input and the delay line: conversion, offset and the comb, done once for each sample and shared by its bins.

DEVICE Value centred(const Block& block, const char* at, i64 channel) {
    const Job& job = block.job;
    return less_level(at, job.sample_kind, block.arrays.levels, channel, job.compact_bytes, job.zero_nonfinite);
}

// Where each of the block's channels starts in the input, which may be any strided view.
DEVICE void locate_sources(const Block& block) {
    const Job& job = block.job;
    ROLLED for (int c = threadIdx.x; c < block.channels; c += blockDim.x) {
        i64 rest = block.first_channel() + c, offset = 0;
        ROLLED for (int axis = 0; axis < 3 && job.extents[axis] > 1; ++axis) {
            const i64 outer = rest / job.extents[axis];
            offset += (rest - outer * job.extents[axis]) * job.strides[axis];
            rest = outer;
        }
        block.sources()[c] = offset + rest * job.strides[3];
    }
    __syncthreads();
}

DEVICE const char* source(const Block& block, i64 t, int c) {
    return block.arrays.x + block.sources()[c] + t * block.job.time_stride;
}

// The cell of the delay line that lies `rows` past its oldest row.
DEVICE i64 history_cell(const Block& block, int rows, int c) {
    int row = block.job.head + rows;
    if (IN_BOUNDS(row < block.job.history_rows) == false) row -= block.job.history_rows;
    return row * block.job.channels + block.first_channel() + c;
}

// Sample t of this call; a negative t reaches into the delay line.
DEVICE Value sample(const Block& block, i64 t, int c) {
    const char* at = source(block, t, c);
    if (IN_BOUNDS(t >= 0) == false) {
        const i64 cell = history_cell(block, block.job.size + (int)t, c);
        if (!block.job.compact_bytes) return ((const Value*)block.arrays.history)[cell];
        at = block.arrays.history + cell * block.job.compact_bytes;
    }
    return centred(block, at, block.first_channel() + c);
}

DEVICE Value* prediction(const Block& block, int slot, int c) {
    if (IN_BOUNDS(slot < block.job.horizon) == false) slot -= block.job.horizon;
    return block.arrays.predictions + slot * block.job.channels + block.first_channel() + c;
}

// Stage samples t..t + steps in shared memory. Plane 0 drives the analyzers; plane 1 is refresh's second input.
DEVICE void prefilter(const Block& block, i64 t, int steps, int j, int slot) {
    const Job& job = block.job;
    const int inner = job.time_is_contiguous ? steps : block.channels;
    ROLLED for (int i = threadIdx.x; i < steps * block.channels; i += blockDim.x) {
        const int slow = i / inner, fast = i - slow * inner;
        const int step = job.time_is_contiguous ? fast : slow, c = job.time_is_contiguous ? slow : fast;
        Value value = sample(block, t + step, c), old = narrow(make(0, 0));
        if (METHOD == DIRECT) {
            value = value * block.arrays.taper[j + step];
        } else if (METHOD == FEEDBACK) {
            if (job.horizon > 1) old = *prediction(block, slot + step, c);
        } else if (!REFRESHES && job.leak != 0) {
            Value* cell = (Value*)block.arrays.history + (j + step) * job.channels + block.first_channel() + c;
            old = *cell;
            *cell = value = value + old * job.leak;
        } else if (job.comb && t + step >= blockIdx.z * job.segment) {  // a warm-up starts from silence
            old = sample(block, t + step - job.size, c);
        }
        const int turn = CHANNELS == 1 ? 0 : c / job.groups;
        Samples* planes = block.staged(c - turn * job.groups, step);
        planes[0].of[turn] = METHOD == REFRESH_BETWEEN_BINS ? old : value - old;
        if (REFRESHES) planes[1].of[turn] = value;
    }
}

// Append the newest samples to the delay line.
DEVICE void remember(const Block& block) {
    const Job& job = block.job;
    const int kept = (int)least<i64>(job.samples, job.size);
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
