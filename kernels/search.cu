// The search for peaks, with a thread for each row. _backends/peaks/rule.py states the test, and the host writes its
// constants from there. A Value is a bin's power or, for COMPLEX_INPUT, a frame's bin. The host also defines:
//
//   IN_SHARED  1 if a block's cells fit in shared memory, and 0 if they are in `scratch`

const int ROWS = 128, PITCH = ROWS + 1;  // in a block; odd, so that turning rows into columns spreads over the banks

enum Role { NO_PEAK, FREE, BESIDE_LEVEL };

struct Cell {
    int column, role, first, last;
    Real gain, cycles, log_cycles, lower_weight, upper_weight, per_log, drift;
};

struct Candidate { Real place, low, high, line, height, power, centre, variance; };

struct Search {
    i64 first_row;   // of this launch
    i64 rows;
    Real rounding;   // the share of the tallest cell's power that heights count from
    Real tiny;
    Real fall;
    Real bend;
    int bins;
    int count;       // of cells
    int lobe;
    int side;
    int level;
    int widest;
    int factor;      // how many bins a cell pools
    int first_pooled;
};

DEVICE Real power_of(Real mean, Real gain) { return mean * gain; }
DEVICE Real power_of(Complex bin, Real gain) { return bin.re * gain * bin.re + bin.im * gain * bin.im; }

template <class T> DEVICE T between(const T* table, Real position, int steps) {
    const int below = least((int)position, steps - 1);
    return table[below] + (table[below + 1] - table[below]) * (position - below);
}

// The block's rows, read as they lie in memory. Returns this thread's cells, which are PITCH apart.
// `bins` has the cells that these pool, or is the same.
DEVICE Real* staged(const Search& search, const Cell* cells, const Cell* bins, const Value* values, Real* scratch) {
    Real* all = IN_SHARED ? (Real*)shared : scratch + (i64)blockIdx.x * search.count * PITCH;
    const i64 first = search.first_row + (i64)blockIdx.x * ROWS;
    const int rows = least(search.rows - first, (i64)ROWS), team = search.count > 16 ? WARP : search.count > 8 ? 16 : 8;
    ROLLED for (int j = threadIdx.x % team; j < search.count; j += team) {
        const Cell* own = search.factor > 1 ? bins + search.first_pooled + cells[j].column * search.factor : cells + j;
        ROLLED for (int part = 0; part < search.factor; ++part) {
            const Value* column = values + first * search.bins + own[part].column;
            const Real gain = own[part].gain;
            _Pragma("unroll 8") for (int row = threadIdx.x / team; IN_BOUNDS(row < rows); row += ROWS / team)
                all[j * PITCH + row] = (part ? all[j * PITCH + row] : 0) + power_of(column[(i64)row * search.bins], gain);
        }
    }
    __syncthreads();
    return all + threadIdx.x;
}

struct Row {
    const Search& search;
    const Cell* cells;
    Real* heights;
    Real frames, needed;
    Real tallest;      // cell's power
    Real least_power;  // that heights count from

    DEVICE Real height(int place) const { return heights[place * PITCH]; }

    // A row that is not all finite gets heights of 0, and so no peak.
    DEVICE void take_logarithms() {
        Real check = tallest = 0;
        _Pragma("unroll 4") for (int j = 0; j < search.count; ++j) tallest = greatest(tallest, height(j)), check += height(j) * 0;
        least_power = greatest(tallest * search.rounding, search.tiny);
        const Real per_least = 1 / least_power;
        _Pragma("unroll 4") for (int j = 0; j < search.count; ++j)
            heights[j * PITCH] = check == 0 ? log(greatest(height(j) * per_least, (Real)1)) : 0;
    }

    DEVICE int reach(int place, int direction) const {
        return direction > 0 ? cells[place].last - place : place - cells[place].first;
    }

    // Of that many cells, from the one at the distance `nearest` outwards.
    DEVICE Real mean(int place, int direction, int nearest, int count) const {
        const Real* first = heights + (direction > 0 ? place + nearest : place - nearest - count + 1) * PITCH;
        Real sum = 0;
        _Pragma("unroll 4") for (int j = 0; j < count; ++j) sum += first[j * PITCH];
        return sum / greatest(count, 1);
    }

    DEVICE Real side_mean(int place, int direction) const {
        return mean(place, direction, search.lobe + 1, reach(place, direction) - search.lobe);
    }

