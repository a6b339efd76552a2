"""The loop over channels and time that calls a filter's stages."""

from ..codegen.intrinsics import (
    data_of,
    flush_denormals,
    record_at,
    restore_float_mode,
    run_stage,
    take_block,
)
from ..loading import locate_chunk
from .job import FilterJob

JOB = FilterJob.dtype()


def drive(address: int, block_id: int, out_id: int, position: int) -> None:
    job = record_at(address, JOB, 0)
    samples, job.out = take_block(job, block_id), data_of(out_id)
    keeps_sums = job.slots * job.longest >= job.period
    mode, group = flush_denormals(), job.first_channel
    while group < job.end_channel:
        width = min(job.group, job.end_channel - group)
        done, j = 0, position % job.period
        while done < samples:
            whole = min(job.longest - j % job.longest, job.period - j)
            steps = min(samples - done, whole)
            # If this call took the same chunk a period ago, the samples that now leave have been summed already.
            is_kept = keeps_sums and done >= job.period and steps == whole
            slot = j // job.longest if keeps_sums and samples > job.period else 0
            locate_chunk(job, address, group, width, done, steps)
            run_stage(job.prefilter, address, group, width, steps, j)
            run_stage(job.synthesize, address, group, width, done, steps, j, slot, is_kept)
            done += steps
            j = 0 if j + steps == job.period else j + steps
        group += job.group
    restore_float_mode(mode)
