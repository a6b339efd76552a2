"""A tone's frequency, amplitude and phase between bins, from the design's own response."""

import functools
from typing import Any, NamedTuple

import numpy as np

from .._design.design import Design, plan_of
from .._design.tuning import cis
from .._support import arrays
from .frames import complex_frames
from .peaks import Peaks

_PIECE_VALUES = 2**17
_NEIGHBOURS = np.array([-1, 0, 1])
_IMAGE_ROUNDS = 4


class Tones(NamedTuple):
    """Each is NaN where there is no tone."""

    frequency: Any
    """In Hz."""
    amplitude: Any
    """A cosine's; or a complex tone's, for a two-sided design."""
    phase: Any
    """In radians."""


class Located(NamedTuple):
    """On the host, with a row for each spectrum."""

    bin: np.ndarray
    """The index of the tone's bin, or -1."""
    frequency: np.ndarray
    phasor: np.ndarray
    """From power, only its magnitude means anything."""
    uncertainty: np.ndarray
    """Of the frequency, in Hz: roughly its standard error."""


class Interpolator:
    """A tone's distance from its bin is found from (c - a) / (a + 2b + c), of the three bins about it."""

    def __init__(self, design: Design) -> None:
        plan, steps = plan_of(design), np.diff(np.unique(design.freqs)) * design.size / design.fs
        self.design, self.spacing = design, float(steps.mean()) if len(steps) else 1.0
        if len(steps) < 2 or self.spacing > 1 + 1e-6 or not np.allclose(steps, self.spacing, rtol=1e-6, atol=0):
            raise self._refusal("it needs three or more evenly spaced bins, at most fs/size apart; use band=")
        if plan.recurrence.kind == "feedback" or plan.mix is not None or plan.window.untapered.any():
            raise self._refusal("they do not share one shape of response; use method='refresh' with edges='guard'")
        arguments = {name: value for name, value in design.to_dict().items() if name != "freqs"}
        arguments.update(bins=[0], fs=design.size, onesided=False, phase="newest", scaling="spectrum")
        self._one_bin = Design(**arguments)

        within = np.abs(self.response(np.arange(0, 12, 0.05))) > 0.1
        self.peaks = Peaks(design, self.spacing, max(int((within.argmin() * 0.05 + 0.5) / self.spacing), 1))
        halfway = self.response(np.array([0.5, -0.5]) * self.spacing)
        self._alignment = np.exp(1j * np.angle(halfway[0] / halfway[1]) * _NEIGHBOURS)
        self._offsets = np.linspace(-0.7, 0.7, 2801) * self.spacing
        bins = self.response(self._offsets[:, None] - _NEIGHBOURS * self.spacing)
        self._ratios = {True: self._ratio(bins * self._alignment), False: self._ratio(np.abs(bins))}
        if not all((np.diff(ratios) > 0).all() for ratios in self._ratios.values()):
            raise self._refusal("its response does not fall steadily from one to the next; use window='hann'")

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"the bins of {self.design!r} cannot be interpolated: {reason}")

    def response(self, bins_above: np.ndarray) -> np.ndarray:
        return self._one_bin.frequency_response(bins_above)[..., 0]

    @staticmethod
    def _ratio(three: np.ndarray) -> np.ndarray:
        a, b, c = three.T
        return ((c - a) / (a + 2 * b + c)).real

    def _fit(self, three: np.ndarray, centres: np.ndarray, coherent: bool) -> tuple[np.ndarray, np.ndarray]:
        """The tone's place in bins, and its half of the cosine. `coherent` bins have phases that can be compared."""
        image = np.zeros(())
        for _ in range(_IMAGE_ROUNDS if coherent and self.design.onesided else 1):
            own = three - image
            ratio = self._ratio(own * self._alignment if coherent else np.abs(own))
            offset = np.interp(ratio, self._ratios[coherent], self._offsets)
            phasor = own[:, 1] / self.response(offset)
            if coherent and self.design.onesided:  # a real tone has a mirror image, which reaches these bins too
                image = phasor.conj()[:, None] * self.response(
                    -(2 * centres + offset)[:, None] - _NEIGHBOURS * self.spacing
                )
        return centres + offset, phasor

    def locate(self, values: Any, frames: Any, broad: bool = False) -> Located:
        """`values` are complex frames or power, (rows, bins). Each row averages that many independent `frames`."""
        design, peaks, xp = self.design, self.peaks, arrays.module_of(values)
        is_frame, rows = values.dtype.kind == "c", values.shape[0]
        found = Located(np.full(rows, -1), np.full(rows, np.nan), np.full(rows, np.nan, complex), np.full(rows, np.nan))
        frames = np.fmax(np.broadcast_to(arrays.to_host(frames), rows), 1.0)
        unscaled = xp.asarray((1 / peaks.scale if is_frame else np.abs(peaks.scale) ** -2).astype(values.dtype))
        for first in range(0, rows, step := max(_PIECE_VALUES // values.shape[1], 1)):
            with np.errstate(all="ignore"):
                spectra = values[first : first + step][:, xp.asarray(peaks.order)] * unscaled
                power = spectra.real**2 + spectra.imag**2 if is_frame else spectra
                places, heights = map(
                    arrays.to_host, peaks.strongest(power, xp.asarray(frames[first : first + step]), broad)
                )
            if not len(tonal := np.flatnonzero(places >= 0)):
                continue
            places, where = places[tonal], first + tonal
            three = arrays.to_host(spectra[xp.asarray(tonal[:, None]), xp.asarray(places[:, None] + _NEIGHBOURS)])
            coherent = is_frame and design.phase != "origin"
            bins, phasor = self._fit(
                three.astype(complex) if is_frame else np.sqrt(three, dtype=float), peaks.bins[places], coherent
            )
            if design.phase == "oldest":
                phasor = phasor * cis(-bins * (design.size - 1) / design.size)
            found.bin[where], found.frequency[where] = peaks.order[places], bins * design.fs / design.size
            found.phasor[where] = phasor * (2 if design.onesided else 1)
            # Noise; a floor, as averaging leaves a bias; and the pull of the level and the image on few cycles.
            scatter = np.maximum(0.7 / np.sqrt(heights[tonal] * frames[where]), 0.7 / heights[tonal])
            found.uncertainty[where] = (scatter + 1e-4 + 1.2 / np.abs(bins) ** 3) * design.fs / design.size
        return found


@functools.lru_cache(maxsize=8)
def interpolator(design: Design) -> Interpolator:
    return Interpolator(design)


def _as_tones(found: Located, phase: np.ndarray, like: Any) -> Tones:
    real, device = np.finfo(like.dtype).dtype, arrays.gpu_of(like)
    parts = found.frequency, np.abs(found.phasor).astype(real), phase.astype(real)
    return Tones(*(arrays.moved(part.reshape(like.shape[:-1]), device) for part in parts))


def find_tones(frames: Any, design: Design) -> Tones:
    """The strongest tone of each complex frame, between bins. The results have no bin axis.

    Phase is referred where the design's is. With ``phase="origin"`` it is against a cosine at the nearest bin's
    frequency, as a phasor unit reports it. A band's edge, the level's own lobe, a slope of drift, silence and
    noise are no tone, and give NaN.
    """
    frames = complex_frames(frames, design)
    with arrays.device_of(frames):
        found = interpolator(design).locate(frames.reshape(-1, frames.shape[-1]), np.ones(1))
    return _as_tones(found, np.angle(found.phasor), frames)


def tones_in_power(power: Any, design: Design, frames: Any, cross: Any) -> Tones:
    with arrays.device_of(power):
        xp, bins = arrays.module_of(power), power.shape[-1]
        found = interpolator(design).locate(power.reshape(-1, bins), frames.reshape(-1))
        phase = np.full(len(found.bin), np.nan)
        if cross is not None:
            at_tones = cross.reshape(-1, bins)[xp.arange(len(phase)), xp.asarray(found.bin)]
            phase = np.where(found.bin >= 0, np.angle(arrays.to_host(at_tones)), np.nan)
    return _as_tones(found, phase, power)
