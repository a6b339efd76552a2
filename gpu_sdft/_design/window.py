"""Windows: taps in time, and the same window as a short sum over neighbouring bins."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .tuning import Tuning

MAX_HALF_WIDTH = 8

# Importing scipy.signal takes a second, too long to wait for the commonest windows.
_COSINE_SUMS = {
    "rect": (1.0,),
    "boxcar": (1.0,),
    "hann": (0.5, -0.5),
    "hamming": (0.54, -0.46),
    "blackman": (0.42, -0.5, 0.08),
}


def is_named(window: Any) -> bool:
    """Whether `window` is for scipy.signal.get_window, where a bare number is a Kaiser window's beta."""
    if isinstance(window, tuple | list):
        return bool(window) and isinstance(window[0], str)
    return isinstance(window, str | int | float) and not isinstance(window, bool)


def time_taps(window: Any, size: int) -> np.ndarray:
    """The window as `size` taps, oldest sample first."""
    if isinstance(window, str) and window in _COSINE_SUMS and size > 1:
        angle = 2 * np.pi * np.arange(size) / size
        return np.sum([weight * np.cos(k * angle) for k, weight in enumerate(_COSINE_SUMS[window])], axis=0)
    if is_named(window):
        from scipy.signal import get_window

        try:
            taps = get_window(tuple(window) if isinstance(window, list) else window, size)
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"window {window!r} is not usable ({error}); use 'rect', 'hann', another window "
                f"of scipy.signal.get_window, or {size} taps"
            ) from None
    else:
        taps = np.asarray(window)
        if taps.shape != (size,) or taps.dtype.kind not in "iuf":
            shown = repr(window) if taps.ndim == 0 else f"shape {taps.shape} of {taps.dtype}"
            raise ValueError(f"window must be a name or {size} real taps, got {shown}")
    if not np.isfinite(taps).all() or abs(taps.sum()) <= 1e-9 * np.abs(taps).sum():
        raise ValueError(f"window taps must be finite and must not sum to zero, got a sum of {taps.sum()}")
    return taps.astype(np.float64)


def bin_taps(taps: np.ndarray, resolution: float) -> np.ndarray | None:
    """Weights of bins -H..H that equal the window (Appendix C), with 1 in the middle; None if H is large."""
    size = len(taps)
    series = np.fft.rfft(taps[::-1])
    half_width = int(np.flatnonzero(np.abs(series) > 16 * resolution * np.abs(taps).sum()).max(initial=0))
    if half_width > MAX_HALF_WIDTH:
        return None
    upper = series[1 : half_width + 1] / series[0].real
    if 2 * half_width == size:
        upper[-1] /= 2  # the Nyquist term appears at both ends
    return np.concatenate([upper[::-1].conj(), [1], upper])


@dataclass(frozen=True)
class BinWindow:
    """Output b is the sum over j of taps[b, j] times analyzer index[b, j], conjugated where mirror[b, j]."""

    index: np.ndarray
    mirror: np.ndarray
    taps: np.ndarray

    @classmethod
    def identity(cls, bins: int) -> "BinWindow":
        return cls(np.arange(bins)[:, None], np.zeros((bins, 1), bool), np.ones((bins, 1), complex))

    @property
    def is_identity(self) -> bool:
        in_order = np.array_equal(self.index, np.arange(len(self.index))[:, None])
        return in_order and not self.mirror.any()

    @property
    def untapered(self) -> np.ndarray:
        """True for the bins that raw edges leave with no window."""
        return (np.count_nonzero(self.taps, axis=1) == 1) & (self.taps.shape[1] > 1)

    def apply(self, raw: np.ndarray) -> np.ndarray:
        values = raw[..., self.index]
        taps = self.taps.astype(raw.dtype)
        return (np.where(self.mirror, values.conj(), values) * taps).sum(axis=-1)


def _identify(bins: Tuning, shifts: np.ndarray, onesided: bool) -> tuple[np.ndarray, np.ndarray]:
    """One key (whole + 1j part) for each distinct analyzer, and whether it is reached by its mirror."""
    whole = bins.whole[:, None] + shifts
    part = np.broadcast_to(bins.part[:, None], whole.shape)
    mirror = ((whole + part) % bins.size > bins.size / 2) & onesided
    whole, part = np.where(mirror, -whole, whole), np.where(mirror, -part, part)
    halfway = part == -0.5
    return (whole - halfway) % bins.size + 1j * np.where(halfway, 0.5, part), mirror


def arrange(bins: Tuning, taps: np.ndarray, onesided: bool, guard: bool) -> tuple[Tuning, BinWindow]:
    """The distinct analyzers that the bins need, and the window over them."""
    centre = len(taps) // 2
    keys, mirror = _identify(bins, np.arange(-centre, centre + 1), onesided)
    weights = np.tile(taps.astype(complex), (len(bins), 1))
    if not guard:
        edge = ~np.isin(keys, keys[:, centre]).all(axis=1)
        keys[edge], mirror[edge] = keys[edge, centre, None], mirror[edge, centre, None]
        weights[edge] = np.arange(len(taps)) == centre
    # In order of first use, tap by tap, consecutive outputs read consecutive analyzers.
    uses = np.concatenate([keys.T[~mirror.T], keys.T[mirror.T]])
    distinct, first_use = np.unique(uses, return_index=True)
    order = np.argsort(first_use)
    analyzers = Tuning(bins.size, distinct[order].real.astype(np.int64), distinct[order].imag.copy())
    return analyzers, BinWindow(np.argsort(order)[np.searchsorted(distinct, keys)], mirror, weights)
