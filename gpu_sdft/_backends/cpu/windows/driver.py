"""The loop that gathers rows and runs a program on them. It is the same for every algorithm."""

from typing import Any

import numpy as np

from ..codegen.intrinsics import (
    data_of,
    elements,
    flush_denormals,
    record_at,
    restore_float_mode,
    run_stage,
    subroutine,
    take_block,
)
from ..loading import locate_chunk
from ..samples import CHUNK
from .job import FLUSH_FRAMES, PIECE, STRAND, Operation, When, WindowJob

JOB, OPERATION = WindowJob.dtype(), Operation.dtype()
OPERATION_BYTES = OPERATION.itemsize


@subroutine
def _gather_channels(job: Any, address: int, group: int, width: int, first: int, count: int, position: int) -> None:
    """Samples `first` on of adjacent channels. Those before 0 are in the delay line."""
    done = 0
    while done < count:
        t, target = first + done, job.all_rows + done * job.row_bytes
        if t < 0:
            row = (position + t) % job.size
            steps = min(count - done, -t, job.size - row)
            source = job.history + row * job.history_pitch + group * job.history_itemsize
            run_stage(job.across_history, address, source, job.history_pitch, steps, group, width, target)
        else:
            steps = count - done if job.channel_stride == job.itemsize else min(count - done, CHUNK)
            locate_chunk(job, address, group, width, t, steps)
            run_stage(job.across_block, address, job.source, job.source_stride, steps, group, width, target)
        done += steps


@subroutine
def _gather_stretches(job: Any, address: int, first: int, count: int, apart: int, samples: int, position: int) -> None:
    """The same for lanes that are stretches of time, `apart` samples from each other."""
    starts, done = elements(job.strand_starts, np.int64), 0
    usable = not job.needs_converting and job.time_stride == job.itemsize
    for lane in range(job.lanes):
        starts[lane] = job.strands
    while done < count:
        length = min(count - done, STRAND)
        for lane in range(job.stretches * job.channels):
            channel, t = lane % job.channels, first + done + lane // job.channels * apart
            target, end = job.strands + lane * STRAND * job.value_bytes, min(t + length, samples)
            starts[lane] = target
            if usable and 0 <= t <= samples - length - job.lanes:
                starts[lane], t = job.input + t * job.time_stride + channel * job.channel_stride, end
            while t < end:
                if t < 0:
                    row = (position + t) % job.size
                    steps = min(end - t, -t, job.size - row)
                    source = job.history + row * job.history_pitch + channel * job.history_itemsize
                    run_stage(job.along_history, address, source, job.history_pitch, steps, channel, target)
                else:
                    steps, source = end - t, job.input + t * job.time_stride + channel * job.channel_stride
                    run_stage(job.along_block, address, source, job.time_stride, steps, channel, target)
                t, target = t + steps, target + steps * job.value_bytes
        run_stage(job.transpose, address, length, job.all_rows + done * job.row_bytes)
        done += length


@subroutine
def _is_due(when: int, frame: int, slot: int, last: bool, recovered: int) -> bool:
    if when == When.ALWAYS:
        return True
    if when == When.FRAME:
        return frame >= 0
    if when == When.MORE:
        return not last
    if when == When.LAST:
        return last
    if when == When.FLUSH:
        return last or (frame >= 0 and frame % FLUSH_FRAMES == FLUSH_FRAMES - 1)
    return slot == 0 or recovered != 0 if when == When.SEED else slot != 0


