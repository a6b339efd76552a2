// The caller's block, which may be any strided view of any sample type.

struct View {
    i64 time_stride;         // bytes
    i64 extents[3];          // the channel axes, fastest first, less the slowest
    i64 strides[4];
    int kind;
    int time_is_contiguous;
};

// In bytes.
DEVICE i64 channel_offset(const View& view, i64 channel) {
    i64 offset = 0;
    ROLLED for (int axis = 0; axis < 3 && view.extents[axis] > 1; ++axis) {
        const i64 outer = channel / view.extents[axis];
        offset += (channel - outer * view.extents[axis]) * view.strides[axis];
        channel = outer;
    }
    return offset + channel * view.strides[3];
}

// Call `work` with a zero of the type that `kind` names.
template <class Work> DEVICE void with_sample_type(int kind, Work work) {
    if (kind == FLOAT32) work(0.0f);
    else if (kind == UINT8) work((unsigned char)0);
    else if (kind == INT16) work((short)0);
    else if (kind == UINT16) work((unsigned short)0);
    else if (kind == INT8) work((signed char)0);
    else if (kind == INT32) work(0);
    else if (kind == FLOAT64) work(0.0);
#if COMPLEX_INPUT
    else if (kind == COMPLEX64) work(Pair<float>{});
    else work(Pair<double>{});
#endif
}

template <class T, class Sample> DEVICE Pair<T> as_pair(Sample sample) { return {(T)sample, 0}; }
template <class T, class Part> DEVICE Pair<T> as_pair(Pair<Part> sample) { return {(T)sample.re, (T)sample.im}; }

// A sample in the working precision. Its channel's level, if there is one, is taken out before rounding.
template <class Sample> DEVICE Value rounded(Sample sample, const double* levels, i64 channel, int zero_nonfinite) {
    Complex value = as_pair<Real>(sample);
    if (levels) {
        const Pair<double> exact = as_pair<double>(sample);
        const double* level = levels + channel * (1 + COMPLEX_INPUT);
        value = make((Real)(exact.re - level[0]), COMPLEX_INPUT ? (Real)(exact.im - level[1]) : 0);
    }
    return narrow(zero_nonfinite && !is_finite(value) ? make(0, 0) : value);
}
