// The recursion. The host joins types, prelude, prefilter, analyzers, emit and bank, behind these definitions:
//
//   RECURRENCE     one of Recurrence
//   ROWS           complex numbers of state for each analyzer; a cascade may leave some unused
//   CHANNELS       channels for each thread: 1 or 4
//   WIDE           1 if a block's threads take turns over more analyzers than there are threads
//   MAX_THREADS, MIN_BLOCKS  the launch bounds
//
// What does not matter to the loop between frames is decided at run time, from Job.

enum Recurrence { DIRECT, MODULATOR, REFRESH, REFRESH_BETWEEN_BINS, RECURSIVE_MODULATOR, RESONATOR, FEEDBACK };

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
