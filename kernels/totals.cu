// From spectra to the totals of an average. The host writes TERMS from the statistics of _backends/totals.py:
//
//   TERMS(EACH)  EACH(number, what it is over, paired, weighted, holds, parts, its arithmetic) for each part of each statistic
//   PAIRED       1 if there is a single reference
//   HOLDS        1 if any statistic that holds is kept

enum Over { OVER_BINS, OVER_LEVEL_BINS, OVER_CHANNEL };

const int RUN = 32;  // frames summed in the working precision, divided by this so that the sum overflows no sooner

struct TotalsJob {
    Batch batch;
    i64 first_age;        // frames that follow the batch's first
    Real fading;
    int slices;           // threads that share one bin's frames
    int own_columns;
    int pair_columns;
    int columns[32];      // the first of each term, or -1 if it is not kept
};

struct Frame { Complex bin, reference; Real rounding; };

DEVICE double combined(bool holds, double sum, double more) { return holds ? greatest(sum, more) : sum + more; }

// `slices` threads take turns over a bin's frames. Their sums join in a fixed order, so a run is repeatable.
DEVICE double joined(const TotalsJob& job, bool holds, double sum) {
    if (job.slices == 1) return sum;
    double* sums = (double*)shared + threadIdx.x;
    const int cells = THREADS / job.slices;
    sums[0] = sum;
    __syncthreads();
    ROLLED for (int other = 1; threadIdx.x < cells && other < job.slices; ++other) sum = combined(holds, sum, sums[other * cells]);
    __syncthreads();
    return sum;
}

// `level_places` has each bin's place among those that hear a level, or -1. `rounding` may be null.
KERNEL_WITH(THREADS, (PAIRED ? 20 : 16) * sizeof(Real)) add_to_totals(
    JOB(TotalsJob), const Complex* spectra, const int* places, const Complex* weights, const int* level_places,
    const Real* rounding, const Complex* reference, double* own, double* pairs) {
    const Batch& batch = job.batch;
    const int cells = THREADS / job.slices, slice = threadIdx.x / cells;
    const unsigned cell = blockIdx.x * cells + threadIdx.x % cells, c = cell / batch.bins;
    const int bin = cell - c * batch.bins;
    const bool wanted = IN_BOUNDS(c < batch.width);
    const int numbers[] = {bin, level_places[bin], bin ? -1 : 0};  // of this thread's totals, by what they are over

    ROLLED for (int first = 0; first < batch.frames; first += RUN * job.slices) {
        Real sums[TERM_COUNT] = {};
        const int end = wanted ? least(first + RUN * job.slices, batch.frames) : 0;
        _Pragma("unroll 2") for (int f = first + slice; f < end; f += job.slices) {
            Frame frame = {read_bin(batch, {spectra, places, weights}, c, f, bin)};
            if (PAIRED) frame.reference = reference[(batch.first_frame + f) * batch.bins + bin];
            if (rounding && !bin) frame.rounding = rounding[f * batch.width + c];
            // A non-finite sample reaches every bin, so any one shows it.
            const bool counts = is_finite(frame.bin), both_count = counts && is_finite(frame.reference);
            const Real weight = job.fading ? exp(job.fading * (Real)(job.first_age - f)) : 1;
#define ADD(number, over, paired, weighted, holds, parts, term) \
            if (holds) sums[number] = HOLDS && counts ? greatest(sums[number], (Real)(term)) : sums[number]; \
            else if (paired ? PAIRED && both_count : counts) sums[number] += (term) * ((weighted ? weight : 1) / RUN);
            TERMS(ADD)
        }
#define FLUSH(number, over, paired, weighted, holds, parts, term) \
        if ((!paired || PAIRED) && (!holds || HOLDS) && job.columns[number] >= 0) { \
            const double sum = joined(job, holds, sums[number]) * (holds ? 1 : RUN); \
            double* row = (paired ? pairs : own) + (batch.first_channel + c) * (paired ? job.pair_columns : job.own_columns); \
            double* total = row + job.columns[number] + numbers[over] * parts; \
            if (wanted && !slice && IN_BOUNDS(numbers[over] >= 0)) *total = combined(holds, *total, sum); \
        }
        TERMS(FLUSH)
    }
}