@subroutine
def _make_frames(job: Any, address: int, samples: int, position: int) -> None:
    hop, size = job.hop, job.size
    first_end = max(job.first_due, (position // hop + 1) * hop)
    total = max((position + samples - first_end) // hop + 1, 0)
    first_frame = total * job.time_share // job.time_shares
    frames = total * (job.time_share + 1) // job.time_shares - first_frame
    if not frames:
        return
    each = (frames + job.stretches - 1) // job.stretches  # frames for a lane
    start, span, steps = first_end - position + first_frame * hop - size, (each - 1) * hop + size, each + job.lead

    lane_frames = elements(job.lane_frames, np.int64)
    lane_places = elements(job.lane_places, np.int64)
    for lane in range(job.lanes):
        stretch, channel = divmod(lane, job.channels) if job.stretches > 1 else (0, lane)
        lane_frames[lane] = stretch * each
        lane_places[lane] = stretch * each * job.frame_bytes + channel * job.channel_bytes

    ahead_places = elements(job.ahead_places, np.int64)
    for row in range(PIECE):
        if row < job.lanes:  # lanes that lie apart take turns, and adjacent ones come together
            stretch, channel = divmod(row, job.channels) if job.stretches > 1 else (0, row)
            ahead_places[row] = (row + stretch * each * hop) * job.time_stride + channel * job.channel_stride
        else:
            ahead_places[row] = ahead_places[row - job.lanes] + job.lanes * job.time_stride

    group = job.first_channel
    while group < job.end_channel:
        width, next_step, next_line = min(job.group, job.end_channel - group), 0, 0
        while next_step < steps:
            # Gather from the row at which the program stopped; each tile then runs until it needs another.
            first_step, first_line = next_step, next_line
            low = max(first_step * hop + record_at(job.program, OPERATION, first_line).offset, 0)
            high = min(low + job.capacity, span if hop <= size else first_step * hop + size)
            if job.stretches > 1:
                _gather_stretches(job, address, start + low, high - low, each * hop, samples, position)
            else:
                _gather_channels(job, address, group, width, start + low, high - low, position)
            following = high if hop <= size or high - first_step * hop < size else (first_step + 1) * hop
            ahead = job.input + (start - low) * job.time_stride + group * job.channel_stride
            ahead += following * job.time_stride if following < span else job.group * job.channel_stride
            for tile in range((width + job.lanes - 1) // job.lanes):
                job.work, job.sums = job.all_work + tile * job.work_pitch, job.all_sums + tile * job.sums_pitch
                job.channel, job.valid = group + tile * job.lanes, min(width - tile * job.lanes, job.lanes)
                step, line, slot = first_step, first_line, first_step % job.period
                while step < steps:
                    frame = step - job.lead
                    job.rows = job.all_rows + tile * job.rows_pitch + (step * hop - low) * job.row_bytes
                    job.ahead = ahead + step * hop * job.time_stride + tile * job.lanes * job.channel_stride
                    job.frame, job.slot = first_frame + frame, slot
                    if job.stretches > 1 and frame >= 0:
                        job.valid = job.channels * ((frames - frame + each - 1) // each)
                    while line < job.operations:
                        operation = record_at(job.program, OPERATION, line)
                        if _is_due(operation.when, frame, slot, step == steps - 1, job.recovered):
                            row = step * hop + operation.offset
                            if operation.reach and not low <= row <= high - operation.reach:
                                break
                            run_stage(operation.stage, address, job.program + line * OPERATION_BYTES)
                        line += 1
                    if line < job.operations:
                        break
                    step, line, slot = step + 1, 0, slot + 1 if slot + 1 < job.period else 0
                next_step, next_line = step, line
        group += job.group


@subroutine
def _remember(job: Any, address: int, samples: int, position: int) -> None:
    """Put the samples that later windows hold in the delay line."""
    first = samples - job.size + (0 if job.keeps_window else job.hop - (position + samples) % job.hop)
    group = job.first_channel
    while group < job.end_channel:
        width, done = min(job.width, job.end_channel - group), max(first, 0)
        while done < samples:
            row = (position + done) % job.size
            steps = min(samples - done, CHUNK, job.size - row)
            locate_chunk(job, address, group, width, done, steps)
            run_stage(job.prefilter, address, group, width, steps, row)
            done += steps
        group += job.width


def drive(address: int, block_id: int, out_id: int, position: int) -> None:
    """Where jobs share channels, none may touch the delay line until all are done; `remember` then does."""
    job = record_at(address, JOB, 0)
    samples, mode = take_block(job, block_id), flush_denormals()
    if out_id:
        job.out = data_of(out_id)
    _make_frames(job, address, samples, position)
    if job.time_shares == 1:
        _remember(job, address, samples, position)
    restore_float_mode(mode)


def remember(address: int, block_id: int, _out_id: int, position: int) -> None:
    job = record_at(address, JOB, 0)
    samples, mode = take_block(job, block_id), flush_denormals()
    _remember(job, address, samples, position)
    restore_float_mode(mode)
