// The delay line, a ring of rows with a sample for each channel. Time 0 is its oldest row; the block follows the past.

struct Line {
    i64 channels;
    int rows;
    int head;      // the row of time 0
    int kind;      // up to INT16, it holds raw samples and the levels have their type; otherwise it holds values
};

DEVICE i64 line_cell(const Line& line, int t, i64 channel) {
    int row = line.head + t;
    if (IN_BOUNDS(row < line.rows) == false) row -= line.rows;
    return row * line.channels + channel;
}

// Which samples of a channel to read: those at t, t + gap and so on. Any outside [from, to) counts as zero.
struct Times { int t, gap, from, to; };

template <class Stored, int N> DEVICE void fetch(const Line& line, const Stored* rows, i64 channel, Times times,
                                                 Stored silence, Stored (&found)[N]) {
    const int last = times.t + (N - 1) * times.gap, end = line.rows - line.head;
    if (N > 2 && times.t >= times.from && last < times.to && (last < end || times.t >= end)) {  // no test for each
        rows += line_cell(line, times.t, channel);
        UNROLL for (int i = 0; i < N; ++i, rows += times.gap * line.channels) found[i] = *rows;
        return;
    }
    UNROLL for (int i = 0; i < N; ++i, times.t += times.gap)
        found[i] = times.t >= times.from && IN_BOUNDS(times.t < times.to) ? rows[line_cell(line, times.t, channel)] : silence;
}

// The type is settled before the loads, so that they are all in flight together.
template <int N> DEVICE void read_line(const Line& line, const void* rows, const void* levels, i64 channel, Times times,
                                       Value (&values)[N]) {
    const auto read_raw = [&](auto zero) {
        typedef decltype(zero) Raw;
        const Raw level = levels ? ((const Raw*)levels)[channel] : zero;
        Raw raw[N];
        fetch(line, (const Raw*)rows, channel, times, level, raw);
        UNROLL for (int i = 0; i < N; ++i) values[i] = narrow(make(raw[i] - level, 0));
    };
    if (line.kind > INT16) fetch(line, (const Value*)rows, channel, times, Value{}, values);
    else if (line.kind == UINT8) read_raw((unsigned char)0);
    else if (line.kind == INT16) read_raw((short)0);
    else if (line.kind == UINT16) read_raw((unsigned short)0);
    else read_raw((signed char)0);
}

// From a line that is wider than the working precision, which holds no raw samples.
template <class Wide, int N> DEVICE void read_line(const Line& line, const void* rows, const void*, i64 channel, Times times,
                                                   Wide (&values)[N]) {
    fetch(line, (const Wide*)rows, channel, times, Wide{}, values);
}
