"""`Filter`: blocks in, samples out."""

from typing import Any

import numpy as np

from .._design.design import Design
from .._design.synthesis import Gains, filter_plan
from .._support import arrays
from .._support.labels import time_axis
from . import statefile
from .options import Options
from .runner import Runner
from .stream import Stream


def filter_options(design: Design, gains: Any, rest: Any, **arguments: Any) -> Options:
    """`arguments` are those of a `Filter` that follow its gains."""
    Options().check_against(design)
    for name in arguments.keys() - {"backend", "precision", "axis", "offset", "nonfinite", "threads", "algorithm"}:
        raise TypeError(
            f"a filter has no option {name!r}; it takes backend, precision, axis, offset, nonfinite, threads, algorithm"
        )
    options = Options(gains=Gains.checked(design, arrays.to_host(gains), rest), **arguments)
    options.check_against(design)
    return options


class Filter(Runner):
    """A running filter for many channels: it gives each bin of a design its own gain.

    Args:
        design: "refresh" or "dft" with whole bins, for a band with linear phase; or "stabilized", for tones at any
            frequencies with no delay.
        gains: One number, or one for each bin. A complex one also turns the phase.
        rest: The gain of everything else, an offset included.
        backend, precision, axis, offset, nonfinite, threads, like_input: As for a `Bank`.
        algorithm: For "refresh" and "dft": "recursion", "fft", which suits a wide band, or "auto". That takes the
            cheaper for "refresh". For "dft" it never takes "fft", after which a fault lasts up to two windows.

    The defaults keep the bins, ``gains=0, rest=1`` removes them, and ``gains=20, rest=1`` magnifies them.

    >>> hum = Filter(Design(100, fs=1000, freqs=[50, 150], method="stabilized"), gains=0, rest=1)
    >>> clean = hum.process(np.sin(2 * np.pi * 50 * np.arange(2000) / 1000))
    >>> print(hum.delay, abs(clean[-100:]).max() < 1e-6)
    0 True
    """

    _KIND = statefile.FILTER

    def __init__(
        self,
        design: Design,
        gains: Any = 1,
        rest: float = 0,
        *,
        backend: str = "auto",
        precision: str | None = None,
        axis: int | None = None,
        offset: Any = None,
        nonfinite: str = "propagate",
        threads: int | None = None,
        algorithm: str = "auto",
        like_input: bool = False,
    ) -> None:
        self._like_input = like_input
        where = {"backend": backend, "threads": threads, "precision": precision, "algorithm": algorithm}
        options = filter_options(design, gains, rest, axis=axis, offset=offset, nonfinite=nonfinite, **where)
        self._hold(Stream(design, options))
        self._stream.check_runnable()

    @property
    def _gains(self) -> Gains:
        assert self._stream.options.gains is not None
        return self._stream.options.gains

    @property
    def gains(self) -> np.ndarray:
        """Of each bin."""
        gains = np.array(self._gains.of_bins)
        return gains if gains.imag.any() else gains.real

    @property
    def rest(self) -> float:
        """The gain of everything but the bins."""
        return self._gains.rest

    @property
    def delay(self) -> int:
        """The samples by which the output lags the input."""
        synthesis = filter_plan(self.design, self._gains).synthesis
        assert synthesis is not None
        return synthesis.delay

    def process(self, block: Any, out: Any = None) -> Any:
        """Consume a block, and return as many filtered samples, in the block's shape and the working precision.

        They live where the block lives. A call that raises leaves the stream as it was.
        """
        axis = time_axis(block, self._stream.options.axis)
        if axis == 0:
            return self._as_given(self._process(block, out), block, out)
        if isinstance(out, np.ndarray) or arrays.on_device(out):
            if out.shape != (shape := tuple(np.shape(block))):
                raise ValueError(f"out must have the block's shape, {shape}; got {out.shape}")
            self._process(block, arrays.time_first(out, axis))
            return out
        samples = self._process(block, out)
        return self._as_given(arrays.module_of(samples).moveaxis(samples, 0, axis), block, out)

    def __repr__(self) -> str:
        gains = self.gains
        shown = f"{gains[0]:g}" if (gains == gains[0]).all() else f"<{len(gains)} values>"
        return (
            f"Filter({self.design!r}, gains={shown}, rest={self.rest:g}, backend={self.backend!r}, "
            f"<delay {self.delay}, channels {self.shape}, position {self.position}>)"
        )


def filter_with(design: Design, options: Options) -> Filter:
    """From options that have been checked."""
    return Filter._holding(Stream(design, options))
