"""Each figure of a channel, once.

A row of `FIGURES` puts a figure in the printed table, the JSON, the CSV and the Zarr store of both `analyze` and
`track`. It is worked out from a `Record`, which is the same for a whole recording and for one interval.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._measure.octaves import band_label
from .._measure.peaks import Peaks
from .._measure.spectrum import Spectrum, chance_coherence, evidence_of, nearest_bins
from .._support.text import printable, short_repr, with_uncertainty
from ..io._recording import Recording, frequency_unit

Row = dict[str, Any]
"""One channel's figures by their keys, with None for no value."""


@dataclass(frozen=True)
class ChannelTones:
    """Each channel's strongest peak, in arrays with the channels' shape. The first three are NaN where it has none.

    >>> np.save("two.npy", np.cos(2 * np.pi * np.outer(np.arange(8000) / 1000, [50, 120])))
    >>> print(find_answer(summarize(open_recording("two.npy", fs=1000))).channels.frequency_hz.round(2))
    [ 50. 120.]
    """

    frequency_hz: np.ndarray
    uncertainty_hz: np.ndarray
    amplitude: np.ndarray
    peak_hz: np.ndarray
    """The frequency of the peak's bin, or else of the strongest."""
    peak_amplitude: np.ndarray
    response: np.ndarray
    """At that bin, against the reference; NaN without one."""
    coherence: np.ndarray
    """NaN also if there were too few frames for one."""
    could_be_chance: np.ndarray = field(default_factory=lambda: np.array(False))
    """Whether unrelated signals could give that coherence, which leaves the response meaning nothing."""
    fundamental_hz: np.ndarray = field(default_factory=lambda: np.array(np.nan))
    """The rate at which the channel repeats: the spacing of its peak's harmonic series. NaN where nothing does."""

    def __repr__(self) -> str:
        return short_repr(self, "frequency_hz", "amplitude")


def tones_at(
    spectrum: Spectrum, peaks: Peaks, fundamental: np.ndarray | None, shared_hz: float | None = None
) -> ChannelTones:
    """For one peak in each channel. The bin is that peak's, or else the strongest, unless all share one."""
    shape, freqs = spectrum.power.shape[:-1], spectrum.freqs
    frequency = peaks.frequency.reshape(shape)
    wanted = frequency if shared_hz is None else np.full(shape, shared_hz)
    bins, nameless = nearest_bins(spectrum.design, wanted), np.isnan(wanted)
    if nameless.any():
        bins = np.where(nameless, strongest_bins(spectrum.power), bins)

    def at_bins(values: np.ndarray | None) -> np.ndarray:
        return (
            np.full(shape, np.nan) if values is None else np.take_along_axis(values, bins[..., None], axis=-1)[..., 0]
        )

    amplitude, coherence = np.sqrt(at_bins(spectrum.power)), at_bins(spectrum.coherence)
    is_paired = spectrum.coherence is not None
    chance = chance_coherence(evidence_of(spectrum).frames).reshape(shape) if is_paired else np.nan
    return ChannelTones(
        frequency_hz=frequency,
        uncertainty_hz=peaks.uncertainty.reshape(shape),
        amplitude=peaks.amplitude.reshape(shape),
        peak_hz=np.where(np.isnan(amplitude), np.nan, freqs[bins]),
        peak_amplitude=amplitude,
        response=at_bins(spectrum.response),
        coherence=coherence,
        could_be_chance=~(coherence > chance) & is_paired,
        fundamental_hz=(frequency if fundamental is None else fundamental).reshape(shape),
    )


