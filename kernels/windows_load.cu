// Samples from the block and the delay line into a line for each channel, and from the block into the delay line.

struct Sources {
    const char* x;
    char* history;  // (size, channels)
    const char* levels;
};

DEVICE Value centred(const WindowJob& job, const char* levels, const char* at, i64 channel) {
    return less_level(at, job.sample_kind, levels, channel, job.compact_bytes, job.zero_nonfinite);
}

DEVICE i64 history_cell(const WindowJob& job, int rows, i64 channel) {
    int row = job.head + rows;
    if (IN_BOUNDS(row < job.size) == false) row -= job.size;
    return row * job.channels + channel;
}

// Element `index` of the batch's channel c. A line leaves out what lies between windows.
DEVICE Value line_sample(const WindowJob& job, const Sources& from, int c, i64 index) {
    const i64 channel = job.first_channel + c;
    const i64 t = job.start + (job.hop > job.size ? index / job.size * job.hop + index % job.size : index);
    const char* at = from.x + t * job.time_stride + channel * job.channel_stride;
    if (IN_BOUNDS(t >= 0) == false) {
        const i64 cell = history_cell(job, job.size + (int)t, channel);
        if (!job.compact_bytes) return ((const Value*)from.history)[cell];
        at = from.history + cell * job.compact_bytes;
    }
    return centred(job, from.levels, at, channel);
}

// For a block in which time runs fastest, or that has few channels.
KERNEL line_up_along(JOB, const void* x, void* history, const void* levels, Value* lines) {
    const Sources from = {(const char*)x, (char*)history, (const char*)levels};
    const i64 cell = thread_number(), c = cell / job.span;
    if (IN_BOUNDS(c < job.width)) lines[cell] = line_sample(job, from, (int)c, cell - c * job.span);
}

// For a block in which channels run fastest: squares go through shared memory, so both sides are coalesced.
KERNEL line_up_across(JOB, const void* x, void* history, const void* levels, Value* lines) {
    const Sources from = {(const char*)x, (char*)history, (const char*)levels};
    Value* square = (Value*)shared;
    const unsigned across = (job.width + WARP - 1) / WARP;
    const int first_c = blockIdx.x % across * WARP, lane = threadIdx.x % WARP;
    const i64 first_index = (i64)(blockIdx.x / across) * WARP;
    ROLLED for (int row = threadIdx.x / WARP; row < WARP; row += THREADS / WARP)
        if (IN_BOUNDS(first_c + lane < job.width && first_index + row < job.span))
            square[row * (WARP + 1) + lane] = line_sample(job, from, first_c + lane, first_index + row);
    __syncthreads();
    ROLLED for (int row = threadIdx.x / WARP; row < WARP; row += THREADS / WARP)
        if (IN_BOUNDS(first_c + row < job.width && first_index + lane < job.span))
            lines[(first_c + row) * job.span + first_index + lane] = square[lane * (WARP + 1) + row];
}

// Overwrite the oldest rows with the block's newest samples; `head` is the first of those rows.
KERNEL remember(JOB, const void* x, void* history, const void* levels) {
    const i64 kept = least<i64>(job.samples, job.size), row = thread_number() / job.channels;
    if (IN_BOUNDS(row < kept) == false) return;
    const i64 channel = thread_number() - row * job.channels, cell = history_cell(job, (int)row, channel);
    const char* at = (const char*)x + (job.samples - kept + row) * job.time_stride + channel * job.channel_stride;
    if (job.compact_bytes == 1) ((char*)history)[cell] = *at;
    else if (job.compact_bytes == 2) ((short*)history)[cell] = *(const short*)at;
    else ((Value*)history)[cell] = centred(job, (const char*)levels, at, channel);
}
