"""From spectra to frames or totals: the host's side of bins.cu."""

from typing import Any, NamedTuple

import numpy as np

from ..protocol import OUTPUTS, REDUCED_OUTPUTS, Setup
from . import device
from .device import NULL, Kernel, upload
from .source import THREADS, WARP, Build


class Batch(NamedTuple):
    frames: range
    """Counted from the stretch's first."""
    channels: range
    newest: int
    """The stream's position of the last sample of its first window."""


class Bins:
    """Bin b is the sum of weights[hop, tap, b] times analyzer places[b] + tap of the window's piece `hop`."""

    def __init__(self, setup: Setup, analyzers: int, places: np.ndarray, weights: np.ndarray) -> None:
        self._setup, plan, summing = setup, setup.plan, setup.summing
        self.columns = summing.columns(plan) if summing else plan.bins
        """Of what one window adds to the output."""
        self._busy_threads = device.busy_threads()
        self._tables = upload(places, np.int32), upload(weights, setup.complex_type)
        if summing:
            name, self._last_table = "add_to_totals", upload(summing.summed_bins, np.int32)
        elif setup.output in REDUCED_OUTPUTS:
            name, self._last_table = "reduce_bins", upload(plan.freqs, setup.real_type)
        else:
            name, self._last_table = "store_bins", upload(plan.origin if setup.follows_origin else None)
        self._kernel = Kernel(
            Build.of(name, setup),
            channels=setup.channels,
            hop=setup.hop,
            analyzers=analyzers,
            hops=weights.shape[0],
            taps=weights.shape[1],
            bins=plan.bins,
            output=OUTPUTS.index(setup.output),
            columns=self.columns,
        )

    def weights(self, position: int, samples: int) -> Any:
        """Of a stretch's frames in an average that fades; otherwise NULL."""
        setup, summing = self._setup, self._setup.summing
        return (
            upload(summing.weights(position, samples, setup.hop), setup.real_type)
            if summing and summing.fading
            else NULL
        )

    def emit(self, spectra: Any, batch: Batch, weights: Any, out: Any, first_slot: int = 0) -> None:
        """`spectra` is a ring of (pieces, channels) slots."""
        setup, job, (frames, channels, newest) = self._setup, self._kernel.job, batch
        windows = len(frames) * len(channels)
        job.first_frame, job.frames, job.newest = frames.start, len(frames), newest
        job.first_channel, job.width = channels.start, len(channels)
        job.first_slot, job.slots = first_slot, spectra.size // job.analyzers
        tables = spectra, *self._tables, self._last_table
        if setup.summing:
            cells = len(channels) * self.columns
            job.slices = 1 << max(min(self._busy_threads // cells, len(frames), WARP), 1).bit_length() - 1
            self._kernel.spread(cells * job.slices, *tables, weights, out, shared=8 * THREADS)
        else:
            self._kernel.spread(windows * (WARP if setup.output in REDUCED_OUTPUTS else self.columns), *tables, out)
