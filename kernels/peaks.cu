// The strongest peaks of each row of power.

struct PeakJob {
    Search search;
    int wanted;  // peaks in each row
};

// `found` is (rows, wanted), strongest first. `frames` and `needed` have an entry for each row.
KERNEL_WITH(ROWS, 24 * sizeof(Real)) find_peaks(
    JOB(PeakJob), const void* cells, const Value* values, Real* scratch, const double* frames, const double* needed, void* found) {
    const Search& search = job.search;
    const i64 number = search.first_row + (i64)blockIdx.x * ROWS + threadIdx.x;
    Row row = {search, (const Cell*)cells, staged(search, (const Cell*)cells, values, scratch)};
    if (IN_BOUNDS(number < search.rows) == false) return;
    row.frames = frames[number], row.needed = needed[number];
    Candidate* best = (Candidate*)found + number * job.wanted;
    ROLLED for (int rank = 0; rank < job.wanted; ++rank) best[rank] = {-1};
    row.search_cells([&](const Candidate& peak) {
        int rank = job.wanted - 1;
        if (!(peak.power > best[rank].power)) return;
        ROLLED for (; rank > 0 && peak.power > best[rank - 1].power; --rank) best[rank] = best[rank - 1];
        best[rank] = peak;
    });
}
