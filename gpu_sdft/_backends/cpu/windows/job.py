"""The records that the windows' driver and stages share.

A tile is the channels, or the stretches of time, that fill one vector. A row is one sample of a tile: a vector, or
two if it is complex. A cell is a complex vector, as its real vector and then its imaginary one.
"""

from enum import IntEnum

from ..codegen.record import Address, Record
from ..samples import SampleJob

STRAND = 256
"""The most samples of one lane that are copied at a time, before lanes are transposed into rows."""

PIECE = 256
"""The most rows in one folded sum."""

FLUSH_FRAMES = 32
"""Frames summed in the working precision before they join the totals."""


class When(IntEnum):
    """The steps at which an operation runs. A step is one hop."""

    ALWAYS = 0
    FRAME = 1  # those past the lead-in, which each make a frame
    MORE = 2  # all but the last
    SEED = 3  # the first of each period, and those at which a lane recovers
    SLIDE = 4  # the rest of each period
    FLUSH = 5  # every FLUSH_FRAMES frames, and the last
    LAST = 6  # in a group's last step


class Operation(Record):
    """One line of the program that the driver runs at each step. Places are in bytes from the tile's `work`."""

    stage: Address  # takes the job and this record
    when: int  # a `When`
    offset: int  # the first row that it reads, counted from the step's start
    reach: int  # rows from there that must be in hand; 0 if it reads none
    source: int  # the place that it reads
    target: int  # the place that it writes
    length: int  # of its inner loop: rows, butterflies in a block, or cells
    count: int  # of its outer loop: blocks, analyzers, or cells with padding
    pitch: int  # bytes between the outputs of a butterfly, or between rows of its table
    adds: int  # 1 if it adds to its target
    table: Address  # twiddles or weights
    extra: Address  # a second table: places to read, or rotations


class WindowJob(SampleJob):
    """One share of a call: some channels, and one of `time_shares` equal parts of the frames."""

    # Stages that gather rows.
    across_block: Address  # adjacent channels of the block
    across_history: Address  # adjacent channels of the delay line
    along_block: Address  # one lane's samples from the block
    along_history: Address  # one lane's samples from the delay line
    transpose: Address  # lanes' samples into rows

    # The program.
    program: Address  # its operations
    operations: int  # how many
    lead: int  # steps before the first frame
    period: int  # steps between seeds, or hops in a window

    # Sizes.
    hop: int  # samples between frames
    channels: int  # in the stream
    lanes: int  # in a vector
    stretches: int  # of time in a tile; 1 if its lanes are all different channels
    capacity: int  # rows of a tile that `rows` holds
    row_bytes: int  # of one row
    history_itemsize: int  # bytes of a sample in the delay line
    value_bytes: int  # of a sample in a row
    needs_converting: int  # 0 if the block's samples are values as they stand
    keeps_window: int  # 1 if the delay line must also hold the samples that only past windows needed
    first_due: int  # the position from which frames are made
    time_share: int  # which part of the frames this job makes
    time_shares: int  # out of how many

    # The output.
    out: Address  # this call's first frame
    frame_bytes: int  # from one frame to the next
    channel_bytes: int  # from one channel to the next
    bins: int  # in the output
    origin: Address  # each frame's factors, if phase is referred to the stream's origin
    origin_pitch: int  # reals from one frame's factors to the next's

    # An average.
    own_totals: Address  # a row for each channel; with several stretches, for each lane
    pair_totals: Address  # the same, for the statistics of pairs
    first_columns: Address  # of each statistic, among a tile's running sums
    level_bins: int  # further entries of the reader's tables, for the bins that hear a level
    weights: Address  # of this call's frames
    reference: Address  # its frames, (frames, bins)

    # Coefficients.
    taper: Address  # the window in time
    ramp: Address  # each sample's distance from the window's middle
    neighbours: Address  # the window across bins, as real and imaginary parts
    freqs: Address  # by bin, for the peak

    # This thread's scratch memory.
    all_rows: Address  # of every tile in the group
    rows_pitch: int  # bytes from one tile's to the next's
    all_work: Address  # cells of every tile
    work_pitch: int  # 0 if tiles can take turns in one area
    all_sums: Address  # running sums of every tile
    sums_pitch: int  # bytes from one tile's to the next's
    strands: Address  # (lanes, STRAND) values on their way into rows
    strand_starts: Address  # where each lane's values are: among those, or in the block itself
    folded: Address  # sums and differences of a piece's rows
    trend: Address  # the window's pivot, level and slope
    lane_frames: Address  # each lane's frame, less lane 0's
    lane_places: Address  # bytes from lane 0's output to each lane's
    ahead_places: Address  # bytes from a piece's first sample in the block to PIECE places that cover it
    spare: Address  # where lanes with nothing to do write

    # The tile and step in hand.
    rows: Address  # the row at which the step starts
    ahead: Address  # what the next gather will put in that row, which arithmetic can prefetch
    work: Address  # the tile's cells
    sums: Address  # the tile's running sums
    channel: int  # lane 0's
    frame: int  # lane 0's, counted from the call's first
    slot: int  # the step's number in its period
    recovered: int  # a bit for each lane whose window has just lost a run of non-finite samples
    valid: int  # the leading lanes that have a frame
