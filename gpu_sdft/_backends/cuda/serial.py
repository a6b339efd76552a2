"""The cuda engine for every method but `refresh` and `dft`: one launch a call, or a scan first if the call is long."""

from typing import Any

import cupy
import numpy as np

from ..protocol import OUTPUTS, Setup, State, silence
from . import device
from .base import DeviceEngine
from .device import NEVER, NULL, Kernel, Scratch, fill, upload
from .line import DelayLine
from .scan import Scan, can_scan, piece_length
from .serial_layout import SerialLayout
from .source import Build, by_warp
from .view import BlockView

SHORTEST_SCAN = 512
"""Samples. A scan costs three more launches, in which time a thread takes about so many steps."""
LONGEST_SWEEP = 2**16
"""A thread's steps in one launch. Each takes up to a microsecond or so."""


def _tables(setup: Setup, layout: SerialLayout) -> tuple[Any, ...]:
    """The kernel's read-only arguments, in order."""
    plan, recurrence, kind = setup.plan, setup.plan.recurrence, setup.complex_type
    coefficients = [plan.poles]
    if recurrence.kind == "feedback":
        coefficients += [recurrence.gains, recurrence.predictor]
    else:
        coefficients += list(plan.cascade)
    coarse = fine = None
    if plan.twiddle_rows:
        coarse, fine = plan.twiddles(kind)
        fine = by_warp(np.pad(fine, ((0, plan.fine_rows - len(fine)), (0, 0))))
    places = layout.slabs.places
    return (
        upload(coefficients, kind),
        upload(coarse),
        upload(fine),
        upload(layout.slabs.analyzers, np.int32),
        upload(np.where(plan.window.mirror, ~places, places).T, np.int32),
        upload(plan.window.taps.T, kind),
        upload(plan.mix, kind),
        upload(plan.factor, kind),
        upload(plan.origin if setup.output == "complex" else None, np.uint64),
        upload(plan.freqs, setup.real_type),
    )


