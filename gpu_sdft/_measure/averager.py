"""`Averager`: blocks in, a mean spectrum out."""

import io
import os
from typing import Any, NamedTuple

from .._design.design import Design
from .._stream import spares
from .._support import arrays
from .._support.atomic import replacing
from .._support.foreign import Converter, converter_like
from .._support.forking import ForkSafeLock
from . import average_file
from .average_file import Placement
from .converted import converted
from .running import RunningAverage
from .settings import Reference, checked_reference, options_for
from .spectrum import Spectrum


class _Results(NamedTuple):
    """Where they live, and what kind of array they are: as the last block was."""

    device: Any = None
    convert: Converter | None = None

    def of(self, average: RunningAverage) -> Spectrum:
        return converted(average.spectrum(self.device), self.convert)


_ON_HOST = _Results()


class Averager:
    """The mean power spectrum of one stream of many channels, by Welch's method.

    Args:
        design: What to measure.
        hop: Windows start at samples 0, hop, 2 hop and so on. It is half the size by default.
        detrend: "constant", "linear" or None, for each window. Methods other than "refresh" and "dft" have no
            window to detrend: for them "constant" removes the median of the first block.
        memory: None weighs all frames equally. In seconds, it weighs them by exp(-age / memory).
        reference: For cross-spectra: a channel's index; "external", for a signal given to `update`; or "all" pairs.
        percentiles: Those of each bin's power that `Spectrum.percentile` is to give; 100 is max-hold.
        backend, precision, axis, threads, algorithm, like_input: As for `Bank`.

    A window that holds a non-finite value is left out for its channel, and for its pairs.
    Calls from several threads take turns.

    >>> x = np.cos(2 * np.pi * 50 * np.arange(4000) / 1000)
    >>> averager = Averager(Design(200, fs=1000, freqs=[50, 100], scaling="amplitude"))
    >>> for block in np.split(x, 10):
    ...     averager.update(block)
    >>> print(averager.spectrum().power.round(6))
    [1. 0.]
    """

    def __init__(
        self,
        design: Design,
        *,
        hop: int | None = None,
        detrend: str | None = "constant",
        memory: float | None = None,
        reference: Reference = None,
        percentiles: Any = None,
        backend: str = "auto",
        precision: str | None = None,
        axis: int | None = None,
        threads: int | None = None,
        algorithm: str = "auto",
        like_input: bool = False,
    ) -> None:
        shared = {"backend": backend, "precision": precision, "axis": axis, "threads": threads, "algorithm": algorithm}
        reference = checked_reference(reference)
        options = options_for(design, hop, detrend, memory, reference, percentiles, **shared)
        self._hold(RunningAverage.new(design, options, reference), memory, like_input)

    def _hold(
        self, average: RunningAverage, memory: float | None, like_input: bool, results: _Results = _ON_HOST
    ) -> None:
        self._average = average
        self._memory = None if memory is None else float(memory)
        self._like_input, self._results = like_input, results
        self._lock = ForkSafeLock()

    @classmethod
    def _holding(
        cls, average: RunningAverage, memory: float | None, like_input: bool, results: _Results = _ON_HOST
    ) -> "Averager":
        averager = cls.__new__(cls)
        cls._hold(averager, average, memory, like_input, results)
        return averager

    @property
    def design(self) -> Design:
        """The one that it was made with."""
        return self._average.stream.design

    @property
    def hop(self) -> int:
        """Samples between frames."""
        return self._average.stream.options.hop

    @property
    def backend(self) -> str:
        """The back end in use, or "auto" while it awaits a block to decide."""
        return self._average.stream.backend

    @property
    def algorithm(self) -> str:
        """The algorithm that took the last block, or the one asked for until there is a block."""
        return self._average.stream.algorithm

    @property
    def precision(self) -> str | None:
        """Either "single" or "double"; None until a block decides it."""
        return self._average.precision

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The channel shape, once a block has fixed it."""
        return self._average.stream.shape

    @property
    def position(self) -> int:
        """The number of samples so far."""
        stream = self._average.stream
        return stream.position - stream.options.start

    def update(self, block: Any, reference: Any = None) -> None:
        """Consume a block, (time, *channels), of any length. A call that raises leaves the average as it was.

        With ``reference="external"``, `reference` has one value for each of the block's samples.
        """
        with self._lock():
            x = self._average.add(block, reference)
            self._results = _Results(arrays.gpu_of(x), converter_like(block) if self._like_input else None)

    def spectrum(self) -> Spectrum:
        """The average so far. The averager carries on."""
        with self._lock():
            return self._results.of(self._average)

    def take(self) -> Spectrum:
        """The average since the last take. The stream goes on, so no frame is lost or counted twice."""
        with self._lock():
            spectrum = self._results.of(self._average)
            self._average.clear()
            return spectrum

    def reset(self, channels: Any = None) -> None:
        """Start again; or do so for the channels that a NumPy index picks, while the stream goes on."""
        with self._lock():
            if channels is None:
                self._average = self._average.unstarted()
            else:
                self._average.restart(channels)

    def _detached(self) -> RunningAverage:
        with self._lock():
            return self._average.copy()

    def copy(self) -> "Averager":
        """An independent averager at the same point of the same stream."""
        return self._holding(self._detached(), self._memory, self._like_input, self._results)

    def __getstate__(self) -> tuple[Any, ...]:
        # A pickle holds the versioned file, so it too outlives the private classes.
        average_file.write(file := io.BytesIO(), self._detached(), self._memory)
        options = self._average.stream.options
        return file.getvalue(), options.backend, options.threads, options.algorithm, self._like_input

    def __setstate__(self, pickled: tuple[Any, ...]) -> None:
        contents, *placement = pickled
        self._hold(
            *average_file.read(io.BytesIO(contents), "the pickled averager", Placement(*placement[:3])),
            any(placement[3:]),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design, options and state to one file, atomically."""
        with replacing(path) as scratch, scratch.open("wb") as file:
            average_file.write(file, self._detached(), self._memory)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        backend: str = "auto",
        threads: int | None = None,
        algorithm: str = "auto",
        like_input: bool = False,
    ) -> "Averager":
        """Continue a saved average, on any back end and by any algorithm."""
        with open(path, "rb") as file:
            average, memory = average_file.read(file, os.fspath(path), Placement(backend, threads, algorithm))
        average.stream.check_runnable()
        return cls._holding(average, memory, like_input)

    def __repr__(self) -> str:
        return (
            f"Averager({self.design!r}, hop={self.hop}, detrend={self._average.averaging.detrend!r}, "
            f"memory={self._memory}, backend={self.backend!r}, <channels {self.shape}, position {self.position}>)"
        )


