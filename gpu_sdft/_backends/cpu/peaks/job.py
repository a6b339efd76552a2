"""The record that a search for peaks and its drivers share."""

import numpy as np

from ..codegen.record import Address, Record

TILE = 8
"""Rows that are loaded together."""


class PeakJob(Record):
    first_channel: int  # this thread's first row: `Jobs` shares them out as it does channels
    end_channel: int  # one past its last

    # The spectra.
    values: Address  # (rows, bins) of power, or of complex frames
    bins: int  # in a row
    is_double: int  # their precision
    load: Address  # the stage that takes a tile of them
    frames: Address  # `Noise.frames` of the tile's rows
    needed: Address  # `Noise.needed`
    numbers: Address  # a `NUMBERS`

    # For a list of peaks, each scale has a job. That of the bins leads.
    coarser: Address  # the next one, or 0
    factor: int  # bins in a cell
    pooled: Address  # where in the leading job's `power` pooling starts
    evidence_frames: Address  # as in `Evidence`
    evidence_rounding: Address  # the same
    frames_step: int  # 1 if there is an entry for each row, and else 0
    rounding_step: int  # the same
    counts: int  # 1 or 0
    moments: Address  # these three are as in `ListTables`
    gains_at_offsets: Address  # by the ratio of three bins
    image_share: Address  # by cell

    # As in `Cells`.
    cells: Address  # a `cell_table`
    columns: Address  # each cell's
    gains: Address  # the same
    side_ends: Address  # (cells, lower and upper side, its first cell and its end)
    side_weights: Address  # (cells, sides): of each of a side's cells, in the line
    count: int  # of cells
    inverses: Address  # of the whole numbers up to `side`, with 0 for 0
    lobe: int  # on each side of a peak
    side: int  # beyond the lobe
    level: int  # the cell at zero frequency, or -1
    widest: int  # that a peak may spread

    # As in `FitTables`.
    coherent: int  # 1 or 0
    offsets: Address  # by the ratio of three bins
    inverse: Address  # by that ratio
    unscale: Address  # by cell
    image: Address  # by distance
    image_length: int  # 0 if there is none
    rounds: Address  # by cell
    turns: Address  # by cell

    # The results.
    wanted: int  # candidates in each row
    listed: int  # peaks in each row of the next five; or a tone, in the first two and the last
    frequency: Address  # in double precision
    amplitude: Address  # in the spectra's precision
    prominence: Address  # the same
    width: Address  # in double precision
    uncertainty: Address  # the same
    phase: Address  # in the spectra's precision

    # This thread's scratch memory.
    power: Address  # (cells, TILE)
    heights: Address  # their logarithms, over that of their rounding
    sums: Address  # the running sums of those, after a zero
    hopefuls: Address  # for each cell, a bit for each row
    tallest: Address  # each row's greatest power
    best: Address  # `wanted` candidates for each row
    lists: Address  # for each row, room for twice as many measured peaks
    rows: Address  # a `ROW` for each


_NUMBER_NAMES = """fall bend ratio_first ratio_per_step alignment_re alignment_im turns_per_bin spacing size hertz sides
own_floor overlap per_cell per_typical least_broad independent deviations resolution"""
NUMBERS = np.dtype([(name, float) for name in _NUMBER_NAMES.split()])
"""A job's fields that are not integers."""

ROW = np.dtype([("frames", float), ("rounding", float), ("unlisted", float), ("used", np.int64)])
"""What a list needs of its row: its evidence, the most power that a line left off it has, and its length."""
