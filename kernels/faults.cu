// For the average of a method with no window: a frame within `warmup` samples of a non-finite one becomes NaN.

const int PIECE = 64;  // samples that one thread looks through

struct FaultJob {
    View view;
    i64 position;    // of the block's first sample
    i64 channels;
    i64 warmup;
    int samples;
    int pieces;      // none if the samples are integers
    int first_wait;  // samples up to and including the first that a frame follows
    int hop;
    int frames;
    int bins;
};

// The frames whose newest sample lies from `first` up to `end`, counted from the block's start.
DEVICE void spoil(const FaultJob& job, Complex* frames, i64 channel, i64 first, i64 end) {
    const Real nan = (Real)__int_as_float(0x7fc00000);
    ROLLED for (i64 f = greatest(first - job.first_wait + job.hop, (i64)0) / job.hop; IN_BOUNDS(f < job.frames); ++f) {
        if (job.first_wait - 1 + f * job.hop >= end) return;
        ROLLED for (int bin = 0; bin < job.bins; ++bin) frames[(f * job.channels + channel) * job.bins + bin] = make(nan, nan);
    }
}

// `before` and `after` have each channel's position of its last fault. Piece -1 is the past.
KERNEL spoil_frames(JOB(FaultJob), const void* x, const i64* before, i64* after, Complex* frames) {
    const i64 piece = thread_number() / job.channels - 1, channel = thread_number() % job.channels;
    if (piece >= job.pieces) return;
    if (piece < 0) {
        spoil(job, frames, channel, 0, before[channel] - job.position + job.warmup);
        atomicMax(after + channel, before[channel]);
        return;
    }
    const int first = piece * PIECE, length = least(job.samples - first, PIECE);
    const char* from = (const char*)x + channel_offset(job.view, channel) + first * job.view.time_stride;
    with_sample_type(job.view.kind, [&](auto zero) {
        const auto is_fault = [&](int i) {
            const auto sample = *(const decltype(zero)*)(from + i * job.view.time_stride);
            if constexpr (sizeof(zero) <= sizeof(Real)) return !is_finite(as_pair<Real>(sample));
            else return !is_finite(as_pair<double>(sample));
        };
        bool any = false;
        _Pragma("unroll 8") for (int i = 0; i < length; ++i) any |= is_fault(i);
        if (!any) return;
        // A fault spoils frames only up to the next one, so that a dead channel costs no more than its frames.
        const bool goes_on = IN_BOUNDS(first + length < job.samples) && is_fault(length);
        i64 next = goes_on ? first + length : job.samples;
        ROLLED for (int i = length - 1; i >= 0; --i) {
            if (!is_fault(i)) continue;
            if (next == job.samples) atomicMax(after + channel, job.position + first + i);
            spoil(job, frames, channel, first + i, least(first + i + job.warmup, next));
            next = first + i;
        }
    });
}
