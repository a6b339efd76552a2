"""The loop over channels and time that calls the stages. It is the same for every design."""

from ..codegen.intrinsics import (
    data_of,
    flush_denormals,
    record_at,
    restore_float_mode,
    run_stage,
    take_block,
)
from ..loading import locate_chunk
from ..samples import CHUNK
from .job import RecursionJob

JOB = RecursionJob.dtype()


def drive(address: int, block_id: int, out_id: int, position: int) -> None:
    job = record_at(address, JOB, 0)
    samples, job.out = take_block(job, block_id), data_of(out_id)
    mode = flush_denormals()
    size, hop, group = job.size, job.hop, job.first_channel
    while group < job.end_channel:
        width = min(job.group, job.end_channel - group)
        done, frame, j, wait = 0, 0, position % size, hop - position % hop
        while done < samples:
            steps = min(samples - done, CHUNK - j % CHUNK, size - j)
            if job.direct:  # a frame reads the delay line, which must not run ahead of it
                steps = min(steps, wait)
            locate_chunk(job, address, group, width, done, steps)
            run_stage(job.prefilter, address, group, width, steps, j)

            end, next_frame, next_wait, column = j + steps, frame, wait, 0
            while column < width:
                channel, count = group + column, min(job.subgroup, width - column)
                i, next_frame, next_wait = 0, frame, wait
                while i < steps:
                    run = min(steps - i, next_wait)
                    if not job.direct or run == next_wait:
                        phase = (position + done + i) % job.horizon if job.horizon > 1 else j + i
                        run_stage(job.advance, address, channel, count, i * job.width + column, run, phase)
                    i += run
                    next_wait -= run
                    if next_wait == 0:
                        stays = i + hop <= steps or width <= job.subgroup
                        ahead = job.frame_bytes if stays else job.subgroup_bytes
                        run_stage(job.emit, address, channel, count, next_frame, j + i - 1, ahead)
                        next_frame, next_wait = next_frame + 1, hop
                if job.refresh and (end % CHUNK == 0 or end == size):
                    run_stage(job.refresh, address, channel, count, (end - 1) // CHUNK * CHUNK, end)
                column += job.subgroup
            done, frame, wait = done + steps, next_frame, next_wait
            j = 0 if end == size else end
        group += job.group
    restore_float_mode(mode)


def rebuild_fresh(address: int, position: int) -> None:
    """Sum this period's whole chunks again, exactly as an unbroken stream did."""
    job = record_at(address, JOB, 0)
    mode, channel = flush_denormals(), job.first_channel
    while channel < job.end_channel:
        count = min(job.subgroup, job.end_channel - channel)
        for chunk in range(position % job.size // CHUNK):
            run_stage(job.refresh, address, channel, count, chunk * CHUNK, (chunk + 1) * CHUNK)
        channel += job.subgroup
    restore_float_mode(mode)
