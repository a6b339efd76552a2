// Types shared by the files of this folder. The host joins prelude, prefilter, analyzers, emit and bank,
// in that order, behind these definitions:
//
//   REAL           float or double
//   COMPLEX_INPUT  1 for a two-sided design
//   RECURRENCE     one of Recurrence
//   ROWS           complex numbers of state for each analyzer; a cascade may leave some unused
//   CHANNELS       channels for each thread: 1 or 4
//   WIDE           1 if a block's threads take turns over more analyzers than there are threads
//   MAX_THREADS, MIN_BLOCKS  the launch bounds
//
// What does not matter to the loop between frames is decided at run time, from Job.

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

enum Recurrence { DIRECT, MODULATOR, REFRESH, REFRESH_BETWEEN_BINS, RECURSIVE_MODULATOR, RESONATOR, FEEDBACK };
enum Kind { UINT8, INT8, UINT16, INT16, INT32, FLOAT32, FLOAT64, COMPLEX64, COMPLEX128 };
enum Output { OUT_COMPLEX, OUT_MAGNITUDE, OUT_POWER, OUT_BAND, OUT_PEAK };

const Recurrence METHOD = RECURRENCE;
const bool REFRESHES = METHOD == REFRESH || METHOD == REFRESH_BETWEEN_BINS;
const bool USES_TWIDDLES = METHOD == DIRECT || METHOD == MODULATOR || REFRESHES;
const int PLANES = REFRESHES ? 2 : 1;

// The host reads its record layout from this declaration: one field a line, widest first.
struct Job {
    i64 position;           // of the block's first sample
    i64 samples;
    i64 segment;            // samples for each index of blockIdx.z; whole hops, if time is split
    i64 first_wait;         // samples up to and including the first that a frame follows
    i64 segment_frames;
    i64 hop;
    i64 channels;
    i64 time_stride;        // bytes
    i64 extents[3];         // the input's channel axes, fastest first, less the slowest
    i64 strides[4];
    Real leak;
    Real coupling;
    Real weights[10];
    int size;
    int first_j;            // position modulo size
    int analyzers;
    int bins;
    int stages;             // rows that resonate; a further one holds the input
    int comb;
    int horizon;
    int first_slot;         // position modulo horizon
    int fine_shift;
    int head;               // the delay line's oldest row
    int history_rows;       // twice size where blocks share a channel, so that none overwrites what is read
    int sample_kind;
    int compact_bytes;      // of a raw sample in the delay line, or 0 if it holds values
    int zero_nonfinite;
    int time_is_contiguous;
    int lanes;              // threads for each group of channels
    int groups;             // in a block
    int tile_steps;         // samples staged at a time
    int tile_pitch;
    int slab_bins;          // output bins for each index of blockIdx.y
    int slab_analyzers;
    int taps;               // 0 if each analyzer is an output bin
    int output;
    int team;               // threads that reduce one channel's bins
    int raw_offset;         // places in shared memory, in bytes
    int sums_offset;
    int second_sums_offset;
    int sources_offset;
};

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

// The strongest bin's frequency; or NaN if its power underflowed, or if `fault`, otherwise zero, is NaN.
DEVICE Real peak_of(Real frequency, Real most, Real fault) {
    const Real tiny = (Real)(sizeof(Real) == 4 ? 1.1754943508222875e-38 : 2.2250738585072014e-308);
    return frequency + (most >= tiny ? fault : (Real)__int_as_float(0x7fc00000));
}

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

// One sample of a thread's channels, fetched from shared memory in one or two instructions.
struct __align__(CHANNELS * sizeof(Value) < 16 ? CHANNELS * sizeof(Value) : 16) Samples { Value of[CHANNELS]; };

// One analyzer's state. Refresh keeps its second accumulator in row 1, and the recursive modulator its phasor.
struct __align__(ROWS % 2 ? sizeof(Complex) : 16) Rows { Complex row[ROWS]; };

// The kernel's pointer arguments. One that a design does not need is null.
struct Arrays {
    const char* x;
    Real* out;
    const Rows* state_in;         // (channels, analyzers)
    Rows* state_out;              // the same memory, unless blocks share analyzers
    char* history;                // (history_rows, channels)
    Value* predictions;           // (horizon, channels)
    const char* levels;
    const Complex* coefficients;  // (3, analyzers): pole or z^size, gain, predictor
    const Complex* coarse;        // (rows, analyzers)
    const Complex* fine;          // (analyzers / 32, rows, 32)
    const Real* taper;
    const int* slabs;             // (slabs, slab_analyzers): the analyzer in each place
    const int* window_index;      // (taps, bins): a place in the slab, complemented for a mirror
    const Complex* window_taps;   // (taps, bins)
    const Complex* mix;           // (analyzers, 2, bins)
    const Complex* factor;
    const u64* origin;            // (bins, 2)
    const Real* freqs;
    Complex* workspace;           // (channels, analyzers): the raw spectrum, when WIDE
};

extern __shared__ __align__(16) unsigned char shared[];

// A block owns consecutive channels. Thread (group, lane) owns one analyzer of channels group, group + groups
// and so on, which makes a warp's loads and stores contiguous however few the bins.
struct Block {
    const Job& job;
    const Arrays& arrays;
    int group, lane;
    int channels;  // fewer in the last block

    DEVICE Block(const Job& job, const Arrays& arrays) : job(job), arrays(arrays) {
        group = threadIdx.x / job.lanes;
        lane = threadIdx.x - group * job.lanes;
        const int full = job.groups * CHANNELS;
        channels = IN_BOUNDS(job.channels - first_channel() >= full) ? full : (int)(job.channels - first_channel());
    }
    DEVICE i64 first_channel() const { return (i64)blockIdx.x * (job.groups * CHANNELS); }
    DEVICE int channel(int c) const { return c * job.groups + group; }
    DEVICE bool has_group() const { return IN_BOUNDS(group < job.groups); }
    DEVICE bool has_channel(int c) const { return IN_BOUNDS(channel(c) < channels); }

    // Staged samples are (groups, steps, PLANES), so the loop over steps needs only constant offsets.
    DEVICE Samples* staged(int group, int step) const { return (Samples*)shared + group * job.tile_pitch + step * PLANES; }
    DEVICE Value* sums() const { return (Value*)(shared + job.sums_offset); }
    DEVICE Complex* second_sums() const { return (Complex*)(shared + job.second_sums_offset); }
    DEVICE i64* sources() const { return (i64*)(shared + job.sources_offset); }
    DEVICE Complex* raw() const {
        return WIDE ? arrays.workspace + first_channel() * job.analyzers : (Complex*)(shared + job.raw_offset);
    }
};