def average(x: Any, design: Design, *, reference: Any = None, like_input: bool = False, **options: Any) -> Spectrum:
    """The mean spectrum of a whole recording. The options are `Averager`'s; an external `reference` is its signal.

    >>> x = np.cos(2 * np.pi * 50 * np.arange(4000) / 1000)
    >>> spectrum = average(x, Design(200, fs=1000, window="hann"))
    >>> print(spectrum.freqs[spectrum.power.argmax()])
    50.0
    """
    signal = reference if is_signal(reference) else None
    reference = checked_reference(reference) if signal is None else "external"
    key = spares.key_for("average", x, design, options | {"reference": reference}) if signal is None else None
    running, held = spares.take(key)
    if running is None or not running.rewind(x.shape[options.get("axis") or 0]):
        running = RunningAverage.new(design, options_for(design, reference=reference, **options), reference)

    convert, x = converter_like(x) if like_input else None, running.add(x, signal)
    check_length(x.shape[0], design)
    spectrum = running.spectrum(arrays.gpu_of(x))
    if running.stream.can_rewind:
        running.frames = None
        spares.keep(key, running, running.stream.engine.memory_bytes + running.totals.nbytes, held)
    return converted(spectrum, convert)


def is_signal(reference: Any) -> bool:
    return isinstance(reference, list) or getattr(reference, "ndim", 0) > 0


def check_length(samples: int, design: Design) -> None:
    if samples < design.warmup:
        raise ValueError(
            f"x has {samples:,} samples in time, and this design needs {design.warmup:,} for one frame; "
            "use a smaller size, or check the time axis"
        )