def strongest_bins(power: np.ndarray) -> np.ndarray:
    """In pieces, as `argmax` would copy the whole of a view."""
    rows = power.reshape(-1, power.shape[-1])
    pieces = np.array_split(rows, rows.size // 2**16 + 1)
    return np.concatenate([piece.argmax(axis=1) for piece in pieces]).reshape(power.shape[:-1])


def mean_over_channels(power: np.ndarray, chosen: Any = True) -> np.ndarray:
    """Of those that have frames, and are chosen."""
    rows = power.reshape(-1, power.shape[-1])
    counts = np.isfinite(rows[:, 0]) & np.ravel(chosen)
    with np.errstate(invalid="ignore"):
        if rows.dtype == float and not np.isnan(rows[:, 0]).any():
            return np.einsum("r,rb->b", counts.astype(float), rows) / counts.sum()
        return rows.sum(axis=0, dtype=float, where=counts.all() or counts[:, None]) / counts.sum()


@dataclass(frozen=True)
class Record:
    """What figures are worked out from, for each channel or for all as one."""

    recording: Recording
    spectrum: Spectrum
    tones: ChannelTones
    has_peaks: bool
    """False for a few scattered frequencies, which give a peak nothing to stand above."""
    has_reference: bool
    bands: Any = None
    db: float | None = None
    """The RMS value that levels are against, if they are wanted."""

    def figures(self) -> dict[str, np.ndarray]:
        """Those that apply, by their keys, with a row for each channel."""
        found = ((figure, figure.of(self)) for figure in FIGURES.values() if figure.applies(self))
        return {each.key: values.reshape(self.tones.peak_hz.size, *[-1] * bool(each.along)) for each, values in found}

    @property
    def words(self) -> dict[str, str]:
        """What a figure's headings and unit may refer to."""
        unit = self.recording.unit or ""
        return {
            "hertz": frequency_unit(self.recording, self.spectrum.design.fs),
            "unit": unit,
            "in_unit": f" ({printable(unit)})" * bool(unit),
            "square": unit and (f"{unit}^2" if unit.isalpha() else f"({unit})^2"),
            "db": f"{self.db or 1:g}",
        }

    def labels(self, along: str) -> list[str]:
        if along == "band":
            return [band_label(*band) for band in np.reshape(self.bands, (-1, 2)).tolist()]
        return [f"{each:g}" for each in self.spectrum.percentiles] if along else [""]


def pooled(spectrum: Spectrum, chosen: Any = True) -> Spectrum:
    """The mean power of those channels, as one channel."""
    return Spectrum(spectrum.design, spectrum.freqs, mean_over_channels(spectrum.power, chosen)[None], np.ones(1))


def with_typical_response(tones: ChannelTones, spectrum: Spectrum, chosen: Any = True) -> ChannelTones:
    """The tones of a pooled video, with the medians of those pixels' gain and coherence at its bin."""
    chosen = chosen & (spectrum.count > 0)
    if spectrum.response is None or not chosen.any():
        return tones
    index = np.abs(spectrum.freqs - tones.peak_hz[0]).argmin()
    response, coherence = spectrum.response[..., index][chosen], np.median(spectrum.coherence[..., index][chosen])
    typical = np.median(np.abs(response)) * np.exp(1j * np.angle(response.sum()))
    is_doubtful = ~(coherence > chance_coherence(evidence_of(spectrum).frames.max()))
    return replace(tones, response=typical[None], coherence=coherence[None], could_be_chance=is_doubtful[None])


def _band_power(record: Record) -> np.ndarray:
    return record.spectrum.band_power(np.reshape(record.bands, (-1, 2)))


def _level(record: Record, mean_square: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(mean_square, dtype=float) - 20 * np.log10(record.db or 1)


def _tone_level(record: Record) -> np.ndarray:
    return _level(record, np.square(record.tones.amplitude, dtype=float) / (1 if record.recording.is_complex else 2))


def _percentile_amplitudes(record: Record) -> np.ndarray:
    spectrum = record.spectrum
    bins = nearest_bins(spectrum.design, record.tones.peak_hz)[..., None]
    powers = [np.take_along_axis(spectrum.percentile(each), bins, axis=-1) for each in spectrum.percentiles]
    return np.sqrt(np.concatenate(powers, axis=-1))


def _frequency_cell(row: Row) -> str:
    if row["frequency_hz"] is None:
        return {None: "no data", 0: "constant"}.get(row["amplitude"], "none")
    return with_uncertainty(row["frequency_hz"], row["uncertainty_hz"])


def _fundamental_cell(row: Row) -> str:
    if row["fundamental_hz"] is None:
        return "none" * (row["frequency_hz"] is not None)
    return with_uncertainty(row["fundamental_hz"], row["uncertainty_hz"] * row["fundamental_hz"] / row["frequency_hz"])


def _gain_cell(row: Row) -> str:
    return "" if row["gain"] is None else f"{row['gain']:.5g}" + "?" * row["could_be_chance"]


class Figure(NamedTuple):
    key: str
    """In JSON."""
    stored: str
    """In a Zarr store."""
    heading: str
    """In a CSV file. This and the next two may hold any of `Record.words`, and a {label} of `along`."""
    title: str
    """In the printed table, which leaves out a figure that has none."""
    unit: str
    of: Callable[[Record], np.ndarray]
    form: str | Callable[[Row], str] = ".4g"
    """Of a printed cell."""
    applies: Callable[[Record], Any] = lambda _: True
    is_printed: Callable[[Record], Any] = lambda _: True
    along: str = ""
    """If a channel has several values, what they are for: "band" or "percentile"."""
    as_stored: Callable[[np.ndarray], np.ndarray] = np.asarray


def _paired(record: Record) -> bool:
    return record.has_reference


def _banded(record: Record) -> bool:
    return record.bands is not None


# fmt: off
FIGURES = {figure.key: figure for figure in (
    Figure("frequency_hz", "tone_frequency", "frequency ({hertz})", "Peak ({hertz})", "{hertz}",
           lambda record: record.tones.frequency_hz, _frequency_cell, is_printed=lambda record: record.has_peaks),
    Figure("uncertainty_hz", "tone_uncertainty", "uncertainty ({hertz})", "", "{hertz}",
           lambda record: record.tones.uncertainty_hz),
    Figure("tone_amplitude", "tone_amplitude", "amplitude", "Amplitude{in_unit}", "{unit}",
           lambda record: record.tones.amplitude, is_printed=lambda record: record.has_peaks),
    Figure("tone_level_db", "tone_level", "level (dB re {db})", "dB re {db}", "dB",
           _tone_level, ".1f", lambda record: record.db, is_printed=lambda record: record.has_peaks),
    Figure("gain", "tone_gain", "gain", "Gain", "",
           lambda record: np.abs(record.tones.response), _gain_cell, _paired),
    Figure("phase_degrees", "tone_phase", "phase (degrees)", "Phase (degrees)", "",
           lambda record: np.angle(record.tones.response, deg=True), "z.1f", _paired, as_stored=np.radians),
    Figure("coherence", "tone_coherence", "coherence", "Coherence", "",
           lambda record: record.tones.coherence, ".3f", _paired),
    Figure("band_power", "band_power", "power {label}", "Power {label}", "{square}",
           _band_power, applies=_banded, is_printed=lambda record: not record.db, along="band"),
    Figure("band_level_db", "band_level", "level {label} (dB re {db})", "dB {label}", "dB",
           lambda record: _level(record, _band_power(record)), ".1f", lambda record: _banded(record) and record.db,
           along="band"),
    Figure("peak_hz", "bin_frequency", "strongest bin ({hertz})", "At ({hertz})", "{hertz}",
           lambda record: record.tones.peak_hz, ".6g",
           is_printed=lambda record: record.has_reference or record.spectrum.percentiles or not record.has_peaks),
    Figure("amplitude", "bin_amplitude", "its amplitude", "Bin amplitude", "{unit}",
           lambda record: record.tones.peak_amplitude, is_printed=lambda record: not record.has_peaks),
    Figure("percentile_amplitudes", "percentile_amplitude", "amplitude at percentile {label}", "{label}%", "{unit}",
           _percentile_amplitudes, applies=lambda record: record.spectrum.percentiles, along="percentile"),
    Figure("could_be_chance", "could_be_chance", "could be chance", "", "",
           lambda record: record.tones.could_be_chance, applies=_paired),
    Figure("fundamental_hz", "fundamental", "fundamental ({hertz})", "Repeats at ({hertz})", "{hertz}",
           lambda record: record.tones.fundamental_hz, _fundamental_cell, is_printed=lambda record: record.has_peaks),
)}
# fmt: on
