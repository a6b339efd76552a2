"""The cuda engines for a filter. A long call is split in time, and short ones carry the resonators on."""

import math
from typing import Any

import cupy
import numpy as np

from ..choice import segment_length
from ..overlap_save import overlap_save, response_of
from ..protocol import State
from . import device, fft
from .device import NEVER, NULL, Kernel, Scratch, fill, upload
from .line import LineEngine
from .scan import Scan
from .serial import SHORTEST_SCAN
from .slide import CORRECTION_PERIOD, SHORTEST_SPLIT
from .slide_layout import LONGEST_RUN
from .source import Build, ceil_div
from .sums import PieceSums

TAP_RUN = 8
SMALL_BLOCK = 64
"""Threads. Each has much to do, so larger blocks would be shared unevenly among the multiprocessors."""
SHORTEST_PIECE = 64


class _FilterEngine(LineEngine):
    def _set_up_filter(self, state: State, beside: int) -> None:
        self._set_up_line(state, beside)
        self._rest_levels = upload(self._rest_of_levels(slice(None)), self.setup.value_type)

    def _rest_of_levels(self, channels: Any) -> np.ndarray | None:
        return None if self.levels is None else self.setup.synthesis.rest * self.levels[channels]

    def _kernel(self, name: str, **fields: int) -> Kernel:
        plan, synthesis = self.setup.plan, self.setup.synthesis
        fields |= {"depth": plan.depth, "delay": synthesis.delay, "analyzers": len(plan.analyzers)}
        kernel = Kernel(Build.of(name, self.setup), **fields)
        kernel.job.direct[:] = synthesis.direct.real, synthesis.direct.imag
        return kernel

    def restart(self, channels: np.ndarray) -> None:
        super().restart(channels)
        if len(channels) and self.levels is not None:
            with self.working():
                self._rest_levels[upload(channels)] = upload(self._rest_of_levels(channels), self.setup.value_type)