class SerialEngine(DeviceEngine):
    def _set_up(self, state: State) -> None:
        setup, recurrence = self.setup, self.setup.plan.recurrence
        self.memory_bytes += setup.analyzer_bytes
        setup.check_memory(setup.analyzer_bytes, device.installed_bytes())
        self._layout = layout = SerialLayout(setup, device.busy_threads())
        self._tables = _tables(setup, layout)
        self._load(state)
        self._recur = self._kernel("recur")
        self._view, self._workspace = BlockView(self._recur.job.view), Scratch(setup.complex_type)
        self._scan: Scan | None = None
        self._read_states: Kernel | None = None
        # If the frames are states that the scan finds, nothing need be stepped through at all.
        self._frames_end_pieces = setup.hop % piece_length(setup) == 0
        saves_steps = self._frames_end_pieces and recurrence.kind != "feedback"
        self._scans = can_scan(setup.plan) and (saves_steps or not layout.fills_the_gpu)

    def _load(self, state: State) -> None:
        setup, plan, recurrence = self.setup, self.setup.plan, self.setup.plan.recurrence
        assert state.analyzers is not None
        # Where blocks share a channel, none may overwrite what another reads.
        shared = self._layout.grid[1] > 1
        self._state = cupy.empty((setup.channels, len(plan.analyzers), recurrence.rows), setup.complex_type)
        self._next_state = cupy.empty(self._state.shape, setup.complex_type) if shared else self._state
        fill(self._state, np.moveaxis(state.analyzers, 0, -1))

        # A leaky comb's row for sample n is n % size; the others append after the newest row.
        self._head = self.position % plan.size if recurrence.leak else 0
        self._history_rows, self._history = (1 + shared) * plan.depth, NULL
        if plan.depth:
            self._history = cupy.zeros((self._history_rows, setup.channels), setup.history_type)
            fill(self._history[self._head : plan.depth], state.history[: plan.depth - self._head])
            fill(self._history[: self._head], state.history[plan.depth - self._head :])
        self._predictions = upload(
            np.roll(state.predictions, self.position, axis=0) if recurrence.horizon > 1 else None
        )
        self._levels = upload(self._stored_levels(slice(None)))

    def _kernel(self, name: str) -> Kernel:
        setup, plan, recurrence = self.setup, self.setup.plan, self.setup.plan.recurrence
        return Kernel(
            Build.of(name, setup, **self._layout.definitions),
            hop=min(setup.hop, NEVER),
            channels=setup.channels,
            leak=recurrence.leak,
            size=plan.size,
            analyzers=len(plan.analyzers),
            bins=plan.bins,
            stages=recurrence.rows - recurrence.holds_input,
            comb=recurrence.comb,
            horizon=recurrence.horizon,
            fine_shift=plan.fine_shift,
            history_rows=self._history_rows,
            compact_bytes=0 if setup.compact_type is None else setup.compact_type.itemsize,
            zero_nonfinite=setup.zero_nonfinite,
            output=OUTPUTS.index(setup.output),
            **self._layout.fields,
        )

    def _reserve(self, samples: int) -> int:
        setup, plan, layout = self.setup, self.setup.plan, self._layout
        cells, segments = setup.channels * len(plan.analyzers), 1
        each_frame = 4 * plan.bins if plan.mix is not None else 4 * plan.window.taps.shape[1]
        work = 8 * plan.recurrence.rows + each_frame / setup.hop
        samples = min(samples, max(int(device.LAUNCH_OPERATIONS / (cells * work)), 1))
        if self._scans and samples >= SHORTEST_SCAN:
            self._scan = self._scan or Scan(setup, DelayLine(setup, 0, self._levels))
            if self._frames_end_pieces:
                self._read_states = self._read_states or self._kernel("read_states")
            samples = self._scan.reserve(samples)
            segments = samples // self._scan.length + 2
        else:  # a block runs on one multiprocessor, so a heavy step counts as several
            samples = min(samples, max(int(LONGEST_SWEEP / (layout.turns * max(work / 64, 1))), 1))
        self._workspace.reserve(layout.wide * segments * cells)
        return samples

    def _advance(self, x: Any, out: Any) -> None:
        plan, job, position, samples = self.setup.plan, self._recur.job, self.position, x.shape[0]
        if self._scan and samples >= SHORTEST_SCAN:
            self._advance_by_scan(self._scan, x, out)
        else:
            job.head, job.first_j = self._head, position % plan.size
            job.first_slot, job.segment = position % (plan.recurrence.horizon or 1), samples
            self._launch(self._recur, 1, self._view.describe(x), out, self._state, self._next_state)
            self._state, self._next_state = self._next_state, self._state
        if plan.depth:
            self._head = (
                self._head + (samples if plan.recurrence.leak else min(samples, plan.size))
            ) % self._history_rows
        self.position += samples

    def _advance_by_scan(self, scan: Scan, x: Any, out: Any) -> None:
        samples, wait, x = x.shape[0], self._first_wait(), self._view.describe(x)
        first_end = (wait - 1) % scan.length + 1 if self._read_states else scan.length
        states = scan.states(x, first_end, self._state)
        if out is NULL:
            return
        working = states if self._layout.wide else NULL
        if self._read_states:
            job = self._read_states.job
            job.first_state, job.state_step = (wait - first_end) // scan.length + 1, job.hop // scan.length
            self._launch(self._read_states, self._frames_in(samples), x, out, states, working)
        else:
            self._recur.job.segment = scan.length
            self._launch(self._recur, -(-samples // scan.length), x, out, states, working)

    def _launch(self, kernel: Kernel, segments: int, x: Any, out: Any, state_in: Any, state_out: Any) -> None:
        job, layout = kernel.job, self._layout
        job.position, job.samples, job.first_wait = self.position, x.shape[0], min(self._first_wait(), NEVER)
        arrays = x, out, state_in, state_out, self._history, self._predictions, self._levels, *self._tables
        kernel.launch(
            (*layout.grid, segments), layout.threads, *arrays, self._workspace.array, shared=layout.shared_bytes
        )

    def restart(self, channels: np.ndarray) -> None:
        if not len(channels):
            return
        levels = self._stored_levels(channels)
        with self.working():
            chosen, quiet = upload(channels), upload(silence(self.setup, levels).reshape(-1))
            if levels is not None:
                self._levels[chosen] = upload(levels)
            self._state[chosen, :, : 1 if self.setup.plan.recurrence.recursive else None] = 0
            if self._history is not NULL:
                self._history[:, chosen] = quiet
            if self._predictions is not NULL:
                self._predictions[:, chosen] = 0

    def export(self) -> State:
        setup, plan = self.setup, self.setup.plan
        history = np.zeros((0, setup.channels), setup.history_type)
        predictions = np.zeros((0, setup.channels), setup.value_type)
        with self.working():
            analyzers = np.moveaxis(self._state.get(), -1, 0).copy()
            if self._history is not NULL:
                history = np.roll(self._history.get(), -self._head, axis=0)[: plan.depth]
            if self._predictions is not NULL:
                predictions = np.roll(self._predictions.get(), -self.position, axis=0)
        if plan.recurrence.horizon == 1:  # the kernel keeps none, as it follows from the state
            with np.errstate(all="ignore"):
                predicted = analyzers @ plan.recurrence.predictor
                predictions = (predicted.real if plan.real else predicted).astype(setup.value_type)
        return State(self.position, analyzers, history, predictions, self._copied_levels())
