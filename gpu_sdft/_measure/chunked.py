"""An average of a Dask array: totals for each chunk, added up."""

import bisect
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends.averaging import Averaging
from .._design.design import Design, plan_of
from .._stream.options import Options
from .._support import arrays
from .averager import centred_for_rounding, check_length, settings_for
from .spectrum import Spectrum, from_totals
from .sums import Sums

_FAN_IN = 8


@dataclass(frozen=True)
class ChunkedAverage:
    """Its methods are the tasks. Positions count from the array's first sample."""

    design: Design
    options: Options
    averaging: Averaging

    @classmethod
    def of(cls, design: Design, x: Any, arguments: dict[str, Any]) -> "ChunkedAverage":
        job = cls(design, *settings_for(design, **arguments))
        # The workers may have a GPU that this process lacks, so their back end is not tried here.
        probe = Sums.new(design, replace(job.options, backend="numpy", algorithm="auto"), job.averaging)
        probe.checked(np.zeros((0, *[min(length, 1) for length in x.shape[1:]]), x.dtype))
        check_length(x.shape[0], design)
        return job

    def compute(self, x: Any, levels: Any) -> Spectrum:
        """`x` has time first. `levels` are the offsets, with a time axis of 1, if the method needs them."""
        import dask

        edges, chunks = [0, *np.cumsum(x.chunks[0]).tolist()], x.to_delayed()
        places, level_chunks = list(np.ndindex(x.numblocks[1:])), None if levels is None else levels.to_delayed()
        job, parts = dask.delayed(self, traverse=False), []
        for place in places:
            column = chunks[:, *place].tolist()
            if plan_of(self.design).windowed:
                parts.append(self._overlapped(job, column, edges))
            else:  # each chunk hands its sums on to the next
                sums = job.begin(None if level_chunks is None else level_chunks[0, *place])
                for chunk in column:
                    sums = job.carry_on(sums, chunk)
                parts.append(sums.totals)

        totals = np.empty((*x.shape[1:], self.averaging.columns(plan_of(self.design))))
        bounds = [np.cumsum([0, *lengths]) for lengths in x.chunks[1:]]
        for place, part in zip(places, dask.compute(*parts), strict=True):
            target = totals[tuple(slice(axis[i], axis[i + 1]) for axis, i in zip(bounds, place, strict=True))]
            target[...] = part.reshape(target.shape)
        found = from_totals(self.design, totals.reshape(-1, totals.shape[-1]), x.shape[1:], str(self.options.precision))
        device = x._meta.device if arrays.on_device(x._meta) else None
        return Spectrum(self.design, *(arrays.moved(each, device) for each in (self.design.freqs, *found)))

    def _overlapped(self, job: Any, column: list[Any], edges: list[int]) -> Any:
        """Independent tasks, each for the windows that end in its chunk, and a tree of sums."""
        size, hop, parts = self.design.size, self.options.hop, []
        before = [max((edge - size) // hop + 1, 0) for edge in edges]  # the number of windows that have ended
        for index, chunk in enumerate(column):
            if before[index + 1] > before[index]:
                start = before[index] * hop
                earlier = range(bisect.bisect_right(edges, start) - 1, index)
                lead = [job.tail(column[i], max(start - edges[i], 0)) for i in earlier]
                parts.append(job.totals_of(lead, chunk, max(start - edges[index], 0), before[-1] - before[index + 1]))
        while len(parts) > 1:
            parts = [job.added(parts[first : first + _FAN_IN]) for first in range(0, len(parts), _FAN_IN)]
        return parts[0]

    def tail(self, chunk: Any, skip: int) -> Any:
        return chunk[skip:].copy()  # a view would keep the whole chunk in memory

    def totals_of(self, lead: list[Any], chunk: Any, skip: int, later_frames: int) -> np.ndarray:
        sums = self.begin(None)
        for index, block in enumerate([*lead, chunk[skip:]]):
            x, precision = sums.checked(block)
            sums = sums if index else centred_for_rounding(sums, x, precision)
            sums.add(x, precision)
        totals = sums.take()
        self.averaging.age(totals, later_frames)
        return totals

    def added(self, parts: list[np.ndarray]) -> np.ndarray:
        return sum(parts[1:], parts[0])

    def begin(self, level: Any) -> Sums:
        return Sums.new(
            self.design, self.options if level is None else replace(self.options, offset=level[0]), self.averaging
        )

    def carry_on(self, sums: Sums, chunk: Any) -> Sums:
        sums = sums.copy()  # a task may run twice, so it must leave its input alone
        sums.add(*sums.checked(chunk))
        return sums.copy()
