// Frames as transforms of windows. The host joins types, this file and one of the windows_ files.
//
// A batch is `width` channels by `frames` frames. Its samples are lined up by channel, cut into pieces (windows, or
// hops), and transformed by cuFFT or by `project`; the last kernel makes bins from the pieces' spectra.

const int THREADS = 256, WARP = 32;

// The host reads its record layout from this declaration: one field a line, widest first.
struct WindowJob {
    i64 channels;           // in the stream
    i64 samples;            // in the block
    i64 time_stride;        // bytes
    i64 channel_stride;
    i64 hop;
    i64 first_channel;      // of the batch
    i64 first_frame;        // of the batch, counted from the call's first
    i64 start;              // of its first window, counted from the block's first sample
    i64 newest;             // the stream's position of that window's last sample
    i64 span;               // samples in a channel's line
    int width;
    int frames;
    int pieces;             // in a channel's line
    int piece_length;
    int piece_step;         // from one piece's start to the next's
    int size;
    int head;               // the delay line's oldest row
    int sample_kind;
    int compact_bytes;      // of a raw sample in the delay line, or 0 if it holds values
    int zero_nonfinite;
    int detrend;            // 0, or the number of terms: 1 for a level and 2 for a line
    int analyzers;          // in a piece's spectrum
    int fine_shift;
    int hops;               // pieces in a window
    int taps;               // analyzers of each piece in a bin
    int bins;
    int output;
    int columns;            // of the totals
    int slices;             // threads that share one total's frames
};

#define KERNEL extern "C" __global__ void __launch_bounds__(256, sizeof(Real) == 4 ? 4 : 2)
#define JOB const __grid_constant__ WindowJob job

DEVICE i64 thread_number() { return (i64)blockIdx.x * THREADS + threadIdx.x; }

template <class T> DEVICE T warp_sum(T value) {
    UNROLL for (int distance = WARP / 2; distance; distance /= 2) value = value + exchange(value, distance);
    return value;
}
