"""What an answer says in words: beside each peak, and about the whole recording."""

import itertools
import math
from typing import Any

import numpy as np

from .._measure.peaks import Peaks
from .._support.text import with_uncertainty
from ..io._recording import counted
from .looks import LOWEST_BINS, Look

CODEC = "the codec's rhythm"
BROAD = "moves or is broad"
_HIGHEST_HARMONIC = 12
PEAK_KEYS = "frequency_hz", "amplitude", "prominence_db", "width_hz", "uncertainty_hz", "remark"


def _singly(peaks: Peaks) -> list[Peaks]:
    """Those of one list that exist, as plain numbers."""
    return [Peaks(*row) for row in zip(*(each.tolist() for each in peaks), strict=True) if not math.isnan(row[0])]


def listing(peaks: Peaks, remarks: list[str | None]) -> list[dict[str, Any]]:
    """As the JSON has them."""
    return [
        dict(zip(PEAK_KEYS, (*peak, remark), strict=True))
        for peak, remark in zip(_singly(peaks), remarks, strict=False)
    ]


def remarks_on(peaks: Peaks, unit: str, codecs: list[bool] | None = None) -> list[str | None]:
    """For one list of peaks."""
    pairs = list(zip(_singly(peaks), codecs or itertools.repeat(False), strict=False))
    fundamentals = sorted((peak for peak, is_codecs in pairs if not is_codecs), key=lambda peak: abs(peak.frequency))
    found: list[str | None] = []
    for peak, is_codecs in pairs:
        harmonic = next(filter(None, (_as_harmonic(peak, other, unit) for other in fundamentals)), None)
        found.append(CODEC if is_codecs else harmonic or (BROAD if peak.width > 0 else None))
    return found


def _as_harmonic(peak: Peaks, fundamental: Peaks, unit: str) -> str | None:
    """Only where the multiple is within the error, and the error is too small for that to be chance."""
    base = fundamental.frequency
    if not base or not 2 <= (multiple := round(peak.frequency / base)) <= _HIGHEST_HARMONIC:
        return None
    error = 2 * math.hypot(peak.uncertainty, multiple * fundamental.uncertainty)
    is_multiple = abs(peak.frequency - multiple * base) <= min(error, abs(base) / 20)
    moves_alike = multiple * fundamental.width <= 4 * peak.uncertainty  # a steady hum follows nothing
    if not (is_multiple and moves_alike):
        return None
    digits = with_uncertainty(base, max(fundamental.uncertainty, abs(base) / 1000))
    return f"{'twice' if multiple == 2 else f'{multiple} times'} {digits} {unit}"


def on_broad_peaks(peaks: Peaks, remarks: list[str | None], unit: str) -> list[str]:
    broad = [rank for rank, remark in enumerate(remarks) if peaks.width[rank] > 0 and remark != CODEC]
    if not broad:
        return []
    others = f"; so {'does' if len(broad) == 2 else 'do'} {counted(len(broad) - 1, 'other')}" if len(broad) > 1 else ""
    frequency, width = peaks.frequency[broad[0]], peaks.width[broad[0]]
    return [f"the peak at {frequency:.5g} {unit} {BROAD}: its frequency spreads by {width:.2g} {unit}{others}"]


def on_no_peak(first: Look, longest: Look, samples: int) -> list[str]:
    """From the mean spectra of the first pass and of the longest window."""
    if not first.has_peaks:
        return ["a peak needs adjacent bins to stand above, so no frequency is named; use --band"]
    if not longest.is_slow()[0]:
        return []
    remedy = "record for longer" if longest.design.size * 1.2 > samples else "give a larger --size"
    return [f"the energy is in drift or in under two cycles of the window, so no frequency is named; {remedy}"]


def on_the_lead(frequency: float, amplitude: float, source: Look, whole: Look) -> list[str]:
    """`source` is the look that found the named peak, and `whole` a mean spectrum with all the bins."""
    notes, cycles = [], abs(frequency) / source.bin_width
    if cycles < LOWEST_BINS:
        notes.append(f"the window holds only {cycles:.1f} cycles, so the frequency is good to about a tenth")
    power, total = amplitude**2 / (1 + whole.design.onesided), float(whole.mean_square()[0])
    if 2 * power < total:
        rest = "in drift, or in a cycle too slow to resolve" if whole.is_slow()[0] else "elsewhere in the spectrum"
        notes.append(f"the named peak has {100 * power / total:.2g}% of the energy; most of it is {rest}")
    return notes


def on_nameless_channels(first: Look, nameless: np.ndarray) -> list[str]:
    places = {"in the lowest bins": first.is_slow(), "at the edge of the band": first.is_at_edge()}
    counts = {where: int((flags & nameless).sum()) for where, flags in places.items()}
    return [
        f"no frequency is named for {counted(count, 'channel')} with the most energy {where}"
        for where, count in counts.items()
        if count
    ]
