"""The loop that gathers rows and runs a program on them. It is the same for every algorithm."""

from typing import cast

from ..codegen.primitives import flush_denormals, restore_float_mode, run_stage
from ..codegen.record import Address, Record, Words
from ..loading import data_of, locate_chunk, take_block
from ..samples import CHUNK
from .gather_driver import gather_channels, gather_stretches
from .job import FLUSH_FRAMES, PIECE, Operation, When, WindowJob

OPERATION_BYTES = Operation.dtype().itemsize


class _Share(Record):
    """The part of a call's frames that one job makes."""

    first_frame: int  # counted from the call's first
    frames: int  # how many
    frames_a_lane: int  # the same, unless lanes are stretches of time
    steps: int  # a lane's frames, and the lead-in
    start: int  # the first sample of its first window, counted from the block's first
    span: int  # samples from there to the end of a lane's last window


class _Gathered(Record):
    """The rows in hand for a group of channels, counted from the share's start, and how far they take the program."""

    low: int  # the first row
    high: int  # one past the last
    ahead: Address  # what the next gather will put where row 0 would be
    first_step: int  # from which each tile runs
    first_line: int  # of the program, in that step
    next_step: int  # at which each tile stops for want of a row
    next_line: int  # of the program, in that step


def _find_share(job: WindowJob, share: _Share, samples: int, position: int) -> None:
    first_end = max(job.first_due, (position // job.hop + 1) * job.hop)
    total = max((position + samples - first_end) // job.hop + 1, 0)
    share.first_frame = total * job.time_share // job.time_shares
    share.frames = total * (job.time_share + 1) // job.time_shares - share.first_frame
    share.frames_a_lane = (share.frames + job.stretches - 1) // job.stretches
    share.steps = share.frames_a_lane + job.lead
    share.start = first_end - position + share.first_frame * job.hop - job.size
    share.span = (share.frames_a_lane - 1) * job.hop + job.size


def _place_lanes(job: WindowJob, frames_a_lane: int) -> None:
    """Where each lane's frames go, and where the samples to prefetch lie."""
    lane_frames = cast(Words, job.lane_frames)
    lane_places = cast(Words, job.lane_places)
    ahead_places = cast(Words, job.ahead_places)
    for lane in range(job.lanes):
        stretch = lane // job.channels if job.stretches > 1 else 0
        channel = lane - stretch * job.channels
        frame = stretch * frames_a_lane
        lane_frames[lane] = frame
        lane_places[lane] = frame * job.frame_bytes + channel * job.channel_bytes
        # Lanes that lie apart take turns, and adjacent ones come together.
        ahead_places[lane] = (lane + frame * job.hop) * job.time_stride + channel * job.channel_stride
    for row in range(job.lanes, PIECE):
        ahead_places[row] = ahead_places[row - job.lanes] + job.lanes * job.time_stride


def _operation(job: WindowJob, line: int) -> Address:
    return job.program + line * OPERATION_BYTES


def _choose_rows(job: WindowJob, share: _Share, rows: _Gathered, group: int) -> None:
    """As many as there is room for, from the one at which the program stopped."""
    rows.first_step, rows.first_line = rows.next_step, rows.next_line
    window_start = rows.first_step * job.hop
    has_gaps = job.hop > job.size
    rows.low = max(window_start + cast(Operation, _operation(job, rows.first_line)).offset, 0)
    rows.high = min(rows.low + job.capacity, window_start + job.size if has_gaps else share.span)

    following = window_start + job.hop if has_gaps and rows.high == window_start + job.size else rows.high
    rows.ahead = job.input + (share.start - rows.low) * job.time_stride + group * job.channel_stride
    rows.ahead += following * job.time_stride if following < share.span else job.group * job.channel_stride


def _is_due(job: WindowJob, when: int, frame: int, is_last: bool) -> bool:
    if when == When.ALWAYS:
        return True
    if when == When.FRAME:
        return frame >= 0
    if when == When.MORE:
        return not is_last
    if when == When.LAST:
        return is_last
    if when == When.FLUSH:
        return is_last or (frame >= 0 and frame % FLUSH_FRAMES == FLUSH_FRAMES - 1)
    if when == When.SEED:
        return job.slot == 0 or job.recovered != 0
    return job.slot != 0


def _run_tile(job: WindowJob, share: _Share, rows: _Gathered, tile: int) -> None:
    """Run the program until it ends, or needs a row that is not in hand."""
    first_line = rows.first_line
    job.slot = rows.first_step % job.period
    for step in range(rows.first_step, share.steps):
        frame, window_start = step - job.lead, step * job.hop
        job.rows = job.all_rows + tile * job.rows_pitch + (window_start - rows.low) * job.row_bytes
        job.ahead = rows.ahead + window_start * job.time_stride + tile * job.lanes * job.channel_stride
        job.frame = share.first_frame + frame
        if job.stretches > 1 and frame >= 0:
            job.valid = job.channels * ((share.frames - frame + share.frames_a_lane - 1) // share.frames_a_lane)
        for line in range(first_line, job.operations):
            operation = cast(Operation, _operation(job, line))
            if _is_due(job, operation.when, frame, step == share.steps - 1):
                row = window_start + operation.offset
                if operation.reach and not rows.low <= row <= rows.high - operation.reach:
                    rows.next_step, rows.next_line = step, line
                    return
                run_stage(operation.stage, job, operation)
        first_line = 0
        job.slot = job.slot + 1 if job.slot + 1 < job.period else 0
    rows.next_step = share.steps


def _run_group(job: WindowJob, share: _Share, group: int, samples: int, position: int) -> None:
    width = min(job.group, job.end_channel - group)
    rows = _Gathered()
    rows.next_step, rows.next_line = 0, 0
    while rows.next_step < share.steps:
        _choose_rows(job, share, rows, group)
        first, count = share.start + rows.low, rows.high - rows.low
        if job.stretches > 1:
            gather_stretches(job, first, count, share.frames_a_lane * job.hop, samples, position)
        else:
            gather_channels(job, group, width, first, count, position)
        for tile in range((width + job.lanes - 1) // job.lanes):
            job.work = job.all_work + tile * job.work_pitch
            job.sums = job.all_sums + tile * job.sums_pitch
            job.channel = group + tile * job.lanes
            job.valid = min(width - tile * job.lanes, job.lanes)
            _run_tile(job, share, rows, tile)


def _make_frames(job: WindowJob, samples: int, position: int) -> None:
    share = _Share()
    _find_share(job, share, samples, position)
    if not share.frames:
        return
    _place_lanes(job, share.frames_a_lane)
    for group in range(job.first_channel, job.end_channel, job.group):
        _run_group(job, share, group, samples, position)


def _remember(job: WindowJob, samples: int, position: int) -> None:
    """Put the samples that later windows hold in the delay line."""
    first = samples - job.size + (0 if job.keeps_window else job.hop - (position + samples) % job.hop)
    for group in range(job.first_channel, job.end_channel, job.width):
        width, done = min(job.width, job.end_channel - group), max(first, 0)
        while done < samples:
            row = (position + done) % job.size
            steps = min(samples - done, CHUNK, job.size - row)
            locate_chunk(job, group, width, done, steps)
            run_stage(job.prefilter, job, group, width, steps, row)
            done += steps


def drive(job: WindowJob, block_id: int, out_id: int, position: int) -> None:
    """Where jobs share channels, none may touch the delay line until all are done; `remember` then does."""
    samples, mode = take_block(job, block_id), flush_denormals()
    if out_id:
        job.out = data_of(out_id)
    _make_frames(job, samples, position)
    if job.time_shares == 1:
        _remember(job, samples, position)
    restore_float_mode(mode)


def remember(job: WindowJob, block_id: int, _out_id: int, position: int) -> None:
    samples, mode = take_block(job, block_id), flush_denormals()
    _remember(job, samples, position)
    restore_float_mode(mode)
