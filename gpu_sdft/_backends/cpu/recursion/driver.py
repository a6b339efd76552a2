"""The loop over channels and time that calls the stages. It is the same for every design."""

from ..codegen.primitives import flush_denormals, restore_float_mode, run_stage
from ..codegen.record import Record
from ..loading import data_of, locate_chunk, take_block
from ..samples import CHUNK
from .job import RecursionJob

_FUSED_STEPS = 32  # as timed. With more, the frames being written push each other out of the cache


class _Chunk(Record):
    """The pre-filtered samples in hand, of a group of channels."""

    group: int  # the first of those channels
    width: int  # how many
    steps: int  # samples
    position: int  # of the first of them, in the stream
    j: int  # the same, modulo the size
    frame: int  # the next to be made, counted from the call's first
    wait: int  # samples until it is due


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


def _analyze_fused(job: RecursionJob, chunk: _Chunk) -> None:
    """Take the whole group through the chunk, some frames at a time."""
    run_stage(job.tabulate, job, chunk.steps, chunk.j)
    for first in range(0, chunk.steps, _FUSED_STEPS):
        since = job.hop - chunk.wait + first  # samples, since the frame before the chunk
        frame, wait, end = (
            chunk.frame + since // job.hop,
            job.hop - since % job.hop,
            min(first + _FUSED_STEPS, chunk.steps),
        )
        run_stage(job.fused, job, chunk.group, chunk.width, first, end, frame, wait)


def _age(job: RecursionJob, group: int, j: int) -> int:
    """The samples since the group's second accumulator last took over."""
    return (j + job.size - group // job.group * job.stagger % job.size) % job.size


def _refresh(job: RecursionJob, channel: int, count: int, end: int, rows: int, is_whole: int) -> None:
    """With that many rows of the delay line, up to the row `end`. They may go round its start."""
    if rows > end:
        run_stage(job.refresh, job, channel, count, job.size + end - rows, job.size, 0)
    run_stage(job.refresh, job, channel, count, max(end - rows, 0), end, is_whole)


def _run_group(job: RecursionJob, group: int, samples: int, position: int) -> None:
    chunk = _Chunk()
    chunk.group, chunk.width = group, min(job.group, job.end_channel - group)
    chunk.j, chunk.frame, chunk.wait = position % job.size, 0, job.hop - position % job.hop
    done = 0
    while done < samples:
        chunk.position, age = position + done, _age(job, group, chunk.j)
        chunk.steps = min(samples - done, CHUNK - age % CHUNK, job.size - age, job.size - chunk.j)
        if job.direct:  # a frame reads the delay line, which must not run ahead of it
            chunk.steps = min(chunk.steps, chunk.wait)
        locate_chunk(job, group, chunk.width, done, chunk.steps)
        run_stage(job.prefilter, job, group, chunk.width, chunk.steps, chunk.j)
        if job.fused:
            _analyze_fused(job, chunk)
        age, end = age + chunk.steps, chunk.j + chunk.steps
        for column in range(0, chunk.width, job.subgroup):
            if not job.fused:
                _analyze(job, chunk, column)
            if job.refresh and (age % CHUNK == 0 or age == job.size):
                count = min(job.subgroup, chunk.width - column)
                _refresh(job, group + column, count, end, (age - 1) % CHUNK + 1, age == job.size)
        since = job.hop - chunk.wait + chunk.steps
        chunk.frame, chunk.wait = chunk.frame + since // job.hop, job.hop - since % job.hop
        chunk.j, done = end % job.size, done + chunk.steps


def drive(job: RecursionJob, block_id: int, out_id: int, position: int) -> None:
    samples, job.out = take_block(job, block_id), data_of(out_id)
    mode = flush_denormals()
    for group in range(job.first_channel, job.end_channel, job.group):
        _run_group(job, group, samples, position)
    restore_float_mode(mode)


def rebuild_fresh(job: RecursionJob, position: int) -> None:
    """Sum this period's whole chunks again, exactly as an unbroken stream did."""
    mode, j = flush_denormals(), position % job.size
    for channel in range(job.first_channel, job.end_channel, job.subgroup):
        count, age = min(job.subgroup, job.end_channel - channel), _age(job, channel, j)
        for summed in range(CHUNK, age + 1, CHUNK):
            _refresh(job, channel, count, (j + job.size - age + summed - 1) % job.size + 1, CHUNK, 0)
    restore_float_mode(mode)