class ConvolvingFilter(_FilterEngine):
    """For `dft`."""

    def _set_up(self, state: State) -> None:
        self._set_up_filter(state, 0)
        taps = self.setup.synthesis.taps[::-1]
        self._taps = upload(np.pad(taps, (0, -len(taps) % TAP_RUN)), self.setup.complex_type)
        self._convolve = self._kernel("convolve")

    def _reserve(self, samples: int) -> int:
        each_sample = 4 * self.setup.channels * self.setup.plan.size
        return self._line.reserve(min(samples, max(device.LAUNCH_OPERATIONS // each_sample, 1)))

    def _advance(self, x: Any, out: Any) -> None:
        line, job, samples = self._line, self._convolve.job, x.shape[0]
        line.append(x, samples)
        job.line, job.samples = line.layout, samples
        arrays = line.rows, line.raw_levels, self._rest_levels, self._taps, out
        self._convolve.spread(samples * self.setup.channels, *arrays)
        line.move_on(samples)
        self.position += samples


class FftFilter(_FilterEngine):
    """A call's segments are a power of two in number, so that cuFFT needs few plans."""

    def _set_up(self, state: State) -> None:
        self._set_up_filter(state, 0)
        length = segment_length(self.setup.plan.size)
        self._response, self._planned = upload(response_of(self.setup, length)), set[int]()
        self._step = length - self.setup.plan.size + 1

    def _reserve(self, samples: int) -> int:
        return self._line.reserve(min(samples, max(device.batch_values() // 8 // self.setup.channels, self._step)))

    def _convolve(self, segments: Any) -> Any:
        needs_plan = len(segments) not in self._planned
        spectra = fft.transform(cupy.ascontiguousarray(segments), needs_plan)
        spectra *= self._response
        output = fft.transform(spectra, needs_plan, inverse_to=segments.dtype)
        self._planned.add(len(segments))
        return output

    def _advance(self, x: Any, out: Any) -> None:
        setup, ring, samples = self.setup, self._line, x.shape[0]
        ring.append(x, samples)
        steps = 1 << (ceil_div(samples, self._step) - 1).bit_length()
        line, done = cupy.zeros((setup.channels, ring.depth - 1 + steps * self._step), setup.value_type), 0
        for part in ring.parts(1, ring.depth + samples):
            values = part if ring.raw_levels is NULL else part.astype(setup.value_type) - ring.raw_levels
            line[:, done : done + len(part)], done = values.T, done + len(part)
        output = overlap_save(line, ring.depth, steps * self._step, self._convolve)[:, :samples].T
        out.reshape(samples, -1)[...] = output if self.levels is None else output + self._rest_levels
        ring.move_on(samples)
        self.position += samples


class _ResonatingFilter(_FilterEngine):
    def _set_up_resonators(self, state: State) -> None:
        setup, plan = self.setup, self.setup.plan
        self._set_up_filter(state, setup.analyzer_bytes)
        self._state, self._age = cupy.zeros((setup.channels, len(plan.analyzers)), setup.complex_type), 0
        rounded = plan.poles.astype(setup.complex_type)
        lost = CORRECTION_PERIOD * (plan.poles - rounded) / plan.poles
        self._table = upload(np.stack([rounded, setup.synthesis.weights, lost], axis=1), setup.complex_type)
        self._resonate = self._kernel("resonate")

    def _most_samples(self, samples: int) -> int:
        return min(samples, max(device.LAUNCH_OPERATIONS // (8 * self._state.size), 1))

    def _emit(self, samples: int, segment: int, states: Any, final_state: Any, out: Any) -> None:
        """The samples that were last appended to the line, from the state at the start of each segment."""
        line, job = self._line, self._resonate.job
        job.line, job.samples, job.age = line.layout, samples, self._age
        job.segment, job.segments = segment, ceil_div(samples, segment)
        arrays = line.rows, line.raw_levels, self._rest_levels, self._table, states, final_state, out
        self._resonate.launch((ceil_div(job.segments * self.setup.channels, SMALL_BLOCK),), SMALL_BLOCK, *arrays)
        self._age = (self._age + samples - (job.segments - 1) * segment) % CORRECTION_PERIOD
        self.position += samples

    def _forget(self, chosen: Any) -> None:
        self._state[chosen] = 0


class SlidingFilter(_ResonatingFilter):
    """For `refresh`. The resonators are summed afresh from the delay line at least once every `size` samples."""

    def _set_up(self, state: State) -> None:
        self._set_up_resonators(state)
        setup, size, analyzers = self.setup, self.setup.plan.size, self.setup.plan.analyzers
        self._longest_run = min(size, LONGEST_RUN)
        self._deadline = self.position + (0 if state.has_past else self._longest_run)
        """The position past which the state may not be carried."""
        self._most_segments = max(device.busy_threads() // setup.channels, 1)
        # Short enough to split a window's time over the GPU, and long enough that a seed has few pieces to add.
        length = min(max(size // self._most_segments, SHORTEST_PIECE, math.isqrt(size)), self._longest_run)
        self._seed = self._kernel("seed_segments", pieces=size // length, piece_length=length)
        self._piece_sums = PieceSums.of_phasors(setup, analyzers, length)
        whole = size - size % length
        self._delays = upload(analyzers.power([1, whole, *range(whole - 1, -1, -length)]), setup.complex_type)
        self._pieces, self._states = Scratch(setup.complex_type), Scratch(setup.complex_type)

    def _reserve(self, samples: int) -> int:
        cells, job = self._state.size, self._seed.job
        most_pieces = max(device.batch_values() // cells, 1)
        samples = self._line.reserve(min(self._most_samples(samples), most_pieces * job.piece_length))
        pieces = ceil_div(samples, job.piece_length)
        self._pieces.reserve((pieces - 1 + job.pieces) * cells)
        longest_segment = self._longest_run // job.piece_length
        self._states.reserve(min(pieces, max(self._most_segments, ceil_div(pieces, longest_segment))) * cells)
        return samples

    def _advance(self, x: Any, out: Any) -> None:
        samples = x.shape[0]
        self._line.append(x, samples)
        is_worth_splitting = samples >= SHORTEST_SPLIT and self._most_segments > 1
        if is_worth_splitting or self.position + samples > self._deadline:
            self._emit(samples, self._seed_segments(samples), self._states.array, self._state, out)
        else:
            self._emit(samples, samples, self._state, self._state, out)
        self._line.move_on(samples)

    def _seed_segments(self, samples: int) -> int:
        """Returns a segment's length."""
        line, sums, job, length = self._line, self._piece_sums, self._seed.job, self._seed.job.piece_length
        in_a_segment = min(ceil_div(samples, length * self._most_segments), self._longest_run // length)
        job.line = sums.job.line = line.layout
        job.segment = in_a_segment * length
        job.segments = ceil_div(samples, job.segment)
        pieces, first_end = (job.segments - 1) * in_a_segment + job.pieces, line.depth % length + length
        sums.add(line.rows, line.raw_levels, self._pieces.array, pieces, (first_end, length, NEVER))
        arrays = line.rows, line.raw_levels, self._pieces.array, self._delays, self._states.array
        self._seed.spread(job.segments * self._state.size, *arrays)
        self._deadline, self._age = self.position + (job.segments - 1) * job.segment + self._longest_run, 0
        return job.segment


class FadingFilter(_ResonatingFilter):
    """For `stabilized`. A scan finds the state that each segment starts from."""

    def _set_up(self, state: State) -> None:
        self._set_up_resonators(state)
        assert state.analyzers is not None
        fill(self._state, state.analyzers[0])
        self._scan: Scan | None = None

    def _reserve(self, samples: int) -> int:
        samples = self._most_samples(samples)
        if samples < SHORTEST_SCAN or self.setup.channels >= device.busy_threads():
            return self._line.reserve(min(samples, LONGEST_RUN))
        self._scan = self._scan or Scan(self.setup, self._line)
        return self._scan.reserve(samples)

    def _advance(self, x: Any, out: Any) -> None:
        samples, scan = x.shape[0], self._scan
        if scan and samples >= SHORTEST_SCAN:
            self._age = 0
            self._emit(samples, scan.length, scan.states(x, scan.length, self._state), NULL, out)
        else:
            self._line.append(x, samples)
            self._emit(samples, samples, self._state, self._state, out)

    def export(self) -> State:
        state = super().export()
        with self.working():
            state.analyzers = self._state.get()[None]
        return state