    DEVICE Real valley(int place, int direction, Real line) const {
        const Real top = height(place), none = (Real)1e30;
        const int far = reach(place, direction);
        const Real enough = (Real)VALLEY_FRAMES / SIDE_BINS * search.side / frames;
        const int wanted = least((int)enough + ((int)enough < enough), search.side);
        const bool is_short = far - search.lobe < LEAST_SIDE;
        const int run = is_short ? 1 : least(wanted, far - search.lobe);
        Real lowest = none;
        ROLLED for (int nearest = 1; nearest + run - 1 <= far && height(place + direction * nearest) <= top; ++nearest)
            lowest = least(lowest, mean(place, direction, nearest, run));
        Real single = none;
        ROLLED for (int nearest = 1; single > lowest && nearest <= far && height(place + direction * nearest) <= top; ++nearest)
            single = least(single, height(place + direction * nearest));
        lowest = greatest(lowest, single);
        if (!is_short) return lowest;

        Real otherwise = line;
        if (cells[place].cycles * direction < 0) {  // towards zero frequency
            const bool is_pointed = 2 * top - height(place - 1) - height(place + 1) > search.bend;
            const bool falls = reach(place, -direction) - search.lobe < LEAST_SIDE
                || top - mean(place, -direction, search.lobe + 1, LEAST_SIDE) > search.fall;
            otherwise = is_pointed && falls ? line + cells[place].drift : none;
        }
        return least(lowest + (Real)SINGLE_CELL / frames + (Real)LEAST_HEIGHT, otherwise);
    }

    // Of the calmer side, from its dips alone; or -1 if both are cut short.
    DEVICE Real scatter(int place, Real line, Real slope) const {
        Real calmest = -1;
        ROLLED for (int direction = -1; direction <= 1; direction += 2) {
            const int count = reach(place, direction) - search.lobe;
            Real sum = 0;
            ROLLED for (int i = 1; i <= count; ++i) {
                const int j = place + direction * (search.lobe + i);
                const Real dip = least(height(j) - line - slope * (cells[j].log_cycles - cells[place].log_cycles), (Real)0);
                sum += dip * dip;
            }
            if (count >= LEAST_SIDE && (calmest < 0 || 2 * sum / count < calmest)) calmest = 2 * sum / count;
        }
        return calmest;
    }

    DEVICE int extent(int place, int direction, Real foot) const {
        const int far = reach(place, direction);
        Real lowest = height(place);
        int lowest_at = 0;
        ROLLED for (int distance = 1; distance <= far; ++distance) {
            const Real here = height(place + direction * distance);
            if (here <= foot) return distance - 1;
            if (here > least(lowest + (Real)LOG_RISE, height(place))) return lowest_at;
            if (here < lowest || !lowest_at) lowest = here, lowest_at = distance;
        }
        return greatest(far, 0);
    }

    // Moves `place` on to the next local maximum that clears its line. A warp's threads then judge theirs together.
    DEVICE bool next_hopeful(int& place, Real& line, Real& slope) const {
        while (true) {
            do ++place;
            while (place < search.count - 1 && !(height(place) > height(place - 1) && height(place) >= height(place + 1)));
            if (place >= search.count - 1) return false;
            const Cell& cell = cells[place];
            if (cell.role == NO_PEAK) continue;
            if (cell.role == BESIDE_LEVEL && height(place) <= height(search.level) + (Real)0.693147180559945) continue;
            const Real lower = side_mean(place, -1), upper = side_mean(place, 1);
            line = cell.lower_weight * lower + cell.upper_weight * upper, slope = (upper - lower) * cell.per_log;
            if (height(place) - line > needed) return true;
        }
    }

    // Its power is 0 if it is no peak.
    DEVICE Candidate judged(int place, Real line, Real slope) const {
        const Real top = height(place);
        Real floor = line;
        ROLLED for (int direction = -1; direction <= 1; direction += 2) floor = greatest(floor, valley(place, direction, line));
        if (!(top - floor > needed)) return {};
        if (top - line - (Real)TALLEST_RIPPLE <= needed) {
            const Real log_variance = (1 + ((Real)0.5 + 1 / (6 * frames)) / frames) / frames;
            const Real ripple = (Real)RIPPLE * sqrt(greatest(scatter(place, line, slope) - log_variance, (Real)0));
            if (top - line - ripple <= needed) return {};
        }

        const Real under = line + 1 / (2 * frames) + 1 / (12 * frames * frames);
        const Real foot = greatest(under + (Real)LEAST_HEIGHT / 2, floor), noise = exp(under - top);
        const int low = -extent(place, -1, foot), high = extent(place, 1, foot);
        Real total = 0, first = 0, second = 0;  // in shares of the top's power
        ROLLED for (int distance = low; distance <= high; ++distance) {
            const Real excess = exp(height(place + distance) - top) - noise;
            total += excess, first += excess * distance, second += excess * (distance * distance);
        }
        const Real centre = first / total, variance = second / total - centre * centre, scale = least_power * exp(top);
        if (!(variance <= search.widest * search.widest)) return {};
        return {(Real)place, (Real)low, (Real)high, noise * scale, top - floor, total * scale, centre, variance};
    }

    // Gives each peak to `take`.
    template <class Take> DEVICE void search_cells(Take take) {
        take_logarithms();
        int place = 0;
        Real line, slope;
        while (next_hopeful(place, line, slope)) take(judged(place, line, slope));
    }
};
