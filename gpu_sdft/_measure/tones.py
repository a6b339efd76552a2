"""A tone's frequency, amplitude and phase between bins, from the design's own response."""

import functools
from typing import Any, NamedTuple

import numpy as np

from .._backends.peaks import searching
from .._backends.peaks.rule import Noise, noise_of
from .._design.design import Design
from .._design.tone_shape import ToneShape, tone_shape
from .._support import arrays
from .._support.arrays import Array
from .._support.foreign import borrows
from .._support.text import short_repr
from .frames import complex_frames


class Tones(NamedTuple):
    """Each is NaN where there is no tone.

    >>> x = np.cos(2 * np.pi * 50 * np.arange(4000) / 1000)
    >>> tones = average(3 * x, Design(256, fs=1000, window="hann")).tones()
    >>> print(f"{tones.amplitude:.2f} at {tones.frequency:.2f} Hz")
    3.00 at 50.00 Hz
    """

    frequency: Array
    """In Hz."""
    amplitude: Array
    """A cosine's; or a complex tone's, for a two-sided design."""
    phase: Array
    """In radians."""

    def __repr__(self) -> str:
        return short_repr(self, "frequency", "amplitude", "phase")


@functools.lru_cache(maxsize=8)
def _one_frame(shape: ToneShape) -> Noise:
    return noise_of(np.ones(1), shape.cells.ruler.length)


@borrows
def find_tones(frames: Any, design: Design, *, backend: str = "auto") -> Tones:
    """The strongest tone of each complex frame, between bins. The results have no bin axis.

    Phase is referred where the design's is. With ``phase="origin"`` it is against a cosine at the nearest bin's
    frequency, as a phasor unit reports it. A band's edge, the level's own lobe, a slope of drift, silence and
    noise are no tone, and give NaN. `backend` is as for a `Bank`; the results live where the frames do.

    >>> design = Design(256, fs=1000, band=(30, 70), window="hann")
    >>> frames = analyze(np.cos(2 * np.pi * 49.7 * np.arange(1024) / 1000), design, hop=256)
    >>> print(find_tones(frames, design).frequency.round(2))
    [49.7 49.7 49.7 49.7]
    """
    frames, shape = complex_frames(frames, design), tone_shape(design)
    with arrays.device_of(frames):
        rows = frames.reshape(-1, frames.shape[-1]).astype(arrays.sample_type(frames.dtype), copy=False)
        found = searching(rows, backend, lambda searcher, placed: searcher.fit_tones(placed, shape, _one_frame(shape)))
        return Tones(*(arrays.moved(each, arrays.gpu_of(frames)).reshape(frames.shape[:-1]) for each in found))
