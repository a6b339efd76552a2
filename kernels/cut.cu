// Windows cut from the delay line, as (frames, width, size): less their trends, unless those are null, and tapered.

const int LOADS = 4;

struct CutJob {
    Line line;
    i64 first_channel;
    int width;
    int frames;
    int start;  // the line's time of the first window's oldest sample
    int hop;
    int size;
    int span;   // samples in any of the windows: what lies between windows is not counted
};

DEVICE Value detrended(const CutJob& job, const void* trends, int window, Held sample, int i) {
    return trends ? ((const Trend*)trends)[window].removed_from(sample, i, job.size) : less(sample, Held{});
}

// For few channels, which lie close together in the line. A batch is small enough for 32-bit indices within it.
KERNEL cut_along(JOB(CutJob), const void* rows, const void* levels, const void* trends, const Real* taper, Value* windows) {
    const int gap = (job.size + LOADS - 1) / LOADS, window = (unsigned)thread_number() / gap, frame = window / job.width;
    if (IN_BOUNDS(frame < job.frames) == false) return;
    const int first = (int)thread_number() - window * gap, begin = job.start + frame * job.hop;
    Held values[LOADS];
    const Times times = {begin + first, gap, 0, begin + job.size};
    read_line(job.line, rows, levels, job.first_channel + window - frame * job.width, times, values);
    UNROLL for (int k = 0, i = first; k < LOADS; ++k, i += gap)
        if (IN_BOUNDS(i < job.size)) windows[window * job.size + i] = detrended(job, trends, window, values[k], i) * taper[i];
}

// For many channels: a square of samples is read once, turned in shared memory, and written to each window that holds it.
KERNEL cut_across(JOB(CutJob), const void* rows, const void* levels, const void* trends, const Real* taper, Value* windows) {
    Held* square = (Held*)shared;
    const int lane = threadIdx.x % WARP, first_row = threadIdx.x / WARP * LOADS, step = least(job.hop, job.size);
    // Where windows do not touch, no square straddles two.
    const int stretch = job.hop > job.size ? job.size : job.span, squares = (stretch + WARP - 1) / WARP;
    const int apart = blockIdx.x / squares, first_i = (blockIdx.x - apart * squares) * WARP;
    const int first_c = blockIdx.y * WARP, begin = job.start + apart * job.hop;
    Held values[LOADS];
    if (IN_BOUNDS(first_c + lane < job.width)) {
        const Times times = {begin + first_i + first_row, 1, 0, begin + stretch};
        read_line(job.line, rows, levels, job.first_channel + first_c + lane, times, values);
        UNROLL for (int k = 0; k < LOADS; ++k) square[(first_row + k) * (WARP + 1) + lane] = values[k];
    }
    __syncthreads();
    if (IN_BOUNDS(first_i + lane < stretch) == false) return;
    UNROLL for (int k = 0; k < LOADS; ++k) values[k] = square[lane * (WARP + 1) + first_row + k];
    const int index = apart * step + first_i + lane;
    int frame = least(index / step, job.frames - 1);
    ROLLED for (int i = index - frame * step; IN_BOUNDS(frame >= 0) && i < job.size; --frame, i += step) {
        const int window = frame * job.width + first_c + first_row;
        Value* to = windows + window * job.size + i;
        const Real weight = taper[i];
        UNROLL for (int k = 0; k < LOADS; ++k)
            if (IN_BOUNDS(first_c + first_row + k < job.width))
                to[k * job.size] = detrended(job, trends, window + k, values[k], i) * weight;
    }
}
