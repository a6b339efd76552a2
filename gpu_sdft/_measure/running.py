"""A running average: a stream, and the totals that its engine adds to."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends.averaging import Averaging, Tally
from .._backends.protocol import remembered
from .._backends.totals import Totals
from .._design.design import Design, plan_of
from .._stream import blocks
from .._stream.options import Options
from .._stream.stream import Snapshot, Stream, setup_for
from .._support import arrays, limits
from .._support.arrays import Array
from .._support.errors import CompilerFailed
from .._support.foreign import borrows
from .._support.labels import time_axis
from .settings import Reference, flat_index, reference_options
from .spectrum import Spectrum, empty_spectrum, spectrum_of

KEPT_VALUES = 2**21
"""In the frames that are held at a time: the reference's, or those of all pairs."""
LEAST_MATRIX_FRAMES = {False: 256, True: 128}
"""That repay a pass over the totals of all pairs. It is fewer on a GPU, whose cache should hold them."""
MOST_MEMORIES = 16
"""In one call of an engine, whose weights are in the working precision. The oldest is then 1e-7."""


@dataclass
class RunningAverage:
    stream: Stream
    """Its options have the averaging."""
    reference: Reference = None
    precision: str | None = None
    """Of the results."""
    totals: Totals | None = None
    """None until the first block."""
    partner: "RunningAverage | None" = None
    """Makes a single reference's frames. If that is one of the channels, it is made again from the stream at need."""
    frames: Array | None = None
    """The latest ones, if the averaging keeps them for the caller."""
    _checked_layout: tuple[Any, ...] | None = None
    """Of a NumPy block that needs no second look, as the last was like it and went to the engine in one piece."""

    @classmethod
    def new(cls, design: Design, options: Options, reference: Reference = None) -> "RunningAverage":
        stream, partner = Stream(design, options), None
        stream.check_runnable()
        if reference == "external":
            offset = None if plan_of(design).windowed or options.offset is None else "median"
            partner = cls(Stream(design, reference_options(options, offset)))
        return cls(stream, reference, options.precision, partner=partner)

    @property
    def averaging(self) -> Averaging:
        assert self.stream.options.averaging is not None
        return self.stream.options.averaging

    def add(self, block: Any, signal: Any = None) -> Array:
        """Consume a block, and the external reference's; or raise and change nothing. Returns the checked block."""
        if type(block) is np.ndarray and signal is None and blocks.layout(block) == self._checked_layout:
            x = arrays.time_first(block, self.stream.options.axis or 0)
            self.add_piece(x, None)
            return x
        try:
            return self._check_and_add(block, signal)
        except CompilerFailed as failure:
            self.stream = self.stream.after(failure)
            if self.partner:
                self.partner = self.partner.copy()
            return self._check_and_add(block, signal)

    @borrows
    def _check_and_add(self, block: Any, signal: Any) -> Array:
        self._checked_layout, given = None, arrays.accept(block)
        precision = self.precision or arrays.natural_precision(given.dtype)
        working = self.stream.precision or self._working_precision(precision, given.dtype)
        x = blocks.checked(self.stream, given, time_axis(block, self.stream.options.axis), working)
        partner, signal = self._reference_for(x, signal, working)
        length = self._piece_length(x)

        ready = self.ready_for(x, working, length)
        with ready.stream.engine.working():  # which puts the reference on the same device
            if partner:
                partner = partner.ready_for(signal, working, length, ready.stream.backend)
            # Nothing can fail from here on.
            self.stream, self.totals, self.partner, self.precision = ready.stream, ready.totals, partner, precision
            for first in range(0, x.shape[0], length):
                piece = slice(first, first + length)
                reference = partner.add_piece(signal[piece], partner.frames)[:, 0] if partner else None
                kept = self.add_piece(x[piece], ready.frames, reference)
                if kept is not None and len(kept) and self.reference != "all":
                    self.frames = kept
        is_plain = type(block) is np.ndarray and block.dtype == x.dtype and not partner and ready.frames is None
        if is_plain and 0 < x.shape[0] <= length and self.stream.settled and not self.stream.engine.takes_device_arrays:
            self._checked_layout = blocks.layout(block)
        return x

    def _working_precision(self, precision: str, dtype: np.dtype) -> str:
        """With no window to take a level from, only double precision keeps a small swing on wide counts."""
        has_one_level = self.averaging.detrend and not plan_of(self.stream.design).windowed
        return "double" if has_one_level and not arrays.fits_single(dtype) else precision

    def _reference_for(self, x: Array, signal: Any, precision: str) -> tuple["RunningAverage | None", Array]:
        """The partner, and its checked block."""
        if (signal is None) == (self.reference == "external"):
            raise ValueError(
                "give update(block, reference=signal) with every block if reference='external', and otherwise never; "
                f"this averager has reference={self.reference!r}"
            )
        if not isinstance(self.reference, str | None):
            index = flat_index(self.reference, x.shape[1:])
            place = (int(each) for each in np.unravel_index(index, x.shape[1:]))
            return self._partner_at(index, x.shape[1:]), x[:, *place]
        if self.partner is None:
            return None, None
        given = arrays.accept(signal)
        if given.shape not in (x.shape[:1], (x.shape[0], 1)):
            raise ValueError(
                f"the reference has shape {given.shape}; give one value for each of the {x.shape[0]} samples"
            )
        if arrays.on_device(given):
            given = arrays.moved(given, arrays.gpu_of(x))
        return self.partner, blocks.checked(self.partner.stream, given[:, 0] if given.ndim > 1 else given, 0, precision)

    def _partner_at(self, index: int, shape: tuple[int, ...]) -> "RunningAverage":
        stream, offset = self.stream, self.stream.options.offset
        if self.partner and self.partner.stream.position == stream.position:
            return self.partner
        if isinstance(offset, np.ndarray):
            offset = np.broadcast_to(offset, shape).flat[index]
        snapshot = stream.snapshot()
        options = reference_options(stream.options, offset)
        return RunningAverage(Stream(stream.design, options, snapshot and snapshot.of_channel(index)))

    def _piece_length(self, x: Array) -> int:
        """Samples for one call of the engine."""
        averaging, bins, frames = self.averaging, len(self.stream.design.freqs), x.shape[0] + 1
        if averaging.pairing == "one":
            frames = min(frames, KEPT_VALUES // bins)
        if averaging.keeps_frames:
            least = LEAST_MATRIX_FRAMES[arrays.on_device(x)] if averaging.pairing == "all" else 1
            frames = min(frames, max(KEPT_VALUES // (math.prod(x.shape[1:]) * bins), least))
        if averaging.fading:
            frames = int(min(frames, MOST_MEMORIES / -averaging.fading))
        return max(frames, 1) * self.stream.options.hop

    def ready_for(self, x: Array, precision: str, length: int, backend: str | None = None) -> "RunningAverage":
        """This average with an engine and all the memory for a checked block. Its `frames` are room for a piece's."""
        stream, totals, averaging = self.stream, self.totals, self.averaging
        channels, bins = math.prod(x.shape[1:]), len(stream.design.freqs)
        if totals is None:
            line_bytes = setup_for(stream.design, stream.options, x.shape[1:], precision, x.dtype).line_bytes
            layout = averaging.layout(bins)
            needed = layout.nbytes(channels) + layout.histogram_bytes(channels) + line_bytes
            purpose = f"an average of {channels:,} channels with {bins:,} bins"
            limits.check_memory(
                needed,
                purpose,
                "use fewer bins or channels" + ", or only the percentiles 0 and 100" * layout.has_histogram,
            )
        stream = stream.ready_for(x, precision, backend)
        engine, frames = stream.engine, None
        with engine.working():
            if totals is None:
                totals = Totals.zeros(engine.setup.layout, channels, engine.xp)
            elif stream is not self.stream:
                totals = totals.map(engine.placed)
            if averaging.keeps_frames:
                most = -(-min(length, x.shape[0]) // stream.options.hop)
                frames = engine.xp.empty((most, channels, bins), engine.output_type)
        stream.awaiting_level = stream.take_levels(x)
        if x.shape[0] and (engine.takes_device_arrays or not arrays.on_device(x)):
            engine.reserve(x[:length])
        return RunningAverage(stream, self.reference, self.precision, totals, self.partner, frames)

    def add_piece(self, x: Array, room: Array | None, reference: Array | None = None) -> Array:
        """One call of the engine. Returns the frames, if there is `room` for them."""
        assert self.totals is not None
        engine, averaging = self.stream.engine, self.averaging
        count = averaging.frames_in(engine.position, x.shape[0], engine.setup.hop)
        frames = None if room is None else room[:count]
        samples = x if engine.takes_device_arrays else arrays.to_host(x)
        self.totals.fade(averaging.weight_after(count))
        engine.process(samples, Tally(self.totals, range(count - 1, -1, -1), reference, frames))
        if count and self.totals.histogram is not None:
            engine.count_frames(frames, self.totals.histogram)
        return frames

    def spectrum(self, device: Any) -> Spectrum:
        """On that GPU, or on the host for None."""
        stream = self.stream
        if self.totals is None or stream.shape is None or self.precision is None:
            return empty_spectrum(stream.design, self.averaging.percentiles)
        with stream.engine.working():
            return spectrum_of(self.totals, stream.engine.setup, stream.design, stream.shape, self.precision, device)

    def host_totals(self) -> Totals:
        """These are the average's own, if it runs on the host."""
        assert self.totals is not None
        with self.stream.engine.working():
            return self.totals.map(arrays.to_host)

    def clear(self) -> None:
        """Forget the frames so far, while the stream goes on."""
        if self.totals is not None:
            with self.stream.engine.working():
                self.totals.clear()

    def pass_over(self, block: Any, signal: Any = None) -> None:
        """Consume a block, and leave out the frames that end in it."""
        if self.totals is None:
            self.add(block, signal)
            return self.clear()
        totals = self.totals
        with self.stream.engine.working():
            self.totals = totals.sums.map(arrays.module_of(totals.own).zeros_like)
        try:
            self.add(block, signal)
        finally:
            self.totals = totals.map(self.stream.engine.placed)

    def copy(self) -> "RunningAverage":
        """On no back end."""
        stream = Stream(self.stream.design, self.stream.options, self.stream.snapshot())
        totals = None if self.totals is None else self.host_totals().map(np.array)
        partner = self.partner.copy() if self.partner and self.reference == "external" else None
        return RunningAverage(stream, self.reference, self.precision, totals, partner)

    def unstarted(self) -> "RunningAverage":
        options = self.stream.options
        if plan_of(self.stream.design).windowed:  # a file of version 1 may have brought one
            options = replace(options, offset=None)
        return RunningAverage.new(self.stream.design, options, self.reference)

    def rewind(self, samples: int) -> bool:
        """As `Stream.rewind`."""
        self.clear()
        return self.stream.rewind(samples) and (self.partner is None or self.partner.rewind(samples))

    def restart(self, channels: Any) -> None:
        """Forget these channels' frames, and leave out those to come that hold samples from before now."""
        stream = self.stream
        if stream.shape is None:
            return
        chosen, totals = stream.flat_indices(channels), self.host_totals()
        snapshot = _after_a_fault(stream, channels, chosen)
        totals.clear(chosen)
        if self.reference == "all":
            totals.pairs[chosen] = 0
        elif not isinstance(self.reference, str | None) and flat_index(self.reference, stream.shape) in chosen:
            totals.pairs[...] = 0
        # Both streams are now on no back end, so the next block chooses one for both.
        self.partner = self.partner.copy() if self.partner and self.reference == "external" else None
        self.stream, self.totals, self._checked_layout = Stream(stream.design, stream.options, snapshot), totals, None


def _after_a_fault(stream: Stream, channels: Any, chosen: np.ndarray) -> Snapshot:
    """The stream as if all the past samples of the `chosen` channels had been NaN."""
    setup = stream.engine.setup
    if not setup.plan.windowed:
        stream.restart(channels)
    snapshot = stream.snapshot()
    assert snapshot is not None
    state = snapshot.state
    if setup.plan.windowed:
        state = replace(state, history=remembered(setup, state.history, state.levels).copy())
        state.history[:, chosen] = np.nan
    else:
        last_fault = state.faults(setup)
        last_fault[chosen] = state.position - 1
        state = replace(state, last_fault=last_fault)
    return replace(snapshot, state=state)
