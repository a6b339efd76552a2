"""The search for peaks on each back end. `rule.py` states the test, and NumPy carries it out plainly."""

import itertools
from collections.abc import Callable
from typing import Protocol, TypeVar

from ..._design.tone_shape import ToneShape
from ..._support import arrays
from ..._support.arrays import Array
from ..._support.errors import CompilerFailed
from .. import fall_back, load, named_backend, resolved
from . import listing, reference
from .rule import Evidence, Fitted, Noise

Found = TypeVar("Found")

_SMALL_JOB = {"f": 2**20, "c": 2**13}
"""Values that NumPy searches before compiled code could be loaded: of mean power, and of frames, which keep coming."""
_small_jobs = itertools.count()
_MOST_SMALL_JOBS = 32
"""An answer takes fewer. After so many, NumPy has had about as long as loading takes, and more are likely to come."""


class Searcher(Protocol):
    def list_peaks(self, power: Array, shape: ToneShape, evidence: Evidence, count: int, broad: bool) -> list[Array]:
        """The fields of `Peaks`, for the strongest `count` in each row; only the narrow ones unless `broad`."""

    def fit_tones(self, frames: Array, shape: ToneShape, noise: Noise) -> Fitted:
        """The strongest peak of each complex frame, as a steady tone."""


class _Plain:
    list_peaks = staticmethod(listing.list_peaks)
    fit_tones = staticmethod(reference.fit_tones)


def searching(spectra: Array, backend: str, search: Callable[[Searcher, Array], Found]) -> Found:
    """``search(searcher, rows)`` on the back end that `backend` stands for, with the (rows, bins) moved there."""
    name, on_device = named_backend(backend), arrays.on_device(spectra)
    is_small = name == "auto" and not on_device and spectra.size <= _SMALL_JOB[spectra.dtype.kind]
    is_plain = is_small and next(_small_jobs) < _MOST_SMALL_JOBS
    try:
        if compiled := load("numpy" if is_plain else resolved(name, on_device), "peaks"):
            return search(compiled, compiled.placed(spectra))
    except CompilerFailed as failure:
        fall_back(backend, failure)
    return search(_Plain(), arrays.to_host(spectra))
