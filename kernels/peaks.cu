// A list of peaks for each row of power. Each launch searches one scale, and joins its peaks to the row's list; the last
// writes the figures. _backends/peaks/listing.py is the same in NumPy, and says why.

struct PeakJob {
    Search search;
    double ratio_first;     // these are the fields of the host's ListTables
    double ratio_per_step;
    double own_floor;
    double overlap;
    double spacing;
    double per_cell;
    double per_typical;
    double least_broad;
    double hertz;
    int sides;
    int wanted;             // candidates in each row
    double first_cycles;    // of this scale's cell 0
    double independent;     // what a cell's bins are worth
    double deviations;
    int listed;             // peaks in each row of the figures, or 0 if another scale follows
    int frames_step;        // 1 if there is an entry for each row, and else 0
    int rounding_step;
    int counts;
};

struct Measured { double cycles, power, height, width, uncertainty, low, high; };

// What a row keeps from one launch to the next. After it comes room for 2 * wanted measured peaks, then for the candidates.
struct List {
    double least_real;  // the power that rounding could make
    double unlisted;    // the most that a line left off the list has
    double used;
};

DEVICE double square(double x) { return x * x; }
DEVICE double geometric_bias(double frames) { return 1 / (2 * frames) + 1 / (12 * frames * frames); }

DEVICE double needed_height(double frames, double z) {
    const double log_variance = (1 + (0.5 + 1 / (6 * frames)) / frames) / frames;
    const double own = 1 / (9 * frames), floors = 1 / (9 * (SIDE_BINS / log_variance + 0.5));
    const double spread = sqrt(square(1 - floors) * own + square(1 - own) * floors - z * z * own * floors);
    const double cube_root = ((1 - own) * (1 - floors) + z * spread) / (square(1 - floors) - z * z * floors);
    return greatest(3 * log((Real)cube_root) + geometric_bias(frames), LEAST_HEIGHT);
}

DEVICE double least_real(const PeakJob& job, const Row& row, double rounding) {
    Real heights = 0, total = 0;
    ROLLED for (int j = 0; j < job.search.count; ++j) heights += row.height(j), total += job.counts ? exp(row.height(j)) : 0;
    const bool is_swinging = total * row.least_power * job.per_cell > LEAST_SWING;
    const double usual = greatest(rounding, is_swinging * EVEN_ROUNDING), most = greatest(rounding, is_swinging * WORST_ROUNDING);
    const double typical = (double)row.least_power * exp(heights / job.search.count + (Real)geometric_bias(row.frames));
    return greatest(row.tallest * square(ACCURACY), typical * job.per_typical < 2 * usual ? most : 0);
}

struct Tables {
    const double *offsets, *gains_at_offsets, *moments, *image_share;

    DEVICE double steady_moment(const Search& search, const Candidate& found, int order, double offset) const {
        const double position = (offset / MOST_OFFSET + 1) * (MOMENT_STEPS / 2);
        const int below = least((int)position, MOMENT_STEPS - 1), middle = search.lobe + search.side + 1;
        const double* lower = moments + (order * (MOMENT_STEPS + 1) + below) * 2 * middle + middle;
        const double* upper = lower + 2 * middle;
        const int first = (int)found.low - 1, last = (int)found.high;
        return (lower[last] - lower[first]) * (below + 1 - position) + (upper[last] - upper[first]) * (position - below);
    }
};

DEVICE double variance_error(const PeakJob& job, const Candidate& found, double frames) {
    const double share = found.line / found.power, below = 0.5 - found.low, above = 0.5 + found.high;
    const double fourth_powers = (square(square(below)) * below + square(square(above)) * above) / 5;
    return sqrt((4 * share * square(found.variance) + square(share) * fourth_powers) * job.overlap / frames) * square(job.spacing);
}

DEVICE Measured narrow_peak(const PeakJob& job, const Tables& tables, const Row& row, const Value* values, const Candidate& found) {
    const int place = found.place;
    const auto power_at = [&](int j) { return (double)values[row.cells[j].column] * row.cells[j].gain; };
    const double top = power_at(place), noise = greatest(found.line - top * job.own_floor, 0.0);
    const auto magnitude = [&](int j) { return sqrt(greatest(power_at(j) - noise, 0.0)); };
    const double below = magnitude(place - 1), middle = magnitude(place), above = magnitude(place + 1);
    const double ratio = ((above - below) / (below + 2 * middle + above) - job.ratio_first) * job.ratio_per_step;
    const Real position = ratio > 0 ? least(ratio, (double)RATIO_STEPS) : 0;
    double offset = between(tables.offsets, position, RATIO_STEPS) / job.spacing;
    const double share = tables.steady_moment(job.search, found, 0, offset);
    const double centre = tables.steady_moment(job.search, found, 1, offset) / share;
    const double variance = tables.steady_moment(job.search, found, 2, offset) / share - square(centre);

    const double cycles = job.first_cycles + place * job.spacing, tone = cycles + offset * job.spacing;
    const double pull = PULL / (square(tone) * greatest(tone, -tone)) + tables.image_share[place];
    const double spread = (found.variance - variance) * square(job.spacing);
    const bool is_steady = spread < SURE * (variance_error(job, found, row.frames) + pull) + square(NARROWEST);
    if (!is_steady && row.cells[place].per_log != 0) offset += found.centre - centre;
    const double power = is_steady ? square(middle * between(tables.gains_at_offsets, position, RATIO_STEPS)) : found.power / share;
    const double scatter = THREE_BINS * greatest(sqrt(found.line / (top * row.frames)), found.line / top);

    Measured peak = {cycles + offset * job.spacing, job.sides * power, found.height, is_steady ? 0 : sqrt(spread)};
    peak.uncertainty = sqrt(square(scatter + pull + FINEST) + square(peak.width));
    if (row.cells[place].lower_weight + row.cells[place].upper_weight == 0) {
        Real lowest = row.height(place);
        ROLLED for (int j = 0; j < job.search.count; ++j) lowest = least(lowest, row.height(j));
        peak.height = least(row.height(place) - lowest, found.height);
    }
    return peak;
}

