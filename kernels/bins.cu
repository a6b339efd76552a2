// From spectra to frames.

struct BinJob {
    Batch batch;
    i64 channels;  // in the stream
    i64 newest;    // the stream's position of the last sample of the batch's first window
    i64 hop;
    int output;
};

DEVICE i64 output_row(const BinJob& job, int c, int frame) {
    return (job.batch.first_frame + frame) * job.channels + job.batch.first_channel + c;
}

KERNEL store_bins(JOB(BinJob), const Complex* spectra, const int* places, const Complex* weights, const u64* origin, void* out) {
    const Batch& batch = job.batch;
    const unsigned window = (unsigned)thread_number() / batch.bins, frame = window / batch.width;
    if (IN_BOUNDS(frame < batch.frames) == false) return;
    const int bin = (unsigned)thread_number() - window * batch.bins, c = window - frame * batch.width;
    Complex value = read_bin(batch, {spectra, places, weights}, c, frame, bin);
    if (origin) value = value * unwound(origin + 2 * bin, job.newest + frame * job.hop);
    const i64 cell = output_row(job, c, frame) * batch.bins + bin;
    if (job.output == OUT_COMPLEX) ((Complex*)out)[cell] = value;
    else ((Real*)out)[cell] = job.output == OUT_POWER ? power(value) : sqrt(power(value));
}

// "band" and "peak": a warp takes each window.
KERNEL reduce_bins(JOB(BinJob), const Complex* spectra, const int* places, const Complex* weights, const Real* freqs, Real* out) {
    const Batch& batch = job.batch;
    const unsigned window = (unsigned)(thread_number() / WARP), frame = window / batch.width;
    if (IN_BOUNDS(frame < batch.frames) == false) return;
    const int c = window - frame * batch.width;
    Reduction found;
    ROLLED for (int bin = threadIdx.x % WARP; bin < batch.bins; bin += WARP)
        found.add(power(read_bin(batch, {spectra, places, weights}, c, frame, bin)), bin, job.output);
    found.merge(WARP);
    if (threadIdx.x % WARP == 0) out[output_row(job, c, frame)] = found.result(freqs, job.output);
}
