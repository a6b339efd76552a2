"""A live spectrum of many channels at once, from recursive DFT filter banks."""

from . import windows
from ._design.design import Design
from ._design.methods import METHOD_NAMES as METHODS
from ._measure.averager import Averager, average
from ._measure.bands import band_power
from ._measure.in_step import filtered
from ._measure.octaves import octave_bands
from ._measure.peaks import Peaks
from ._measure.spectrum import Spectrum
from ._measure.synthesis import residual, synthesize
from ._measure.tones import Tones, find_tones
from ._stream.bank import Bank, analyze
from ._stream.filter import Filter
from ._support.errors import BackendUnavailable, LimitExceeded, StateFileError
from ._support.version import __version__

__all__ = [
    "METHODS",
    "Averager",
    "BackendUnavailable",
    "Bank",
    "Design",
    "Filter",
    "LimitExceeded",
    "Peaks",
    "Spectrum",
    "StateFileError",
    "Tones",
    "__version__",
    "analyze",
    "average",
    "band_power",
    "filtered",
    "find_tones",
    "octave_bands",
    "residual",
    "synthesize",
    "windows",
]

for _public in (
    Averager,
    Bank,
    Design,
    Filter,
    Peaks,
    Spectrum,
    Tones,
    BackendUnavailable,
    LimitExceeded,
    StateFileError,
):
    _public.__module__ = __name__  # pickles and tracebacks name no private module


def __getattr__(name: str) -> object:
    # These stand on extras, so they load on first use.
    if name in ("dask", "filtering", "io", "plot", "summary"):
        import importlib

        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
