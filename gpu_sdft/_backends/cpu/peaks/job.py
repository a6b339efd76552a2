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
    frames: Address  # `Noise.frames`, in double precision
    needed: Address  # `Noise.needed`
    noise_step: int  # 1 if those have an entry for each row, and else 0
    numbers: Address  # a `NUMBERS`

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
    wanted: int  # peaks in each row
    found: Address  # (rows, wanted, the fields of `Candidates`)
    frequency: Address  # (rows), in double precision
    amplitude: Address  # (rows), in the frames' precision
    phase: Address  # the same

    # This thread's scratch memory.
    power: Address  # (cells, TILE)
    heights: Address  # their logarithms, over that of their rounding
    sums: Address  # the running sums of those, after a zero
    hopefuls: Address  # for each cell, a bit for each row
    best: Address  # the fields of a candidate for each row


_NUMBER_NAMES = "fall bend ratio_first ratio_per_step alignment_re alignment_im turns_per_bin spacing size hertz sides"
NUMBERS = np.dtype([(name, float) for name in _NUMBER_NAMES.split()])
"""A job's fields that are not integers."""
