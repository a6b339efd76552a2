"""An answer as JSON, or as a report for people."""

from pathlib import Path
from typing import Any

import numpy as np

from ..io import printable
from ..summary import Answer, band_label, with_uncertainty
from .cells import Style, band_keys, description, number, rate_source
from .job import Bands

_TABLE_ROWS, _MOST_BANDS_ACROSS = 64, 6


def _against_reference(response: complex, coherence: float) -> dict[str, float | None]:
    found = {"gain": abs(response), "phase_degrees": np.angle(response, deg=True), "coherence": coherence}
    return {name: number(value) for name, value in found.items()}


def _print_table(first: str, names: list[str], rows: list[dict[str, str]], last_is_words: bool = False) -> None:
    from rich.cells import cell_len, set_cell_size  # its tables take longer to import than a small job does

    columns = [[first, *map(printable, names)], *([heading, *(row[heading] for row in rows)] for heading in rows[0])]
    for index, cells in enumerate(columns):
        width, is_words = max(map(cell_len, cells)), index == 0 or (last_is_words and cells is columns[-1])
        columns[index] = [set_cell_size(cell, width) if is_words else cell.rjust(width) for cell in cells]
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def _origins(answer: Answer, bands: Bands) -> str:
    """Which size gave which figures, if there was more than one."""
    first, sizes = answer.summaries[0].design.size, answer.sizes
    if len({*sizes, first, answer.summary.design.size}) == 1:
        return ""
    parts = [f"peaks are from size{'s' * (len(sizes) > 1)} {' and '.join(map(str, sizes))}"]
    if answer.summary.recording.is_video:
        parts.append(f"the pixels' figures from size {answer.summary.design.size}")
    return "; ".join(parts + [f"band powers from size {first}"] * bool(bands))


