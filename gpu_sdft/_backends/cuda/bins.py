"""From spectra to frames or totals: the host's side of bins.cu, totals.cu and pairs.cu."""

from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array
from ..averaging import Tally
from ..protocol import OUTPUTS, REDUCED_OUTPUTS, Setup
from ..totals import Totals
from . import device, generated_text
from .device import NULL, Kernel, upload
from .source import THREADS, WARP, Build, ceil_div

PAIRS_A_SIDE = 4
PAIRS_RUN = 128  # frames in a launch, as pairs.cu sums them in the working precision


class Batch(NamedTuple):
    frames: range
    """Counted from the stretch's first."""
    channels: range
    newest: int
    """The stream's position of the last sample of its first window."""


class Bins:
    """Bin b is the sum of weights[hop, tap, b] times analyzer places[b] + tap of the window's piece `hop`."""

    def __init__(self, setup: Setup, analyzers: int, places: np.ndarray, weights: np.ndarray) -> None:
        self._setup, self._busy_threads = setup, device.busy_threads()
        self._tables = upload(places, np.int32), upload(weights, setup.complex_type)
        self._store = self._storing_kernel() if not setup.averaging or setup.averaging.keeps_frames else None
        self._add = self._adding_kernel() if setup.averaging else None
        self._batches = [kernel.job.batch for kernel in (self._store, self._add) if kernel]
        for batch in self._batches:
            batch.analyzers, (batch.hops, batch.taps, batch.bins) = analyzers, weights.shape

    def _storing_kernel(self) -> Kernel:
        setup = self._setup
        if setup.output in REDUCED_OUTPUTS:
            name, self._output_table = "reduce_bins", upload(setup.plan.freqs, setup.real_type)
        else:
            name, self._output_table = "store_bins", upload(setup.plan.origin if setup.follows_origin else None)
        return Kernel(Build.of(name, setup), channels=setup.channels, hop=setup.hop, output=OUTPUTS.index(setup.output))

    def _adding_kernel(self) -> Kernel:
        setup, layout = self._setup, self._setup.layout
        level_places = np.full(layout.bins, -1)
        level_places[list(layout.level_bins)] = range(len(layout.level_bins))
        self._level_places = upload(level_places, np.int32)
        holds = layout.summed_columns < layout.own_columns
        kernel = Kernel(
            Build.of("add_to_totals", setup, PAIRED=int(layout.pairing == "one"), HOLDS=int(holds)),
            fading=setup.averaged.fading,
            own_columns=layout.own_columns,
            pair_columns=layout.pair_columns,
        )
        columns = generated_text.first_columns(layout)
        kernel.job.columns[: len(columns)] = columns
        return kernel

    def emit(
        self, spectra: Array, batch: Batch, out: Array | Tally, first_slot: int = 0, rounding: Array = NULL
    ) -> None:
        """`spectra` is a ring of (pieces, channels) slots, and `rounding` has an entry for each window."""
        for described in self._batches:
            described.first_frame, described.frames = batch.frames.start, len(batch.frames)
            described.first_channel, described.width = batch.channels.start, len(batch.channels)
            described.first_slot, described.slots = first_slot, spectra.size // described.analyzers
        if self._add:
            self._add_to_totals(self._add, spectra, batch, out, rounding)
        if self._store:
            self._store.job.newest = batch.newest
            each = WARP if self._setup.output in REDUCED_OUTPUTS else self._setup.plan.bins
            arrays = spectra, *self._tables, self._output_table, out.frames if self._add else out
            self._store.spread(len(batch.frames) * len(batch.channels) * each, *arrays)

    def _add_to_totals(self, kernel: Kernel, spectra: Array, batch: Batch, tally: Tally, rounding: Array) -> None:
        cells = len(batch.channels) * self._setup.plan.bins
        useful = max(min(self._busy_threads // cells, len(batch.frames), WARP), 1)
        kernel.job.slices = slices = 1 << useful.bit_length() - 1
        kernel.job.first_age = tally.ages[batch.frames.start]
        reference, pairs = (NULL, NULL) if tally.reference is None else (tally.reference, tally.totals.pairs)
        arrays = spectra, *self._tables, self._level_places, rounding, reference, tally.totals.own, pairs
        kernel.spread(cells * slices, *arrays, shared=8 * THREADS)


class MatrixAdder:
    def __init__(self, setup: Setup) -> None:
        layout = setup.layout
        self._kernel = Kernel(
            Build.of("add_pairs", setup),
            fading=setup.averaged.fading,
            channels=setup.channels,
            bins=layout.bins,
            squares=ceil_div(setup.channels, PAIRS_A_SIDE),
            columns=layout.pair_columns,
            cross_column=layout.columns[Totals.cross].start,
            power_column=layout.columns[Totals.pair_power].start,
            weight_column=layout.columns[Totals.pair_weight].start,
        )

    def add(self, tally: Tally) -> None:
        job = self._kernel.job
        for first in range(0, len(tally.ages), PAIRS_RUN):
            run = tally.part(slice(first, first + PAIRS_RUN))
            job.frames, job.first_age = len(run.ages), run.ages[0]
            self._kernel.spread(job.squares**2 * ceil_div(job.bins + 1, WARP) * WARP, run.frames, run.totals.pairs)
