// A steady tone from the three bins about each frame's strongest peak. The fields are those of the host's FitTables.

struct ToneJob {
    Search search;
    double first_cycles;  // of cell 0
    double spacing;
    double size;
    double hertz;
    Real frames;          // these two are the noise's
    Real needed;
    Real ratio_first;
    Real ratio_per_step;
    Real alignment_re;
    Real alignment_im;
    Real turns_per_bin;
    int coherent;
    int image_length;
    int sides;
};

// The response to a tone that many bins above.
DEVICE Complex image_at(const ToneJob& job, const Complex* image, Real distance) {
    const Real position = greatest(distance, -distance) * IMAGE_STEPS;
    if (position >= job.image_length - 1) return make(0, 0);  // the image is too faint there
    const Complex found = between(image, position, job.image_length - 1);
    return distance < 0 ? conj(found) : found;
}

DEVICE Real ratio(const ToneJob& job, const Complex (&three)[3]) {
    if (!job.coherent) {
        const Real a = sqrt(power(three[0])), b = sqrt(power(three[1])), c = sqrt(power(three[2]));
        return (c - a) / (a + 2 * b + c);
    }
    const Complex alignment = make(job.alignment_re, job.alignment_im);
    const Complex below = three[0] * conj(alignment), above = three[2] * alignment, total = below + three[1] * 2 + above;
    return ((above - below) * conj(total)).re / power(total);
}

KERNEL_WITH(ROWS, 24 * sizeof(Real)) fit_tones(
    JOB(ToneJob), const void* cells, const Value* values, Real* scratch, const Real* offsets, const Complex* inverse,
    const Complex* unscale, const Complex* image, const int* rounds, const Real* turns, double* frequency, Real* amplitude,
    Real* phase) {
    const Search& search = job.search;
    const i64 number = search.first_row + (i64)blockIdx.x * ROWS + threadIdx.x;
    const Cell* bins = (const Cell*)cells;
    Row row = {search, bins, staged(search, bins, bins, values, scratch), job.frames, job.needed};
    if (IN_BOUNDS(number < search.rows) == false) return;
    Real strongest = 0;
    int place = 0;
    row.search_cells([&](const Candidate& peak) {
        if (peak.power > strongest) strongest = peak.power, place = peak.place;
    });
    if (!place) {
        frequency[number] = amplitude[number] = phase[number] = __int_as_float(0x7fc00000);
        return;
    }

    const double centre = job.first_cycles + place * job.spacing;
    const Real to_image = 2 * centre > job.size / 2 ? job.size - 2 * centre : -2 * centre, spacing = job.spacing;
    Complex given[3], own[3], phasor;
    UNROLL for (int i = 0; i < 3; ++i)
        own[i] = given[i] = values[number * search.bins + row.cells[place + i - 1].column] * unscale[place + i - 1];
    Real offset;
    ROLLED for (int left = rounds[place];;) {
        const Real position = (ratio(job, own) - job.ratio_first) * job.ratio_per_step;
        const Real within = position > 0 ? least(position, (Real)RATIO_STEPS) : 0;
        offset = between(offsets, within, RATIO_STEPS);
        phasor = own[1] * between(inverse, within, RATIO_STEPS);
        if (--left <= 0) break;
        UNROLL for (int i = 0; i < 3; ++i)
            own[i] = given[i] - conj(phasor) * image_at(job, image, to_image - offset - (i - 1) * spacing);
    }
    phasor = phasor * cis_pi(2 * (turns[place] + offset * job.turns_per_bin));
    frequency[number] = (centre + offset) * job.hertz;
    amplitude[number] = sqrt(power(phasor)) * job.sides;
    phase[number] = atan2(phasor.im, phasor.re);
}
