// The caller's block into the delay line, so that no later kernel need know its type or its strides.

const int ROWS_A_THREAD = 4;

struct AppendJob {
    Line line;
    View view;
    int depth;           // the line's time of the block's first sample
    int samples;
    int bundles;         // threads for each channel
    int zero_nonfinite;
};

KERNEL append(JOB(AppendJob), const void* x, const void* levels, void* rows) {
    const i64 bundle = thread_number() / job.line.channels, channel = thread_number() - bundle * job.line.channels;
    if (bundle >= job.bundles) return;
    // Where time runs fastest in a wide block, a thread takes neighbours, so that it uses what it fetches.
    const bool neighbours = job.view.time_is_contiguous && job.line.channels >= WARP / ROWS_A_THREAD;
    const int first = neighbours ? bundle * ROWS_A_THREAD : bundle, gap = neighbours ? 1 : job.bundles;
    const char* from = (const char*)x + channel_offset(job.view, channel);

    with_sample_type(job.view.kind, [&](auto zero) {
        typedef decltype(zero) Sample;
        Sample raw[ROWS_A_THREAD];
        UNROLL for (int i = 0, t = first; i < ROWS_A_THREAD; ++i, t += gap)
            raw[i] = IN_BOUNDS(t < job.samples) ? *(const Sample*)(from + t * job.view.time_stride) : zero;
        UNROLL for (int i = 0, t = first; i < ROWS_A_THREAD; ++i, t += gap) {
            if (IN_BOUNDS(t < job.samples) == false) break;
            const i64 cell = line_cell(job.line, job.depth + t, channel);
            if (sizeof(Sample) <= 2 && job.line.kind <= INT16) ((Sample*)rows)[cell] = raw[i];
            else ((Value*)rows)[cell] = rounded(raw[i], (const double*)levels, channel, job.zero_nonfinite);
        }
    });
}
