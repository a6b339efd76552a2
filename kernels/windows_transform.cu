// From lines to tapered windows, and from pieces to their spectra where cuFFT does not serve.

DEVICE Real median(Real a, Real b, Real c) { return a < b ? (b < c ? b : a < c ? c : a) : (a < c ? a : b < c ? c : b); }
DEVICE Complex median(Complex a, Complex b, Complex c) { return make(median(a.re, b.re, c.re), median(a.im, b.im, c.im)); }

DEVICE const Value* piece_of(const WindowJob& job, const Value* lines, i64 piece) {
    const i64 c = piece / job.pieces;
    return lines + c * job.span + (piece - c * job.pieces) * job.piece_step;
}

// A warp takes each window. The trend is relative to a pivot, so a large level is never rounded.
KERNEL taper_windows(JOB, const Value* lines, const Real* taper, Value* windows) {
    const i64 window = thread_number() / WARP;
    if (IN_BOUNDS(window < (i64)job.width * job.pieces) == false) return;
    const int lane = threadIdx.x % WARP;
    const Value* samples = piece_of(job, lines, window);
    const Real size = job.size, middle = (size - 1) / 2;
    Value pivot = narrow(make(0, 0)), level = pivot, slope = pivot;
    if (job.detrend) {
        pivot = median(samples[0], samples[job.size / 2], samples[job.size - 1]);
        for (int i = lane; i < job.size; i += WARP) {
            level = level + (samples[i] - pivot);
            slope = slope + (samples[i] - pivot) * (i - middle);
        }
        level = warp_sum(level) * (1 / size);
        slope = warp_sum(slope) * (job.detrend == 2 && job.size > 1 ? 12 / (size * (size * size - 1)) : 0);
    }
    for (int i = lane; i < job.size; i += WARP)
        windows[window * job.size + i] = (samples[i] - pivot - (level + slope * (i - middle))) * taper[i];
}

// One analyzer of one piece a thread. Its phasor is z^-i = coarse[i >> fine_shift] * fine[the rest of i].
KERNEL project(JOB, const Value* lines, const Complex* coarse, const Complex* fine, Complex* spectra) {
    const i64 piece = thread_number() / job.analyzers;
    if (IN_BOUNDS(piece < (i64)job.width * job.pieces) == false) return;
    const int analyzer = (int)(thread_number() - piece * job.analyzers), run = 1 << job.fine_shift;
    const Value* samples = piece_of(job, lines, piece);
    Complex total = make(0, 0);
    coarse += analyzer;
    ROLLED for (int first = 0; first < job.piece_length; first += run, coarse += job.analyzers) {
        const int length = IN_BOUNDS(job.piece_length - first >= run) ? run : job.piece_length - first;
        const Complex* phasor = fine + analyzer;
        Complex sum = make(0, 0);
        _Pragma("unroll 4") for (int i = 0; i < length; ++i, phasor += job.analyzers)
            sum = multiply_add(*phasor, samples[first + i], sum);
        total = multiply_add(*coarse, sum, total);
    }
    spectra[thread_number()] = total;
}
