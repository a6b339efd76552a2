// Each window's least-squares level and slope, straight from the delay line.

const int LOADS = 8;

struct TrendJob {
    Line line;
    i64 first_channel;
    Real line_resolution;  // the relative spacing of its numbers
    Real work_resolution;
    int width;
    int windows;           // channels run fastest among them
    int start;             // the line's time of the first window's oldest sample
    int hop;
    int size;
    int terms;             // 1 for a level and 2 for a line
    int team;              // threads for each window
};

template <class T> DEVICE T median(T a, T b, T c) { return greatest(least(a, b), least(greatest(a, b), c)); }
template <class T> DEVICE Pair<T> median(Pair<T> a, Pair<T> b, Pair<T> c) {
    return {median(a.re, b.re, c.re), median(a.im, b.im, c.im)};
}

struct Moments { Value level, slope; };

// Of the samples `first`, `first + team` and so on.
DEVICE Moments moments(const TrendJob& job, const void* rows, const void* levels, i64 channel, int begin, int first,
                       Held pivot) {
    Moments sums = {};
    ROLLED for (; first < job.size; first += LOADS * job.team) {
        Held samples[LOADS];
        read_line(job.line, rows, levels, channel, {begin + first, job.team, 0, begin + job.size}, samples);
        UNROLL for (int k = 0, i = first; k < LOADS; ++k, i += job.team) {
            const Value value = i < job.size ? less(samples[k], pivot) : Value{};
            sums.level = sums.level + value;
            sums.slope = sums.slope + value * (i - (Real)(job.size - 1) / 2);
        }
    }
    return sums;
}

// `rounding` gets the mean square of the rounding error that removing each trend lays bare.
KERNEL find_trends(JOB(TrendJob), const void* rows, const void* levels, void* trends, Real* rounding) {
    // Neighbouring threads read neighbouring channels or, if those are few, neighbouring times.
    const int together = THREADS / job.team;
    const bool across = job.line.channels >= 8;
    const int place = across ? threadIdx.x % together : threadIdx.x / job.team;
    const int member = across ? threadIdx.x / together : threadIdx.x % job.team;
    const int window = blockIdx.x * together + place, frame = window / job.width;
    const bool wanted = IN_BOUNDS(window < job.windows);

    Moments* parts = (Moments*)shared + place;
    Held pivot = {};
    if (wanted) {
        const i64 channel = job.first_channel + window - frame * job.width;
        const int begin = job.start + frame * job.hop;
        Held three[3];
        read_line(job.line, rows, levels, channel, {begin, (job.size - 1) / 2, 0, begin + job.size}, three);
        pivot = median(three[0], three[1], three[2]);  // which ignores a spike
        parts[member * together] = moments(job, rows, levels, channel, begin, member, pivot);
    }
    __syncthreads();
    if (!wanted || member) return;

    Moments sums = parts[0];
    ROLLED for (int other = 1; other < job.team; ++other) {
        sums.level = sums.level + parts[other * together].level;
        sums.slope = sums.slope + parts[other * together].slope;
    }
    const Real size = job.size;
    const Value level = sums.level * (1 / size);
    const Value slope = job.terms == 2 && job.size > 1 ? sums.slope * (12 / (size * (size * size - 1))) : Value{};
    ((Trend*)trends)[window] = {pivot, level, slope};
    const Value of_level = (less(pivot, Held{}) + level) * job.line_resolution;
    const Value of_rise = slope * ((size - 1) * job.work_resolution);
    rounding[window] = power(widen(of_level)) + power(widen(of_rise));
}
