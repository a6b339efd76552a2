"""A `Spectrum` whose arrays, and whose methods' results, are another library's."""

from typing import Any

from .._support.foreign import Converter
from .peaks import Peaks
from .spectrum import Spectrum
from .tones import Tones

_ARRAYS = "freqs", "power", "count", "cross", "coherence", "response"


class _Converted(Spectrum):
    _ours: Spectrum
    _convert: Converter

    def __init__(self, ours: Spectrum, convert: Converter) -> None:
        theirs = {name: convert(values) for name in _ARRAYS if (values := getattr(ours, name)) is not None}
        vars(self).update(vars(ours), _ours=ours, _convert=convert, **theirs)

    def percentile(self, q: float) -> Any:
        return self._convert(self._ours.percentile(q))

    def peaks(self, count: int = 5, *, backend: str = "auto") -> Peaks:
        return Peaks(*map(self._convert, self._ours.peaks(count, backend=backend)))

    def tones(self, *, backend: str = "auto") -> Tones:
        return Tones(*map(self._convert, self._ours.tones(backend=backend)))

    def band_power(self, bands: Any) -> Any:
        return self._convert(self._ours.band_power(bands))

    def to_xarray(self) -> Any:
        return self._ours.to_xarray()

    def __repr__(self) -> str:
        return repr(self._ours)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return object.__new__, (Spectrum,), vars(self._ours)  # so that a pickle names no private class


def converted(spectrum: Spectrum, convert: Converter | None) -> Spectrum:
    return _Converted(spectrum, convert) if convert else spectrum
