// The four recurrences. A thread keeps one analyzer of CHANNELS channels in registers.

const int SAMPLES_A_TURN = WIDE ? 1 : CHANNELS == 1 ? 4 : 2;  // of the modulator's loop; more would spill
const bool SUMS_IN_SHARED = REFRESHES && CHANNELS == 4 && sizeof(Real) == 4;

struct Analyzer {
    Rows state[CHANNELS];
    Complex recent[CHANNELS];  // this tile's share of a long sum, added in one go to limit rounding
    Complex pole;              // z^size for refresh, which is 1 on the bins
    int index;

    DEVICE i64 first_cell(const Block& block) const {
        return (block.first_channel() + block.group) * block.job.analyzers + index;
    }

    // Where `recent` is added. It is touched once a tile, so it yields its registers when they are scarce.
    DEVICE Complex& long_sum(const Block& block, int c) {
        return SUMS_IN_SHARED ? block.second_sums()[c * blockDim.x + threadIdx.x] : state[c].row[ROWS - 1];
    }

    DEVICE void clear(const Block& block) {
        UNROLL for (int c = 0; c < CHANNELS; ++c) {
            long_sum(block, c) = recent[c] = make(0, 0);
            UNROLL for (int row = 0; row < ROWS; ++row) state[c].row[row] = make(0, 0);
        }
    }

    DEVICE void load(const Block& block, const Rows* from) {
        from += first_cell(block);
        UNROLL for (int c = 0; c < CHANNELS; ++c)
            if (block.has_channel(c)) {
                state[c] = from[c * block.job.groups * block.job.analyzers];
                long_sum(block, c) = state[c].row[ROWS - 1];
            }
    }

    DEVICE void store(const Block& block) {
        Rows* to = block.arrays.state_out + first_cell(block);
        UNROLL for (int c = 0; c < CHANNELS; ++c)
            if (block.has_channel(c)) {
                state[c].row[ROWS - 1] = long_sum(block, c);
                to[c * block.job.groups * block.job.analyzers] = state[c];
            }
    }

    DEVICE const Complex* fine(const Block& block, int j) const {
        const int shift = block.job.fine_shift;
        return block.arrays.fine + (((i64)(index / 32) << shift) + (j & ((1 << shift) - 1))) * 32 + index % 32;
    }

    DEVICE Complex coarse(const Block& block, int j) const {
        return block.arrays.coarse[(i64)(j >> block.job.fine_shift) * block.job.analyzers + index];
    }

    // Section 2.2, and Eq. (1): add up samples times z^-j. A run stays within one row of the coarse table.
    DEVICE void modulate(const Block& block, int first, int steps, int j) {
        const Complex base = coarse(block, j);
        const Complex* table = fine(block, j);
        const Samples* planes = block.staged(block.group, first);
        _Pragma("unroll SAMPLES_A_TURN") for (; steps > 0; --steps, table += 32, planes += PLANES) {
            const Complex twiddle = base * *table;
            const Samples u = planes[0];
            const Complex weight = METHOD == REFRESH_BETWEEN_BINS ? pole * twiddle * (Real)-1 : twiddle;
            UNROLL for (int c = 0; c < CHANNELS; ++c) {
                Complex& sum = METHOD == DIRECT ? recent[c] : state[c].row[0];
                sum = multiply_add(weight, u.of[c], sum);
            }
            if (REFRESHES) {
                const Samples x = planes[1];
                UNROLL for (int c = 0; c < CHANNELS; ++c) {
                    recent[c] = multiply_add(twiddle, x.of[c], recent[c]);
                    if (METHOD == REFRESH_BETWEEN_BINS) state[c].row[0] = multiply_add(twiddle, x.of[c], state[c].row[0]);
                }
            }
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

    // Eqs. (8), (11) and (13), and the cascade of section 2.5.
    DEVICE void resonate(const Block& block, int first, int steps) {
        ROLLED for (int step = first; step < first + steps; ++step) {
            const Samples u = *block.staged(block.group, step);
            UNROLL for (int c = 0; c < CHANNELS; ++c) {
                UNROLL for (int row = ROWS - 1; row > 0; --row)
                    state[c].row[row] =
                        row < block.job.stages
                            ? pole * multiply_add(state[c].row[row - 1], block.job.coupling, state[c].row[row])
                            : widen(u.of[c]);
                state[c].row[0] = multiply_add(pole, state[c].row[0], widen(u.of[c]));
            }
        }
    }

    // Sections 2.3 and 2.4, for one sample. Adds this analyzer's share of the prediction to `sum`.
    DEVICE void observe(const Block& block, const Samples& error, Samples& sum) {
        const Complex gain = block.arrays.coefficients[block.job.analyzers + index];
        const Complex predictor = block.arrays.coefficients[2 * block.job.analyzers + index];
        UNROLL for (int c = 0; c < CHANNELS; ++c) {
            state[c].row[0] = multiply_add(pole, state[c].row[0], gain * error.of[c]);
            sum.of[c] = sum.of[c] + narrow(predictor * state[c].row[0]);
        }
    }

    DEVICE void advance(const Block& block, int first, int steps, int j) {
        if (USES_TWIDDLES) modulate(block, first, steps, j);
        if (METHOD == RECURSIVE_MODULATOR) modulate_recursively(block, first, steps, j);
        if (METHOD == RESONATOR) resonate(block, first, steps);
    }

    DEVICE void settle(const Block& block) {
        UNROLL for (int c = 0; c < CHANNELS; ++c) {
            if (METHOD == DIRECT || REFRESHES) long_sum(block, c) = long_sum(block, c) + recent[c];
            recent[c] = make(0, 0);
        }
    }

    // Every `size` samples the second accumulator replaces the first, and takes its errors with it.
    DEVICE void refresh(const Block& block) {
        UNROLL for (int c = 0; c < CHANNELS; ++c) {
            state[c].row[0] = METHOD == REFRESH ? long_sum(block, c) : pole * long_sum(block, c);
            long_sum(block, c) = make(0, 0);
        }
    }

    // What the state is multiplied by to give the raw spectrum after the sample at j.
    DEVICE Complex demodulator(const Block& block, int j) const {
        if (METHOD == RECURSIVE_MODULATOR) return conj(state[0].row[ROWS - 1]);
        return METHOD == MODULATOR || REFRESHES ? conj(coarse(block, j) * *fine(block, j)) : make(1, 0);
    }

    DEVICE Complex read(const Block& block, int c) const {
        if (METHOD == DIRECT) return state[c].row[0] + recent[c];
        if (METHOD != RESONATOR || ROWS == 1) return state[c].row[0];
        Complex total = make(0, 0);
        UNROLL for (int row = 0; row < ROWS; ++row) total = multiply_add(state[c].row[row], block.job.weights[row], total);
        return total;
    }
};

// Run `work` on this thread's analyzer; or, when WIDE, on each of its analyzers, whose state stays in memory.
template <class Work> DEVICE void for_analyzers(const Block& block, Analyzer& analyzer, bool changes, Work work) {
#if WIDE
    ROLLED for (analyzer.index = block.lane; analyzer.index < block.job.analyzers; analyzer.index += block.job.lanes) {
        analyzer.pole = block.arrays.coefficients[analyzer.index];
        analyzer.clear(block);
        analyzer.load(block, block.arrays.state_out);
        work(analyzer.index);
        analyzer.settle(block);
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
            analyzer.observe(block, error, sum);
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
