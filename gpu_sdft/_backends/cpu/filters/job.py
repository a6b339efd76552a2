"""The record that a filter's driver and stages share. Each thread has its own."""

from ..codegen.record import Address
from ..samples import SampleJob

STEPS = 32
"""The most samples in a chunk. A longer one turns the resonators less often, but has more taps within it."""


class FilterJob(SampleJob):
    """A tile is the channels that are worked on together: one, or as many as fill a few vectors.

    Its resonators are (rows, tile): all the real parts, and then all the imaginary ones. A pitch counts reals.
    Samples have a real part and perhaps an imaginary one, which go through the same arithmetic in turn.
    """

    synthesize: Address  # the stage that takes some channels through a chunk

    # The output.
    out: Address  # this call's first sample
    out_pitch: int  # from one sample to the next

    # Sizes.
    period: int  # samples from one refresh to the next
    longest: int  # samples in a chunk. None crosses a multiple of this within the period
    delay: int  # of the direct term
    rows: int  # of a tile's resonators
    tap_count: int  # in each row of `taps`
    slots: int  # in `kept_sums`: one for each chunk of a period, or a single one if those would take too much memory

    # State.
    state: Address  # (tiles, rows, tile)
    fresh: Address  # the same, of the samples since the last refresh

    # Coefficients.
    taps: Address  # (parts out, parts in, tap_count): the impulse response
    gains: Address  # of the direct term, and of the rest
    turns: Address  # (STEPS + 1, 2, rows): each power of the poles, and what rounding took from it
    outward: Address  # from the resonators to the samples that follow, as the layout describes
    inward: Address  # from a chunk's samples to the resonators, likewise
    halves: Address  # (STEPS, rows): z^(q/2), for products that are folded about a chunk's middle
    fades: Address  # (STEPS + 1): powers of the poles' radius

    # This thread's scratch memory.
    inputs: Address  # (parts, tap_count + STEPS, tile): what the taps multiply
    outputs: Address  # (tiles in a group, parts, STEPS, tile)
    pairs: Address  # (STEPS, tile): sums and differences of samples
    sums: Address  # (parts, rows, tile): what a chunk adds to the resonators
    kept_sums: Address  # (slots, tiles in a group, rows, tile): those of a period ago, which now leave
