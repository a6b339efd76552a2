"""An answer as JSON, or as a report for people."""

from pathlib import Path
from typing import Any

from .._answer.answer import Answer, pooled_record_of, record_of
from .._pipeline.figures import Row
from .._support.text import printable, with_uncertainty
from . import cells

_TABLE_ROWS, _MOST_BANDS_ACROSS = 64, 6
_IN_THE_LIST_OF_PEAKS = "frequency_hz", "tone_amplitude", "tone_level_db"


def _print_table(first: str, names: list[str], rows: list[dict[str, str]], last_is_words: bool = False) -> None:
    from rich.cells import cell_len, set_cell_size  # its tables take longer to import than a small job does

    columns = [[first, *map(printable, names)], *([heading, *(row[heading] for row in rows)] for heading in rows[0])]
    for index, column in enumerate(columns):
        width, is_words = max(map(cell_len, column)), index == 0 or (last_is_words and column is columns[-1])
        columns[index] = [set_cell_size(cell, width) if is_words else cell.rjust(width) for cell in column]
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def _origins(answer: Answer, bands: Any) -> str:
    """Which size gave which figures, if there was more than one."""
    first, sizes = answer.summaries[0].design.size, answer.sizes
    if len({*sizes, first, answer.summary.design.size}) == 1:
        return ""
    parts = [f"peaks are from size{'s' * (len(sizes) > 1)} {' and '.join(map(str, sizes))}"]
    if answer.summary.recording.is_video:
        parts.append(f"the pixels' figures from size {answer.summary.design.size}")
    return "; ".join(parts + [f"band powers from size {first}"] * bool(bands))


class Report:
    def __init__(self, answer: Answer, window: str, bands: Any, db: float | None) -> None:
        self._answer, self._window, self._bands = answer, window, bands
        self._record = (pooled_record_of if answer.summary.recording.is_video else record_of)(answer, bands, db)

    def _pixels(self) -> Row:
        answer, (median, spread) = self._answer, self._answer.moving_hz or (None, None)
        return cells.rows_of(self._record)[0] | {
            "moving_pixels": int(answer.summary.moving.sum()),
            "pixels_with_tone": answer.pixels_with_tone,
            "median_frequency_hz": median,
            "frequency_spread_hz": spread,
        }

    def as_dict(self) -> dict[str, Any]:
        answer, summary = self._answer, self._answer.summary
        design, recording = summary.design, summary.recording
        result = {
            "fs": design.fs,
            "fs_known": recording.fs is not None,
            "fs_source": recording.fs_source,
            "samples": summary.samples,
            "shape": recording.shape,
            "fundamental_hz": answer.fundamental_hz,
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
        optional: Row = {"position_unit": recording.position_unit, "db_reference": self._record.db}
        optional["percentiles"] = summary.spectrum.percentiles
        result |= {key: value for key, value in optional.items() if value} | cells.band_keys(self._bands)
        if recording.is_video:
            return result | self._pixels()
        listings = [answer.listing(index) for index in range(summary.first_sample.size)]
        return result | {"channels": cells.channel_rows(self._record, listings)}

    def _labels(self, row: Row) -> dict[str, str]:
        found = {"Position": f"{row['position']:g}"} if "position" in row else {}
        units_differ = "unit" in row and not self._record.recording.unit
        return found | ({"Unit": printable(row["unit"] or "")} if units_differ else {})

    def _print_channels(self, rows: list[Row]) -> None:
        if len(rows) > _TABLE_ROWS:
            print(f"The {_TABLE_ROWS} strongest channels (--json lists all):")
            rows = sorted(rows, key=lambda row: -(row["amplitude"] or 0))[:_TABLE_ROWS]
        record, names, columns = self._record, [row["name"] for row in rows], cells.printed_columns(self._record)
        down = [column for column in columns if column.figure.along == "band"]
        down = down if len(down) > max(_MOST_BANDS_ACROSS, len(rows)) else []
        across = [column for column in columns if column not in down]
        lines = [self._labels(row) | {column.title: column.cell(row) for column in across} for row in rows]
        _print_table("Channel", names, lines)
        if down:
            heading = f"{'dB re {db}' if record.db else 'Power'} by band ({{hertz}})".format(**record.words)
            lines = [{printable(row["name"]): column.cell(row) for row in rows} for column in down]
            _print_table(heading, [record.labels("band")[column.place] for column in down], lines)

    def _print_peaks(self, peaks: list[dict[str, Any]]) -> None:
        words = self._record.words
        rows = [
            {
                "Frequency ({hertz})".format(**words): with_uncertainty(
                    peak["frequency_hz"], peak["uncertainty_hz"] / 10
                ),
                "+-": with_uncertainty(peak["uncertainty_hz"], peak["uncertainty_hz"] / 10),
                "Amplitude{in_unit}".format(**words): f"{peak['amplitude']:.4g}",
                "Prominence (dB)": f"{peak['prominence_db']:.1f}",
                "": peak["remark"] or "",
            }
            for peak in peaks
        ]
        if rows:
            _print_table("Peak", [str(rank + 1) for rank in range(len(rows))], rows, last_is_words=True)

    def _print_pixels(self, result: dict[str, Any]) -> None:
        answer, hertz = self._answer, self._record.words["hertz"]
        print(f"Moving pixels: {result['moving_pixels']:,} ({answer.summary.moving.mean():.1%})")
        if answer.moving_hz:
            median, spread = answer.moving_hz
            count = result["pixels_with_tone"]
            print(f"{count:,} of them have a tone: median {median:.4g} {hertz}, interquartile range {spread:.2g}")
        for column in cells.printed_columns(self._record):
            if column.figure.key not in _IN_THE_LIST_OF_PEAKS:
                print(f"{column.title}: {column.cell(result)}")

    def _rhythm(self) -> str:
        answer, hertz = self._answer, self._record.words["hertz"]
        if answer.fundamental_hz is None or answer.frequency_hz is None or answer.uncertainty_hz is None:
            return "Nothing clearly repeats" if self._record.has_peaks else "No rhythm is sought in so few bins"
        harmonic = round(answer.frequency_hz / answer.fundamental_hz)
        rate = f"It repeats at {with_uncertainty(answer.fundamental_hz, answer.uncertainty_hz / harmonic)} {hertz}"
        return rate + f", and harmonic {harmonic} is the strongest" * (harmonic > 1)

    def print(self, written: list[Path]) -> None:
        answer, result, window, hertz = self._answer, self.as_dict(), self._window, self._record.words["hertz"]
        summary, design, recording = answer.summary, answer.summary.design, answer.summary.recording
        print(cells.description(recording, summary.samples, design.fs))
        print(self._rhythm())
        bins = f"{len(design.freqs):,} bins from {design.freqs.min():.6g} to {design.freqs.max():.6g} {hertz}"
        scaling = (
            "" if design.scaling == ("spectrum" if recording.is_complex else "amplitude") else f", {design.scaling}"
        )
        print(
            f"size {design.size}, hop {summary.hop}, window {window}{scaling}, method {design.method}, "
            f"backend {summary.backend} ({summary.algorithm}); {bins}"
        )
        if source := cells.rate_source(recording):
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
