"""The record that a filter's driver and stages share. Each thread has its own."""

from ..codegen.record import Address
from ..samples import SampleJob

STEPS = 32
"""The most samples in a chunk. A longer one turns the resonators less often, but has more taps within it."""


class FilterJob(SampleJob):
    """A tile is the channels that are worked on together: one, or as many as fill a few vectors.

    Its resonators are (rows, tile): all the real parts, and then all the imaginary ones. A pitch counts reals.
    """

    synthesize: Address  # the stage that takes some channels through a chunk

    # The output.
    out: Address  # this call's first sample
    out_pitch: int  # from one sample to the next

    # Sizes.
    longest: int  # samples in a chunk
    period: int  # samples from one refresh to the next; no chunk crosses one
    delay: int  # of the direct term
    rows: int  # of a tile's resonators
    tap_count: int  # in each row of `taps`

    # State.
    state: Address  # (tiles, rows, tile)
    fresh: Address  # the same, of the samples since the last refresh

    # Coefficients. Parts are real and imaginary, of which real samples have only the first.
    outward: Address  # (parts out, rows, STEPS): what a resonator adds to each sample of the chunk that follows
    inward: Address  # (parts in, STEPS, rows): what a sample of each age adds to the resonators
    taps: Address  # (parts out, parts in, tap_count): the impulse response
    turns: Address  # (STEPS + 1, 2, rows): each power of the poles, and what rounding took from it
    gains: Address  # of the direct term, and of the rest

    # This thread's scratch memory, for one tile.
    inputs: Address  # (parts, a window and a chunk, tile): what drives the resonators or the taps
    newest: Address  # (parts, STEPS, tile): the chunk's own samples
    outputs: Address  # (parts, STEPS, tile)
