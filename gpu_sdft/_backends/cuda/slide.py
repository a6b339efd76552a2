"""The cuda engine for `refresh` by its recursion: a long call is split in time, and short ones carry the state on.

The state is summed afresh from the delay line at least once every `size` samples, which takes its errors away.
"""

from typing import Any

import cupy
import numpy as np

from ..._design.tuning import Tuning
from ..protocol import OUTPUTS, REDUCED_OUTPUTS, State
from . import device
from .device import NEVER, NULL, Kernel, Scratch, upload
from .line import LineEngine
from .slide_layout import LONGEST_RUN, SlideLayout, analyzers_in_a_row
from .source import Build
from .sums import PieceSums

CORRECTION_PERIOD = 32
SHORTEST_SPLIT = 256
"""Samples. Seeds cost another launch, in which time a thread takes about so many steps."""
MOST_SEGMENTS = 65535
COHORT_PRODUCTS, MOST_COHORTS = 2**25, 256
"""Samples times analyzers in a cohort's windows: enough to be worth a launch."""


class Renewals:
    """When each cohort of channels is due a fresh state. They take turns, so that no call pays for all of them."""

    def __init__(self, channels: int, cohorts: int, longest_run: int) -> None:
        self._bounds, self._run = [channels * k // cohorts for k in range(cohorts + 1)], longest_run
        self._deadlines = [0] * cohorts
        self.earliest = 0
        """The position past which some state may not be carried."""

    def all_renewed(self, position: int) -> None:
        cohorts = len(self._deadlines)
        self._deadlines = [position + self._run * (k + 1) // cohorts for k in range(cohorts)]
        self.earliest = self._deadlines[0]

    def take_due(self, position: int, samples: int) -> list[range]:
        """The channels to renew before a block."""
        due = [k for k, deadline in enumerate(self._deadlines) if deadline < position + samples]
        runs: list[range] = []
        for k in due:
            self._deadlines[k] = position + self._run
            first = runs.pop().start if runs and runs[-1].stop == self._bounds[k] else self._bounds[k]
            runs.append(range(first, self._bounds[k + 1]))
        self.earliest = min(self._deadlines)
        if len(due) == len(self._deadlines):
            self.all_renewed(position)
        return runs


class SlideEngine(LineEngine):
    def _set_up(self, state: State) -> None:
        setup, plan, windowed = self.setup, self.setup.plan, self.setup.plan.windowed
        assert windowed is not None and windowed.neighbours is not None
        self._set_up_line(state, setup.analyzer_bytes)
        analyzers, bin_of = analyzers_in_a_row(windowed)
        self._layout = layout = SlideLayout(setup, len(analyzers), device.busy_threads())
        analyzers, bin_of = layout.by_slab(analyzers, bin_of)
        self._longest_run, self._pieces = min(plan.size, LONGEST_RUN), plan.size // layout.piece_length
        self._state, self._age = cupy.zeros((setup.channels, len(analyzers)), setup.complex_type), 0
        self._piece_sums = PieceSums.of_phasors(setup, analyzers, layout.piece_length)
        self._seeds, self._parts = Scratch(setup.complex_type), Scratch(setup.real_type)

        # Where the channels alone fill the GPU, whole windows are summed straight into the state.
        self._window_sums, cohorts = None, 1
        if layout.most_segments == 1:
            self._window_sums = PieceSums.of_phasors(setup, analyzers, plan.size)
            cohorts = min(max(self._state.size * plan.size // COHORT_PRODUCTS, 1), MOST_COHORTS, setup.channels)
        self._renewals = Renewals(setup.channels, cohorts, self._longest_run)
        if not state.has_past:
            self._renewals.all_renewed(self.position)

        output = OUTPUTS.index(setup.output)
        self._slide = Kernel(
            layout.build,
            gain=abs(windowed.factor).max() ** 2,
            hop=min(setup.hop, NEVER),
            size=plan.size,
            piece_length=layout.piece_length,
            analyzers=len(analyzers),
            bins=plan.bins,
            between_bins=layout.between_bins,
            output=output,
            **layout.fields,
        )
        self._slide.job.taps[: 2 * windowed.half_width] = windowed.neighbours.astype(complex).view(float).tolist()
        joins = setup.output in REDUCED_OUTPUTS and layout.slabs > 1
        self._join = Kernel(Build.of("join_slabs", setup), slabs=layout.slabs, output=output) if joins else None
        self._tables = self._upload_tables(analyzers, bin_of)

    def _upload_tables(self, analyzers: Tuning, bin_of: np.ndarray) -> tuple[Any, ...]:
        """The kernel's read-only arguments, in order."""
        setup, plan, windowed, length = self.setup, self.setup.plan, self.setup.plan.windowed, self._layout.piece_length
        assert windowed is not None
        pole = analyzers.power(1).astype(setup.complex_type)
        correction = CORRECTION_PERIOD * (analyzers.power(1) - pole)
        table = [pole, correction, analyzers.power(-plan.size), windowed.factor[bin_of], ~windowed.untapered[bin_of]]
        # A seed is short of the window's newest samples by what whole pieces leave over.
        delays = plan.size % length + length * np.arange(self._pieces)
        gains = (abs(windowed.factor) / abs(windowed.factor).max()) ** 2
        return (
            upload(table, setup.complex_type),
            upload(bin_of, np.int32),
            upload(analyzers.power(-delays), setup.complex_type),
            upload(plan.origin if setup.follows_origin else None),
            upload(None if gains.min() > 1 - 1e-14 else gains[bin_of], setup.real_type),
            upload(plan.freqs, setup.real_type),
        )

    def _reserve(self, samples: int) -> int:
        setup, layout, cells, length = self.setup, self._layout, self._state.size, self._layout.piece_length
        each_sample = cells * (8 + (8 + 8 * layout.reach) // setup.hop)
        most_pieces = min(max(device.batch_values() // cells, 1), MOST_SEGMENTS)
        samples = min(samples, max(device.LAUNCH_OPERATIONS // each_sample, 1), most_pieces * length)
        samples = self._line.reserve(samples)
        if not self._window_sums or samples > self._longest_run:
            self._seeds.reserve(((samples - 1) // length + self._pieces) * cells)
        if self._join:  # a Reduction takes the room of three numbers
            self._parts.reserve(-(-samples // setup.hop) * setup.channels * layout.slabs * 3)
        return samples

    def _advance(self, x: Any, out: Any) -> None:
        samples, position, line, layout, job = x.shape[0], self.position, self._line, self._layout, self._slide.job
        line.append(x, samples)
        segment, job.pieces, overdue = samples, 0, position + samples > self._renewals.earliest
        if self._window_sums and samples <= self._longest_run:
            if overdue:
                self._renew(self._window_sums, samples)
        elif overdue or samples >= SHORTEST_SPLIT:
            segment, job.pieces, self._age = self._sum_seeds(samples), self._pieces, 0
        job.line, job.position, job.samples, job.segment, job.age = line.layout, position, samples, segment, self._age
        job.first_wait, segments = min(self._first_wait(), NEVER), -(-samples // segment)
        arrays = line.rows, line.raw_levels, self._seeds.array, self._state, self._parts.array if self._join else out
        self._slide.launch((*layout.grid, segments), layout.threads, *arrays, *self._tables, shared=layout.shared_bytes)
        if self._join and out is not NULL:
            self._join.job.results = out.size
            self._join.spread(out.size, self._parts.array, self._tables[-1], out)
        line.move_on(samples)
        self._age = (self._age + samples - (segments - 1) * segment) % CORRECTION_PERIOD
        self.position += samples

    def _renew(self, sums: PieceSums, samples: int) -> None:
        line, job = self._line, sums.job
        for channels in self._renewals.take_due(self.position, samples):
            job.line, job.first_channel, job.width = line.layout, channels.start, len(channels)
            sums.add(line.rows, line.raw_levels, self._state, 1, (line.depth, 0, NEVER), channels.start)

    def _sum_seeds(self, samples: int) -> int:
        """Sum the pieces that the segments start from. Returns a segment's length."""
        length, line, sums = self._layout.piece_length, self._line, self._piece_sums
        in_a_segment = min(-(-samples // (length * self._layout.most_segments)), self._longest_run // length)
        before_the_last = (samples - 1) // (in_a_segment * length) * in_a_segment
        sums.job.line = line.layout
        sums.add(line.rows, line.raw_levels, self._seeds.array, before_the_last + self._pieces, (length, length, NEVER))
        self._renewals.all_renewed(self.position + before_the_last * length)
        return in_a_segment * length

    def _forget(self, chosen: Any) -> None:
        self._state[chosen] = 0
