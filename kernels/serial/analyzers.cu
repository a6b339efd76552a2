// The recurrences. A thread keeps one analyzer of CHANNELS channels in registers.

const int SAMPLES_A_TURN = WIDE ? 1 : CHANNELS == 1 ? 4 : 2;  // of the modulator's loop; more would spill

struct Analyzer {
    Rows state[CHANNELS] = {};
    Complex pole;
    int index = -1;

    DEVICE Analyzer(const Block& block) {
        if (!WIDE && block.has_group() && IN_BOUNDS(block.lane < block.job.slab_analyzers))
            index = block.arrays.slabs[blockIdx.y * block.job.slab_analyzers + block.lane];
        pole = IN_BOUNDS(index >= 0) ? block.arrays.coefficients[index] : make(0, 0);
        if (index >= 0) load(block, block.arrays.state_in);
    }

    DEVICE i64 first_cell(const Block& block) const {
        return (block.first_channel() + block.group) * block.job.analyzers + index;
    }

    DEVICE void load(const Block& block, const Rows* from) {
        from += first_cell(block);
        UNROLL for (int c = 0; c < CHANNELS; ++c)
            if (block.has_channel(c)) state[c] = from[c * block.job.groups * block.job.analyzers];
    }

    DEVICE void store(const Block& block) {
        Rows* to = block.arrays.state_out + first_cell(block);
        UNROLL for (int c = 0; c < CHANNELS; ++c)
            if (block.has_channel(c)) to[c * block.job.groups * block.job.analyzers] = state[c];
    }

    DEVICE const Complex* fine(const Block& block, int j) const {
        const int shift = block.job.fine_shift;
        return block.arrays.fine + (((i64)(index / 32) << shift) + (j & ((1 << shift) - 1))) * 32 + index % 32;
    }

    DEVICE Complex coarse(const Block& block, int j) const {
        return block.arrays.coarse[(i64)(j >> block.job.fine_shift) * block.job.analyzers + index];
    }

    // Section 2.2: add up samples times z^-j. A run stays within one row of the coarse table.
    DEVICE void modulate(const Block& block, int first, int steps, int j) {
        const Complex base = coarse(block, j);
        const Complex* table = fine(block, j);
        const Samples* staged = block.staged(block.group, first);
        _Pragma("unroll SAMPLES_A_TURN") for (; steps > 0; --steps, table += 32, ++staged) {
            const Complex twiddle = base * *table;
            const Samples u = *staged;
            UNROLL for (int c = 0; c < CHANNELS; ++c) state[c].row[0] = multiply_add(twiddle, u.of[c], state[c].row[0]);
        }
    }

    DEVICE void modulate_recursively(const Block& block, int first, int steps, int j) {
        Complex phasor = state[0].row[ROWS - 1];
        ROLLED for (int step = first; step < first + steps; ++step, ++j) {
            phasor = j ? phasor * conj(pole) : make(1, 0);
            const Samples u = *block.staged(block.group, step);
            UNROLL for (int c = 0; c < CHANNELS; ++c) state[c].row[0] = multiply_add(phasor, u.of[c], state[c].row[0]);
        }
        UNROLL for (int c = 0; c < CHANNELS; ++c) state[c].row[ROWS - 1] = phasor;
    }

    // Row 0 is the coupling, and the weights follow.
    DEVICE Real of_cascade(const Block& block, int row) const {
        return block.arrays.coefficients[(1 + row) * block.job.analyzers + index].re;
    }

    // Eqs. (8), (11) and (13), and the cascade of section 2.5.
    DEVICE void resonate(const Block& block, int first, int steps) {
        const Real coupling = ROWS > 1 ? of_cascade(block, 0) : 0;
        ROLLED for (int step = first; step < first + steps; ++step) {
            const Samples u = *block.staged(block.group, step);
            UNROLL for (int c = 0; c < CHANNELS; ++c) {
                UNROLL for (int row = ROWS - 1; row > 0; --row)
                    state[c].row[row] =
                        row < block.job.stages
                            ? pole * multiply_add(state[c].row[row - 1], coupling, state[c].row[row])
                            : widen(u.of[c]);
                state[c].row[0] = multiply_add(pole, state[c].row[0], widen(u.of[c]));
            }
        }
    }

