"""An average of a Dask array: totals for each chunk, added up."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends.totals import Totals
from .._design.design import Design, plan_of
from .._stream import blocks
from .._stream.options import Options
from .._stream.stream import Stream, setup_for
from .._support import arrays, validate
from .averager import check_length
from .running import RunningAverage
from .settings import OPTIONS, options_for, reference_options
from .spectrum import Spectrum, spectrum_of

_FAN_IN = 8


@dataclass(frozen=True)
class ChunkedAverage:
    """Its methods are the tasks. Positions count from the array's first sample."""

    design: Design
    options: Options
    reference: str | None

    @classmethod
    def of(cls, design: Design, x: Any, reference: str | None, arguments: dict[str, Any]) -> "ChunkedAverage":
        for name in arguments:
            validate.choice("option", name, OPTIONS)
        options = options_for(design, reference=reference, **arguments)
        # The workers may have a GPU that this process lacks, so their back end is not tried here.
        probe = np.zeros((0, *[min(length, 1) for length in x.shape[1:]]), x.dtype)
        blocks.checked(Stream(design, options), probe, 0, arrays.natural_precision(x.dtype))
        check_length(x.shape[0], design)
        return cls(design, options, reference)

    def compute(self, x: Any, signal: Any, levels_of: Callable[[Any], Any]) -> Spectrum:
        """`x` has time first, and an external `signal` its chunks of time. `levels_of` gives an array's offsets."""
        import dask

        edges, chunks = [0, *np.cumsum(x.chunks[0]).tolist()], x.to_delayed()
        signals = [None] * len(chunks) if signal is None else signal.to_delayed().tolist()
        places = list(np.ndindex(x.numblocks[1:]))
        level_chunks = levels_of(x).to_delayed() if self.options.offset else None
        signal_level = levels_of(signal).to_delayed()[0] if self.options.offset and signal is not None else None
        job, parts = dask.delayed(self, traverse=False), []
        for place in places:
            column = list(zip(chunks[:, *place].tolist(), signals, strict=True))
            if plan_of(self.design).windowed:
                parts.append(self._overlapped(job, column, edges))
            else:  # each chunk hands its sums on to the next
                average = job.begin(None if level_chunks is None else level_chunks[0, *place], signal_level)
                for both in column:
                    average = job.carry_on(average, both)
                parts.append(job.totals(average, 0))
        return self._assembled(x, places, dask.compute(*parts))

    def _assembled(self, x: Any, places: list[tuple[int, ...]], parts: tuple[Totals, ...]) -> Spectrum:
        """From the totals of each chunk of channels. All pairs come in one chunk."""
        shape, totals = x.shape[1:], parts[0]
        if len(parts) > 1:
            totals, numbers = Totals.zeros(totals.layout, math.prod(shape)), np.arange(math.prod(shape)).reshape(shape)
            bounds = [np.cumsum([0, *lengths]) for lengths in x.chunks[1:]]
            for place, part in zip(places, parts, strict=True):
                rows = numbers[
                    tuple(slice(axis[i], axis[i + 1]) for axis, i in zip(bounds, place, strict=True))
                ].ravel()
                totals.own[rows], totals.pairs[:, rows] = part.own, part.pairs
                if totals.histogram is not None:
                    totals.histogram[rows] = part.histogram
        precision = self.options.precision or arrays.natural_precision(x.dtype)
        setup = setup_for(self.design, self.options, shape, precision, x.dtype)
        return spectrum_of(totals, setup, self.design, shape, precision, arrays.gpu_of(x._meta))

    def _overlapped(self, job: Any, column: list[Any], edges: list[int]) -> Any:
        """Independent tasks, each for the windows that end in its chunk, and a tree of sums."""
        size, hop, parts = self.design.size, self.options.hop, []
        before = [max((edge - size) // hop + 1, 0) for edge in edges]  # the number of windows that have ended
        for index, both in enumerate(column):
            if before[index + 1] > before[index]:
                start = before[index] * hop
                earlier = range(bisect.bisect_right(edges, start) - 1, index)
                lead = [job.tail(column[i], max(start - edges[i], 0)) for i in earlier]
                parts.append(job.totals_of(lead, both, max(start - edges[index], 0), before[-1] - before[index + 1]))
        while len(parts) > 1:
            parts = [job.added(parts[first : first + _FAN_IN]) for first in range(0, len(parts), _FAN_IN)]
        return parts[0]

    def tail(self, both: tuple[Any, Any], skip: int) -> list[Any]:
        return [each if each is None else each[skip:].copy() for each in both]  # a view would keep the chunk in memory

    def totals_of(self, lead: list[Any], both: tuple[Any, Any], skip: int, later_frames: int) -> Totals:
        average = self.begin(None)
        for pair in [*lead, [each if each is None else each[skip:] for each in both]]:
            average.add(*pair)
        return self.totals(average, later_frames)

    def totals(self, average: RunningAverage, later_frames: int) -> Totals:
        totals = average.host_totals().map(np.array)
        totals.fade(average.averaging.weight_after(later_frames))
        return totals

    def added(self, parts: list[Totals]) -> Totals:
        total = parts[0].map(np.array)  # a task may run twice, so it must leave its input alone
        for part in parts[1:]:
            total += part
        return total

    def begin(self, level: Any, signal_level: Any = None) -> RunningAverage:
        """The levels have a time axis of 1."""
        options = self.options if level is None else replace(self.options, offset=level[0])
        average = RunningAverage.new(self.design, options, self.reference)
        if signal_level is not None:
            average.partner = RunningAverage(Stream(self.design, reference_options(options, signal_level[0])))
        return average

    def carry_on(self, average: RunningAverage, both: tuple[Any, Any]) -> RunningAverage:
        average = average.copy()
        average.add(*both)
        return average.copy()
