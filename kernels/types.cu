// Types and arithmetic that every kernel shares. The host defines:
//
//   REAL           float or double
//   COMPLEX_INPUT  1 for a two-sided design
//
// A kernel's first argument is its job. The host reads each job's layout from its declaration: one field a line.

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

// A multiprocessor has 65,536 registers. A thread takes at most 64 of them as a rule, or twice that in double precision.
#define KERNEL_WITH(threads, registers) extern "C" __global__ void __launch_bounds__(threads, 65536 / (registers) / (threads))
#define KERNEL_OF(threads) KERNEL_WITH(threads, 16 * sizeof(Real))
#define KERNEL KERNEL_OF(THREADS)
#define JOB(Type) const __grid_constant__ Type job

const int THREADS = 256, WARP = 32;
const unsigned WHOLE_WARP = 0xffffffffu;

enum Kind { UINT8, INT8, UINT16, INT16, INT32, FLOAT32, FLOAT64, COMPLEX64, COMPLEX128 };
enum Output { OUT_COMPLEX, OUT_MAGNITUDE, OUT_POWER, OUT_BAND, OUT_PEAK };

extern __shared__ __align__(16) unsigned char shared[];

template <class T> struct __align__(2 * sizeof(T)) Pair { T re, im; };
typedef Pair<Real> Complex;

DEVICE Complex make(Real re, Real im) { Complex z = {re, im}; return z; }
DEVICE Complex conj(Complex a) { return make(a.re, -a.im); }
DEVICE Complex operator+(Complex a, Complex b) { return make(a.re + b.re, a.im + b.im); }
DEVICE Complex operator+(Complex a, Real b) { return make(a.re + b, a.im); }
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
template <class T> DEVICE bool is_finite(Pair<T> a) { return (a.re - a.re) + (a.im - a.im) == 0; }

DEVICE Real exchange(Real a, int distance) { return __shfl_xor_sync(WHOLE_WARP, a, distance); }
DEVICE Complex exchange(Complex a, int distance) { return make(exchange(a.re, distance), exchange(a.im, distance)); }

template <class T> DEVICE T least(T a, T b) { return a < b ? a : b; }
template <class T> DEVICE T greatest(T a, T b) { return a < b ? b : a; }

DEVICE i64 thread_number() { return (i64)blockIdx.x * THREADS + threadIdx.x; }

// Division by a number that the host knows, in one multiplication. The dividend times the divisor is below 2^31.
struct Divisor {
    int value;
    int inverse;  // 2^31 over the value, rounded up, less 1 so that it fits
};
DEVICE int operator/(int dividend, const Divisor& by) { return __umulhi(2 * dividend, by.inverse + 1u); }

// Neighbours in memory that one or two instructions fetch.
template <class T, int N> struct __align__(N * sizeof(T) < 16 ? N * sizeof(T) : 16) Several { T of[N]; };

#if COMPLEX_INPUT
typedef Complex Value;
DEVICE Value narrow(Complex a) { return a; }
#else
typedef Real Value;
DEVICE Value narrow(Complex a) { return a.re; }
#endif

DEVICE Pair<float> cis_pi(float half_turns) { Pair<float> z; sincospif(half_turns, &z.im, &z.re); return z; }
DEVICE Pair<double> cis_pi(double half_turns) { Pair<double> z; sincospi(half_turns, &z.im, &z.re); return z; }

// z^-n, for a frequency in 128-bit fixed point.
DEVICE Complex unwound(const u64* step, i64 n) {
    const u64 turn = n * step[0] + __umul64hi(n, step[1]);  // of 2^64, wrapping exactly
    return cis_pi((Real)(i64)turn * (Real)(-1.0 / 9223372036854775808.0));
}
