"""A look is one mean spectrum of a recording. An answer takes several, and joins their peaks into one list."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._backends.peaks.listing import absorbed
from .._backends.peaks.rule import DECIBELS, Evidence, noise_of
from .._design.design import Design
from .._design.tone_shape import ToneShape, tone_shape
from .._measure.bands import band_power
from .._measure.peaks import Peaks, find_peaks
from .._measure.spectrum import evidence_of
from .._pipeline.figures import mean_over_channels
from .._support.forking import cached_property
from .summary import Summary

LISTED = 5
SOUGHT = 2 * LISTED
"""In each look, as some of its peaks will be another look's."""
LOWEST_BINS = 3.5
"""Up to this many cycles in a window, a longer one does better."""
_FAINTEST = 2.0**-23  # of the strongest peak. Single precision's rounding, or a 24-bit converter's, makes such lines
_TOWERING = 10  # times the median bin, which one bin of noise reaches once in a thousand
_MEDIAN_OF_NORMAL = 0.6745  # the median magnitude of a normal variate


@dataclass(frozen=True)
class Look:
    name: str
    design: Design
    power: np.ndarray
    """(rows, bins)"""
    evidence: Evidence
    summary: Summary | None
    """The pass that it comes from, if it is of a whole recording."""
    band: tuple[float, float] = (-math.inf, math.inf)
    """Peaks outside it are not wanted."""
    overrules: bool = True
    """A peak with far more power than an earlier look saw there takes that one's place."""
    is_glimpse: bool = False
    """It sees so little of the recording that a piece of a sweep looks steady."""
    backend: str = "auto"

    @classmethod
    def of(cls, summary: Summary) -> "Look":
        rows = summary.power.reshape(-1, summary.power.shape[-1])
        return cls(f"size {summary.design.size:,}", summary.design, rows, evidence_of(summary.spectrum), summary)

    @property
    def bin_width(self) -> float:
        return self.design.fs / self.design.size

    @cached_property
    def is_live(self) -> np.ndarray:
        """For each row, whether it had a frame."""
        return np.isfinite(self.power[:, 0])

    @cached_property
    def mean(self) -> "Look":
        """Over the rows. How independent they are is measured, as pixels and sensors may all tell one story."""
        if len(self.power) == 1:
            return self
        live = self.is_live if self.is_live.any() else ~self.is_live
        frames = float(np.broadcast_to(self.evidence.frames.ravel(), live.shape)[live].min())
        rounding = np.broadcast_to(self.evidence.rounding.ravel(), live.shape)[live].mean()
        summary = self.summary
        is_summarys = summary is not None and np.may_share_memory(self.power, summary.power)
        power = summary.mean_power if summary and is_summarys else mean_over_channels(self.power)
        worth = np.clip(_measured_frames(power[np.argsort(self.design.freqs)]), frames, frames * live.sum())
        evidence = Evidence(np.array([worth]), np.array([rounding]))
        return replace(self, power=power[None], evidence=evidence)

    @cached_property
    def _shape(self) -> ToneShape | None:
        return shape_for(self.design)

    @property
    def has_peaks(self) -> bool:
        """False for a few scattered frequencies, which give a peak nothing to stand above."""
        return self._shape is not None

    def needed_db(self, tests: int = 1) -> np.ndarray:
        """For each row: the prominence that noise would not reach in that many rows."""
        frames = np.fmax(self.evidence.frames, 1).reshape(-1, 1)
        frames = frames if self.is_live.all() else np.where(self.is_live[:, None], frames, frames.max())
        return noise_of(frames, len(self.design.freqs) * tests).needed * DECIBELS

    def peaks(self, count: int = SOUGHT, broad: bool = True) -> Peaks:
        """(rows, count)"""
        if self._shape is None:
            return Peaks(*np.full((len(Peaks._fields), len(self.power), count), np.nan))
        peaks = find_peaks(self.power, self._shape.design, self.evidence, count, broad, self.backend)
        if self._shape.design != self.design:  # whose own lobe is not known
            width = np.where(peaks.width < 2 * self.bin_width, 0, peaks.width)
            peaks = peaks._replace(width=width, uncertainty=np.maximum(peaks.uncertainty, self.bin_width / 2))
        # The library trusts a peak in a band too narrow to judge it by, but an answer does not.
        is_sure = self._is_judged(peaks) | (peaks.prominence > self.needed_db())
        is_sure &= peaks.amplitude > _FAINTEST * np.fmax.reduce(peaks.amplitude, axis=1, keepdims=True)
        return only(peaks, is_sure & (peaks.frequency >= self.band[0]) & (peaks.frequency <= self.band[1]))

    def _is_judged(self, peaks: Peaks) -> np.ndarray:
        assert self._shape is not None
        cells = self._shape.cells
        places = np.searchsorted(cells.cycles + cells.ruler.spacing / 2, peaks.frequency / self.bin_width)
        return (cells.lower_weight + cells.upper_weight != 0)[places.clip(max=len(cells.cycles) - 1)]

    def mean_square(self) -> np.ndarray:
        """Of each row, over all its bins."""
        half, freqs = 0.499 * self.bin_width, self.design.freqs
        return band_power(self.power, self.design, (freqs.min() - half, freqs.max() + half))

    def _towering_bins(self) -> np.ndarray:
        """Each row's strongest, or -1 if it does not stand far above the typical one."""
        strongest = self.power.argmax(axis=1)
        towers = self.power.max(axis=1) > _TOWERING * np.median(self.power, axis=1)
        return np.where(towers, strongest, -1)

    def is_slow(self, cycles: float = LOWEST_BINS) -> np.ndarray:
        """For each row, whether the energy sits in the lowest bins."""
        bins = self._towering_bins()
        return (bins >= 0) & (np.abs(self.design.freqs[bins]) <= cycles * self.bin_width)

    def is_at_edge(self) -> np.ndarray:
        """For each row, whether it sits in the first or the last bin of a band."""
        bins, freqs = self._towering_bins(), self.design.freqs
        at_an_end = np.isin(bins, [freqs.argmin(), freqs.argmax()]) & ~self.is_slow()
        return at_an_end & (np.abs(freqs[bins]) < self.design.fs / 2 - self.bin_width) & self.has_peaks


