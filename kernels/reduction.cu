// "band" and "peak": one number from the powers of many bins.

struct Reduction {
    Real total = 0, most = -1;
    int where = 0;

    DEVICE void add(Real here, int bin, int output) {
        total += output == OUT_BAND ? here : here - here;  // for a peak: zero, or NaN
        if (here > most) most = here, where = bin;
    }

    DEVICE void join(const Reduction& other) {
        total += other.total;
        if (other.most > most || (other.most == most && other.where < where)) most = other.most, where = other.where;
    }

    // Over a team of threads within a warp.
    DEVICE void merge(int team) {
        ROLLED for (int distance = team / 2; distance; distance /= 2)
            join({exchange(total, distance), exchange(most, distance), __shfl_xor_sync(WHOLE_WARP, where, distance)});
    }

    // There is no peak if the strongest power underflowed.
    DEVICE Real result(const Real* freqs, int output) const {
        const Real tiny = (Real)(sizeof(Real) == 4 ? 1.1754943508222875e-38 : 2.2250738585072014e-308);
        if (output == OUT_BAND) return total;
        return most >= tiny ? total + freqs[where] : (Real)__int_as_float(0x7fc00000);
    }
};
