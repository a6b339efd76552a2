"""The search for peaks on each back end. `rule.py` states the test, and `reference.py` carries it out plainly."""

import importlib
from typing import Protocol

from ..._design.cells import Cells
from ..._design.tone_shape import ToneShape
from ..._support import arrays
from ..._support.arrays import Array
from ..._support.forking import COMPILER_LOCK
from .. import load, named_backend
from . import reference
from .rule import Candidates, Fitted, Noise

_SMALL_JOB = {"f": 2**20, "c": 2**13}
"""Values that NumPy searches before compiled code could be loaded: of mean power, and of frames, which keep coming."""


class Searcher(Protocol):
    def search(self, power: Array, cells: Cells, noise: Noise, count: int) -> Candidates:
        """The strongest `count` peaks in each row of `power`."""

    def fit_tones(self, frames: Array, shape: ToneShape, noise: Noise) -> Fitted:
        """The strongest peak of each complex frame, as a steady tone."""


def searcher_for(spectra: Array, backend: str) -> tuple[Searcher, Array]:
    """The back end that `backend` stands for, and the (rows, bins) where it reads them."""
    name = named_backend(backend)
    if name == "auto":
        name = (
            "cuda" if arrays.on_device(spectra) else "cpu" if spectra.size > _SMALL_JOB[spectra.dtype.kind] else "numpy"
        )
    if load(name) is None:
        return reference, arrays.to_host(spectra)
    with COMPILER_LOCK:
        compiled = importlib.import_module(f"..{name}.peaks", __name__)
    return compiled, compiled.placed(spectra)
