"""Whether a recording has mains hum, at what frequency, and in which harmonics."""

import math
from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._pipeline.spectra import Pass
from .._stream.options import Options
from .._support.wording import OptionError
from ..io._recording import Recording, longest_unbroken, rate_of

MAINS = (50, 60)
USUAL_HARMONICS = 8
"""These go even if no line shows. Speech or music hides them in the mean spectrum, but not in its pauses."""
WANDER = 1e-3
"""Of a grid's frequency, about its mean."""
_SHORTEST_SECONDS = 0.4  # which puts 20 bins between two harmonics
_TOLERANCE = 0.01  # of a grid's frequency from its name, as EN 50160 allows
BESIDE_A_HARMONIC = 2  # Hz that go with it. With a window of a second, that takes 30 dB off one hertz on either side
_LINE_ERROR, _FUNDAMENTAL_ERROR = 0.3, 0.015  # Hz: of a line that only just stands out, and of the grid's clearest
_HIGHEST_HERTZ = 20_000
_FALSE_ALARMS = 0.01  # in a search of all channels and harmonics
_LEAST_RISE = 2.0  # over the floor. A long average would otherwise take any ripple for a tone


class Hum(NamedTuple):
    frequency: float
    harmonics: tuple[int, ...]
    """Their numbers; the fundamental is 1."""


class _Spectrum:
    def __init__(self, power: np.ndarray, bin_width: float, frames: float) -> None:
        from scipy.special import gammainccinv

        self._power, self.bin_width = power, bin_width
        # A mean of so many frames of noise passes this rise over its median that seldom. The floor is itself an
        # estimate from some twenty independent bins, for which a half is added.
        chance = _FALSE_ALARMS / power.size
        self.threshold = max(1.5 * gammainccinv(frames, chance) / gammainccinv(frames, 0.5), _LEAST_RISE)

    def strongest_near(self, frequency: float, within: float) -> tuple[float, float]:
        """The greatest rise of any channel's peak over its surroundings, and that peak's frequency."""
        centre, reach, side = frequency / self.bin_width, within / self.bin_width + 0.5, round(20 / self.bin_width)
        bins = np.arange(math.ceil(centre - reach), min(math.floor(centre + reach) + 1, self._power.shape[1] - 1))
        if not len(bins):
            return 0.0, frequency
        # On a slope the higher side is the floor, so that the slope itself is no peak.
        sides = self._power[:, max(bins[0] - side, 1) : bins[0]], self._power[:, bins[-1] + 1 : bins[-1] + 1 + side]
        floor = np.max([np.median(each, axis=1) for each in sides if each.shape[1] > 4], axis=0)
        rises = self._power[:, bins] / np.maximum(floor, 1e-12 * self._power.max(axis=1) + 1e-300)[:, None]
        channel, place = np.unravel_index(rises.argmax(), rises.shape)
        below, top, above = np.sqrt(self._power[channel, bins[place] - 1 : bins[place] + 2])
        if not top >= max(below, above) or not top:
            return 0.0, frequency
        offset = 2 * (above - below) / (below + 2 * top + above)  # exact for Hann
        return float(rises[channel, place]), float(bins[place] + offset) * self.bin_width


def _mean_spectrum(recording: Recording, fs: float, size: int, backend: str) -> _Spectrum:
    design = Design(size, fs=fs, band=(0, min(fs / 2, _HIGHEST_HERTZ)), window="hann")
    job = Pass(recording, design, Options(size - size // 2, backend=backend, precision="double"), "constant")
    job.allocate()
    ((_, frames),) = job.intervals()
    spectrum = job.spectrum(job.average.host_totals(), frames)
    if not (has_frames := spectrum.count > 0).any():
        raise OptionError(f"every second of {recording.source} has a hole, so no hum can be found; use --remove")
    return _Spectrum(spectrum.power[has_frames], fs / size, float(spectrum.count[has_frames].min()))


def _is_harmonic(hertz: float, number: int, fundamental: float) -> bool:
    """A grid's harmonics are exact multiples, however it wanders. A machine's own lines only come near."""
    return abs(hertz - number * fundamental) <= _LINE_ERROR + number * _FUNDAMENTAL_ERROR


def _evidence(spectrum: _Spectrum, mains: float) -> tuple[float, float]:
    """For a grid of that name; and its true frequency, from its clearest harmonic."""
    found = ((k, *spectrum.strongest_near(k * mains, k * mains * _TOLERANCE)) for k in range(1, USUAL_HARMONICS + 1))
    lines = [(k, rise, hertz) for k, rise, hertz in found if rise > spectrum.threshold]
    # The higher a harmonic, the likelier that some other tone is near it.
    weights = {k: math.log(rise) / k**2 for k, rise, _ in lines}
    for number, _, hertz in sorted(lines, key=lambda line: -weights[line[0]]):
        fundamental = hertz / number
        agreeing = [k for k, _, other in lines if _is_harmonic(other, k, fundamental)]
        is_stray = agreeing != [1] and len(agreeing) == 1
        if abs(fundamental / mains - 1) <= (WANDER if is_stray else _TOLERANCE):
            return sum(weights[k] for k in agreeing), fundamental
    return 0.0, mains


def find_hum(recording: Recording, mains: float | None, backend: str) -> Hum:
    """With `mains` given, there is always an answer."""
    fs, least, name = rate_of(recording), mains or 50, recording.source
    if recording.is_complex:
        raise OptionError(f"{name} is complex, and has no one frequency of hum; use --remove")
    if fs <= 2 * least:
        raise OptionError(f"at {fs:g} samples a second, hum at {least:g} Hz is past Nyquist; --remove takes its alias")
    if (samples := longest_unbroken(recording) or 0) < _SHORTEST_SECONDS * fs:
        raise OptionError(f"{name} runs for {samples / fs:.3g} s; --hum needs {_SHORTEST_SECONDS} s or more")
    spectrum = _mean_spectrum(recording, fs, min(round(fs), samples), backend)
    evidence, frequency = max(_evidence(spectrum, each) for each in ([mains] if mains else MAINS) if 2 * each < fs)
    if not (evidence or mains):
        raise OptionError(f"no hum at 50 or 60 Hz stands out in {name}; --mains 50 or 60 takes it out anyway")
    numbers = range(1, int(min(fs / 2, _HIGHEST_HERTZ) / frequency) + 1)

    def goes(number: int) -> bool:
        """Its own line stands out; or it is a usual one, and no other line would go with it."""
        for within in (number * frequency * WANDER, BESIDE_A_HARMONIC):
            rise, hertz = spectrum.strongest_near(number * frequency, within)
            if rise > spectrum.threshold and _is_harmonic(hertz, number, frequency):
                return True
        return number <= USUAL_HARMONICS and rise <= spectrum.threshold

    return Hum(frequency, tuple(k for k in numbers if goes(k) or (k == 1 and mains)))