class Report:
    def __init__(self, answer: Answer, window: str, bands: Bands, db: float | None) -> None:
        self._answer, self._window, self._bands = answer, window, bands
        self._style = Style(answer.summary.recording, db)

    def _levels(self, amplitude: Any, band_power: Any) -> dict[str, Any]:
        levels = self._style.levels(np.nan if amplitude is None else amplitude, band_power)
        return {
            name: [number(each) for each in level] if level.ndim else number(level) for name, level in levels.items()
        }

    def _channels(self) -> list[dict[str, Any]]:
        answer, bands, recording = self._answer, self._bands, self._answer.summary.recording
        spectrum = answer.summaries[0].spectrum
        tones, names = answer.channels, answer.summary.recording.channel_names
        powers = None if bands is None else spectrum.band_power(bands).reshape(len(names), -1)
        rows = []
        for index, name in enumerate(names):
            row: dict[str, Any] = {"name": name}
            values = {
                "peak_hz": tones.peak_hz,
                "amplitude": tones.peak_amplitude,
                "frequency_hz": tones.frequency_hz,
                "uncertainty_hz": tones.uncertainty_hz,
                "tone_amplitude": tones.amplitude,
            }
            row |= {key: number(array.flat[index]) for key, array in values.items()}
            if answer.summary.reference is not None:
                row |= _against_reference(tones.response.flat[index], tones.coherence.flat[index])
                row["could_be_chance"] = bool(tones.could_be_chance.flat[index])
            row["peaks"] = answer.listing(index)
            row |= {} if powers is None else {"band_power": powers[index].tolist()}
            row |= self._levels(row["tone_amplitude"], row.get("band_power"))
            if recording.units:
                row["unit"] = recording.units[index % len(recording.units)] or None
            if recording.positions is not None:
                row["position"] = float(recording.positions[index])
            rows.append(row | self._percentiles(index, row["peak_hz"]))
        return rows

    def _percentiles(self, channel: int, frequency: float) -> dict[str, list[float | None]]:
        """As amplitudes, at the bin of that frequency."""
        spectrum = self._answer.summaries[0].spectrum
        if not spectrum.percentiles:
            return {}
        place, bins = np.abs(spectrum.freqs - frequency).argmin(), len(spectrum.freqs)
        powers = [spectrum.percentile(each).reshape(-1, bins)[channel, place] for each in spectrum.percentiles]
        return {"percentile_amplitudes": [number(each**0.5) for each in powers]}

    def _pixels(self) -> dict[str, Any]:
        answer, bands = self._answer, self._bands
        summary, (median, spread) = answer.summary, answer.moving_hz or (None, None)
        result: dict[str, Any] = {
            "moving_pixels": int(summary.moving.sum()),
            "pixels_with_tone": answer.pixels_with_tone,
            "median_frequency_hz": median,
            "frequency_spread_hz": spread,
        }
        chosen = summary.moving if summary.moving.any() else np.ones_like(summary.moving)
        if summary.reference is not None:
            index = np.abs(summary.design.freqs - answer.peak_hz).argmin()
            response, coherence = (
                each[..., index][chosen] for each in (summary.spectrum.response, summary.spectrum.coherence)
            )
            typical = np.median(np.abs(response)) * np.exp(1j * np.angle(response.sum()))
            result |= _against_reference(typical, float(np.median(coherence)))
            result["could_be_chance"] = not np.median(coherence) > summary.chance_coherence
        if bands is None:
            return result
        powers = answer.summaries[0].spectrum.band_power(bands)[chosen].mean(axis=0).tolist()
        levels = self._levels(None, powers)
        return result | {"band_power": powers} | ({"band_level_db": levels["band_level_db"]} if levels else {})

    def as_dict(self) -> dict[str, Any]:
        answer, summary = self._answer, self._answer.summary
        design, recording = summary.design, summary.recording
        result = {
            "fs": design.fs,
            "fs_known": recording.fs is not None,
            "fs_source": recording.fs_source,
            "samples": summary.samples,
            "shape": recording.shape,
            "frequency_hz": answer.frequency_hz,
            "uncertainty_hz": answer.uncertainty_hz,
            "peak_hz": answer.peak_hz,
            "peaks": answer.listing(),
            "sizes": answer.sizes,
            "size": design.size,
            "hop": summary.hop,
            "bins": len(design.freqs),
            "method": design.method,
            "window": self._window,
            "detrend": summary.detrend,
            "backend": summary.backend,
            "algorithm": summary.algorithm,
            "scaling": design.scaling,
            "unit": recording.unit,
            "start": None if recording.start is None else str(recording.start),
            "notes": answer.notes,
        }
        optional: dict[str, Any] = {"position_unit": recording.position_unit, "db_reference": self._style.db}
        optional["percentiles"] = summary.spectrum.percentiles
        result |= {key: value for key, value in optional.items() if value} | band_keys(self._bands)
        return result | (self._pixels() if recording.is_video else {"channels": self._channels()})

    def _cells(self, row: dict[str, Any], bands: Bands) -> dict[str, str]:
        style, percentiles = self._style, self._answer.summary.spectrum.percentiles
        found = {} if "position" not in row else {"Position": f"{row['position']:g}"}
        found |= style.peak_cells(row, "none" if row["amplitude"] else "constant")
        if row.get("unit", "") != "" and not self._answer.summary.recording.unit:
            found["Unit"] = printable(row["unit"] or "")
        if "gain" in row or percentiles:
            found[f"At ({style.hertz})"] = f"{row['peak_hz']:.6g}"
        for percentile, amplitude in zip(percentiles, row.get("percentile_amplitudes", ()), strict=True):
            found[f"{percentile:g}%"] = "" if amplitude is None else f"{amplitude:.4g}"
        return found | style.extra_cells(row, bands)

    def _print_channels(self, rows: list[dict[str, Any]]) -> None:
        if len(rows) > _TABLE_ROWS:
            print(f"The {_TABLE_ROWS} strongest channels (--json lists all):")
            rows = sorted(rows, key=lambda row: -row["amplitude"])[:_TABLE_ROWS]
        bands, names = self._bands or [], [row["name"] for row in rows]
        bands_go_down = len(bands) > max(_MOST_BANDS_ACROSS, len(rows))
        _print_table("Channel", names, [self._cells(row, None if bands_go_down else bands) for row in rows])
        if bands_go_down:
            heading = "Power" if self._style.db is None else f"dB re {self._style.db:g}"
            columns = [self._style.band_cells(row, bands).values() for row in rows]
            lines = [dict(zip(map(printable, names), line, strict=True)) for line in zip(*columns, strict=True)]
            _print_table(f"{heading} by band ({self._style.hertz})", [band_label(*band) for band in bands], lines)

    def _print_peaks(self, peaks: list[dict[str, Any]]) -> None:
        rows = [
            {
                f"Frequency ({self._style.hertz})": with_uncertainty(peak["frequency_hz"], peak["uncertainty_hz"] / 10),
                "+-": with_uncertainty(peak["uncertainty_hz"], peak["uncertainty_hz"] / 10),
                self._style.amplitude_heading: f"{peak['amplitude']:.4g}",
                "Prominence (dB)": f"{peak['prominence_db']:.1f}",
                "": peak["remark"] or "",
            }
            for peak in peaks
        ]
        if rows:
            _print_table("Peak", [str(rank + 1) for rank in range(len(rows))], rows, last_is_words=True)

    def _print_pixels(self, result: dict[str, Any]) -> None:
        answer, hertz = self._answer, self._style.hertz
        print(f"Moving pixels: {result['moving_pixels']:,} ({answer.summary.moving.mean():.1%})")
        if answer.moving_hz:
            median, spread = answer.moving_hz
            count = result["pixels_with_tone"]
            print(f"{count:,} of them have a tone: median {median:.4g} {hertz}, interquartile range {spread:.2g}")
        for heading, cell in self._style.extra_cells(result, self._bands).items():
            print(f"{heading}: {cell}")

    def print(self, written: list[Path]) -> None:
        answer, result, window, hertz = self._answer, self.as_dict(), self._window, self._style.hertz
        summary, design, recording = answer.summary, answer.summary.design, answer.summary.recording
        print(description(recording, summary.samples, design.fs))
        bins = f"{len(design.freqs):,} bins from {design.freqs.min():.6g} to {design.freqs.max():.6g} {hertz}"
        scaling = (
            "" if design.scaling == ("spectrum" if recording.is_complex else "amplitude") else f", {design.scaling}"
        )
        print(
            f"size {design.size}, hop {summary.hop}, window {window}{scaling}, method {design.method}, "
            f"backend {summary.backend} ({summary.algorithm}); {bins}"
        )
        if source := rate_source(recording):
            print(source)
        if origins := _origins(answer, self._bands):
            print(origins)
        if recording.is_video:
            self._print_pixels(result)
        else:
            self._print_channels(result["channels"])
        self._print_peaks(result["peaks"])
        tone = "no tone"
        if answer.frequency_hz is not None and answer.uncertainty_hz is not None:
            tone = f"{with_uncertainty(answer.frequency_hz, answer.uncertainty_hz)} {hertz}"
        print(f"Strongest overall: {tone}")
        for path in written:
            print(f"Wrote {printable(str(path))}")
