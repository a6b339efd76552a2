// A window's trend. The host defines WIDE_LINE as 1 if the delay line is in double precision though Real is float.

#if WIDE_LINE && COMPLEX_INPUT
typedef Pair<double> Held;
DEVICE Value less(Held a, Held b) { return make((Real)(a.re - b.re), (Real)(a.im - b.im)); }
#elif WIDE_LINE
typedef double Held;
DEVICE Value less(Held a, Held b) { return (Real)(a - b); }
#else
typedef Value Held;
DEVICE Value less(Held a, Held b) { return a - b; }
#endif

// The level and the slope are relative to the pivot, so a large level is never rounded.
struct __align__(16) Trend {
    Held pivot;
    Value level, slope;

    DEVICE Value removed_from(Held sample, int i, int size) const {
        return less(sample, pivot) - (level + slope * (i - (Real)(size - 1) / 2));
    }
};
