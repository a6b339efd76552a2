"""The cuda engine for the recursion: state resident on the device, and one launch a call."""

from typing import Any

import cupy
import numpy as np

from ..._support.arrays import SAMPLE_TYPES
from ..protocol import OUTPUTS, Setup, State, silence
from ..reference import analyzers_of, window_sum
from . import source
from .device import NULL, DeviceEngine, compiled, fill, upload
from .geometry import WARP, Geometry, channel_axes


def _tables(setup: Setup, geometry: Geometry, twiddles: Any) -> list[np.ndarray | None]:
    """The kernel's read-only arguments, in order."""
    plan, recurrence, kind = setup.plan, setup.plan.recurrence, setup.complex_type
    coefficients = [plan.analyzers.power(plan.size) if recurrence.refresh else plan.poles]
    if recurrence.kind == "feedback":
        coefficients += [recurrence.gains, recurrence.predictor]
    coarse = fine = None
    if twiddles:
        coarse, fine = twiddles
        fine = np.pad(fine, ((0, plan.fine_rows - len(fine)), (0, -len(plan.analyzers) % WARP)))
        fine = fine.reshape(plan.fine_rows, -1, WARP).swapaxes(0, 1)
    places = geometry.slabs.places
    typed: list[tuple[Any, Any]] = [
        (coefficients, kind),
        (coarse, kind),
        (fine, kind),
        (recurrence.taper if recurrence.kind == "direct" else None, setup.real_type),
        (geometry.slabs.analyzers, np.int32),
        (np.where(plan.window.mirror, ~places, places).T, np.int32),
        (plan.window.taps.T, kind),
        (plan.mix, kind),
        (plan.factor, kind),
        (plan.origin if setup.output == "complex" else None, np.uint64),
        (plan.freqs, setup.real_type),
    ]
    return [None if table is None else np.ascontiguousarray(table, dtype) for table, dtype in typed]


