"""A stream whose frames are summed instead of returned."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.averaging import Averaging
from .._backends.protocol import remembered
from .._design.design import Design, plan_of
from .._stream import blocks
from .._stream.options import Options
from .._stream.stream import Stream, setup_for
from .._support import arrays, limits
from .._support.labels import time_axis

PIECE_VALUES = 2**18  # of frames in hand at a time, where they are summed here


class Sums:
    """`refresh` and `dft` are summed inside their engines, unless the averaging keeps their frames.

    `totals` has the columns of `Averaging` and lives with the engine's state; it is None until the first block.
    """

    def __init__(self, stream: Stream, averaging: Averaging) -> None:
        self.averaging, self.windowed = averaging, plan_of(stream.design).windowed is not None
        options = replace(stream.options, averaging=averaging)
        if not self.windowed:  # these recurrences would keep a NaN for ever
            options = replace(stream.options, nonfinite="zero")
        self.stream = Stream(stream.design, options, stream.snapshot())
        self.totals: Any = None
        self.last_fault: np.ndarray | None = None
        """For a recurrence: each channel's position of its last non-finite sample."""
        self._last_frame: Any = None
        self._pool = arrays.OutputPool()

    @classmethod
    def new(cls, design: Design, options: Options, averaging: Averaging) -> "Sums":
        sums = cls(Stream(design, options), averaging)
        sums.stream.check_runnable()
        return sums

    def copy(self) -> "Sums":
        """On no back end."""
        twin = Sums(self.stream, self.averaging)
        twin.totals = None if self.totals is None else np.array(self.on_host(self.totals))
        twin.last_fault = None if self.last_fault is None else self.last_fault.copy()
        return twin

    def on_host(self, array: Any) -> np.ndarray:
        with self.stream.engine.working():
            return arrays.to_host(array)

    def take(self) -> np.ndarray:
        """The totals, which start again from zero."""
        with self.stream.engine.working():
            taken, self.totals = arrays.to_host(self.totals), arrays.module_of(self.totals).zeros(self.totals.shape)
        return taken

    def last_frame(self, bins: np.ndarray) -> np.ndarray:
        """The bins that an array of shape (channels, any) picks, for a stream that ends on a frame."""
        engine = self.stream.engine
        if not (windowed := engine.setup.plan.windowed):
            return np.take_along_axis(self.on_host(self._last_frame), bins, axis=1)
        state, result, basis = engine.export(), np.empty(bins.shape, complex), windowed.trends(self.averaging.detrend)
        trends = windowed.sums(basis.astype(np.result_type(engine.setup.value_type, float)))
        for first in range(0, len(bins), step := max(PIECE_VALUES // len(state.history), 1)):
            part = slice(first, first + step)
            levels = None if state.levels is None else state.levels[part]
            values = remembered(engine.setup, state.history[:, part], levels)
            shares = basis.astype(values.dtype) @ values
            result[part] = np.take_along_axis(windowed.sums(values.T), bins[part], axis=1)
            result[part] -= (shares[..., None] * trends[:, bins[part]]).sum(axis=0)
        return result * windowed.factor[bins]

    def checked(self, block: Any) -> tuple[Any, str]:
        """The block with time first, and the precision to sum it in."""
        given = arrays.accept(block)
        precision = self.stream.precision or arrays.natural_precision(given.dtype)
        return blocks.checked(self.stream, given, time_axis(block, self.stream.options.axis), precision), precision

    def prepare(self, x: Any, precision: str, other_bytes: int = 0) -> Callable[[], Any]:
        """Do all that can fail for a checked block. The function returned commits, and gives the block to use."""
        stream, totals, last_fault = self.stream, self.totals, self.last_fault
        if totals is None:
            shape = math.prod(x.shape[1:]), self.averaging.columns(plan_of(stream.design))
            setup = setup_for(stream.design, stream.options, x.shape[1:], precision, x.dtype)
            purpose = f"an average of {shape[0]:,} channels with {setup.plan.bins:,} bins"
            needed = 8 * math.prod(shape) + setup.line_bytes + other_bytes
            limits.check_memory(needed, purpose, "use fewer bins or channels")
            totals, last_fault = np.zeros(shape), None if self.windowed else np.full(shape[0], stream.position - 1)
        stream = stream.ready_for(x, precision)
        if stream is not self.stream:
            totals = stream.engine.placed(totals)

        def commit() -> Any:
            stream.awaiting_level = stream.take_levels(x)
            self.stream, self.totals, self.last_fault = stream, totals, last_fault
            return x if stream.engine.takes_device_arrays else arrays.to_host(x)

        return commit

    def add(self, x: Any, precision: str) -> None:
        """Consume a checked block; or raise and change nothing."""
        before = dict(vars(self))
        x = self.prepare(x, precision)()
        if not self.windowed:
            for piece in self.pieces(x.shape[0], PIECE_VALUES):
                with self.stream.engine.working():
                    self.add_frames(*self.frames_of(x[piece]))
        elif x.shape[0]:
            try:
                self.stream.engine.process(x, self.totals)
            except MemoryError:
                vars(self).update(before)
                raise

    def pieces(self, samples: int, values: int, least_frames: int = 1) -> list[slice]:
        """Of a block, each with about that many values in its frames."""
        setup = self.stream.engine.setup
        length = max(values // (setup.channels * setup.plan.bins), least_frames) * setup.hop
        length = length if self.windowed else max(min(length, 8 * values // setup.channels), min(setup.hop, 64))
        return [slice(first, first + length) for first in range(0, samples, length)]

    def frames_of(self, piece: Any) -> tuple[Any, Any, np.ndarray]:
        """Consume it. Returns its frames after warm-up, which of them count for each channel, and their weights."""
        engine, xp = self.stream.engine, arrays.module_of(self.totals)
        setup, position = engine.setup, engine.position
        weights = self.averaging.weights(position, piece.shape[0], setup.hop)
        ends = np.arange(position // setup.hop + 1, (position + piece.shape[0]) // setup.hop + 1) * setup.hop
        shape = len(weights) if self.windowed else len(ends), setup.channels, setup.plan.bins
        frames = (self._pool.take if xp is np and shape[0] else xp.empty)(shape, engine.output_type)
        engine.process(xp.asarray(piece), frames)
        if self.last_fault is None:
            return frames, xp.isfinite(frames[..., 0]), weights
        # A frame counts once the design has warmed up again after its channel's last fault.
        faults, counted = _latest_faults(piece, position, self.last_fault), slice(len(ends) - len(weights), None)
        warmup = self.averaging.first_due - self.stream.options.start
        clear = ends[counted, None] - faults[ends[counted] - 1 - position] > warmup
        self.last_fault = faults[-1].copy()
        if len(weights):
            self._last_frame = frames[-1].copy()
        return frames[counted], xp.asarray(clear), weights

    def add_frames(self, frames: Any, counts: Any, weights: np.ndarray) -> None:
        if len(weights):
            added = self.averaging.sums(frames, counts, arrays.module_of(frames).asarray(weights))
            self.averaging.age(self.totals, len(weights))
            self.totals += added

    def restart(self, channels: Any) -> None:
        """Forget these channels' frames, and leave out those to come that hold samples from before now."""
        stream, snapshot = self.stream, self.stream.snapshot()
        if snapshot is None:
            return
        chosen = stream.flat_indices(channels)
        if self.last_fault is None:
            state = snapshot.state
            history = remembered(stream.engine.setup, state.history, state.levels).copy()
            history[:, chosen] = np.nan
            stream = Stream(stream.design, stream.options, replace(snapshot, state=replace(state, history=history)))
        else:
            stream.restart(channels)
            self.last_fault[chosen] = stream.position - 1
        totals = self.on_host(self.totals)
        totals[chosen] = 0
        self.stream, self.totals = stream, stream.engine.placed(totals)


def _latest_faults(piece: Any, position: int, before: np.ndarray) -> np.ndarray:
    """(samples, channels): the position of the last non-finite sample up to each."""
    shape = piece.shape[0], len(before)
    if piece.dtype.kind not in "fc" or (finite := arrays.module_of(piece).isfinite(piece)).all():
        return np.broadcast_to(before, shape)
    positions = position + np.arange(shape[0])[:, None]
    return np.maximum.accumulate(np.where(arrays.to_host(finite).reshape(shape), before, positions))
