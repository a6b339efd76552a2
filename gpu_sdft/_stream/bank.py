"""`Bank`: blocks in, frames out."""

import io
import os
from typing import Any

import numpy as np

from .._design.design import Design, delay_of
from .._support import arrays
from .._support.atomic import replacing
from .._support.forking import ForkSafeLock
from .._support.labels import time_axis
from . import blocks, outputs, spares, statefile
from .options import Options
from .stream import Stream, frame_shape, setup_for


class Bank:
    """The running state of one stream of many channels.

    Args:
        design: What to measure.
        hop: A frame follows sample n, counted from 0, when ``(n + 1) % hop == 0``.
        output: "complex", "magnitude" or "power"; or, without the bin axis, "band" (power summed over
            bins) or "peak" (the strongest bin's frequency).
        backend: "cuda", "cpu", "numpy" or "auto": $GPU_SDFT_BACKEND, or else where the first block lives.
        precision: "single" or "double". None means double for float64 and complex128 input, else single.
        axis: The input's time axis: by default the first, or a DataArray's "time".
        offset: A level taken from each channel before rounding: an array; the "median" of the first block's
            finite samples; or the "first" sample, which is trusted whatever it is.
        nonfinite: What NaN and infinity do: "propagate", count as "zero", or "raise".
        start: The position of the first sample, for joining a stream part-way.
        threads: The most threads that the "cpu" back end uses; by default Numba's thread count.
        algorithm: How "refresh" and "dft" reach their frames: "recursion", "sums", "fft", or "auto" for the cheapest.

    Calls from several threads take turns.
    """

    def __init__(
        self,
        design: Design,
        *,
        hop: int = 1,
        output: str = "complex",
        backend: str = "auto",
        precision: str | None = None,
        axis: int | None = None,
        offset: Any = None,
        nonfinite: str = "propagate",
        start: int = 0,
        threads: int | None = None,
        algorithm: str = "auto",
    ) -> None:
        options = Options(hop, output, backend, precision, axis, offset, nonfinite, start, threads, algorithm)
        options.check_against(design)
        self._hold(Stream(design, options))
        self._stream.check_runnable()

    def _hold(self, stream: Stream) -> None:
        self._stream = stream
        self._lock = ForkSafeLock()
        self._pool = arrays.OutputPool()
        self._counts = blocks.LargeCounts()
        self._last_block = (0, 0)
        self._checked_type: type | None = None
        self._checked_layout: tuple[Any, ...] | None = None

    def _detached(self) -> Stream:
        """A copy of the stream, on no back end."""
        with self._lock():
            return Stream(self.design, self._stream.options, self._stream.snapshot())

    def __getstate__(self) -> tuple[Any, ...]:
        # A pickle holds the versioned file, so it too outlives the private classes.
        statefile.write(file := io.BytesIO(), stream := self._detached())
        return file.getvalue(), stream.options.backend, stream.options.threads, stream.options.algorithm

    def __setstate__(self, pickled: tuple[Any, ...]) -> None:
        self._hold(statefile.read(io.BytesIO(pickled[0]), "the pickled bank", statefile.STREAM, *pickled[1:])[0])

    @property
    def design(self) -> Design:
        return self._stream.design

    @property
    def hop(self) -> int:
        return self._stream.options.hop

    @property
    def output(self) -> str:
        return self._stream.options.output

    @property
    def backend(self) -> str:
        """The back end in use, or "auto" while it awaits a block to decide."""
        return self._stream.backend

    @property
    def algorithm(self) -> str:
        """The algorithm that took the last block, or the one asked for until there is a block."""
        return self._stream.algorithm

    @property
    def precision(self) -> str | None:
        return self._stream.precision

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The channel shape, once a block has fixed it."""
        return self._stream.shape

    @property
    def position(self) -> int:
        """The index of the next sample."""
        return self._stream.position

    @property
    def times(self) -> np.ndarray:
        """For each frame last returned, the time of its newest sample in seconds."""
        first, end = self._last_block
        return (np.arange(first // self.hop + 1, end // self.hop + 1) * self.hop - 1) / self.design.fs

    @property
    def centres(self) -> np.ndarray:
        """As `times`, but of the middle of each frame's window; for a fading method, less its group delay."""
        return self.times - delay_of(self.design) / self.design.fs

    def process(self, block: Any, out: Any = None) -> Any:
        """Consume a block, (time, *channels), and return its frames, (frames, *channels, bins).

        The frames live where the block lives. A call that raises leaves the stream as it was.
        """
        with self._lock():
            stream, options = self._stream, self._stream.options
            # A block like the last one needs no second look, which halves a one-sample call.
            if type(block) is self._checked_type and blocks.layout(block) == self._checked_layout:
                x = arrays.time_first(block, options.axis) if options.axis else block
                return self._run(stream, x, self._frames_for(stream, x, out), out)

            self._checked_layout, given = None, arrays.accept(block)
            precision = stream.precision or arrays.natural_precision(given.dtype)
            x = blocks.checked(stream, given, time_axis(block, options.axis), precision)
            if stream.shape is None or given.dtype != x.dtype:
                setup = setup_for(stream.design, options, x.shape[1:], precision, x.dtype)
                if not arrays.on_device(x):
                    setup.check_memory()
                count = (stream.position + x.shape[0]) // options.hop - stream.position // options.hop
                shape = (count if out is None else 0, *frame_shape(stream.design, options, x.shape[1:]))
                outputs.check_memory(setup, shape, x, setup.line_bytes + (given.dtype != x.dtype) * x.nbytes)
            watching = self._counts.watches(stream, given.dtype, precision)
            if watching:
                self._counts.inspect(stream, x)
            stream = stream.ready_for(x, precision)
            frames = self._frames_for(stream, x, out)
            still_awaiting = stream.take_levels(x)
            frames = self._run(stream, x, frames, out)
            self._stream, stream.awaiting_level = stream, still_awaiting
            plain = block is given and block.dtype == x.dtype and options.nonfinite != "raise"
            if plain and x.shape[0] and stream.settled and not watching:
                self._checked_type, self._checked_layout = type(block), blocks.layout(block)
            return frames

    def _frames_for(self, stream: Stream, x: Any, out: Any) -> Any:
        """The contiguous array that this block's frames go into."""
        engine = stream.engine
        position, hop = engine.position, stream.options.hop
        shape = ((position + x.shape[0]) // hop - position // hop, *stream.frame_shape)
        if out is not None:
            outputs.check_given(out, shape, engine.output_type, x)
            if out.flags.c_contiguous:
                return out
        return outputs.allocate(self._pool, engine, shape, x)

    def _run(self, stream: Stream, x: Any, frames: Any, out: Any) -> Any:
        engine = stream.engine
        first = engine.position
        if x.shape[0] == 0:
            pass
        elif type(x) is np.ndarray or engine.takes_device_arrays:
            engine.process(x, frames)
        else:
            on_host = outputs.allocate(self._pool, engine, frames.shape, samples := x.get())
            engine.process(samples, on_host)
            with x.device:
                frames.set(on_host)
        self._last_block = (first, engine.position)
        if out is None or out is frames:
            return frames
        with arrays.device_of(x):
            out[...] = frames
        return out

    def reset(self, channels: Any = None) -> None:
        """Start again; or silence the past of some channels while the stream goes on.

        `channels` is any NumPy index into the channel shape, such as a list or a boolean mask.
        With an `offset` of "first" or "median", those channels take a new one from the next block.
        """
        with self._lock():
            self._checked_layout = None
            if channels is None:
                self._stream, self._last_block = Stream(self.design, self._stream.options), (0, 0)
            else:
                self._stream.restart(channels)

    def copy(self) -> "Bank":
        """An independent bank at the same point of the same stream."""
        twin = type(self).__new__(type(self))
        twin._hold(self._detached())
        twin._last_block = self._last_block
        return twin

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design, options and state to one file, atomically."""
        with replacing(path) as scratch, scratch.open("wb") as file:
            statefile.write(file, self._detached())

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], backend: str = "auto", threads: int | None = None, algorithm: str = "auto"
    ) -> "Bank":
        """Continue a saved stream, on any back end and by any algorithm."""
        bank = cls.__new__(cls)
        with open(path, "rb") as file:
            bank._hold(statefile.read(file, os.fspath(path), statefile.STREAM, backend, threads, algorithm)[0])
        bank._stream.check_runnable()
        return bank

    def __repr__(self) -> str:
        return (
            f"Bank({self.design!r}, hop={self.hop}, output={self.output!r}, backend={self.backend!r}, "
            f"precision={self.precision!r}, <channels {self.shape}, position {self.position}>)"
        )


def bank_with(design: Design, options: Options) -> Bank:
    """From options that have been checked."""
    bank = Bank.__new__(Bank)
    bank._hold(Stream(design, options))
    return bank


def analyze(x: Any, design: Design, *, out: Any = None, **options: Any) -> Any:
    """The frames of a whole recording: ``Bank(design, **options).process(x, out)``."""
    key = spares.key_for("frames", x, design, options)
    bank, held = spares.take(key)
    if bank is None or not bank._stream.rewind(x.shape[options.get("axis") or 0]):
        bank = Bank(design, **options)
    frames = bank.process(x, out)
    if bank._stream.can_rewind:
        holds = bank._stream.engine.memory_bytes + bank._pool.nbytes
        if holds > held and holds > spares.room():
            bank._pool, holds = arrays.OutputPool(), bank._stream.engine.memory_bytes
        spares.keep(key, bank, holds, held)
    return frames
