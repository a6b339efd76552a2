"""The record that the recursion's driver and stages share. Each thread has its own."""

from ..codegen.record import Address
from ..samples import SampleJob

MAX_SUBGROUP = 64
"""The most channels in one call of an analyzer stage."""

# Rows a power of two apart would crowd a few cache sets.
PAIR_PITCH = 2 * MAX_SUBGROUP + 16
RECALL_PITCH = MAX_SUBGROUP + 16

FOLD_FROM = 4
"""Runs this long are summed in symmetric pairs, which halves the multiplications."""


class RecursionJob(SampleJob):
    """State is interleaved complex, with analyzers across the lanes. A pitch counts reals."""

    # Stages.
    advance: Address  # takes the analyzers through a run of samples
    emit: Address  # makes a frame
    refresh: Address  # feeds the second accumulator; 0 if there is none

    tabulate: Address  # lays out a chunk's twiddles for the next; both are 0 unless `fused.py` suits the plan
    fused: Address  # does the work of `advance` and `emit`

    # The output.
    out: Address  # this call's first frame
    first_bin: int  # where this job's bins begin in a channel's frame
    all_bins: int  # in a channel's frame
    frame_bytes: int  # from one frame to the next
    subgroup_bytes: int  # from one subgroup's part of a frame to the next's

    # In an average, which has these in place of an output.
    early: int  # this call's frames that come before the first that is due
    weights: Address  # (due frames, channels or 1) in double precision, and NaN for a frame that does not count
    weight_pitch: int  # from one frame's to the next's
    weight_step: int  # from one channel's to the next's
    reference: Address  # (due frames, all_bins), complex
    kept: Address  # (due frames, all_channels, all_bins), if the averaging keeps its frames
    all_channels: int  # in a frame
    level_bins: Address  # their numbers
    level_count: int  # how many
    own_totals: Address  # (channels, own_columns)
    own_columns: int  # in a row of those
    pair_totals: Address  # (channels, pair_columns)
    pair_columns: int  # in a row of those
    first_columns: Address  # of each statistic, in its row

    # Sizes.
    subgroup: int  # channels in one call of an analyzer stage
    hop: int  # samples between frames
    stagger: int  # samples from one group's refresh to the next group's
    analyzers: int  # guards included
    bins: int  # in the output
    run_count: int  # rows of `runs`
    fine_shift: int  # log2 of the number of rows of `fine`
    horizon: int  # rows of `predictions`
    direct: int  # 1 if frames are summed from the delay line, with no state

    # Distances between rows.
    pitch: int  # one channel's analyzers
    row_pitch: int  # one row of every channel's state
    prediction_pitch: int  # one part of a row of `predictions`
    mixed_pitch: int  # one channel's mixed bins
    factor_pitch: int  # one frame's factors; 0 if all frames share them

    # State.
    state: Address  # (rows, channels, analyzers)
    fresh: Address  # (channels, analyzers): the second accumulator
    predictions: Address  # (horizon, parts, channels): a ring

    # Coefficients, by analyzer unless they say otherwise.
    poles: Address  # of the resonators
    cascade: Address  # their coupling, then the weight of each row; every number stands twice
    wrap: Address  # z^size
    gains: Address  # of the feedback loop
    predictor: Address  # weights that make its prediction
    coarse: Address  # z^-j = coarse[j >> fine_shift] * fine[the rest of j]
    fine: Address  # see `coarse`
    halves: Address  # z^(-q/2), for folded sums
    taper: Address  # the window in time, for the direct sum
    mix: Address  # the mixing matrix
    factor: Address  # scaling and phase, by bin
    freqs: Address  # by bin, for the peak
    runs: Address  # stretches of bins that read consecutive analyzers
    run_taps: Address  # each stretch's window

    # This thread's scratch memory.
    twiddles: Address  # (CHUNK, pitch), from `tabulate`
    recalled: Address  # rows of the delay line as values
    pairs: Address  # sums and differences of samples, for folded sums
    raw: Address  # a subgroup's spectrum before its window
    powers: Address  # a subgroup's powers before they are reduced, or its frame before it is summed
