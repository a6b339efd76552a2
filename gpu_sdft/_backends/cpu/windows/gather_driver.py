"""The driver's part in gathering: from the block and the delay line into rows."""

from typing import cast

from ..codegen.primitives import run_stage
from ..codegen.record import Address, Words
from ..loading import locate_chunk
from ..samples import CHUNK
from .job import STRAND, WindowJob


def gather_channels(job: WindowJob, group: int, width: int, first: int, count: int, position: int) -> None:
    """Samples `first` on of adjacent channels. Those before 0 are in the delay line."""
    done = 0
    while done < count:
        t, target = first + done, job.all_rows + done * job.row_bytes
        if t < 0:
            row = (position + t) % job.size
            steps = min(count - done, -t, job.size - row)
            source = job.history + row * job.history_pitch + group * job.history_itemsize
            run_stage(job.across_history, job, source, job.history_pitch, steps, group, width, target)
        else:
            steps = count - done if job.channel_stride == job.itemsize else min(count - done, CHUNK)
            locate_chunk(job, group, width, t, steps)
            run_stage(job.across_block, job, job.source, job.source_stride, steps, group, width, target)
        done += steps


def _copy_strand(job: WindowJob, channel: int, t: int, end: int, target: Address, position: int) -> None:
    """One channel's samples from `t` to `end`, as adjacent values."""
    while t < end:
        if t < 0:
            row = (position + t) % job.size
            steps = min(end - t, -t, job.size - row)
            source = job.history + row * job.history_pitch + channel * job.history_itemsize
            run_stage(job.along_history, job, source, job.history_pitch, steps, channel, target)
        else:
            steps = end - t
            source = job.input + t * job.time_stride + channel * job.channel_stride
            run_stage(job.along_block, job, source, job.time_stride, steps, channel, target)
        t += steps
        target += steps * job.value_bytes


def gather_stretches(job: WindowJob, first: int, count: int, apart: int, samples: int, position: int) -> None:
    """As `gather_channels`, for lanes that are stretches of time, `apart` samples from each other."""
    starts = cast(Words, job.strand_starts)
    is_usable_in_place = not job.needs_converting and job.time_stride == job.itemsize
    for lane in range(job.lanes):
        starts[lane] = job.strands
    for done in range(0, count, STRAND):
        length = min(count - done, STRAND)
        for lane in range(job.stretches * job.channels):
            channel = lane % job.channels
            t = first + done + lane // job.channels * apart
            if is_usable_in_place and 0 <= t <= samples - length - job.lanes:
                starts[lane] = job.input + t * job.time_stride + channel * job.channel_stride
            else:
                starts[lane] = job.strands + lane * STRAND * job.value_bytes
                _copy_strand(job, channel, t, min(t + length, samples), starts[lane], position)
        run_stage(job.transpose, job, length, job.all_rows + done * job.row_bytes)
