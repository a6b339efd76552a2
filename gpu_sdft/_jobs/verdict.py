"""What a mean spectrum says: its tone, or why it names none."""

import math
from typing import NamedTuple

import numpy as np

from .._design.design import Design, plan_of
from .._measure.peaks import threshold
from .._measure.tones import Located, interpolator

LOWEST_BINS = 3.5
"""Up to this many cycles in a window, a longer one does better."""
_ABOVE_TYPICAL = 10
_LEAST_SHARE = 1e-4  # of the slow part's power, below which a tone may be only its distortion
_MOST_INDEPENDENT_PIXELS = 100


class Verdict(NamedTuple):
    """An entry for each row of power. `frequency` is NaN where no tone is named."""

    frequency: np.ndarray
    uncertainty: np.ndarray
    amplitude: np.ndarray
    bin: np.ndarray
    """The tone's, or else the strongest."""
    slow: np.ndarray
    """The energy sits in the lowest bins."""
    at_edge: np.ndarray
    """It sits in the first or last bin of a band."""


def _nearest_bins(power: np.ndarray, design: Design, frames: float) -> Located:
    """For bins that cannot be interpolated: the strongest, if it stands well above the others."""
    strongest, rows = power.argmax(axis=1), np.arange(len(power))
    typical = np.median(power, axis=1) if power.shape[1] >= 8 else 0
    stands = power[rows, strongest] > typical * max(threshold(power.shape[1], frames), 3)
    stands &= np.abs(design.freqs[strongest]) * design.size / design.fs > 1.5
    amplitude = np.sqrt(power[rows, strongest]) * (1 + design.onesided)
    values = design.freqs[strongest], amplitude, np.full(len(power), design.fs / design.size / 2)
    return Located(np.where(stands, strongest, -1), *(np.where(stands, each, np.nan) for each in values))


def judge(power: np.ndarray, design: Design, frames: float, broad: bool = False) -> Verdict:
    """`power` is (rows, bins), each the mean of that many independent frames."""
    plain, rows = power / np.abs(plan_of(design).scale) ** 2, np.arange(len(power))
    strongest, cycles = plain.argmax(axis=1), np.abs(design.freqs) * design.size / design.fs
    try:
        found, edges = (
            interpolator(design).locate(power, np.array(frames), broad),
            [design.freqs.argmin(), design.freqs.argmax()],
        )
    except ValueError:
        found, edges = _nearest_bins(plain, design, frames), []
    most = plain[rows, strongest]
    prominent = most > _ABOVE_TYPICAL * np.partition(plain, plain.shape[1] // 4, axis=1)[:, plain.shape[1] // 4]
    prominent &= most > plain.mean(axis=1) * min(1 + 9 / math.sqrt(frames), plain.shape[1] / 6)
    slow = prominent & (cycles[strongest] <= LOWEST_BINS)
    at_edge = prominent & ~slow & np.isin(strongest, edges) & (found.bin != strongest)
    named = (found.bin >= 0) & ~at_edge & ~(slow & (plain[rows, found.bin] < _LEAST_SHARE * most))
    values = (np.where(named, each, np.nan) for each in (found.frequency, found.uncertainty, np.abs(found.phasor)))
    return Verdict(*values, np.where(named, found.bin, power.argmax(axis=1)), slow, at_edge)  # type: ignore[call-arg]


def judge_overall(mean_power: np.ndarray, design: Design, frames: float, pixels: int) -> Verdict:
    """A picture's many pixels are far from independent, and sensors may not be at all.

    Motion makes broad peaks, which count even among the lowest bins if the window is already the whole clip.
    """
    worth = max(min(math.sqrt(pixels), _MOST_INDEPENDENT_PIXELS), 1)
    return judge(mean_power[None], design, frames * worth, broad=worth > 1 and frames < 2)


def judge_moving(power: np.ndarray, design: Design, frames: float) -> Verdict:
    """These pixels are known to hold more than noise, and large motion gives them harmonics for surroundings."""
    return judge(power, design, frames * _MOST_INDEPENDENT_PIXELS, broad=frames < 2)
