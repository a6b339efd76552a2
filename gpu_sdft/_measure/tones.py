"""A tone's frequency, amplitude and phase between bins, from the design's own response."""

import functools
from typing import Any, NamedTuple

import numpy as np

from .._backends.peaks import searcher_for
from .._backends.peaks.rule import Noise, noise_of
from .._design.design import Design
from .._design.tone_shape import ToneShape, tone_shape
from .._support import arrays
from .._support.arrays import Array
from .frames import complex_frames


class Tones(NamedTuple):
    """Each is NaN where there is no tone."""

    frequency: Array
    """In Hz."""
    amplitude: Array
    """A cosine's; or a complex tone's, for a two-sided design."""
    phase: Array
    """In radians."""


@functools.lru_cache(maxsize=8)
def _one_frame(shape: ToneShape) -> Noise:
    return noise_of(np.ones(1), shape.cells.ruler.length)


def find_tones(frames: Any, design: Design, *, backend: str = "auto") -> Tones:
    """The strongest tone of each complex frame, between bins. The results have no bin axis.

    Phase is referred where the design's is. With ``phase="origin"`` it is against a cosine at the nearest bin's
    frequency, as a phasor unit reports it. A band's edge, the level's own lobe, a slope of drift, silence and
    noise are no tone, and give NaN. `backend` is as for a `Bank`; the results live where the frames do.
    """
    frames, shape = complex_frames(frames, design), tone_shape(design)
    with arrays.device_of(frames):
        rows = frames.reshape(-1, frames.shape[-1]).astype(arrays.sample_type(frames.dtype), copy=False)
        searcher, rows = searcher_for(rows, backend)
        found = searcher.fit_tones(rows, shape, _one_frame(shape))
        return Tones(*(arrays.moved(each, arrays.gpu_of(frames)).reshape(frames.shape[:-1]) for each in found))
