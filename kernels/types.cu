// Types and arithmetic that every kernel shares. The host defines:
//
//   REAL           float or double
//   COMPLEX_INPUT  1 for a two-sided design

typedef long long i64;
typedef unsigned long long u64;
typedef REAL Real;

#define DEVICE __device__ __forceinline__
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("unroll 1")

#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ < 700
#undef __grid_constant__
#define __grid_constant__
#endif

// Marks a test that keeps an access in bounds, so that `make mutants` can remove it.
#define IN_BOUNDS(condition) (condition)

const unsigned WHOLE_WARP = 0xffffffffu;

enum Kind { UINT8, INT8, UINT16, INT16, INT32, FLOAT32, FLOAT64, COMPLEX64, COMPLEX128 };
enum Output { OUT_COMPLEX, OUT_MAGNITUDE, OUT_POWER, OUT_BAND, OUT_PEAK };

extern __shared__ __align__(16) unsigned char shared[];

template <class T> struct __align__(2 * sizeof(T)) Pair { T re, im; };
typedef Pair<Real> Complex;

DEVICE Complex make(Real re, Real im) { Complex z = {re, im}; return z; }
DEVICE Complex conj(Complex a) { return make(a.re, -a.im); }
DEVICE Complex operator+(Complex a, Complex b) { return make(a.re + b.re, a.im + b.im); }
DEVICE Complex operator-(Complex a, Complex b) { return make(a.re - b.re, a.im - b.im); }
DEVICE Complex operator*(Complex a, Real b) { return make(a.re * b, a.im * b); }
DEVICE Complex operator*(Complex a, Complex b) { return make(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re); }
DEVICE Real power(Complex a) { return a.re * a.re + a.im * a.im; }
DEVICE Complex widen(Real a) { return make(a, 0); }
DEVICE Complex widen(Complex a) { return a; }

// a b + c, ordered so that every product fuses with a sum.
DEVICE Complex multiply_add(Complex a, Real b, Complex c) { return make(a.re * b + c.re, a.im * b + c.im); }
DEVICE Complex multiply_add(Complex a, Complex b, Complex c) {
    return make(a.re * b.re + (c.re - a.im * b.im), a.im * b.re + (c.im + a.re * b.im));
}

DEVICE bool is_finite(Real a) { return a - a == 0; }
DEVICE bool is_finite(Complex a) { return is_finite(a.re) && is_finite(a.im); }

DEVICE Real exchange(Real a, int distance) { return __shfl_xor_sync(WHOLE_WARP, a, distance); }
DEVICE Complex exchange(Complex a, int distance) { return make(exchange(a.re, distance), exchange(a.im, distance)); }

template <class T> DEVICE T least(T a, T b) { return a < b ? a : b; }

#if COMPLEX_INPUT
typedef Complex Value;
DEVICE Value narrow(Complex a) { return a; }
#else
typedef Real Value;
DEVICE Value narrow(Complex a) { return a.re; }
#endif

template <class T> DEVICE Pair<T> read(const char* at, int kind) {
    Pair<T> value = {0, 0};
    if (kind == FLOAT32) value.re = (T)*(const float*)at;
    else if (kind == UINT8) value.re = (T)*(const unsigned char*)at;
    else if (kind == INT16) value.re = (T)*(const short*)at;
    else if (kind == UINT16) value.re = (T)*(const unsigned short*)at;
    else if (kind == INT8) value.re = (T)*(const signed char*)at;
    else if (kind == INT32) value.re = (T)*(const int*)at;
    else if (kind == FLOAT64) value.re = (T)*(const double*)at;
    else if (COMPLEX_INPUT && kind == COMPLEX64) {
        const Pair<float> both = *(const Pair<float>*)at;
        value.re = (T)both.re, value.im = (T)both.im;
    } else if (COMPLEX_INPUT) {
        const Pair<double> both = *(const Pair<double>*)at;
        value.re = (T)both.re, value.im = (T)both.im;
    }
    return value;
}

// A raw sample, less its channel's level, in the working precision.
// The job's fields come by reference, so that they are read late and hold no register.
DEVICE Value less_level(const char* at, const int& kind, const char* levels, i64 channel, const int& compact_bytes,
                        const int& zero_nonfinite) {
    Complex value;
    if (levels && !compact_bytes) {
        const Pair<double> sample = read<double>(at, kind);
        const double* level = (const double*)levels + channel * (1 + COMPLEX_INPUT);
        value = make((Real)(sample.re - level[0]), COMPLEX_INPUT ? (Real)(sample.im - level[1]) : 0);
    } else {
        value = read<Real>(at, kind);
        if (levels) value = value - read<Real>(levels + channel * compact_bytes, kind);
    }
    return narrow(zero_nonfinite && !is_finite(value) ? make(0, 0) : value);
}

DEVICE Pair<float> cis_pi(float half_turns) { Pair<float> z; sincospif(half_turns, &z.im, &z.re); return z; }
DEVICE Pair<double> cis_pi(double half_turns) { Pair<double> z; sincospi(half_turns, &z.im, &z.re); return z; }

// z^-n, for a frequency in 128-bit fixed point.
DEVICE Complex unwound(const u64* step, i64 n) {
    const u64 turn = n * step[0] + __umul64hi(n, step[1]);  // of 2^64, wrapping exactly
    return cis_pi((Real)(i64)turn * (Real)(-1.0 / 9223372036854775808.0));
}

// "band" and "peak", over a team of threads within a warp.
struct Reduction {
    Real total = 0, most = -1;
    int where = 0;

    DEVICE void add(Real here, int bin, int output) {
        total += output == OUT_BAND ? here : here - here;  // for a peak: zero, or NaN
        if (here > most) most = here, where = bin;
    }

    DEVICE void merge(int team) {
        ROLLED for (int distance = team / 2; distance; distance /= 2) {
            total += exchange(total, distance);
            const Real other = exchange(most, distance);
            const int other_where = __shfl_xor_sync(WHOLE_WARP, where, distance);
            if (other > most || (other == most && other_where < where)) most = other, where = other_where;
        }
    }

    // There is no peak if the strongest power underflowed.
    DEVICE Real result(const Real* freqs, int output) const {
        const Real tiny = (Real)(sizeof(Real) == 4 ? 1.1754943508222875e-38 : 2.2250738585072014e-308);
        if (output == OUT_BAND) return total;
        return most >= tiny ? total + freqs[where] : (Real)__int_as_float(0x7fc00000);
    }
};
