"""An average of a Dask array: totals for each chunk, added up."""

import bisect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends.averaging import Averaging
from .._design.design import Design, plan_of
from .._stream.options import Options
from .._support import arrays
from .average import Average
from .averager import check_length, settings_for
from .pairs import Pairs
from .spectrum import Spectrum, from_totals
from .sums import Sums

_FAN_IN = 8


@dataclass(frozen=True)
class _Totals:
    """On the host: the channels', the external reference's, and the pairs'."""

    own: np.ndarray
    reference: np.ndarray | None
    pairs: Pairs | None

    def __add__(self, other: "_Totals") -> "_Totals":
        reference = None if self.reference is None else self.reference + other.reference
        return _Totals(self.own + other.own, reference, self.pairs and other.pairs and self.pairs.merged(other.pairs))


@dataclass(frozen=True)
class ChunkedAverage:
    """Its methods are the tasks. Positions count from the array's first sample."""

    design: Design
    options: Options
    averaging: Averaging
    reference: str | None

    @classmethod
    def of(cls, design: Design, x: Any, reference: str | None, arguments: dict[str, Any]) -> "ChunkedAverage":
        job = cls(design, *settings_for(design, **arguments), reference)
        # The workers may have a GPU that this process lacks, so their back end is not tried here.
        probe = Average.new(design, replace(job.options, backend="numpy", algorithm="auto"), job.averaging)
        probe.sums.checked(np.zeros((0, *[min(length, 1) for length in x.shape[1:]]), x.dtype))
        check_length(x.shape[0], design)
        return job

    def compute(self, x: Any, signal: Any, levels_of: Callable[[Any], Any]) -> Spectrum:
        """`x` has time first, and an external `signal` its chunks of time. `levels_of` gives an array's offsets."""
        import dask

        edges, chunks = [0, *np.cumsum(x.chunks[0]).tolist()], x.to_delayed()
        signals = [None] * len(chunks) if signal is None else signal.to_delayed().tolist()
        places, level_chunks = (
            list(np.ndindex(x.numblocks[1:])),
            levels_of(x).to_delayed() if self.options.offset else None,
        )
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

    def _assembled(self, x: Any, places: list[tuple[int, ...]], parts: tuple[_Totals, ...]) -> Spectrum:
        bounds = [np.cumsum([0, *lengths]) for lengths in x.chunks[1:]]

        def joined(pieces: tuple[np.ndarray, ...]) -> np.ndarray:
            if len(pieces) == 1:
                return pieces[0]
            whole = np.empty((*x.shape[1:], pieces[0].shape[-1]), pieces[0].dtype)
            for place, piece in zip(places, pieces, strict=True):
                target = whole[tuple(slice(axis[i], axis[i + 1]) for axis, i in zip(bounds, place, strict=True))]
                target[...] = piece.reshape(target.shape)
            return whole.reshape(-1, whole.shape[-1])

        rows = [(part.own, *(part.pairs.means(part.own, part.reference) if part.pairs else ())) for part in parts]
        totals, *means = map(joined, zip(*rows, strict=True))
        device, options = arrays.gpu_of(x._meta), self.options
        return from_totals(self.design, options.hop, totals, tuple(means), x.shape[1:], str(options.precision), device)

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

    def totals_of(self, lead: list[Any], both: tuple[Any, Any], skip: int, later_frames: int) -> _Totals:
        average = self.begin(None)
        for blocks in [*lead, [each if each is None else each[skip:] for each in both]]:
            average.add(*blocks)
        return self.totals(average, later_frames)

    def totals(self, average: Average, later_frames: int) -> _Totals:
        average = average.copy()
        found = _Totals(average.sums.totals, average.external.totals if average.external else None, average.pairs)
        for totals in (found.own, found.reference):
            if totals is not None:
                self.averaging.age(totals, later_frames)
        if found.pairs:
            found.pairs.age(self.averaging, later_frames)
        return found

    def added(self, parts: list[_Totals]) -> _Totals:
        return sum(parts[1:], parts[0])

    def begin(self, level: Any, signal_level: Any = None) -> Average:
        """The levels have a time axis of 1."""
        options = self.options if level is None else replace(self.options, offset=level[0])
        average = Average.new(self.design, options, self.averaging, self.reference)
        if signal_level is not None:
            average.external = Sums.new(self.design, replace(options, offset=signal_level[0]), average.sums.averaging)
        return average

    def carry_on(self, average: Average, both: tuple[Any, Any]) -> Average:
        average = average.copy()  # a task may run twice, so it must leave its input alone
        average.add(*both)
        return average.copy()
