// The classic sliding DFT of 32 bins, as power: S = (S + newest - oldest) * pole. Nothing stops it drifting.
// A group of channels keeps its state in registers for a whole call.
#ifdef __AVX512F__
#define WIDTH 16
#define GROUP 4
#else
#define WIDTH 8
#define GROUP 1
#endif
#define BINS 32
#define VECTORS (BINS / WIDTH)
#define EACH(index, count) _Pragma("GCC unroll 8") for (int index = 0; index < (count); ++index)

typedef float Vector __attribute__((vector_size(WIDTH * sizeof(float)), aligned(sizeof(float))));

// `x` is (channels, size + samples), with each channel's history first. `poles` is 32 cosines, then 32 sines.
// `state` is (channels, 2, 32), and `power` is (samples / hop, channels, 32).
void sliding_power(const float* x, const Vector* poles, Vector* state, Vector* power, long samples, long channels,
                   long size, long hop, long first, long end) {
    Vector cosine[VECTORS], sine[VECTORS], re[GROUP][VECTORS], im[GROUP][VECTORS];
    EACH(v, VECTORS) cosine[v] = poles[v], sine[v] = poles[VECTORS + v];
    for (long group = first; group < end; group += GROUP) {
        Vector* kept = state + group * 2 * VECTORS;
        EACH(c, GROUP) EACH(v, VECTORS) re[c][v] = kept[2 * c * VECTORS + v], im[c][v] = kept[(2 * c + 1) * VECTORS + v];
        const float* oldest = x + group * (size + samples);
        for (long frame = 0; frame < samples / hop; ++frame) {
            for (long step = 0; step < hop; ++step, ++oldest)
                EACH(c, GROUP) {
                    const float change = oldest[c * (size + samples) + size] - oldest[c * (size + samples)];
                    EACH(v, VECTORS) {
                        const Vector moved = re[c][v] + change;
                        re[c][v] = moved * cosine[v] - im[c][v] * sine[v];
                        im[c][v] = moved * sine[v] + im[c][v] * cosine[v];
                    }
                }
            Vector* row = power + (frame * channels + group) * VECTORS;
            EACH(c, GROUP) EACH(v, VECTORS) row[c * VECTORS + v] = re[c][v] * re[c][v] + im[c][v] * im[c][v];
        }
        EACH(c, GROUP) EACH(v, VECTORS) kept[2 * c * VECTORS + v] = re[c][v], kept[(2 * c + 1) * VECTORS + v] = im[c][v];
    }
}
