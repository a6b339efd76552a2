"""The loop over channels and time that calls a filter's stages."""

from ..codegen.primitives import flush_denormals, restore_float_mode, run_stage
from ..loading import data_of, locate_chunk, take_block
from .job import FilterJob


def drive(job: FilterJob, block_id: int, out_id: int, position: int) -> None:
    samples, job.out = take_block(job, block_id), data_of(out_id)
    keeps_sums = job.slots * job.longest >= job.period
    mode = flush_denormals()
    for group in range(job.first_channel, job.end_channel, job.group):
        width = min(job.group, job.end_channel - group)
        done, j = 0, position % job.period
        while done < samples:
            whole = min(job.longest - j % job.longest, job.period - j)
            steps = min(samples - done, whole)
            # If this call took the same chunk a period ago, the samples that now leave have been summed already.
            is_kept = keeps_sums and done >= job.period and steps == whole
            slot = j // job.longest if keeps_sums and samples > job.period else 0
            locate_chunk(job, group, width, done, steps)
            run_stage(job.prefilter, job, group, width, steps, j)
            run_stage(job.synthesize, job, group, width, done, steps, j, slot, is_kept)
            done += steps
            j = 0 if j + steps == job.period else j + steps
    restore_float_mode(mode)