DEVICE Measured broad_peak(const PeakJob& job, const Candidate& found) {
    const double spacing = job.spacing * job.search.factor, cycles = job.first_cycles + found.place * spacing;
    const double width = sqrt(greatest(found.variance, (Real)0)) * spacing;
    return {cycles + found.centre * spacing, found.power * job.per_cell, found.height, width, sqrt(square(width) + square(spacing) / 12),
            cycles + (found.low - 0.5) * spacing, cycles + (found.high + 0.5) * spacing};
}

// Returns the list's new length. The peaks that are only parts of a new one lose their power.
DEVICE int join_broad(const PeakJob& job, const List& list, Measured* peaks, const Candidate* best, int found) {
    const int used = list.used;
    int length = used;
    ROLLED for (int rank = 0; rank < found; ++rank) {
        Measured peak = broad_peak(job, best[rank]);
        double inside = 0, in_tones = 0;
        ROLLED for (const Measured* known = peaks; known < peaks + used; ++known)
            if (peak.low <= known->cycles && known->cycles <= peak.high) inside += known->power, in_tones += known->power * (known->width == 0);
        const double in_lines = list.unlisted * (peak.high - peak.low) / CLOSEST_LINES;
        if (!(peak.width > job.least_broad && peak.power > greatest(greatest(2 * inside, in_lines), list.least_real))) continue;
        peak.power -= in_tones;
        peaks[length++] = peak;
    }
    ROLLED for (const Measured* peak = peaks + used; peak < peaks + length; ++peak)
        ROLLED for (Measured* known = peaks; known < peaks + used; ++known)
            if (known->width != 0 && peak->low <= known->cycles && known->cycles <= peak->high) known->power = 0;
    return length;
}

// Puts `peak` among the `length` that are in order, and returns how many there then are.
template <class Peak> DEVICE int insert(Peak* peaks, int length, int most, const Peak peak) {
    if (!(peak.power > (length == most ? peaks[most - 1].power : 0))) return length;
    int rank = least(length, most - 1);
    ROLLED for (; rank > 0 && peak.power > peaks[rank - 1].power; --rank) peaks[rank] = peaks[rank - 1];
    peaks[rank] = peak;
    return least(length + 1, most);
}

// `lists` has room for this launch's rows.
KERNEL_WITH(ROWS, 32 * sizeof(Real)) find_peaks(
    JOB(PeakJob), const void* cells, const Value* values, Real* scratch, const void* bins, const double* frames,
    const double* rounding, const double* offsets, const double* gains_at_offsets, const double* moments,
    const double* image_share, double* lists, double* frequency, Real* amplitude, Real* prominence, double* width,
    double* uncertainty) {
    const Search& search = job.search;
    const i64 thread = (i64)blockIdx.x * ROWS + threadIdx.x, number = search.first_row + thread;
    Row row = {search, (const Cell*)cells, staged(search, (const Cell*)cells, (const Cell*)bins, values, scratch)};
    if (IN_BOUNDS(number < search.rows) == false) return;
    List& list = *(List*)((char*)lists + thread * (sizeof(List) + job.wanted * (2 * sizeof(Measured) + sizeof(Candidate))));
    Measured* peaks = (Measured*)(&list + 1);
    Candidate* best = (Candidate*)(peaks + 2 * job.wanted);

    const double worth = greatest(1.0, frames[number * job.frames_step]) * job.independent;
    row.frames = worth, row.needed = needed_height(worth, job.deviations);
    int found = 0, length, used = 0;
    row.search_cells([&](const Candidate& peak) { found = insert(best, found, job.wanted, peak); });
    if (search.factor == 1) {
        list.least_real = least_real(job, row, rounding[number * job.rounding_step]);
        ROLLED for (length = 0; length < found; ++length) {
            peaks[length] = narrow_peak(job, {offsets, gains_at_offsets, moments, image_share}, row, values + number * search.bins, best[length]);
            if (!(peaks[length].power > list.least_real)) peaks[length].power = 0;
        }
    } else {
        length = join_broad(job, list, peaks, best, found);
    }
    ROLLED for (int index = 0; index < length; ++index) used = insert(peaks, used, job.wanted, peaks[index]);
    if (search.factor == 1) list.unlisted = used == job.wanted ? peaks[used - 1].power : 0;
    list.used = used;

    const double none = __int_as_float(0x7fc00000);
    ROLLED for (int rank = 0; rank < job.listed; ++rank) {
        const Measured peak = rank < used ? peaks[rank] : Measured{none, none, none, none, none};
        const i64 index = number * job.listed + rank;
        frequency[index] = peak.cycles * job.hertz, width[index] = peak.width * job.hertz, uncertainty[index] = peak.uncertainty * job.hertz;
        amplitude[index] = sqrt(peak.power * job.sides), prominence[index] = peak.height * DECIBELS;
    }
}
