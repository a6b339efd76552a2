"""A stream whose frames are summed instead of returned."""

import math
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

PIECE_VALUES = 2**18  # of frames in hand at a time, where a method's own recurrence must make them


class Sums:
    """`refresh` and `dft` are summed inside their engines. The other methods' frames are summed here.

    `totals` has the columns of `Averaging` and lives with the engine's state; it is None until the first block.
    """

    def __init__(self, stream: Stream, averaging: Averaging) -> None:
        self.averaging, self.fused = averaging, plan_of(stream.design).windowed is not None
        options = replace(stream.options, averaging=averaging)
        if not self.fused:  # these recurrences would keep a NaN for ever
            options = replace(stream.options, nonfinite="zero")
        self.stream = Stream(stream.design, options, stream.snapshot())
        self.totals: Any = None
        self.last_fault: np.ndarray | None = None
        """Each channel's position of its last non-finite sample, if frames are summed here."""
        self._last_frame: Any = None

    @classmethod
    def new(cls, design: Design, options: Options, averaging: Averaging) -> "Sums":
        sums = cls(Stream(design, options), averaging)
        sums.stream.check_runnable()
        return sums

    def copy(self) -> "Sums":
        """On no back end."""
        twin = Sums(self.stream, self.averaging)
        twin.totals = None if self.totals is None else np.array(self.read(lambda totals: totals))
        twin.last_fault = None if self.last_fault is None else self.last_fault.copy()
        return twin

    def read(self, compute: Any) -> np.ndarray:
        """``compute(totals)``, on the host."""
        with self.stream.engine.working():
            return arrays.to_host(compute(self.totals))

    def take(self) -> np.ndarray:
        """The totals, which start again from zero."""
        with self.stream.engine.working():
            taken, self.totals = arrays.to_host(self.totals), arrays.module_of(self.totals).zeros(self.totals.shape)
        return taken

    def last_frame(self, bins: np.ndarray) -> np.ndarray:
        """One bin of each channel, for a stream that ends on a frame."""
        engine, channels = self.stream.engine, np.arange(len(bins))
        if not (windowed := engine.setup.plan.windowed):
            return self.read(lambda _: self._last_frame)[channels, bins]
        state, result = engine.export(), np.empty(len(bins), complex)
        for first in range(0, len(bins), step := max(PIECE_VALUES // len(state.history), 1)):
            part = slice(first, first + step)
            values = remembered(
                engine.setup, state.history[:, part], None if state.levels is None else state.levels[part]
            )
            result[part] = windowed.sums(values.T)[channels[: values.shape[1]], bins[part]]
        return result * windowed.factor[bins]

    def checked(self, block: Any) -> tuple[Any, str]:
        """The block with time first, and the precision to sum it in."""
        given = arrays.accept(block)
        precision = self.stream.precision or arrays.natural_precision(given.dtype)
        return blocks.checked(self.stream, given, time_axis(block, self.stream.options.axis), precision), precision

    def add(self, x: Any, precision: str) -> None:
        """Consume a checked block; or raise and change nothing."""
        stream, totals, last_fault = self.stream, self.totals, self.last_fault
        if totals is None:
            shape = math.prod(x.shape[1:]), self.averaging.columns(plan_of(stream.design))
            setup = setup_for(stream.design, stream.options, x.shape[1:], precision, x.dtype)
            purpose = f"an average of {shape[0]:,} channels with {setup.plan.bins:,} bins"
            limits.check_memory(8 * math.prod(shape) + setup.line_bytes, purpose, "use fewer bins or channels")
            totals, last_fault = np.zeros(shape), None if self.fused else np.full(shape[0], stream.position - 1)
        stream = stream.ready_for(x, precision)
        if stream is not self.stream:
            totals = stream.engine.placed(totals)
        awaiting = stream.take_levels(x)
        if x.shape[0]:
            x = x if stream.engine.takes_device_arrays else arrays.to_host(x)
            if last_fault is None:
                stream.engine.process(x, totals)
            else:
                self._add_frames(stream, x, totals, last_fault)
        self.stream, stream.awaiting_level, self.totals, self.last_fault = stream, awaiting, totals, last_fault

    def _add_frames(self, stream: Stream, x: Any, totals: Any, last_fault: np.ndarray) -> None:
        engine, hop, xp = stream.engine, stream.options.hop, arrays.module_of(totals)
        channels, bins, warmup = (
            engine.setup.channels,
            engine.setup.plan.bins,
            self.averaging.first_due - stream.options.start,
        )
        length = max(min(PIECE_VALUES // (channels * bins) * hop, 8 * PIECE_VALUES // channels), min(hop, 64))
        for first in range(0, x.shape[0], length):
            piece, position = x[first : first + length], engine.position
            ends = np.arange(position // hop + 1, (position + piece.shape[0]) // hop + 1) * hop
            with engine.working():
                faults = _latest_faults(piece, position, last_fault)
                frames = xp.empty((len(ends), channels, bins), engine.output_type)
                engine.process(xp.asarray(piece), frames)
                weights = self.averaging.weights(position, piece.shape[0], hop)
                if counted := len(weights):
                    # A frame counts once the design has warmed up again after its channel's last fault.
                    clear = ends[-counted:, None] - faults[ends[-counted:] - 1 - position] > warmup
                    added = self.averaging.sums(frames[-counted:], xp.asarray(clear), xp.asarray(weights))
                    self.averaging.age(totals, counted)
                    totals[...], self._last_frame = totals + added, frames[-1]
            last_fault[:] = faults[-1]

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
        totals = self.read(lambda totals: totals)
        totals[chosen] = 0
        self.stream, self.totals = stream, stream.engine.placed(totals)


def _latest_faults(piece: Any, position: int, before: np.ndarray) -> np.ndarray:
    """(samples, channels): the position of the last non-finite sample up to each."""
    shape = piece.shape[0], len(before)
    if piece.dtype.kind not in "fc" or (finite := arrays.module_of(piece).isfinite(piece)).all():
        return np.broadcast_to(before, shape)
    positions = position + np.arange(shape[0])[:, None]
    return np.maximum.accumulate(np.where(arrays.to_host(finite).reshape(shape), before, positions))
