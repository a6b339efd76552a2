// Counts frames into histograms, as _backends/histogram.py defines them. A thread takes one bin of one channel.

struct CountJob {
    i64 rows;     // in a frame
    int frames;
};

KERNEL count_frames(JOB(CountJob), const Complex* frames, unsigned* histogram) {
    const i64 row = thread_number();
    if (IN_BOUNDS(row < job.rows) == false) return;
    unsigned* counts = histogram + row * ROW;
    int top = counts[TOP];
    ROLLED for (int f = 0; f < job.frames; ++f) {
        const Complex bin = frames[f * job.rows + row];
        if (!is_finite(bin)) continue;
        // The larger part is taken out first, so that no square leaves the working precision's range.
        const Real larger = greatest(greatest(bin.re, -bin.re), greatest(bin.im, -bin.im));
        if (larger == 0) {
            ++counts[ZEROS];
            continue;
        }
        const Real logarithm = 2 * log(larger) + log(power(make(bin.re / larger, bin.im / larger)));
        const int level = logarithm * (Real)LEVELS_PER_LOG + UNIT_LEVEL;
        ROLLED for (int claimed = top + 1; top && claimed <= least(level, top + LEVELS); ++claimed) {
            counts[LOWER] += counts[claimed % LEVELS];
            counts[claimed % LEVELS] = 0;
        }
        top = greatest(top, level);
        ++counts[level + LEVELS <= top ? LOWER : level % LEVELS];
    }
    counts[TOP] = top;
}
