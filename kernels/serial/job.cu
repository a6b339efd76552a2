// Every method but `refresh` and `dft`, one sample after another. The host joins this folder's files behind:
//
//   RECURRENCE  one of Recurrence
//   ROWS        complex numbers of state for each analyzer
//   CHANNELS    channels for each thread: 1 or 4
//   WIDE        1 if a block's threads take turns over more analyzers than there are threads
//   MAX_THREADS, REGISTERS  in a block, and for each of them
//
// What does not matter to the loop between frames is decided at run time, from the job.

enum Recurrence { MODULATOR, RECURSIVE_MODULATOR, RESONATOR, FEEDBACK };

const Recurrence METHOD = RECURRENCE;
const bool MAY_HAVE_COMB = METHOD != FEEDBACK && !(METHOD == RESONATOR && ROWS > 1);

struct Job {
    View view;
    i64 position;           // of the block's first sample
    i64 channels;
    Real leak;
    int samples;
    int segment;            // samples for each index of blockIdx.z
    int hop;
    int first_wait;         // samples up to and including the first that a frame follows
    int first_state;        // where a scan has left the first frame's state, and how far apart the others lie
    int state_step;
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
    int compact_bytes;      // of a raw sample in the delay line, or 0 if it holds values
    int zero_nonfinite;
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
    int sources_offset;
};

// One sample of a thread's channels.
typedef Several<Value, CHANNELS> Samples;

// One analyzer's state. The recursive modulator keeps its phasor in row 1.
struct __align__(ROWS % 2 ? sizeof(Complex) : 16) Rows { Complex row[ROWS]; };

// The kernel's pointer arguments. One that a design does not need is null.
struct Arrays {
    const char* x;
    Real* out;
    const Rows* state_in;         // (channels, analyzers)
    Rows* state_out;              // the same memory, unless blocks share analyzers; null if a scan has done it
    char* history;                // (history_rows, channels)
    Value* predictions;           // (horizon, channels), for a horizon over 1
    const char* levels;
    const Complex* coefficients;  // rows of analyzers: the pole; then gain and predictor, or coupling and weights
    const Complex* coarse;        // (rows, analyzers)
    const Complex* fine;          // (analyzers / 32, rows, 32)
    const int* slabs;             // (slabs, slab_analyzers): the analyzer in each place
    const int* window_index;      // (taps, bins): a place in the slab, complemented for a mirror
    const Complex* window_taps;   // (taps, bins)
    const Complex* mix;           // (analyzers, 2, bins)
    const Complex* factor;
    const u64* origin;            // (bins, 2)
    const Real* freqs;
    Complex* workspace;           // (channels, analyzers): the raw spectrum, when WIDE
};

#define SERIAL_KERNEL(name) KERNEL_WITH(MAX_THREADS, REGISTERS) name( \
    JOB(Job), const void* x, void* out, const void* state_in, void* state_out, void* history, Value* predictions, \
    const void* levels, const Complex* coefficients, const Complex* coarse, const Complex* fine, const int* slabs, \
    const int* window_index, const Complex* window_taps, const Complex* mix, const Complex* factor, const u64* origin, \
    const Real* freqs, Complex* workspace)

// Each index of blockIdx.z has a state of its own, the `which`-th of those given, and a workspace.
#define ARRAYS_WITH_STATE(which) { \
    (const char*)x, (Real*)out, (const Rows*)state_in + (which) * job.channels * job.analyzers, \
    state_out ? (Rows*)state_out + (which) * job.channels * job.analyzers : nullptr, (char*)history, predictions, \
    (const char*)levels, coefficients, coarse, fine, slabs, window_index, window_taps, mix, factor, origin, freqs, \
    workspace + (WIDE ? blockIdx.z * job.channels * job.analyzers : 0)}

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

    // Staged samples are (groups, steps), so the loop over steps needs only constant offsets.
    DEVICE Samples* staged(int group, int step) const { return (Samples*)shared + group * job.tile_pitch + step; }
    DEVICE Value* sums() const { return (Value*)(shared + job.sums_offset); }
    DEVICE i64* sources() const { return (i64*)(shared + job.sources_offset); }
    DEVICE Complex* raw() const {
        return WIDE ? arrays.workspace + first_channel() * job.analyzers : (Complex*)(shared + job.raw_offset);
    }
};
