// The weighted sum of each band's bins. A team of threads, within a warp, takes one band of one row.

struct BandJob {
    i64 sums;  // rows times bands
    int bands;
    int bins;
    int team;  // a power of two
};

// Band b has the entries of `members` and `weights` from starts[b] up to starts[b + 1].
KERNEL sum_bands(JOB(BandJob), const Real* power, const int* starts, const int* members, const Real* weights, Real* sums) {
    const i64 number = thread_number() >> (__ffs(job.team) - 1), row = number / job.bands;
    const int band = number - row * job.bands, member = threadIdx.x & (job.team - 1);
    const bool exists = IN_BOUNDS(number < job.sums);
    Real sum = 0;
    if (exists)
        for (int entry = starts[band] + member; entry < starts[band + 1]; entry += job.team)
            sum += power[row * job.bins + members[entry]] * weights[entry];
    for (int distance = job.team / 2; distance; distance /= 2) sum += exchange(sum, distance);
    if (exists && !member) sums[number] = sum;
}
