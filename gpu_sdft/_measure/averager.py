"""`Averager`: blocks in, a mean spectrum out."""

import io
import os
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from .._backends.averaging import Averaging
from .._design.design import Design, plan_of
from .._stream import statefile
from .._stream.options import Options
from .._stream.stream import Stream
from .._support import arrays, validate
from .._support.atomic import replacing
from .._support.forking import ForkSafeLock
from .average import Average, Reference, checked_reference
from .pairs import Pairs
from .spectrum import Spectrum
from .sums import Sums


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
    """The mean power spectrum of one stream of many channels, by Welch's method.

    Args:
        design: What to measure.
        hop: Windows start at samples 0, hop, 2 hop and so on. It is half the size by default.
        detrend: "constant", "linear" or None, for each window. Methods other than "refresh" and "dft" have no
            window to detrend: for them "constant" removes the median of the first block.
        memory: None weighs all frames equally. In seconds, it weighs them by exp(-age / memory).
        reference: For cross-spectra: a channel's index; "external", for a signal given to `update`; or "all" pairs.
        backend, precision, axis, threads, algorithm: As for `Bank`.

    A window that holds a non-finite value is left out for its channel, and for its pairs.
    Calls from several threads take turns.
    """

    def __init__(
        self,
        design: Design,
        *,
        hop: int | None = None,
        detrend: str | None = "constant",
        memory: float | None = None,
        reference: Reference = None,
        backend: str = "auto",
        precision: str | None = None,
        axis: int | None = None,
        threads: int | None = None,
        algorithm: str = "auto",
    ) -> None:
        shared = {"backend": backend, "precision": precision, "axis": axis, "threads": threads, "algorithm": algorithm}
        options, averaging = settings_for(design, hop, detrend, memory, **shared)
        self._hold(Average.new(design, options, averaging, checked_reference(reference)), memory)

    def _hold(self, average: Average, memory: float | None) -> None:
        self._average, self._memory, self._lock = average, None if memory is None else float(memory), ForkSafeLock()
        self._device: Any = None

    @property
    def _stream(self) -> Stream:
        return self._average.sums.stream

    @property
    def design(self) -> Design:
        return self._stream.design

    @property
    def hop(self) -> int:
        return self._stream.options.hop

    @property
    def backend(self) -> str:
        return self._stream.backend

    @property
    def algorithm(self) -> str:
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
        """The number of samples so far."""
        return self._stream.position - self._stream.options.start

    def update(self, block: Any, reference: Any = None) -> None:
        """Consume a block, (time, *channels), of any length. A call that raises leaves the average as it was.

        With ``reference="external"``, `reference` has one value for each of the block's samples.
        """
        with self._lock():
            x = self._average.add(block, reference)
            self._device = arrays.gpu_of(x)

    def spectrum(self) -> Spectrum:
        """The average so far. The averager carries on."""
        with self._lock():
            return self._average.spectrum(self._device)

    def reset(self, channels: Any = None) -> None:
        """Start again; or do so for the channels that a NumPy index picks, while the stream goes on."""
        with self._lock():
            if channels is None:
                self._average = self._average.unstarted()
            else:
                self._average.restart(channels)

    def _detached(self) -> Average:
        with self._lock():
            return self._average.copy()

    def copy(self) -> "Averager":
        """An independent averager at the same point of the same stream."""
        twin = type(self).__new__(type(self))
        twin._hold(self._detached(), self._memory)
        twin._device = self._device
        return twin

    def _write(self, file: BinaryIO) -> None:
        average = self._detached()
        settings = {"detrend": average.sums.averaging.detrend, "memory": self._memory, "reference": average.reference}
        members = dict(average.pairs.held if average.pairs else {})
        if average.external:  # a file within the file
            _write_sums(inner := io.BytesIO(), average.external, settings, {})
            members["external"] = np.frombuffer(inner.getvalue(), np.uint8)
        _write_sums(file, average.sums, settings, members)

    def _read(self, file: BinaryIO, name: str, *where: Any) -> None:
        sums, settings, members = _read_sums(file, name, *where)
        with statefile.reporting_damage(name, statefile.AVERAGE):
            average = Average(sums, checked_reference(settings.get("reference")))
            if average.reference == "external":
                average.external = _read_sums(io.BytesIO(members["external"].tobytes()), name, *where)[0]
            if average.reference is not None:
                average.pairs = Pairs(average.reference == "all")
                if sums.totals is not None:
                    shapes = Pairs.shapes(average.pairs.every_pair, len(sums.totals), len(sums.stream.design.freqs))
                    for key in ["cross", *(shapes.keys() & members.keys())]:
                        kind = "c16" if key == "cross" else "f8"
                        average.pairs.held[key] = statefile.member(members, key, shapes[key], kind)
        self._hold(average, settings["memory"])

    def __getstate__(self) -> tuple[Any, ...]:
        self._write(file := io.BytesIO())
        options = self._stream.options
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
        averager._stream.check_runnable()
        return averager

    def __repr__(self) -> str:
        return (
            f"Averager({self.design!r}, hop={self.hop}, detrend={self._average.sums.averaging.detrend!r}, "
            f"memory={self._memory}, backend={self.backend!r}, <channels {self.shape}, position {self.position}>)"
        )


def _write_sums(file: BinaryIO, sums: Sums, settings: dict[str, Any], members: dict[str, Any]) -> None:
    members = members | {"totals": sums.totals, "last_fault": sums.last_fault}
    statefile.write(file, sums.stream, statefile.AVERAGE, settings, members)


def _read_sums(file: BinaryIO, name: str, *where: Any) -> tuple[Sums, dict[str, Any], dict[str, np.ndarray]]:
    stream, settings, members = statefile.read(file, name, statefile.AVERAGE, *where)
    with statefile.reporting_damage(name, statefile.AVERAGE):
        averaging = averaging_for(stream.design, stream.options.hop, settings["detrend"], settings["memory"])[1]
        sums = Sums(stream, replace(averaging, keeps_frames=settings.get("reference") is not None))
        if stream.shape is not None:
            setup = stream.engine.setup  # the kernels trust these shapes and types
            sums.totals = statefile.member(members, "totals", (setup.channels, averaging.columns(setup.plan)), "f8")
            if not sums.windowed:
                sums.last_fault = statefile.member(members, "last_fault", (setup.channels,), "i8")
    return sums, settings, members


def average(x: Any, design: Design, *, reference: Any = None, **options: Any) -> Spectrum:
    """The mean spectrum of a whole recording. The options are `Averager`'s; an external `reference` is its signal."""
    signal = reference if is_signal(reference) else None
    averager = Averager(design, reference=reference if signal is None else "external", **options)
    averager.update(x, signal)
    check_length(averager.position, design)
    return averager.spectrum()


def is_signal(reference: Any) -> bool:
    return isinstance(reference, list) or getattr(reference, "ndim", 0) > 0


def check_length(samples: int, design: Design) -> None:
    if samples < design.warmup:
        raise ValueError(
            f"x has {samples:,} samples in time, and this design needs {design.warmup:,} for one frame; "
            "use a smaller size, or check the time axis"
        )
