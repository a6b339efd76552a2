// Bins from the spectra of a batch of windows, or of their hops. A batch is small enough for 32-bit indices within it.

struct Batch {
    i64 first_channel;
    i64 first_frame;    // counted from the stretch's first
    int width;          // channels
    int frames;
    int first_slot;     // the spectra are a ring of (pieces, width) slots
    int slots;
    int analyzers;      // in a spectrum
    int hops;           // pieces in a window
    int taps;           // analyzers of each piece in a bin
    int bins;
};

struct Bins {
    const Complex* spectra;
    const int* places;       // each bin's first analyzer
    const Complex* weights;  // (hops, taps, bins), with scaling and phase
};

DEVICE Complex read_bin(const Batch& batch, const Bins& from, int c, int frame, int bin) {
    const unsigned cells = batch.slots * batch.analyzers, apart = batch.width * batch.analyzers;
    const unsigned first = (batch.first_slot + frame * batch.width + c) * batch.analyzers + from.places[bin];
    if (batch.hops == 1) return from.weights[bin] * from.spectra[first];
    Complex total = make(0, 0);
    ROLLED for (int tap = 0; tap < batch.taps; ++tap) {
        unsigned cell = first + tap, weight = tap * batch.bins + bin;
        _Pragma("unroll 4") for (int hop = 0; hop < batch.hops; ++hop, cell += apart, weight += batch.taps * batch.bins) {
            if (IN_BOUNDS(cell < cells) == false) cell -= cells;
            total = multiply_add(from.weights[weight], from.spectra[cell], total);
        }
    }
    return total;
}