class RecursionEngine(DeviceEngine):
    def __init__(self, setup: Setup, state: State, device: Any) -> None:
        super().__init__(setup, state, device)
        self.memory_bytes += setup.analyzer_bytes
        with self.working() as current:
            setup.check_memory(setup.analyzer_bytes, current.mem_info[1])
            self._geometry = Geometry(setup, current.attributes["MultiProcessorCount"])
            self._kernel = compiled(source.text(self._geometry.variant), source.ENTRY, self.device_id)
            twiddles = setup.plan.twiddles(setup.complex_type) if setup.plan.twiddle_rows else None
            self._tables = tuple(upload(table) for table in _tables(setup, self._geometry, twiddles))
            self._load(state, twiddles)
        self._job = self._fixed_job()
        self._input_layout: tuple[Any, ...] = ()

    def _load(self, state: State, twiddles: Any) -> None:
        setup, plan, recurrence = self.setup, self.setup.plan, self.setup.plan.recurrence
        shared, wide = self._geometry.shared_between_blocks, self._geometry.variant.layout == "wide"
        cells = (setup.channels, len(plan.analyzers))
        rows = self._geometry.variant.rows * (wide or recurrence.kind != "direct")

        self._state = cupy.zeros((*cells, rows), setup.complex_type)
        self._next_state = cupy.empty(self._state.shape, setup.complex_type) if shared else self._state
        fill(self._state[..., : recurrence.rows], np.moveaxis(analyzers_of(setup, state), 0, -1))
        if recurrence.refresh and (j := self.position % plan.size) and state.has_past:
            fill(self._state[..., 1], window_sum(setup, twiddles, state.history[-j:], state.levels))

        # A leaky comb's row for sample n is n % size; the others append after the newest row.
        self._head = self.position % plan.size if recurrence.leak else 0
        self._history = cupy.zeros(((1 + shared) * plan.depth, setup.channels), setup.history_type)
        fill(self._history[self._head : plan.depth], state.history[: plan.depth - self._head])
        fill(self._history[: self._head], state.history[plan.depth - self._head :])
        self._predictions = upload(np.roll(state.predictions, self.position, axis=0))
        self._levels = upload(self._stored_levels(slice(None)))
        self._workspace = cupy.empty(cells, setup.complex_type) if wide else NULL

    def _fixed_job(self) -> np.ndarray:
        setup, plan, recurrence = self.setup, self.setup.plan, self.setup.plan.recurrence
        job = np.zeros(1, source.job_type("Job", setup.real_type))
        fields = self._geometry.fields | {
            "hop": setup.hop,
            "channels": setup.channels,
            "leak": recurrence.leak,
            "coupling": recurrence.coupling,
            "size": plan.size,
            "analyzers": len(plan.analyzers),
            "bins": plan.bins,
            "stages": recurrence.rows - recurrence.holds_input,
            "comb": recurrence.comb,
            "horizon": recurrence.horizon,
            "fine_shift": plan.fine_shift,
            "history_rows": self._history.shape[0],
            "compact_bytes": 0 if setup.compact_type is None else setup.compact_type.itemsize,
            "zero_nonfinite": setup.zero_nonfinite,
            "output": OUTPUTS.index(setup.output),
        }
        for name, value in fields.items():
            job[name] = value
        job["weights"][0, : len(recurrence.weights)] = recurrence.weights
        return job

    def _describe_input(self, x: Any) -> Any:
        """Put the block's type and strides in the job. Returns the block, copied only if it has to be."""
        layout = (x.dtype, x.strides)
        if layout != self._input_layout:
            axes = channel_axes(x.shape[1:], x.strides[1:])
            if len(axes) > 4:
                return self._describe_input(cupy.ascontiguousarray(x))
            *inner, outer = axes
            inner += [(1, 0)] * (3 - len(inner))
            job = self._job
            job["extents"] = [extent for extent, _ in inner]
            job["strides"] = [stride for _, stride in (*inner, outer)]
            job["time_stride"], job["sample_kind"] = x.strides[0], SAMPLE_TYPES.index(x.dtype)
            job["time_is_contiguous"] = abs(x.strides[0]) < abs(axes[0][1])
            self._input_layout = layout
        return x

    def _launch(self, x: Any, out: Any) -> None:
        x = self._describe_input(x)
        plan, geometry, job = self.setup.plan, self._geometry, self._job
        hop, position, samples = self.setup.hop, self.position, x.shape[0]
        segment = geometry.segment(samples)
        job["position"], job["samples"], job["head"] = position, samples, self._head
        job["segment"], job["segment_frames"] = segment, segment // hop
        job["first_wait"], job["first_j"] = hop - position % hop, position % plan.size
        job["first_slot"] = position % max(plan.recurrence.horizon, 1)
        arrays = (x, out, self._state, self._next_state, self._history)
        self._kernel(
            (*geometry.grid, -(-samples // segment)),
            (geometry.threads,),
            (
                job,
                *[array if array.size else NULL for array in arrays],
                self._predictions,
                self._levels,
                *self._tables,
                self._workspace,
            ),
            shared_mem=geometry.shared_bytes,
        )
        self.position += samples
        self._state, self._next_state = self._next_state, self._state
        if plan.depth:
            appended = samples if plan.recurrence.leak else min(samples, plan.size)
            self._head = (self._head + appended) % self._history.shape[0]

    def restart(self, channels: np.ndarray) -> None:
        if not len(channels):
            return
        levels = self._stored_levels(channels)
        with self.working():
            chosen, quiet = upload(channels), upload(silence(self.setup, levels).reshape(-1))
            if levels is not None:
                self._levels[chosen] = upload(levels)
            if self._state.size:
                self._state[chosen, :, : 1 if self.setup.plan.recurrence.recursive else None] = 0
            if self._history.size:
                self._history[:, chosen] = quiet
            if self._predictions is not NULL:
                self._predictions[:, chosen] = 0

    def export(self) -> State:
        setup, plan = self.setup, self.setup.plan
        with self.working():
            cells, ring = self._state[..., : plan.recurrence.rows].get(), self._history.get()
            predictions = np.zeros((0, setup.channels), setup.value_type)
            if self._predictions is not NULL:
                predictions = np.roll(self._predictions.get(), -self.position, axis=0)
        history = np.roll(ring, -self._head, axis=0)[: plan.depth]
        return State(self.position, np.moveaxis(cells, -1, 0).copy(), history, predictions, self._copied_levels())
