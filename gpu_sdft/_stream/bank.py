"""`Bank`: blocks in, frames out."""

from typing import Any

import numpy as np

from .._design.design import Design, delay_of
from .._support import arrays
from . import spares, statefile
from .options import Options
from .runner import Runner
from .stream import Stream


class Bank(Runner):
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
        like_input: Results are the block's kind of array, such as a PyTorch or JAX one, and not NumPy's or CuPy's.

    Calls from several threads take turns.

    >>> bank = Bank(Design(64, bins=range(1, 9)), hop=16, output="power")
    >>> bank.process(np.zeros((160, 3))).shape  # (time, channels) gives (frames, channels, bins)
    (10, 3, 8)
    """

    _KIND = statefile.STREAM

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
        like_input: bool = False,
    ) -> None:
        self._like_input = like_input
        options = Options(hop, output, backend, precision, axis, offset, nonfinite, start, threads, algorithm)
        options.check_against(design)
        self._hold(Stream(design, options))
        self._stream.check_runnable()

    @property
    def hop(self) -> int:
        """Samples between frames."""
        return self._stream.options.hop

    @property
    def output(self) -> str:
        """What each frame holds, such as "complex" or "power", as asked for."""
        return self._stream.options.output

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
        frames = self._process(block, out)
        return self._as_given(frames, block, out) if self._like_input else frames

    def __repr__(self) -> str:
        return (
            f"Bank({self.design!r}, hop={self.hop}, output={self.output!r}, backend={self.backend!r}, "
            f"precision={self.precision!r}, <channels {self.shape}, position {self.position}>)"
        )


def bank_with(design: Design, options: Options) -> Bank:
    """From options that have been checked."""
    return Bank._holding(Stream(design, options))


def analyze(x: Any, design: Design, *, out: Any = None, **options: Any) -> Any:
    """The frames of a whole recording: ``Bank(design, **options).process(x, out)``.

    >>> x = np.cos(2 * np.pi * 50 * np.arange(4000) / 1000)
    >>> frames = analyze(x, Design(200, fs=1000, freqs=[50, 100], scaling="amplitude"), hop=100)
    >>> print(frames.shape, abs(frames[-1]).round(6))
    (40, 2) [1. 0.]
    """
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
