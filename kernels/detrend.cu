// Windows less their trend, and then tapered, in place.

struct DetrendJob {
    int windows;
    int size;
    int terms;  // 1 for a level and 2 for a line
};

DEVICE Real median(Real a, Real b, Real c) { return a < b ? (b < c ? b : a < c ? c : a) : (a < c ? a : b < c ? c : b); }
DEVICE Complex median(Complex a, Complex b, Complex c) { return make(median(a.re, b.re, c.re), median(a.im, b.im, c.im)); }

DEVICE Value warp_sum(Value value) {
    UNROLL for (int distance = WARP / 2; distance; distance /= 2) value = value + exchange(value, distance);
    return value;
}

// A warp takes each window. The trend is relative to a pivot, so a large level is never rounded.
KERNEL detrend(JOB(DetrendJob), const Real* taper, Value* windows) {
    if (IN_BOUNDS(thread_number() / WARP < job.windows) == false) return;
    const int lane = threadIdx.x % WARP;
    Value* samples = windows + thread_number() / WARP * job.size;
    const Real size = job.size, middle = (size - 1) / 2;
    const Value pivot = median(samples[0], samples[job.size / 2], samples[job.size - 1]);
    Value level = {}, slope = {};
    _Pragma("unroll 4") for (int i = lane; i < job.size; i += WARP) {
        level = level + (samples[i] - pivot);
        slope = slope + (samples[i] - pivot) * (i - middle);
    }
    level = warp_sum(level) * (1 / size);
    slope = warp_sum(slope) * (job.terms == 2 && job.size > 1 ? 12 / (size * (size * size - 1)) : 0);
    _Pragma("unroll 4") for (int i = lane; i < job.size; i += WARP)
        samples[i] = (samples[i] - pivot - (level + slope * (i - middle))) * taper[i];
}
