"""A video's peaks: in its reduced pictures, in patches of those, and which of them its codec made."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._measure.averager import average
from .._measure.peaks import Peaks
from .._measure.spectrum import evidence_of
from .._support.forking import cached_property
from ..io._recording import counts_of
from . import growth
from .looks import Look, reach_of
from .summary import Summary, extras_of
from .thumbnails import pooled

PATCH = 8
"""Reduced pixels on a side. A pulse is far below one pixel's noise, but is the same over a patch of skin."""
LONGEST_WINDOW, SHORTEST_WINDOW = 4096, 16
LOUDEST_CODEC = 1 / 32
"""Of the brightest level. A pattern of picture types moves pixels by less; if by more, it follows a real flicker."""
_MOST_RHYTHMS = 32


class PeakMap(NamedTuple):
    """Where a peak lives."""

    amplitude: np.ndarray
    phase: np.ndarray
    """In radians, against the strongest pixel."""
    factor: int
    """The video's pixels on a side of each of these."""


def rhythms_in(picture_types: list[int], fs: float, size: int) -> Peaks:
    """The peaks in when the decoder's pictures were of each type."""
    if len(kinds := np.unique(picture_types)) < 2 or not SHORTEST_WINDOW <= size <= len(picture_types):
        return Peaks(*np.zeros((len(Peaks._fields), 0)))
    of_each_kind = (np.array(picture_types)[:, None] == kinds).astype(float)
    found = average(of_each_kind, Design(size, fs=fs, window="hann"), hop=size // 4, backend="numpy")
    return Peaks(*(each.ravel() for each in found.peaks(_MOST_RHYTHMS, backend="numpy")))


def follows_a_rhythm(frequency: np.ndarray, rhythms: Peaks, within: float) -> np.ndarray:
    return (np.abs(frequency[..., None] - rhythms.frequency) <= np.hypot(rhythms.width, within)).any(axis=-1)


@dataclass(frozen=True)
class Clip:
    summary: Summary
    pictures: np.ndarray
    """Reduced, and in the file's counts."""
    factor: int
    size: int

    @classmethod
    def of(cls, summary: Summary) -> "Clip | None":
        """None for chosen frequencies, which are all that was asked about, and for a clip too short to hold a peak."""
        thumbnails = extras_of(summary).thumbnails
        if thumbnails is None or summary.design.bins is None:
            return None
        size = min(len(thumbnails.pictures()), LONGEST_WINDOW)
        return cls(summary, thumbnails.pictures(), thumbnails.factor, size) if size >= SHORTEST_WINDOW else None

    @cached_property
    def _design(self) -> Design:
        kept = {name: getattr(self.summary.design, name) for name in ("fs", "onesided", "scaling")}
        return Design(self.size, window="hann", **kept)

    @property
    def _hop(self) -> int:
        """About a quarter of a window, so that the last one ends near the clip's end."""
        rest = len(self.pictures) - self.size
        return max(rest // -(-rest // (self.size // 4)), 1) if rest else self.size

    def _look(self, name: str, pictures: np.ndarray) -> Look:
        rows, gain = pictures.reshape(len(pictures), -1), counts_of(self.summary.recording).gain
        found = average(rows, self._design, hop=self._hop, detrend="linear", backend=extras_of(self.summary).backend)
        look = Look(
            f"size {self.size:,}, {name}",
            self._design,
            found.power,
            evidence_of(found),
            self.summary,
            growth.band_of(self.summary.design),
        )
        mean = look.mean
        evidence = mean.evidence._replace(rounding=mean.evidence.rounding * gain**2)
        return replace(mean, power=mean.power * gain**2, evidence=evidence, overrules=False)

    @cached_property
    def looks(self) -> tuple[Look, Look]:
        """Of the reduced pictures, and of their patches."""
        return self._look("pixels", self.pictures), self._look("patches", pooled(self.pictures, PATCH))

    def _phasors(self, frequency: float) -> np.ndarray:
        """(windows, height, width): each reduced pixel's cosine at that frequency, or NaN in a hole."""
        n, taps = np.arange(self.size), self._design.taps
        weights = taps * np.exp(-2j * np.pi * frequency / self._design.fs * n) / taps.sum()
        line = np.linalg.qr(np.vander(n, 2))[0]
        weights -= line @ (line.T @ weights)  # which detrends each window
        weights *= counts_of(self.summary.recording).gain * (1 + self._design.onesided)
        starts = range(0, len(self.pictures) - self.size + 1, self._hop)
        parts = np.stack([weights.real, weights.imag]).astype(np.finfo(self.pictures.dtype).dtype)
        sums = (np.tensordot(parts, self.pictures[start : start + self.size], 1) for start in starts)
        return np.array([real + 1j * imaginary for real, imaginary in sums])

    def map_of(self, frequency: float) -> PeakMap:
        """In pixels or in patches, whichever shows the peak better."""
        heights = []
        for look in self.looks:
            peaks = look.peaks()
            there = np.abs(peaks.frequency - frequency) <= reach_of(peaks, look.bin_width)
            heights.append(np.where(there, peaks.prominence, 0).max())
        # Pooling always lifts a wide peak. It is worth its blur only if the pixels alone are mostly noise.
        factor = PATCH if heights[0] < min(heights[1], 6) else 1
        phasors = pooled(self._phasors(frequency), factor)
        power = (np.abs(phasors) ** 2).mean(axis=0)
        strongest = phasors.reshape(len(phasors), -1)[:, np.nan_to_num(power).argmax(), None, None]
        return PeakMap(np.sqrt(power), np.angle((phasors * strongest.conj()).sum(axis=0)), self.factor * factor)

    @cached_property
    def _rhythms(self) -> Peaks:
        return rhythms_in(counts_of(self.summary.recording).picture_types, self._design.fs, self.size)

    def is_codecs(self, frequency: float) -> bool:
        if not follows_a_rhythm(np.array(frequency), self._rhythms, self._design.fs / self.size):
            return False
        brightest = np.abs(np.nan_to_num(self.pictures[0])).max() * abs(counts_of(self.summary.recording).gain)
        phasors = self._phasors(frequency)
        in_pixels, in_patches = (
            np.nanpercentile(np.abs(each).mean(axis=0), 99.9) for each in (phasors, pooled(phasors, PATCH))
        )
        # A codec's errors mostly cancel over a patch, and a lamp's flicker does not.
        return bool(max(in_pixels, PATCH / 2 * in_patches) < LOUDEST_CODEC * brightest)