    // Sections 2.3 and 2.4, for one sample.
    DEVICE void observe(const Block& block, const Samples& error) {
        const Complex gain = block.arrays.coefficients[block.job.analyzers + index];
        UNROLL for (int c = 0; c < CHANNELS; ++c) state[c].row[0] = multiply_add(pole, state[c].row[0], gain * error.of[c]);
    }

    // Adds this analyzer's share of the prediction to `sum`.
    DEVICE void predict(const Block& block, Samples& sum) const {
        const Complex predictor = block.arrays.coefficients[2 * block.job.analyzers + index];
        UNROLL for (int c = 0; c < CHANNELS; ++c) sum.of[c] = sum.of[c] + narrow(predictor * state[c].row[0]);
    }

    DEVICE void advance(const Block& block, int first, int steps, int j) {
        if (METHOD == MODULATOR) modulate(block, first, steps, j);
        if (METHOD == RECURSIVE_MODULATOR) modulate_recursively(block, first, steps, j);
        if (METHOD == RESONATOR) resonate(block, first, steps);
    }

    // What the state is multiplied by to give the raw spectrum after the sample at j.
    DEVICE Complex demodulator(const Block& block, int j) const {
        if (METHOD == RECURSIVE_MODULATOR) return conj(state[0].row[ROWS - 1]);
        return METHOD == MODULATOR ? conj(coarse(block, j) * *fine(block, j)) : make(1, 0);
    }

    DEVICE Complex read(const Block& block, int c) const {
        if (METHOD != RESONATOR || ROWS == 1) return state[c].row[0];
        Complex total = make(0, 0);
        UNROLL for (int row = 0; row < ROWS; ++row)
            total = multiply_add(state[c].row[row], of_cascade(block, 1 + row), total);
        return total;
    }
};

// Run `work` on this thread's analyzer; or, when WIDE, on each of its analyzers, whose state stays in memory.
template <class Work> DEVICE void for_analyzers(const Block& block, Analyzer& analyzer, bool changes, Work work) {
#if WIDE
    ROLLED for (analyzer.index = block.lane; analyzer.index < block.job.analyzers; analyzer.index += block.job.lanes) {
        analyzer.pole = block.arrays.coefficients[analyzer.index];
        analyzer.load(block, block.arrays.state_out);
        work(analyzer.index);
        if (changes) analyzer.store(block);
    }
#else
    if (IN_BOUNDS(analyzer.index >= 0)) work(block.lane);
#endif
}

// Sum over a group's lanes: a power of two within a warp, or whole warps. Every lane gets the total.
DEVICE void sum_over_lanes(const Block& block, Samples& sum, int parity) {
    const int lanes = block.job.lanes;
    ROLLED for (int distance = least(lanes, 32) / 2; distance; distance /= 2)
        UNROLL for (int c = 0; c < CHANNELS; ++c) sum.of[c] = sum.of[c] + exchange(sum.of[c], distance);
    if (lanes <= 32) return;
    // Alternate samples use alternate halves, so one barrier a sample is enough.
    Samples* by_warp = (Samples*)block.sums() + parity * (blockDim.x / 32);
    if (threadIdx.x % 32 == 0) by_warp[threadIdx.x / 32] = sum;
    __syncthreads();
    by_warp += block.group * (lanes / 32);
    sum = by_warp[0];
    ROLLED for (int warp = 1; warp < lanes / 32; ++warp)
        UNROLL for (int c = 0; c < CHANNELS; ++c) sum.of[c] = sum.of[c] + by_warp[warp].of[c];
}

// The outer loop of the paper's Fig. 1. With a horizon over 1, the pre-filter has subtracted the prediction.
DEVICE void close_loop(const Block& block, Analyzer& analyzer, Samples& predicted, int first, int steps, int slot) {
    ROLLED for (int step = first; step < first + steps; ++step) {
        Samples sum = {};
        for_analyzers(block, analyzer, true, [&](int) {
            Samples error = *block.staged(block.group, step);
            UNROLL for (int c = 0; c < CHANNELS; ++c) error.of[c] = error.of[c] - predicted.of[c];
            analyzer.observe(block, error);
            analyzer.predict(block, sum);
        });
        sum_over_lanes(block, sum, step & 1);
        if (block.job.horizon == 1) {
            predicted = sum;
        } else if (block.lane == 0 && block.has_group()) {
            UNROLL for (int c = 0; c < CHANNELS; ++c)
                if (block.has_channel(c)) *prediction(block, slot + step, block.channel(c)) = sum.of[c];
        }
    }
}
