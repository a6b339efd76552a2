"""A stream in a caller's hands."""

import io
import os
from typing import Any, Self

import numpy as np

from .._design.design import Design
from .._support import arrays
from .._support.atomic import replacing
from .._support.errors import CompilerFailed
from .._support.foreign import borrows, converter_like
from .._support.forking import ForkSafeLock
from .._support.labels import time_axis
from . import blocks, outputs, statefile
from .stream import Stream, frame_shape, setup_for


class Runner:
    """What a `Bank` and a `Filter` share: one stream, its blocks, and its life cycle."""

    _KIND: str
    """Of its saved file."""
    _like_input = False

    def _hold(self, stream: Stream) -> None:
        self._stream = stream
        self._lock = ForkSafeLock()
        self._pool = arrays.OutputPool()
        self._counts = blocks.LargeCounts()
        self._last_block = (0, 0)
        self._checked_type: type | None = None
        self._checked_layout: tuple[Any, ...] | None = None

    @classmethod
    def _holding(cls, stream: Stream) -> Self:
        runner = cls.__new__(cls)
        runner._hold(stream)
        return runner

    def _detached(self) -> Stream:
        """A copy of the stream, on no back end."""
        with self._lock():
            return Stream(self.design, self._stream.options, self._stream.snapshot())

    def __getstate__(self) -> tuple[Any, ...]:
        # A pickle holds the versioned file, so it too outlives the private classes.
        statefile.write(file := io.BytesIO(), stream := self._detached(), self._KIND)
        return (
            file.getvalue(),
            stream.options.backend,
            stream.options.threads,
            stream.options.algorithm,
            self._like_input,
        )

    def __setstate__(self, pickled: tuple[Any, ...]) -> None:
        name = f"the pickled {type(self).__name__}"
        self._hold(statefile.read(io.BytesIO(pickled[0]), name, self._KIND, *pickled[1:4])[0])
        self._like_input = any(pickled[4:])

    @property
    def design(self) -> Design:
        """The one that it was made with."""
        return self._stream.design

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
        """Either "single" or "double"; None until a block decides it."""
        return self._stream.precision

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The channel shape, once a block has fixed it."""
        return self._stream.shape

    @property
    def position(self) -> int:
        """The index of the next sample."""
        return self._stream.position

    def _as_given(self, result: Any, block: Any, out: Any) -> Any:
        convert = converter_like(block) if self._like_input and out is None else None
        return convert(result) if convert else result

    def _process(self, block: Any, out: Any) -> Any:
        """The result has time first."""
        with self._lock():
            stream, options = self._stream, self._stream.options
            # A block like the last one needs no second look, which halves a one-sample call.
            if type(block) is self._checked_type and blocks.layout(block) == self._checked_layout:
                x = arrays.time_first(block, options.axis) if options.axis else block
                return self._run(stream, x, self._frames_for(stream, x, out), out)
            try:
                return self._check_and_run(block, out)
            except CompilerFailed as failure:
                self._stream = stream.after(failure)
                return self._check_and_run(block, out)

    @borrows
    def _check_and_run(self, block: Any, out: Any) -> Any:
        stream, options = self._stream, self._stream.options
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

    def copy(self) -> Self:
        """An independent one at the same point of the same stream."""
        twin = self._holding(self._detached())
        twin._last_block, twin._like_input = self._last_block, self._like_input
        return twin

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design, options and state to one file, atomically."""
        with replacing(path) as scratch, scratch.open("wb") as file:
            statefile.write(file, self._detached(), self._KIND)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        backend: str = "auto",
        threads: int | None = None,
        algorithm: str = "auto",
        like_input: bool = False,
    ) -> Self:
        """Continue one that was saved, on any back end and by any algorithm."""
        with open(path, "rb") as file:
            stream = statefile.read(file, os.fspath(path), cls._KIND, backend, threads, algorithm)[0]
        stream.check_runnable()
        runner = cls._holding(stream)
        runner._like_input = like_input
        return runner
