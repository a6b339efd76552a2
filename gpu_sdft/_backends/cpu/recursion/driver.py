"""The loop over channels and time that calls the stages. It is the same for every design."""

from ..codegen.primitives import flush_denormals, restore_float_mode, run_stage
from ..codegen.record import Record
from ..loading import data_of, locate_chunk, take_block
from ..samples import CHUNK
from .job import RecursionJob


class _Chunk(Record):
    """The pre-filtered samples in hand, of a group of channels."""

    group: int  # the first of those channels
    width: int  # how many
    steps: int  # samples
    position: int  # of the first of them, in the stream
    j: int  # the same, modulo the size
    frame: int  # the next to be made, counted from the call's first
    wait: int  # samples until it is due
    next_frame: int  # `frame`, once the chunk is done
    next_wait: int  # `wait`, likewise


def _analyze(job: RecursionJob, chunk: _Chunk, column: int) -> None:
    """Take one subgroup through the chunk."""
    channel, count = chunk.group + column, min(job.subgroup, chunk.width - column)
    i, frame, wait = 0, chunk.frame, chunk.wait
    while i < chunk.steps:
        run = min(chunk.steps - i, wait)
        if not job.direct or run == wait:
            phase = (chunk.position + i) % job.horizon if job.horizon > 1 else chunk.j + i
            run_stage(job.advance, job, channel, count, i * job.width + column, run, phase)
        i += run
        wait -= run
        if wait == 0:
            stays = i + job.hop <= chunk.steps or chunk.width <= job.subgroup
            ahead = job.frame_bytes if stays else job.subgroup_bytes
            run_stage(job.emit, job, channel, count, frame, chunk.j + i - 1, ahead)
            frame, wait = frame + 1, job.hop
    chunk.next_frame, chunk.next_wait = frame, wait

    end = chunk.j + chunk.steps
    if job.refresh and (end % CHUNK == 0 or end == job.size):
        run_stage(job.refresh, job, channel, count, (end - 1) // CHUNK * CHUNK, end)


def _run_group(job: RecursionJob, group: int, samples: int, position: int) -> None:
    chunk = _Chunk()
    chunk.group, chunk.width = group, min(job.group, job.end_channel - group)
    chunk.j, chunk.frame, chunk.wait = position % job.size, 0, job.hop - position % job.hop
    done = 0
    while done < samples:
        chunk.position = position + done
        chunk.steps = min(samples - done, CHUNK - chunk.j % CHUNK, job.size - chunk.j)
        if job.direct:  # a frame reads the delay line, which must not run ahead of it
            chunk.steps = min(chunk.steps, chunk.wait)
        locate_chunk(job, group, chunk.width, done, chunk.steps)
        run_stage(job.prefilter, job, group, chunk.width, chunk.steps, chunk.j)
        for column in range(0, chunk.width, job.subgroup):
            _analyze(job, chunk, column)
        done += chunk.steps
        chunk.frame, chunk.wait = chunk.next_frame, chunk.next_wait
        chunk.j = 0 if chunk.j + chunk.steps == job.size else chunk.j + chunk.steps


def drive(job: RecursionJob, block_id: int, out_id: int, position: int) -> None:
    samples, job.out = take_block(job, block_id), data_of(out_id)
    mode = flush_denormals()
    for group in range(job.first_channel, job.end_channel, job.group):
        _run_group(job, group, samples, position)
    restore_float_mode(mode)


def rebuild_fresh(job: RecursionJob, position: int) -> None:
    """Sum this period's whole chunks again, exactly as an unbroken stream did."""
    mode = flush_denormals()
    for channel in range(job.first_channel, job.end_channel, job.subgroup):
        count = min(job.subgroup, job.end_channel - channel)
        for chunk in range(position % job.size // CHUNK):
            run_stage(job.refresh, job, channel, count, chunk * CHUNK, (chunk + 1) * CHUNK)
    restore_float_mode(mode)