def shape_for(design: Design) -> ToneShape | None:
    """Whole bins that cannot be interpolated are searched as if they were a Hann window's."""
    for is_own in (True, False):
        try:
            return tone_shape(design if is_own else _with_hann(design))
        except ValueError:
            continue
    return None


def _with_hann(design: Design) -> Design:
    if design.bins is None:
        raise ValueError("only whole bins have a stand-in")
    kept = {name: getattr(design, name) for name in ("fs", "bins", "onesided", "scaling")}
    return Design(design.size, window="hann", **kept)


def _measured_frames(power: np.ndarray) -> float:
    """How many independent spectra a mean is worth, erring low.

    Its logarithm has a variance of about 1 / (N - 1/2). Second differences two bins apart measure that, whatever the
    slope, and their median ignores the peaks.
    """
    with np.errstate(all="ignore"):
        logs = np.log(power[2:-1])
        differences = np.abs(logs[:-4] - 2 * logs[2:-2] + logs[4:])
    differences = differences[np.isfinite(differences)]
    if not len(differences):
        return 1.0
    variance = (np.median(differences) / _MEDIAN_OF_NORMAL) ** 2 / 6
    standard_error = 3.3 / math.sqrt(len(differences))  # relative, of such a variance from overlapping differences
    return 0.5 + 1 / max(variance * (1 + standard_error), 1e-12)


def only(peaks: Peaks, kept: np.ndarray) -> Peaks:
    return Peaks(*(np.where(kept, each, np.nan) for each in peaks))


def picked(peaks: Peaks, index: Any) -> Peaks:
    """The same part of each figure."""
    return Peaks(*(each[index] for each in peaks))


class Sightings(NamedTuple):
    """(rows, peaks), strongest first."""

    peaks: Peaks
    look: np.ndarray
    """The number of the look that each comes from."""

    def strongest(self, count: int, lead: np.ndarray | None = None) -> "Sightings":
        """Each row's `lead` goes first, however strong it is."""
        weakness = -self.peaks.amplitude
        if lead is not None:
            weakness[np.arange(len(lead)), lead] -= np.inf
        order = np.argsort(weakness, axis=1, kind="stable")[:, :count]
        peaks = Peaks(*(np.take_along_axis(each, order, axis=1) for each in self.peaks))
        return Sightings(peaks, np.take_along_axis(self.look, order, axis=1))

    def with_rows(self, rows: np.ndarray, others: "Sightings") -> "Sightings":
        found = Sightings(Peaks(*map(np.array, self.peaks)), self.look.copy())
        for whole, changed in zip((*found.peaks, found.look), (*others.peaks, others.look), strict=True):
            whole[rows] = changed
        return found

    def joined(
        self, later: "Sightings", bin_width: float | np.ndarray, overrules: bool, is_glimpse: bool = False
    ) -> "Sightings":
        """With those of the `later` peaks that these do not account for."""
        ours, theirs = self.peaks, later.peaks
        known, offered = (np.nan_to_num(each.amplitude.astype(float) ** 2) for each in (ours, theirs))
        # A piece of a stronger, broad peak is not new. The ends of a sweep are such pieces.
        apart = np.abs(theirs.frequency[..., None] - ours.frequency[:, None])
        covered = (apart <= reach_of(ours, 0)[:, None]) & (known[:, None] > offered[..., None])
        offered[covered.any(axis=-1) & (is_glimpse | (theirs.width > 0))] = 0

        reach = reach_of(theirs, bin_width)
        spans = theirs.frequency - reach, theirs.frequency + reach
        weighed = known if overrules else np.where(known > 0, offered.max(initial=0), 0)
        power, kept = absorbed(ours.frequency, weighed, ours.width == 0, spans, offered)
        parts = only(ours, kept), only(theirs._replace(amplitude=np.sqrt(power)), power > 0)
        peaks = Peaks(*(np.concatenate(pair, axis=1) for pair in zip(*parts, strict=True)))
        return Sightings(peaks, np.concatenate([self.look, later.look], axis=1)).strongest(SOUGHT)


def reach_of(peaks: Peaks, bin_width: float | np.ndarray) -> np.ndarray:
    """How far from each peak its power lies: a main lobe, or two standard deviations."""
    return 2 * np.hypot(peaks.width, bin_width)


def sightings(looks: list[Look]) -> Sightings:
    """The peaks of all these looks, which come in order of trust."""
    found = None
    for number, look in enumerate(looks):
        peaks = look.peaks()
        later = Sightings(peaks, np.full(peaks.frequency.shape, number))
        if found is None:
            found = later.strongest(SOUGHT)
        else:
            found = found.joined(later, look.bin_width, look.overrules, look.is_glimpse)
    assert found is not None
    return found
