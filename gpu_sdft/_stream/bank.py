"""`Bank`: validation, the stream's position, and the choice of back end."""

import io
import math
import os
import threading
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from .. import _backends
from .._backends.protocol import REDUCED_OUTPUTS
from .._backends.reference import ReferenceEngine
from .._design.design import Design
from .._support import arrays, limits, validate
from .._support.atomic import replacing
from . import statefile
from .options import Options
from .stream import Snapshot, Stream, first_snapshot, setup_for


class Bank:
    """The running state of one stream of many channels.

    Args:
        design: What to measure.
        hop: A frame follows sample n, counted from 0, when ``(n + 1) % hop == 0``.
        output: "complex", "magnitude" or "power"; or, without the bin axis, "band" (power summed over
            bins) or "peak" (the strongest bin's frequency).
        backend: "cuda", "cpu", "numpy" or "auto": $GPU_SDFT_BACKEND, or else where the first block lives.
        precision: "single" or "double". None means double for float64 and complex128 input, else single.
        axis: The input's time axis.
        offset: "first" or an array: a level taken from each channel before rounding.
        nonfinite: What NaN and infinity do: "propagate", count as "zero", or "raise".
        start: The position of the first sample, for joining a stream part-way.
        threads: The most threads that the "cpu" back end uses; by default Numba's thread count.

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
        axis: int = 0,
        offset: Any = None,
        nonfinite: str = "propagate",
        start: int = 0,
        threads: int | None = None,
    ) -> None:
        if not isinstance(design, Design):
            raise TypeError(f"design must be a Design, such as Design(256); got {design!r}")
        options = Options(hop, output, backend, precision, axis, offset, nonfinite, start, threads)
        if design.onesided and isinstance(options.offset, np.ndarray) and np.iscomplexobj(options.offset):
            raise ValueError("offset is complex but the design is one-sided; give real offsets")
        if precision is not None:
            design._check_precision(precision)
        self._adopt(design, options, None)
        self._require_backend()

    def _parts(self) -> tuple[Design, Options, Snapshot | None]:
        with self._lock:
            return self._design, self._options, self._stream.snapshot() if self._stream else self._parked

    def __getstate__(self) -> tuple[bytes, str, int | None]:
        # A pickle holds the versioned file, so it too outlives the private classes.
        statefile.write(file := io.BytesIO(), *self._parts())
        return file.getvalue(), self._options.backend, self._options.threads

    def __setstate__(self, pickled: tuple[bytes, str, int | None]) -> None:
        self._restore(io.BytesIO(pickled[0]), "the pickled bank", *pickled[1:])

    def _restore(self, file: BinaryIO, name: str, backend: str, threads: int | None) -> None:
        design, options, snapshot = statefile.read(file, name)
        self._adopt(design, replace(options, backend=backend, threads=threads), snapshot)

    def _adopt(self, design: Design, options: Options, parked: Snapshot | None) -> None:
        """A parked stream has a state but no back end until its next block shows where that should be."""
        self._design, self._options, self._parked = design, options, parked
        self._stream: Stream | None = None
        self._lock = threading.Lock()
        self._pool = arrays.OutputPool()
        self._last_block = (0, 0)
        self._routine: tuple[Any, ...] | None = None

    def _named_backend(self) -> str:
        if self._options.backend != "auto":
            return self._options.backend
        name = os.environ.get("GPU_SDFT_BACKEND") or "auto"
        return validate.choice("GPU_SDFT_BACKEND", name, ("auto", *_backends.NAMES))

    def _require_backend(self) -> None:
        if (name := self._named_backend()) != "auto":
            _backends.engine_type(name)

    @property
    def design(self) -> Design:
        return self._design

    @property
    def hop(self) -> int:
        return self._options.hop

    @property
    def output(self) -> str:
        return self._options.output

    @property
    def backend(self) -> str:
        """The back end in use, or "auto" while it awaits a block to decide."""
        return self._stream.backend if self._stream else self._named_backend()

    @property
    def precision(self) -> str | None:
        started = self._stream or self._parked
        return started.precision if started else self._options.precision

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The channel shape, once a block has fixed it."""
        started = self._stream or self._parked
        return started.shape if started else None

    @property
    def position(self) -> int:
        """The index of the next sample."""
        if self._stream:
            return self._stream.engine.position
        return self._parked.state.position if self._parked else self._options.start

    @property
    def times(self) -> np.ndarray:
        """For each frame last returned, the time of its newest sample in seconds."""
        first, end = self._last_block
        return (np.arange(first // self.hop + 1, end // self.hop + 1) * self.hop - 1) / self._design.fs

    def process(self, block: Any, out: Any = None) -> Any:
        """Consume a block, (time, *channels), and return its frames, (frames, *channels, bins).

        The frames live where the block lives. A call that raises leaves the stream as it was.
        """
        with self._lock:
            x = block if type(block) is np.ndarray else arrays.accept(block)
            # A host block like the last one needs no second look, which halves a one-sample call.
            stream = self._stream
            if stream is not None and (type(x), x.shape, x.dtype) == self._routine:
                if self._options.axis:
                    x = np.moveaxis(x, self._options.axis, 0)
                return self._run(stream, x, out)

            self._routine = None
            precision = self.precision or arrays.natural_precision(x.dtype)
            given, x = x, self._checked(x, precision)
            stream = self._stream_for(x, precision)
            if stream.awaiting_level is not None and x.shape[0]:
                stream.take_levels(x)
            frames = self._run(stream, x, out)
            self._stream, self._parked = stream, None
            if x.shape[0]:
                stream.awaiting_level = None
                if type(given) is np.ndarray and given.dtype == x.dtype and self._options.nonfinite != "raise":
                    self._routine = (np.ndarray, given.shape, given.dtype)
            return frames

    def _checked(self, x: Any, precision: str) -> Any:
        """`x` with time first, in a type that back ends read."""
        axis, dtype = self._options.axis, arrays.sample_type(x.dtype)
        if not -x.ndim <= axis < x.ndim:
            remedy = "give one sample as an array of length 1" if x.ndim == 0 else "change axis"
            raise ValueError(f"a block of shape {x.shape} has no time axis {axis}; {remedy}")
        if dtype.kind == "c" and self._design.onesided:
            raise TypeError(f"got {x.dtype} input for a one-sided design; use Design(..., onesided=False)")
        given, xp = x.shape, arrays.module_of(x)
        if axis:
            x = xp.moveaxis(x, axis, 0)
        if self.shape is not None and x.shape[1:] != self.shape:
            remedy = "add a time axis to a single sample" if given == self.shape else "reset() or use another Bank"
            raise ValueError(
                f"a block of shape {given} has channel shape {x.shape[1:]} (time is axis {axis}), "
                f"but this stream's is {self.shape}; {remedy}"
            )
        if 0 in x.shape[1:]:
            raise ValueError(f"a block of shape {given} has no channels; time is axis {axis}")
        if x.dtype != dtype:
            limits.check_memory(x.size * dtype.itemsize, f"converting {x.dtype}", "send shorter blocks")
            with arrays.device_of(x):
                x = x.astype(dtype)
        if self._options.nonfinite == "raise" and dtype.kind in "fc":
            _refuse_nonfinite(x, precision)
        return x

    def _stream_for(self, x: Any, precision: str) -> Stream:
        """The running stream, or a new one for the caller to keep if all goes well."""
        if self._stream and (self._stream.reads(x.dtype) or not x.shape[0]):
            return self._stream
        backend = self.backend
        if backend == "auto":
            backend = "cuda" if arrays.on_device(x) else "cpu"
        snapshot = self._stream.snapshot() if self._stream else self._parked
        if snapshot is None:
            self._design._check_precision(precision)
            snapshot = first_snapshot(self._design, self._options, x, precision)
        setup = setup_for(self._design, self._options, snapshot.shape, snapshot.precision, None)
        shape = _frames_shape(self._options, self._design, self.position, x.shape)
        _check_output_memory(shape, setup.output_type, x)
        return Stream(self._design, self._options, snapshot, backend, x)

    def _run(self, stream: Stream, x: Any, out: Any) -> Any:
        engine = stream.engine
        first, dtype, host = engine.position, engine.output_type, type(x) is np.ndarray
        shape = _frames_shape(self._options, self._design, first, x.shape)
        if out is not None:
            _check_out(out, shape, dtype, x)
        frames = out if out is not None and out.flags.c_contiguous else self._allocate(shape, dtype, x)
        if x.shape[0] == 0:
            pass
        elif host or engine.takes_device_arrays:
            engine.process(x, frames)
        else:
            on_host = self._allocate(shape, dtype, samples := x.get())
            engine.process(samples, on_host)
            with x.device:
                frames.set(on_host)
        self._last_block = (first, engine.position)
        if out is None or out is frames:
            return frames
        with arrays.device_of(x):
            out[...] = frames
        return out

    def _allocate(self, shape: tuple[int, ...], dtype: np.dtype, x: Any) -> Any:
        host = type(x) is np.ndarray
        if host and math.prod(shape) * dtype.itemsize < limits.ALWAYS_FITS:
            return np.empty(shape, dtype)
        _check_output_memory(shape, dtype, x)
        if host:
            return self._pool.take(shape, dtype)
        with x.device:
            return arrays.module_of(x).empty(shape, dtype)

    def reset(self, channels: Any = None) -> None:
        """Start again; or silence the past of some channels while the stream goes on.

        `channels` is any NumPy index into the channel shape, such as a list or a boolean mask.
        With ``offset="first"`` those channels take their next sample as their new offset.
        """
        with self._lock:
            self._routine = None
            started = self._stream or self._parked
            if channels is None:
                self._stream, self._parked, self._last_block = None, None, (0, 0)
            elif started:
                chosen = awaiting = _flat_indices(channels, started.shape)
                if started.awaiting_level is not None:
                    awaiting = np.union1d(chosen, started.awaiting_level)
                waits = awaiting if isinstance(self._options.offset, str) else None
                if isinstance(started, Stream):
                    started.engine.restart(chosen)
                    started.awaiting_level = waits
                else:
                    stored = started.state.history.dtype
                    setup = setup_for(self._design, self._options, started.shape, started.precision, stored)
                    engine = ReferenceEngine(setup, started.state)
                    engine.restart(chosen)
                    self._parked = replace(started, state=engine.export(), awaiting_level=waits)

    def copy(self) -> "Bank":
        """An independent bank at the same point of the same stream."""
        twin = type(self).__new__(type(self))
        twin._adopt(*self._parts())
        twin._last_block = self._last_block
        return twin

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design, options and state to one file, atomically."""
        with replacing(path) as scratch, scratch.open("wb") as file:
            statefile.write(file, *self._parts())

    @classmethod
    def load(cls, path: str | os.PathLike[str], backend: str = "auto", threads: int | None = None) -> "Bank":
        """Continue a saved stream, on any back end."""
        bank = cls.__new__(cls)
        with open(path, "rb") as file:
            bank._restore(file, os.fspath(path), backend, threads)
        bank._require_backend()
        return bank

    def __repr__(self) -> str:
        return (
            f"Bank({self._design!r}, hop={self.hop}, output={self.output!r}, backend={self.backend!r}, "
            f"precision={self.precision!r}, <channels {self.shape}, position {self.position}>)"
        )


def analyze(x: Any, design: Design, *, out: Any = None, **options: Any) -> Any:
    """The frames of a whole recording: ``Bank(design, **options).process(x, out)``."""
    return Bank(design, **options).process(x, out)


def _frames_shape(options: Options, design: Design, first: int, block: tuple[int, ...]) -> tuple[int, ...]:
    frames = ((first + block[0]) // options.hop - first // options.hop,) + block[1:]  # noqa: RUF005
    return frames if options.output in REDUCED_OUTPUTS else frames + design.freqs.shape


def _check_output_memory(shape: tuple[int, ...], dtype: np.dtype, x: Any) -> None:
    needed = math.prod(shape) * dtype.itemsize
    if needed > limits.ALWAYS_FITS:
        limits.check_memory(
            needed,
            f"an output of shape {shape}",
            "use a longer hop, fewer bins, a reduced output ('band' or 'peak') or shorter blocks",
            arrays.device_memory(x.device.id) if arrays.on_device(x) else None,
        )


def _check_out(out: Any, shape: tuple[int, ...], dtype: np.dtype, x: Any) -> None:
    host = type(x) is np.ndarray
    if not (isinstance(out, np.ndarray) if host else arrays.on_device(out) and out.device == x.device):
        wanted = "a NumPy array" if host else f"a CuPy array on device {x.device.id}"
        raise TypeError(f"out must live with the block, as {wanted}; got {type(out).__name__}")
    if out.shape != shape or out.dtype != dtype:
        raise ValueError(f"out must have shape {shape} and dtype {dtype}, got {out.shape} and {out.dtype}")
    if host and not out.flags.writeable:
        raise ValueError("out is read-only; give a writable array")
    if np.may_share_memory(out, x) if host else arrays.overlap_on_device(out, x):
        raise ValueError("out overlaps the block; give a separate array")


def _refuse_nonfinite(x: Any, precision: str) -> None:
    with arrays.device_of(x), np.errstate(over="ignore"):
        narrow = np.complex64 if x.dtype.kind == "c" else np.float32
        finite = arrays.module_of(x).isfinite(x.astype(narrow, copy=False) if precision == "single" else x)
        if finite.all():
            return
    sample, *channel = where = tuple(np.argwhere(~arrays.to_host(finite))[0].tolist())
    raise ValueError(
        f"non-finite value in {precision} precision: {arrays.to_host(x)[where]} at sample {sample} of the "
        f"block, channel {channel or [0]}; clean the block, or use nonfinite='zero' or 'propagate'"
    )


def _flat_indices(channels: Any, shape: tuple[int, ...]) -> np.ndarray:
    chosen = np.zeros(shape or (1,), bool)
    try:
        chosen[arrays.to_host(channels)] = True
    except (IndexError, TypeError) as error:
        raise IndexError(f"channels={channels!r} does not index the channel shape {shape}: {error}") from None
    return np.flatnonzero(chosen)
