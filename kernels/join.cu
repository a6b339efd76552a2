// "band" and "peak" over more bins than a block holds: one result from the slabs' reductions.

struct JoinJob {
    i64 results;
    int slabs;
    int output;
};

KERNEL join_slabs(JOB(JoinJob), const void* parts, const Real* freqs, Real* out) {
    if (IN_BOUNDS(thread_number() < job.results) == false) return;
    Reduction found;
    ROLLED for (int slab = 0; slab < job.slabs; ++slab) found.join(((const Reduction*)parts)[thread_number() * job.slabs + slab]);
    out[thread_number()] = found.result(freqs, job.output);
}
