"""`Averager`: blocks in, a mean spectrum out."""

import io
import os
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from .._backends.averaging import Averaging
from .._design.design import Design, plan_of
from .._stream import levels, statefile
from .._stream.options import Options
from .._stream.stream import Stream
from .._support import arrays, validate
from .._support.atomic import replacing
from .._support.forking import ForkSafeLock
from .spectrum import Spectrum, from_totals
from .sums import Sums

_LEVEL_SAMPLES = 9


def averaging_for(design: Design, hop: int, detrend: str | None, memory: float | None) -> tuple[int, Averaging]:
    """The position at which to start a stream so that a frame falls at the end of warm-up, and how to sum it."""
    if detrend is not None:
        validate.choice("detrend", detrend, ("constant", "linear"))
    if detrend == "linear" and plan_of(design).windowed is None:
        raise ValueError(
            f"detrend='linear' needs a window, and method {design.method!r} is a recurrence with none; "
            "use detrend='constant', or method 'refresh' or 'dft'"
        )
    fading = 0.0 if memory is None else -min(hop / design.fs / validate.positive("memory", memory), 1e3)
    start = -design.warmup % hop
    return start, Averaging(detrend, start + design.warmup, fading, np.zeros(0, int))


def settings_for(
    design: Design, hop: int | None = None, detrend: str | None = "constant", memory: float | None = None, **shared: Any
) -> tuple[Options, Averaging]:
    """From `Averager`'s arguments."""
    for name in shared:
        validate.choice("option", name, ("backend", "precision", "axis", "threads", "algorithm"))
    options = Options(**shared)
    options.check_against(design)
    options = replace(options, hop=design.size - design.size // 2 if hop is None else hop)
    start, averaging = averaging_for(design, options.hop, detrend, memory)
    offset = "median" if detrend and plan_of(design).windowed is None else None
    return replace(options, start=start, offset=offset), averaging


class Averager:
    """The mean power spectrum of one stream of many channels, by Welch's method. Frames never reach memory.

    Args:
        design: What to measure.
        hop: Windows start at samples 0, hop, 2 hop and so on. It is half the size by default.
        detrend: "constant", "linear" or None, for each window. Methods other than "refresh" and "dft" have no
            window to detrend: for them "constant" removes the median of the first block.
        memory: None weighs all frames equally. In seconds, it weighs them by exp(-age / memory).
        backend, precision, axis, threads, algorithm: As for `Bank`.

    A window that holds a non-finite value is left out for its channel. Calls from several threads take turns.
    """

    def __init__(
        self,
        design: Design,
        *,
        hop: int | None = None,
        detrend: str | None = "constant",
        memory: float | None = None,
        backend: str = "auto",
        precision: str | None = None,
        axis: int | None = None,
        threads: int | None = None,
        algorithm: str = "auto",
    ) -> None:
        shared = {"backend": backend, "precision": precision, "axis": axis, "threads": threads, "algorithm": algorithm}
        self._hold(Sums.new(design, *settings_for(design, hop, detrend, memory, **shared)), memory)

    def _hold(self, sums: Sums, memory: float | None) -> None:
        self._sums, self._memory, self._lock = sums, None if memory is None else float(memory), ForkSafeLock()
        self._device: Any = None

    @property
    def design(self) -> Design:
        return self._sums.stream.design

    @property
    def hop(self) -> int:
        return self._sums.stream.options.hop

    @property
    def backend(self) -> str:
        return self._sums.stream.backend

    @property
    def algorithm(self) -> str:
        return self._sums.stream.algorithm

    @property
    def precision(self) -> str | None:
        return self._sums.stream.precision

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The channel shape, once a block has fixed it."""
        return self._sums.stream.shape

    @property
    def position(self) -> int:
        """The number of samples so far."""
        return self._sums.stream.position - self._sums.stream.options.start

    def update(self, block: Any) -> None:
        """Consume a block, (time, *channels), of any length. A call that raises leaves the average as it was."""
        with self._lock():
            x, precision = (sums := self._sums).checked(block)
            if not self.position:
                sums = centred_for_rounding(sums, x, precision)
            sums.add(x, precision)
            self._sums, self._device = sums, x.device if arrays.on_device(x) else None

    def spectrum(self) -> Spectrum:
        """The average so far. The averager carries on."""
        with self._lock():
            stream, totals = self._sums.stream, self._sums.totals
            if stream.shape is None or stream.precision is None:
                return Spectrum(self.design, self.design.freqs, np.full_like(self.design.freqs, np.nan), np.array(0))
            with stream.engine.working():
                found = self.design.freqs, *from_totals(self.design, totals, stream.shape, stream.precision)
                return Spectrum(self.design, *(arrays.moved(each, self._device) for each in found))

    def reset(self, channels: Any = None) -> None:
        """Start again; or do so for the channels that a NumPy index picks, while the stream goes on."""
        with self._lock():
            if channels is None:
                self._sums = _unstarted(self._sums, None)
            else:
                self._sums.restart(channels)

    def copy(self) -> "Averager":
        """An independent averager at the same point of the same stream."""
        twin = type(self).__new__(type(self))
        with self._lock():
            sums = self._sums.copy()
        twin._hold(sums, self._memory)
        twin._device = self._device
        return twin

    def _write(self, file: BinaryIO) -> None:
        with self._lock():
            sums = self._sums.copy()
        settings = {"detrend": sums.averaging.detrend, "memory": self._memory}
        members = {"totals": sums.totals, "last_fault": sums.last_fault}
        statefile.write(file, sums.stream, statefile.AVERAGE, settings, members)

    def _read(self, file: BinaryIO, name: str, *where: Any) -> None:
        stream, settings, members = statefile.read(file, name, statefile.AVERAGE, *where)
        with statefile.reporting_damage(name, statefile.AVERAGE):
            averaging = averaging_for(stream.design, stream.options.hop, settings["detrend"], settings["memory"])[1]
            sums = Sums(stream, averaging)
            if stream.shape is not None:
                setup = stream.engine.setup  # the kernels trust these shapes and types
                sums.totals = statefile.member(members, "totals", (setup.channels, averaging.columns(setup.plan)), "f8")
                if not sums.fused:
                    sums.last_fault = statefile.member(members, "last_fault", (setup.channels,), "i8")
        self._hold(sums, settings["memory"])

    def __getstate__(self) -> tuple[Any, ...]:
        self._write(file := io.BytesIO())
        options = self._sums.stream.options
        return file.getvalue(), options.backend, options.threads, options.algorithm

    def __setstate__(self, pickled: tuple[Any, ...]) -> None:
        self._read(io.BytesIO(pickled[0]), "the pickled averager", *pickled[1:])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design, options and state to one file, atomically."""
        with replacing(path) as scratch, scratch.open("wb") as file:
            self._write(file)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], backend: str = "auto", threads: int | None = None, algorithm: str = "auto"
    ) -> "Averager":
        """Continue a saved average, on any back end and by any algorithm."""
        averager = cls.__new__(cls)
        with open(path, "rb") as file:
            averager._read(file, os.fspath(path), backend, threads, algorithm)
        averager._sums.stream.check_runnable()
        return averager

    def __repr__(self) -> str:
        return (
            f"Averager({self.design!r}, hop={self.hop}, detrend={self._sums.averaging.detrend!r}, "
            f"memory={self._memory}, backend={self.backend!r}, <channels {self.shape}, position {self.position}>)"
        )


def _unstarted(sums: Sums, offset: np.ndarray | None) -> Sums:
    options = sums.stream.options
    return Sums(Stream(sums.stream.design, replace(options, offset=offset) if sums.fused else options), sums.averaging)


def centred_for_rounding(sums: Sums, x: Any, precision: str) -> Sums:
    """Sums that have had no sample, with an offset if single precision would round `x`. Detrending hides it."""
    exact = precision == "double" or np.can_cast(x.dtype, np.complex64)
    if exact or not (sums.fused and sums.averaging.detrend and x.shape[0]):
        return sums
    found = levels.median(x[:_LEVEL_SAMPLES])
    if np.isnan(found).any():
        found = np.nan_to_num(levels.median(x))
    return _unstarted(sums, found)


def average(x: Any, design: Design, **options: Any) -> Spectrum:
    """The mean spectrum of a whole recording. `options` are `Averager`'s."""
    averager = Averager(design, **options)
    averager.update(x)
    check_length(averager.position, design)
    return averager.spectrum()


def check_length(samples: int, design: Design) -> None:
    if samples < design.warmup:
        raise ValueError(
            f"x has {samples:,} samples in time, and this design needs {design.warmup:,} for one frame; "
            "use a smaller size, or check the time axis"
        )
