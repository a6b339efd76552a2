// From the spectra of windows, or of their hops, to frames or to the totals of an average.

struct BinJob {
    i64 channels;       // in the stream
    i64 first_channel;  // of the batch
    i64 first_frame;    // of the batch, counted from the call's first
    i64 newest;         // the stream's position of the last sample of the batch's first window
    i64 hop;
    int width;          // channels in the batch
    int frames;
    int first_slot;     // the spectra are a ring of (pieces, width) slots
    int slots;
    int analyzers;      // in a spectrum
    int hops;           // pieces in a window
    int taps;           // analyzers of each piece in a bin
    int bins;
    int output;
    int columns;        // of the totals
    int slices;         // threads that share one total's frames
};

struct Bins {
    const Complex* spectra;
    const int* places;       // each bin's first analyzer
    const Complex* weights;  // (hops, taps, bins), with scaling and phase
};

DEVICE Complex read_bin(const BinJob& job, const Bins& from, int c, int frame, int bin) {
    const unsigned cells = job.slots * job.analyzers, apart = job.width * job.analyzers;
    const unsigned first = (job.first_slot + frame * job.width + c) * job.analyzers + from.places[bin];
    if (job.hops == 1) return from.weights[bin] * from.spectra[first];
    Complex total = make(0, 0);
    ROLLED for (int tap = 0; tap < job.taps; ++tap) {
        unsigned cell = first + tap, weight = tap * job.bins + bin;
        _Pragma("unroll 4") for (int hop = 0; hop < job.hops; ++hop, cell += apart, weight += job.taps * job.bins) {
            if (IN_BOUNDS(cell < cells) == false) cell -= cells;
            total = multiply_add(from.weights[weight], from.spectra[cell], total);
        }
    }
    return total;
}

DEVICE i64 output_row(const BinJob& job, int c, int frame) {
    return (job.first_frame + frame) * job.channels + job.first_channel + c;
}

// A batch is small enough for 32-bit indices within it.
KERNEL store_bins(JOB(BinJob), const Complex* spectra, const int* places, const Complex* weights, const u64* origin, void* out) {
    const unsigned window = (unsigned)thread_number() / job.bins, frame = window / job.width;
    if (IN_BOUNDS(frame < job.frames) == false) return;
    const int bin = (unsigned)thread_number() - window * job.bins, c = window - frame * job.width;
    Complex value = read_bin(job, {spectra, places, weights}, c, frame, bin);
    if (origin) value = value * unwound(origin + 2 * bin, job.newest + frame * job.hop);
    const i64 cell = output_row(job, c, frame) * job.bins + bin;
    if (job.output == OUT_COMPLEX) ((Complex*)out)[cell] = value;
    else ((Real*)out)[cell] = job.output == OUT_POWER ? power(value) : sqrt(power(value));
}

// "band" and "peak": a warp takes each window.
KERNEL reduce_bins(JOB(BinJob), const Complex* spectra, const int* places, const Complex* weights, const Real* freqs, Real* out) {
    const unsigned window = (unsigned)(thread_number() / WARP), frame = window / job.width;
    if (IN_BOUNDS(frame < job.frames) == false) return;
    const int c = window - frame * job.width;
    Reduction found;
    ROLLED for (int bin = threadIdx.x % WARP; bin < job.bins; bin += WARP)
        found.add(power(read_bin(job, {spectra, places, weights}, c, frame, bin)), bin, job.output);
    found.merge(WARP);
    if (threadIdx.x % WARP == 0) out[output_row(job, c, frame)] = found.result(freqs, job.output);
}

// One frame's share of a column of the totals: each bin's power, the parts of the summed bins, the weight, and 1.
DEVICE Real summand(const BinJob& job, const Bins& from, const int* summed, int c, int frame, int column, Real weight) {
    // A non-finite sample reaches every bin, so any one shows it.
    const int part = column - job.bins, last = job.columns - 1;
    const Complex value = read_bin(job, from, c, frame, part < 0 ? column : column < last - 1 ? summed[part / 2] : 0);
    if (!is_finite(value)) return 0;
    if (column >= last - 1) return column == last ? 1 : weight;
    return weight * (part < 0 ? power(value) : part % 2 ? value.im : value.re);
}

// `slices` threads take turns over each total's frames. Their sums join in a fixed order, so a run is repeatable.
KERNEL add_to_totals(
    JOB(BinJob), const Complex* spectra, const int* places, const Complex* weights, const int* summed, const Real* ages,
    double* totals) {
    const int cells = THREADS / job.slices, slice = threadIdx.x / cells;
    const unsigned cell = blockIdx.x * cells + threadIdx.x % cells, c = cell / job.columns;
    const bool wanted = IN_BOUNDS(c < job.width);
    double sum = 0;
    ROLLED for (int frame = slice; wanted && frame < job.frames; frame += job.slices)
        sum += summand(job, {spectra, places, weights}, summed, c, frame, cell - c * job.columns,
                       ages ? ages[job.first_frame + frame] : 1);
    double* sums = (double*)shared;
    sums[threadIdx.x] = sum;
    __syncthreads();
    if (!wanted || slice) return;
    ROLLED for (int other = 1; other < job.slices; ++other) sum += sums[threadIdx.x + other * cells];
    totals[job.first_channel * job.columns + cell] += sum;
}
