"""The search for peaks on each back end. `rule.py` states the test, and `reference.py` carries it out plainly."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from ..._design.cells import Cells
from ..._design.tone_shape import ToneShape
from ..._support import arrays
from ..._support.arrays import Array
from ..._support.errors import CompilerFailed
from .. import fall_back, load, named_backend, resolved
from . import reference
from .rule import Candidates, Fitted, Noise

Found = TypeVar("Found")

_SMALL_JOB = {"f": 2**20, "c": 2**13}
"""Values that NumPy searches before compiled code could be loaded: of mean power, and of frames, which keep coming."""


class Searcher(Protocol):
    def search(self, power: Array, cells: Cells, noise: Noise, count: int) -> Candidates:
        """The strongest `count` peaks in each row of `power`."""

    def fit_tones(self, frames: Array, shape: ToneShape, noise: Noise) -> Fitted:
        """The strongest peak of each complex frame, as a steady tone."""


def searching(spectra: Array, backend: str, search: Callable[[Searcher, Array], Found]) -> Found:
    """``search(searcher, rows)`` on the back end that `backend` stands for, with the (rows, bins) moved there."""
    name, on_device = named_backend(backend), arrays.on_device(spectra)
    is_small = name == "auto" and not on_device and spectra.size <= _SMALL_JOB[spectra.dtype.kind]
    try:
        if compiled := load("numpy" if is_small else resolved(name, on_device), "peaks"):
            return search(compiled, compiled.placed(spectra))
    except CompilerFailed as failure:
        fall_back(backend, failure)
    return search(reference, arrays.to_host(spectra))
